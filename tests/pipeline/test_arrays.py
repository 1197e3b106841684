import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import nnls

import pnpuct_gpu as pn
from tests.support import oracle
from tests.support.cubes import SMALL, every_support_cube, heated_cube
from tests.support.oracle import assert_close, expected

FRAMES = heated_cube(start=2)


@pytest.mark.parametrize("shape", [(), (6,), (2, 3), (2, 1, 3)])
def test_any_number_of_pixel_axes(shape):
    frames = heated_cube(image=shape)
    assert_close(pn.compress(frames, SMALL), expected(frames, SMALL, "matched"))


def test_no_pixels_give_no_pixels():
    assert pn.compress(FRAMES[:, :0], SMALL).shape == (33, 0, 7)


@pytest.mark.parametrize("chunks", [-1, (1, -1, -1), (7, 2, 3), (-1, 1, 1)])
def test_dask_array_stays_lazy_with_any_chunking(chunks):
    computed = []
    lazy = da.from_array(FRAMES, chunks=chunks).map_blocks(
        lambda block: computed.append(1) or block, meta=FRAMES[:0]
    )
    result = pn.compress(lazy, SMALL, start=2)
    assert (type(result), result.dtype, result.shape) == (da.Array, np.float32, (33, 5, 7))
    assert not computed
    assert_close(result.compute(scheduler="threads"), expected(FRAMES, SMALL, "matched", 2))


def test_lazy_results_of_different_plans_do_not_mix():
    lazy = da.from_array(FRAMES)
    cases = [("matched", 0), ("matched", 2), ("lstsq", 2)]
    results = da.compute(
        *(pn.compress(lazy, SMALL, method, start=start) for method, start in cases)
    )
    for result, case in zip(results, cases, strict=True):
        assert_close(result, expected(FRAMES, SMALL, *case))


def test_other_containers(tmp_path):
    wanted = expected(FRAMES, SMALL, "matched")
    with h5py.File(tmp_path / "run.h5", "w") as file:
        dataset = file.create_dataset("cube", data=FRAMES, compression="gzip")
        assert_close(pn.compress(dataset, SMALL), wanted)
    with pn.open_recording(tmp_path / "run.h5") as recording:
        assert_close(pn.compress(recording.frames, SMALL), wanted)
    assert_close(pn.compress(xr.DataArray(FRAMES), SMALL), wanted)
    assert_close(pn.compress(list(FRAMES), SMALL), wanted)


def test_masked_samples_count_as_nan():
    frames = np.ma.array(FRAMES)
    frames[9, 1, 1] = np.ma.masked
    assert np.argwhere(np.isnan(pn.compress(frames, SMALL)).any(axis=0)).tolist() == [[1, 1]]


def test_dc_coefficients_are_scipys_on_every_support():
    frames, supports = every_support_cube()
    curves = oracle.dc_curves(SMALL.total_frames, SMALL.fps)
    frames[0] = 8000
    wanted = np.column_stack([nnls(curves, pixel - 8000)[0] for pixel in frames[:, 0].T])
    np.testing.assert_array_equal(wanted > 0, supports)
    np.testing.assert_allclose(pn.dc_coefficients(frames, SMALL)[:, 0], wanted, atol=1e-8)


def test_trace_of_a_pixel():
    samples = FRAMES[:, 1, 2]
    trace = pn.trace_pixel(samples, SMALL, start=2)
    signal = oracle.centred(samples, SMALL, 2)
    curves = oracle.dc_curves(SMALL.total_frames, SMALL.fps)
    coefficients = nnls(curves, signal)[0]
    bias = (1 + np.sqrt(12)) / 11
    assert trace.baseline == pytest.approx(samples[:3].mean())
    np.testing.assert_allclose(trace.dc_coefficients, coefficients, atol=1e-8)
    np.testing.assert_allclose(trace.ac, signal - (1 - bias) * curves @ coefficients, atol=1e-8)
    assert_close(trace.response, expected(samples, SMALL, "matched", 2), 1e-10)
    assert pn.trace_pixel(samples, SMALL, "lstsq").dc is None


@pytest.mark.parametrize("method", ["matched", "cyclic", "lstsq"])
def test_picked_preview_is_a_recording_at_one_frame_a_bit(method):
    slow = pn.Excitation(SMALL.code, 1, 1)
    subsampled = np.concatenate([FRAMES[:2], FRAMES[2::3]])
    result = pn.preview(FRAMES, SMALL, "pick", method, start=2)
    assert_close(result, expected(subsampled, slow, method, 2))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_averaged_preview(wrap):
    def by_bit(values):
        return values.reshape(-1, 3, *values.shape[1:]).mean(axis=1)

    signal = by_bit(oracle.centred(FRAMES[:, 1, 2], SMALL, 2))
    curves = by_bit(oracle.dc_curves(SMALL.total_frames, SMALL.fps))
    matched = np.asarray(pn.preview(wrap(FRAMES), SMALL, "average", start=2))
    assert_close(
        matched[:, 1, 2], oracle.correlate(signal, curves, SMALL.code.values, 2, "matched")
    )
    linear = np.asarray(pn.preview(wrap(FRAMES), SMALL, "average", "lstsq", start=2))
    assert_close(linear, by_bit(expected(FRAMES, SMALL, "lstsq", 2)))


FLOATS = FRAMES.astype(np.float32)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frames": FRAMES[:65]}, "too few frames: the recording has 65.*needs 66"),
        ({"start": 3}, "too few frames.*from frame 3"),
        ({"excitation": pn.Excitation(SMALL.code, 1, 3, 4)}, "use periods=2"),
        ({"start": -1}, "start"),
        ({"start": 1.5}, "start"),
        ({"excitation": SMALL.code}, "expected an Excitation"),
        ({"method": "wiener"}, "unknown method 'wiener'.*lstsq"),
        ({"backend": "gpu"}, "unknown back end"),
        ({"route": "fast"}, "unknown route"),
        ({"threads": 0}, "threads"),
        ({"frames": FRAMES + 0j}, "complex"),
        ({"frames": "run.h5"}, "open_recording"),
        ({"frames": [FRAMES[0], FRAMES[1, :2]]}, "differ in shape"),
        ({"out": np.empty((33, 5, 7))}, "out must be a float32"),
        ({"out": np.empty((33, 7, 5), np.float32)}, r"\(33, 5, 7\)"),
        ({"out": np.broadcast_to(np.float32(0), (33, 5, 7))}, "read-only"),
        ({"frames": FLOATS, "out": FLOATS[:33]}, "overlaps"),
        ({"frames": da.from_array(FRAMES), "out": FLOATS[:33]}, "lazy"),
    ],
)
def test_bad_arguments_are_refused_by_name(changes, message):
    with pytest.raises(pn.InputError, match=message):
        pn.compress(**{"frames": FRAMES, "excitation": SMALL} | changes)
