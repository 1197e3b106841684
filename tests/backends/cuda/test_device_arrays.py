"""CuPy in, CuPy out."""

import dask.array as da
import numpy as np
import pytest

import pnpuct_gpu as pn
from pnpuct_gpu.backends.cuda.backend import CudaBackend
from pnpuct_gpu.operators.methods import make_plan
from tests.support.cubes import SMALL, heated_cube
from tests.support.cuda_helpers import blank_result
from tests.support.cuda_standin import installed
from tests.support.oracle import assert_close, expected

FRAMES = heated_cube(image=(6, 30))
WANTED = expected(FRAMES, SMALL, "matched")


@pytest.mark.parametrize("route", ["direct", "fft"])
@pytest.mark.parametrize("method", ["matched", "cyclic", "lstsq"])
def test_cupy_gives_cupy(cupy, method, route):
    frames = heated_cube(start=3)
    result = pn.compress(cupy.asarray(frames), SMALL, method, start=3, route=route)
    assert isinstance(result, cupy.ndarray)
    assert result.dtype == np.float32
    assert_close(result.get(), expected(frames, SMALL, method, 3))


def test_nothing_crosses_the_link_and_nothing_waits(standin):
    import cupy

    frames = cupy.asarray(FRAMES)
    pn.compress(frames, SMALL).get()
    standin.steps.clear()
    result = pn.compress(frames, SMALL)
    assert not standin.labelled("upload") + standin.labelled("download")
    assert [bool(step.action) for step in standin.labelled("kernel")] == [True] * 4
    assert_close(result.get(), WANTED)


@pytest.mark.parametrize("route", ["direct", "fft"])
def test_in_the_order_of_the_callers_stream(cupy, route):
    for stream in [cupy.cuda.Stream(non_blocking=True) for _ in range(3)]:
        with stream:
            frames = cupy.asarray(FRAMES).astype(np.float32)
            result = pn.compress(frames, SMALL, route=route)
            cupy.copyto(frames, frames[:1].copy())
            del frames
            assert_close(result.copy().get(), WANTED)


@pytest.mark.parametrize("dtype", ["i1", "u4", "i8", "f2", "f4", "f8"])
def test_any_type(cupy, dtype):
    counts = heated_cube(rise=80, noise=1).astype(np.int64)
    counts += 10 - counts[0]
    result = pn.compress(cupy.asarray(counts.astype(dtype)), SMALL)
    assert_close(result.get(), expected(counts, SMALL, "matched"))


@pytest.mark.parametrize("most_pixels", [7, 60, None])
@pytest.mark.parametrize("view", [np.s_[:], np.s_[:, 1:5], np.s_[:, :, 3:20], np.s_[:, ::-1, ::2]])
def test_views_in_several_tiles(cupy, view, most_pixels):
    backend, out = CudaBackend(most_tile_pixels=most_pixels), np.zeros(WANTED.shape, np.float32)
    frames, out = backend.to_device(FRAMES.astype(">u2")), backend.to_device(out)
    backend.apply_on_device(make_plan(SMALL), frames[view], out[view])
    backend.synchronize()
    result = out.get()
    assert_close(result[view], WANTED[view])
    result[view] = 0
    assert not result.any()


def test_time_that_runs_backwards_or_in_steps(cupy):
    assert_close(pn.compress(cupy.asarray(FRAMES[::-1])[::-1], SMALL).get(), WANTED)
    assert_close(pn.compress(cupy.asarray(np.repeat(FRAMES, 2, 0))[::2], SMALL).get(), WANTED)


@pytest.mark.parametrize("pixels", [(), (5,), (2, 3, 4), (0, 4)])
def test_any_number_of_axes(cupy, pixels):
    count = int(np.prod(pixels))
    frames = FRAMES[:, 0, :count].reshape(len(FRAMES), *pixels)
    result = pn.compress(cupy.asarray(frames), SMALL).get()
    assert result.shape == (len(WANTED), *pixels)
    np.testing.assert_allclose(result, WANTED[:, 0, :count].reshape(result.shape), atol=1e-3)


@pytest.mark.parametrize("backend", ["cuda", "cpu", "reference"])
def test_out_is_filled_by_any_back_end(cupy, backend):
    out = cupy.empty(WANTED.shape, np.float32)
    assert pn.compress(cupy.asarray(FRAMES), SMALL, backend=backend, out=out) is out
    assert_close(out.get(), WANTED)


def test_a_wrong_out_is_refused(cupy):
    frames = cupy.asarray(FRAMES.astype(np.float32))
    for out, words in [
        (np.empty(WANTED.shape, np.float32), "float32 CuPy array"),
        (cupy.empty(WANTED.shape, np.float64), "float32 CuPy array"),
        (cupy.empty((3, 6, 30), np.float32), "of shape"),
        (frames[: len(WANTED)], "overlaps"),
    ]:
        with pytest.raises(pn.InputError, match=words):
            pn.compress(frames, SMALL, out=out)
    with pytest.raises(pn.InputError, match="NumPy array"):
        pn.compress(FRAMES, SMALL, out=cupy.empty(WANTED.shape, np.float32))


def test_an_array_is_compressed_on_its_own_device():
    with installed(devices=2) as machine:
        frames = CudaBackend(device=1).to_device(FRAMES)
        assert_close(pn.compress(frames, SMALL).get(), WANTED)
        assert pn.preview(frames, SMALL, "average").device.id == 1
        assert machine.peak[0] == 0
        with pytest.raises(pn.InputError, match="on device 1, not 0"):
            pn.compress(frames, SMALL, device=0)
        plan = make_plan(SMALL)
        elsewhere = CudaBackend(device=0).to_device(blank_result(plan, FRAMES))
        with pytest.raises(pn.InputError, match="out is on device 0"):
            pn.compress(frames, SMALL, out=elsewhere)
        with pytest.raises(pn.InputError, match="both be on device 1"):
            CudaBackend(device=1).apply_on_device(plan, frames, elsewhere)


@pytest.mark.parametrize("mode", ["pick", "average"])
def test_preview(cupy, mode):
    frames = heated_cube(start=2)
    result = pn.preview(cupy.asarray(frames), SMALL, mode, start=2)
    assert_close(result.get(), pn.preview(frames, SMALL, mode, backend="reference", start=2))


@pytest.mark.parametrize("chunks", [(-1, 3, 16), (20, 6, 10)])
def test_dask_array_of_cupy_blocks(cupy, chunks):
    frames = da.from_array(FRAMES, chunks).map_blocks(
        cupy.asarray, meta=cupy.asarray(FRAMES[:0, :0, :0])
    )
    lazy = pn.compress(frames, SMALL)
    assert isinstance(lazy._meta, cupy.ndarray)
    assert_close(lazy.compute(scheduler="threads").get(), WANTED)


def test_dask_array_of_numpy_blocks(cupy):
    lazy = pn.compress(da.from_array(FRAMES, (-1, 2, 16)), SMALL, backend="cuda")
    assert_close(lazy.compute(scheduler="threads"), WANTED)


def test_a_pixels_signals_and_the_dc_fit_come_back_on_the_host(cupy):
    frames = heated_cube()
    on_device = cupy.asarray(frames)
    trace = pn.trace_pixel(on_device[:, 1, 2], SMALL)
    assert_close(trace.response, expected(frames[:, 1, 2], SMALL, "matched"))
    np.testing.assert_allclose(pn.dc_coefficients(on_device, SMALL)[:, 1, 2], trace.dc_coefficients)
