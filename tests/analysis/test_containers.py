"""Every analysis gives the same on arrays, lazy frames, Dask arrays and CuPy arrays."""

import sys
import tracemalloc

import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info

from pnpuct_gpu import analysis, open_result
from pnpuct_gpu.io.frames import ArrayFrames
from pnpuct_gpu.pipeline.map_files import MAPS, Request, write_analyses
from pnpuct_gpu.threads import single_threaded_blas
from tests.support import device_arrays
from tests.support.cuda_helpers import real_cupy
from tests.support.responses import TIMES, response_of, write_result

ANALYSES = {
    "tsr": lambda cube: analysis.signal_reconstruction(cube, TIMES, 1).first,
    "phase": lambda cube: analysis.pulsed_phase(cube, TIMES).phase,
    "time_phase": analysis.time_phase,
    "components": lambda cube: analysis.principal_components(cube, 2).images,
    "standardised": lambda cube: analysis.principal_components(cube, 1, standardise=True).images,
    "peak": lambda cube: analysis.peak(cube, TIMES).delay,
    "average": lambda cube: analysis.moving_average(cube, 7),
    "contrast": lambda cube: analysis.contrast(cube, np.s_[2:9, 3:], relative=True),
    "cnr": lambda cube: analysis.contrast_to_noise(cube, np.s_[10:18, 14:22], np.s_[:8, :]),
}
each_analysis = pytest.mark.parametrize("run", ANALYSES.values(), ids=ANALYSES)


@pytest.fixture(scope="module")
def cube():
    values = response_of(image=(48, 100), noise=0.2) + 5  # two blocks
    values[40, 3, 4] = np.nan
    values.flags.writeable = False
    return values


def assert_same(found, expected):
    assert found.dtype == expected.dtype
    assert_allclose(found, expected, atol=2e-4 * np.nanmax(np.abs(expected)))


@each_analysis
def test_lazy_frames_dask_and_other_layouts(run, cube):
    expected = run(cube)
    assert_same(run(ArrayFrames(cube)), expected)
    assert_same(run(dask.array.from_array(cube, (50, 20, 100))), expected)
    assert_same(run(np.asfortranarray(cube, ">f8")), expected)


@each_analysis
def test_a_nan_spoils_only_its_own_pixel(run, cube):
    found = run(cube)
    spoiled = np.isnan(found).any(axis=0) if found.ndim == 3 else np.isnan(found)
    assert_array_equal(np.argwhere(spoiled).ravel(), [3, 4] if found.ndim > 1 else [])


@each_analysis
def test_a_cupy_array_stays_on_its_device(run, cube, monkeypatch):
    expected = run(cube)
    monkeypatch.setitem(sys.modules, "cupy", device_arrays.cupy_double())
    found = run(device_arrays.DeviceArray(cube, device=1))
    assert found.device.id == 1
    assert_same(found.get(), expected)


def test_the_verdict_on_a_cupy_array(cube, monkeypatch):
    expected = analysis.inspect_response(cube, TIMES, 1)
    monkeypatch.setitem(sys.modules, "cupy", device_arrays.cupy_double())
    on_device = [device_arrays.DeviceArray(each, device=1) for each in (cube, TIMES)]
    assert analysis.inspect_response(*on_device, 1) == expected
    assert len(expected.indications) == 2


def test_cupy_has_all_that_the_double_has():
    cupy = pytest.importorskip("cupy")
    assert set(device_arrays.FUNCTIONS.split()) <= set(dir(cupy))
    assert set(device_arrays.METHODS.split()) <= set(dir(cupy.ndarray))


@pytest.mark.gpu
@each_analysis
def test_on_a_gpu(run, cube):
    assert_same(run(real_cupy().asarray(cube)).get(), run(cube))


def test_files_are_analysed_within_a_budget_below_their_size(tmp_path):
    response = response_of(image=(96, 128))
    source = open_result(write_result(tmp_path / "in.h5", response))
    analysis.time_phase(ArrayFrames(response))  # imports and compiles
    budget = response.nbytes // 2
    tracemalloc.start()
    try:
        write_analyses(tmp_path / "out.h5", source, Request(MAPS), budget)
        most = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert most < 1.2 * budget


def test_overlapping_callers_leave_the_matrix_library_as_it_was():
    before = threadpool_info()
    first, second = single_threaded_blas(), single_threaded_blas()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert min(pool["num_threads"] for pool in threadpool_info()) == 1
    second.__exit__(None, None, None)
    assert threadpool_info() == before
