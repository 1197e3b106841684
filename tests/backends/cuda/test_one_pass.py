"""The compact response and the pixels' statistics on the device."""

import numpy as np
import pytest

from pnpuct_gpu.backends.cuda.backend import CudaBackend
from pnpuct_gpu.backends.cuda.kernels import SAMPLE_TYPES
from pnpuct_gpu.backends.cuda.transfers.pinned import pinned_copy
from pnpuct_gpu.backends.selection import BackendOptions, Choice
from pnpuct_gpu.backends.statistics import DISCORD, ENERGY, HELD, HIGH, LOW, STEPS
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.operators.methods import make_plan
from pnpuct_gpu.operators.weights import Weights, no_weights
from pnpuct_gpu.parallel import device_pass
from pnpuct_gpu.parallel.array_kinds import as_lazy
from pnpuct_gpu.parallel.one_pass import begin_pass, gather
from pnpuct_gpu.parallel.tile_loop import TileLoop
from tests.support.cubes import SMALL, heated_cube
from tests.support.oracle import assert_close, expected

PLACES = {
    "pageable": np.asarray,
    "pinned": pinned_copy,
    "pinned and cropped": lambda cube: pinned_copy(np.pad(cube, 1))[1:-1, 1:-1, 1:-1],
    "on the device": lambda cube: CudaBackend().to_device(cube),
    "mirrored on the device": lambda cube: CudaBackend().to_device(cube[:, ::-1])[:, ::-1],
    "time last": np.asfortranarray,
    "big-endian": lambda cube: cube.astype(cube.dtype.newbyteorder(">")),
}


@pytest.fixture(autouse=True)
def _short_slabs(monkeypatch):
    monkeypatch.setattr(device_pass, "_FEWEST_FRAMES", 16)
    monkeypatch.setattr(device_pass, "_FEWEST_BYTES", 1)
    monkeypatch.setattr(device_pass, "_BOX_BYTES", 256)


def on_gpu(memory=10**9):
    return TileLoop(memory, 2, choice=Choice(BackendOptions("cuda"), "unchecked"))


@pytest.mark.parametrize("dtype", [*SAMPLE_TYPES, np.dtype("i1"), np.dtype("i8")], ids=str)
@pytest.mark.parametrize(("count", "sums"), [(70, 33), (64, 16), (3, 1)])
def test_against_plain_formulas(cupy, dtype, count, sums):
    rng = np.random.default_rng(0)
    offset = {1: 1, 2: 30_000, 4: 2**23, 8: 2**23}[dtype.itemsize]
    values = np.minimum(rng.integers(0, 120, (count, 3, 47)), 60)
    matrix = rng.normal(size=(sums, count))
    matrix -= matrix.mean(axis=1, keepdims=True)
    found = gather(ArrayFrames((offset + values).astype(dtype)), Weights(matrix), on_gpu())
    np.testing.assert_allclose(found.sums, np.tensordot(matrix, values, 1), atol=2e-3)

    groups = np.pad(values, ((0, -count % 4), (0, 0), (0, 0)), "edge").reshape(-1, 4, 3, 47)
    whole = groups[: count // 4]
    held = np.where(np.ptp(whole, axis=1) == 0, whole[:, 0], -np.inf).max(0, initial=-np.inf)
    steps = np.diff(groups.mean(axis=1), axis=0, prepend=values[:1])
    wanted = {
        LOW: offset + values.min(axis=0),
        HIGH: offset + values.max(axis=0),
        HELD: offset + held,
        STEPS: len(groups),
    }
    for row, image in wanted.items():
        np.testing.assert_array_equal(found.statistics[row], image)
    np.testing.assert_allclose(found.statistics[ENERGY], np.square(steps).sum(axis=0), rtol=1e-5)
    discord = np.square(np.diff(steps, append=np.nan)).sum(axis=0)
    np.testing.assert_allclose(found.statistics[DISCORD], discord, rtol=1e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("frame", [0, 30, 65])
def test_a_sample_that_is_not_finite_shows_in_its_own_pixel(cupy, bad, frame):
    frames = heated_cube().astype(np.float32)
    frames[frame, 2, 3] = bad
    found = gather(ArrayFrames(frames), Weights(np.diff(np.eye(66), axis=0)[:2]), on_gpu())
    assert np.argwhere(~np.isfinite(found.statistics[ENERGY])).tolist() == [[2, 3]]
    assert np.argwhere(~np.isfinite(found.sums).all(axis=0)).tolist() == [[2, 3]]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("memory", [10**9, 6000, 1500], ids=["whole", "bands", "pieces of rows"])
def test_the_response_comes_from_the_same_upload(cupy, place, memory):
    frames, plan = heated_cube(image=(6, 30)), make_plan(SMALL)
    lazy = as_lazy(PLACES[place](frames))
    found = gather(lazy, no_weights(len(frames)), on_gpu(memory), plan)
    assert_close(found.response[:], expected(frames, SMALL, "matched"))
    np.testing.assert_array_equal(found.statistics[HIGH], frames.max(axis=0))


@pytest.mark.parametrize(
    ("place", "up", "staged"),
    [("pageable", 1, True), ("pinned", 1, False), ("on the device", 0, False)],
)
def test_each_input_takes_the_cheapest_way(standin, place, up, staged):
    frames = heated_cube(image=(6, 30))
    lazy = as_lazy(PLACES[place](frames))
    standin.steps.clear()
    before = standin.used("pinned")
    gather(lazy, no_weights(len(frames)), on_gpu())
    assert standin.bytes_of("upload") == up * frames.nbytes
    assert all(step.details["pinned"] for step in standin.labelled("upload"))
    assert (standin.peak["pinned"] > before) == staged


def test_a_slab_goes_up_while_the_one_before_is_reduced(standin):
    frames = heated_cube()
    gather(ArrayFrames(frames), no_weights(len(frames)), on_gpu())
    uploads, kernels = standin.labelled("upload"), standin.labelled("kernel track_pixels")
    assert len(uploads) == len(kernels) == 5
    assert all(up.may_overlap(kernel) for up, kernel in zip(uploads[1:], kernels, strict=False))


def test_frames_may_be_overwritten_as_soon_as_they_are_added(cupy):
    frames, ring = heated_cube(), pinned_copy(heated_cube()[:8])
    one_pass = begin_pass(ArrayFrames(ring), no_weights(66), on_gpu(), make_plan(SMALL))
    for first in range(0, 66, 8):
        ring[: 66 - first] = frames[first : first + 8]
        one_pass.add(ArrayFrames(ring), min(first + 8, 66), first)
    assert_close(one_pass.gathered().response[:], expected(frames, SMALL, "matched"))


def test_pinned_buffers_are_kept_for_the_next_pass_and_released(standin):
    frames, weights = ArrayFrames(heated_cube()), Weights(np.diff(np.eye(66), axis=0)[:2])
    for _ in range(3):
        gather(frames, weights, on_gpu())
    assert [place for place, _ in standin.allocations].count("pinned") == 2
    CudaBackend().release()
    assert standin.used() == standin.used("pinned") == 0


def test_a_reader_that_fails_leaves_nothing_under_way(standin):
    class Failing(ArrayFrames):
        def read(self, times, rows, columns):
            if times.stop > 40:
                raise OSError("the disk is gone")
            return super().read(times, rows, columns)

    with pytest.raises(OSError, match="the disk is gone"):
        gather(Failing(heated_cube()), no_weights(66), on_gpu(), make_plan(SMALL))
    assert not any(step.action for step in standin.steps)
