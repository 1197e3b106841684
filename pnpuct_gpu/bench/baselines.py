"""What one would write without this package's kernels. Arrays are (time, pixels)."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.signal import fftconvolve

from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.operators.model import Correlation, Dense, Plan
from pnpuct_gpu.operators.trend import dc_curves
from pnpuct_gpu.threads import share, single_threaded_blas

Baseline = Callable[[NDArray, NDArray], None]
# The fastest block sizes found for the paper's cubes; whole-cube operations are slower.
_BLOCK_SAMPLES = 2**21
_FEWEST_PIXELS = 256


def scipy_loop(excitation: Excitation, method: str) -> Baseline:
    """The paper's procedure as it is usually written: nnls and fftconvolve for each pixel."""
    code, period = excitation.code, excitation.frames_per_period
    curves = dc_curves(np.arange(excitation.total_frames) / excitation.fps)
    taps = np.zeros(period)
    taps[:: excitation.frames_per_bit] = (code.values + code.bias) * 2 / code.gain
    removed_curves, reversed_taps = (1 - code.bias) * curves, taps[::-1].copy()

    def run(frames: NDArray, out: NDArray) -> None:
        for pixel in range(frames.shape[1]):
            signal = frames[:, pixel].astype(np.float64)
            signal -= signal[0]
            signal -= removed_curves @ nnls(curves, signal)[0]
            if method == "cyclic":
                signal = np.tile(signal[period:].reshape(-1, period).mean(axis=0), 2)
            steady = fftconvolve(signal, reversed_taps, mode="valid")[:-1]
            out[:, pixel] = steady.reshape(-1, period).mean(axis=0)

    return run


def batched_blas(plan: Plan, threads: int) -> Baseline:
    """The operator as one float32 matrix product for each block of pixels."""
    operator = plan.operator
    if isinstance(operator, Dense):
        matrix = operator.matrix.astype(np.float32)
    else:
        matrix = np.zeros((operator.lags, plan.rows), np.float32)
        for lag, row in enumerate(matrix):
            for sources in operator.sources[lag : lag + len(operator.taps)].T:
                row[sources] += operator.taps
    return _batched(plan, threads, partial(np.matmul, matrix))


def batched_fft(plan: Plan, threads: int) -> Baseline:
    """The correlation by float32 `scipy.fft` for each block of pixels."""
    operator = plan.operator
    assert isinstance(operator, Correlation)
    length = scipy.fft.next_fast_len(len(operator.sources), real=True)
    response = scipy.fft.rfft(operator.taps, length).conj().astype(np.complex64)[:, None]
    # Runs of rows are taken as views, where they are runs.
    folds = [
        slice(rows[0], rows[-1] + 1) if np.all(np.diff(rows) == 1) else rows
        for rows in operator.sources.T
    ]

    def correlate(rows: NDArray) -> NDArray:
        folded = sum((rows[fold] for fold in folds[1:]), start=rows[folds[0]])
        spectrum = scipy.fft.rfft(folded, length, axis=0)
        spectrum *= response
        return scipy.fft.irfft(spectrum, length, axis=0, overwrite_x=True)[: operator.lags]

    return _batched(plan, threads, correlate)


def _batched(plan: Plan, threads: int, operate: Callable[[NDArray], NDArray]) -> Baseline:
    """Blocks on all threads, with the DC fit in closed form and never subtracted from the cube."""
    trend = plan.trend
    if trend is not None:
        basis, correction = trend.basis.T.astype(np.float32), trend.correction.astype(np.float32)
    width = max(_FEWEST_PIXELS, _BLOCK_SAMPLES // plan.input_frames)

    def run(frames: NDArray, out: NDArray) -> None:
        def work(lefts: Iterator[int]) -> None:
            for left in lefts:
                signals = frames[:, left : left + width].astype(np.float32)
                signals -= signals[0].copy()
                result = operate(signals.reshape(plan.rows, -1)).reshape(plan.output_frames, -1)
                if trend is None:
                    out[:, left : left + width] = result
                else:
                    fit = trend.project((basis @ signals).astype(np.float64)).astype(np.float32)
                    np.subtract(result, correction @ fit, out=out[:, left : left + width])

        with single_threaded_blas():
            share(range(0, frames.shape[1], width), work, threads)

    return run
