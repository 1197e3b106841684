"""Any plan, not only those of today's methods, on ragged tiles and under both sanitizers."""

from functools import partial

import numpy as np
import pytest

from pnpuct_gpu.backends.cuda.backend import CudaBackend
from pnpuct_gpu.backends.cuda.kernels import SAMPLE_TYPES
from pnpuct_gpu.backends.cuda.program import fft_length
from pnpuct_gpu.backends.cuda.transfers.upload_paths import in_one_pass
from pnpuct_gpu.backends.known_answer import CASES, TOLERANCE, worst_error
from pnpuct_gpu.operators.methods import make_plan
from pnpuct_gpu.operators.model import Correlation, Dense, Plan
from pnpuct_gpu.operators.trend import dc_curves, fit_trend
from tests.support.cubes import SMALL, heated_cube
from tests.support.cuda_helpers import applied, reference
from tests.support.cuda_standin import installed
from tests.support.oracle import assert_close, expected

EDGES = [1, 2, 7, 8, 9, 15, 16, 17, 32, 33, 47]  # around the groups that kernels work in


def random_plan(rng, dense, with_trend):
    rows, phases, lags = (
        int(rng.integers(4, 80)),
        int(rng.integers(1, 6)),
        int(rng.choice(EDGES[2:])),
    )
    if dense:
        operator = Dense(rng.normal(size=(lags, rows)))
    else:
        taps = rng.normal(size=rng.choice(EDGES))
        sources = rng.integers(-1, rows, (lags + len(taps) - 1, rng.integers(1, 4)))
        sources[rng.random(len(sources)) < 0.2] = -1
        operator = Correlation(taps, sources)
    curves = dc_curves(np.arange(rows * phases) / 10)
    trend = fit_trend(curves, operator, phases, 0.8) if with_trend else None
    first_frame = int(rng.integers(0, 9))
    return Plan(operator, trend, rows, phases, first_frame, int(rng.integers(1, first_frame + 3)))


@pytest.mark.parametrize("with_trend", [False, True])
@pytest.mark.parametrize("route", ["direct", "fft", "dense"])
def test_random_plans(cupy, route, with_trend):
    rng = np.random.default_rng(1)
    for _ in range(12):
        plan = random_plan(rng, route == "dense", with_trend)
        shape = (plan.input_frames, rng.integers(1, 4), rng.choice([1, 5, 43, 128, 129]))
        frames = (8000 + rng.normal(0.5, 20, shape).cumsum(axis=0)).astype(np.uint16)
        backend = CudaBackend(
            route.replace("dense", "auto"), most_tile_pixels=rng.integers(40, 400)
        )
        assert_close(applied(backend, plan, frames), reference(plan, frames))


@pytest.mark.parametrize("route", ["direct", "fft"])
def test_one_lag_of_one_tap(cupy, route):
    plan = Plan(Correlation(np.array([3.0]), np.array([[1]])), None, rows=2, phases=1)
    frames = np.array([10, 17], np.uint16).reshape(2, 1, 1)
    assert applied(CudaBackend(route), plan, frames) == pytest.approx(21)


@pytest.mark.parametrize("route", ["direct", "fft"])
def test_a_row_that_no_source_names_may_hold_nan(cupy, route):
    operator = Correlation(np.array([1.0, 2.0]), np.array([[1], [-1], [2]]))
    plan = Plan(operator, None, rows=3, phases=1, first_frame=1)
    frames = np.array([5, np.nan, 8, 9], np.float32).reshape(4, 1, 1)
    assert applied(CudaBackend(route), plan, frames).ravel() == pytest.approx([3, 8])


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4"])
def test_samples_that_span_their_whole_type(cupy, dtype):
    limits, plan = np.iinfo(dtype), make_plan(SMALL)
    frames = np.random.default_rng(0).choice([limits.min, limits.max], (plan.input_frames, 2, 9))
    result = applied(CudaBackend(), plan, frames.astype(dtype))
    assert_close(result, expected(frames, SMALL, "matched"))


@pytest.mark.parametrize("route", ["direct", "fft"])
def test_a_bright_pixel_does_not_leak_into_a_faint_neighbour(cupy, route):
    frames = heated_cube(image=(1, 6)) * np.array([1e12, 1e-6] * 3)
    result = applied(CudaBackend(route), make_plan(SMALL), frames.astype(np.float32))
    assert_close(result, expected(frames.astype(np.float32), SMALL, "matched"))


@pytest.mark.parametrize("dtype", SAMPLE_TYPES, ids=str)
def test_no_two_threads_meet(dtype):
    with installed(sanitizer="thread"):
        for method, route in CASES[2:]:
            assert (
                worst_error(CudaBackend(route, most_tile_pixels=262).apply, method, dtype)
                < TOLERANCE
            )
        assert worst_error(partial(in_one_pass, CudaBackend()), "lstsq", dtype) < TOLERANCE


def test_fft_lengths_are_smooth_and_waste_little():
    for count in [*range(1, 3000), 2 * 65537 - 1]:
        length = rest = fft_length(count)
        for prime in 2, 3, 5:
            while rest % prime == 0:
                rest //= prime
        assert rest == 1
        assert count <= length <= 1.17 * count + 8
