import threading
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import product

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import pnpuct_gpu as pn
from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.parallel.tiling import cut_tiles
from pnpuct_gpu.threads import run_tasks, single_threaded_blas
from tests.support.cubes import SMALL, SMALL_FLAGS, heated_cube
from tests.support.files import names_in, response_of, save_run

PAIRS = st.tuples(st.integers(1, 40), st.integers(1, 40))


@given(PAIRS, PAIRS, st.integers(1, 3000), st.integers(1, 5))
def test_tiles_cover_the_image_once_within_the_budget(image, grain, pixels, threads):
    tiling = cut_tiles(image, grain, 100, 100 * pixels, threads)
    covered = np.zeros(image, int)
    for tile in tiling.tiles:
        covered[tile] += 1
        assert covered[tile].size * tiling.threads <= pixels
        if np.prod(np.minimum(grain, image)) <= pixels:
            assert tile.rows.start % grain[0] == tile.columns.start % grain[1] == 0
    assert (covered == 1).all()


class CountedChunks(ArrayFrames):
    def __init__(self, array, chunks):
        super().__init__(array)
        self.chunks, self.decoded = chunks, Counter()

    def read(self, *box):
        spans = [
            range(s.start // c, -(-s.stop // c)) for s, c in zip(box, self.chunks, strict=True)
        ]
        self.decoded.update(product(*spans))
        return super().read(*box)


def process_frames(frames, tmp_path, memory, excitation=SMALL):
    output = tmp_path / "out.h5"
    pn.process(
        frames, excitation=excitation, backend="cpu", memory=memory, output=output, overwrite=True
    )


@pytest.mark.parametrize("memory", [10**4, 10**5, 10**9])
@pytest.mark.parametrize(("chunks", "most"), [((1, 24, 20), 1), ((5, 12, 20), 1), ((66, 4, 4), 2)])
def test_how_often_a_chunk_is_decoded(tmp_path, chunks, most, memory):
    """Chunks of pixels are not copied first, so the checks read their sample of them again."""
    cube = heated_cube(image=(24, 20))
    frames = CountedChunks(cube, chunks)
    process_frames(frames, tmp_path, memory)
    assert max(frames.decoded.values()) <= most
    np.testing.assert_array_equal(
        response_of(tmp_path / "out.h5"), pn.compress(cube, SMALL, backend="cpu")
    )
    assert names_in(tmp_path) == ["out.h5"]


class Copied(ArrayFrames):
    def read(self, *box):
        return super().read(*box).copy()


@pytest.mark.parametrize("chunks", [(1, 1, 128), (1, 128, 128)])
def test_memory_stays_near_the_budget(tmp_path, chunks):
    """A cube of 72 MB, and as much result."""
    excitation, budget = pn.Excitation(SMALL.code, 1, 100), 16 * 10**6
    frames = Copied(np.tile(heated_cube(excitation, (16, 16)), (1, 8, 8)))
    frames.chunks = chunks
    process_frames(frames, tmp_path, budget, excitation)  # imports and compiles
    tracemalloc.start()
    process_frames(frames, tmp_path, budget, excitation)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * budget


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_any_thread_can_limit_blas_and_another_lift_the_limit():
    before, first, second = blas_threads(), ExitStack(), ExitStack()
    with single_threaded_blas():  # as the warm-up of a live loop does, on the main thread
        pass
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.enter_context, single_threaded_blas()).result()
        other.submit(second.enter_context, single_threaded_blas()).result()
        one.submit(first.close).result()
        held = blas_threads()
        other.submit(second.close).result()
        assert (held, blas_threads()) == ({1}, before)


def test_tiles_overlap_in_time_and_blas_threads_do_not_multiply():
    together = threading.Barrier(3, timeout=60)

    def work(_):
        together.wait()
        return blas_threads()

    with threadpool_limits(2):
        assert run_tasks(work, range(6), threads=3) == [{1}] * 6
        assert blas_threads() == {2}
    assert BackendOptions(threads=8).shared_by(3).threads == 2


def test_zarr_result_equals_the_hdf5_one(pnpuct, tmp_path):
    save_run(tmp_path / "run.npy", image=(9, 14))
    for name in ("out.h5", "out.zarr", "out.zarr"):
        flags = [*SMALL_FLAGS, "--memory", "20kB", "--overwrite", "--roi", "1:9,2:14"]
        pnpuct("process", tmp_path / "run.npy", "-o", tmp_path / name, *flags).assert_ok()
    with xr.open_dataset(tmp_path / "out.h5", engine="h5netcdf") as hdf5:
        zarr = xr.open_zarr(tmp_path / "out.zarr", consolidated=False)
        xr.testing.assert_equal(zarr, hdf5)
        assert zarr.attrs.keys() == hdf5.attrs.keys()
        assert zarr.x.values.tolist() == list(range(2, 14))
    np.testing.assert_array_equal(
        response_of(tmp_path / "out.zarr"), response_of(tmp_path / "out.h5")
    )
