"""The operator of `lstsq`: the first rows of the pseudo-inverse of the linear heating model."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.excitation.codes import Code
from pnpuct_gpu.operators.model import Dense, Floats

LARGEST_MATRIX = 2**26  # entries; building it takes about four times its 0.5 GB
_LARGEST_NOISE_GAIN = 100.0


def tail_terms(bits: int, periods: int) -> int:
    """How many polynomials in log(lag) describe the response after its first period.

    The tail spans log(periods), and each term adds noise: 4 terms for 2 periods, 6 for 5. Very
    short codes get fewer, so that half of the spare equations stay spare.
    """
    return max(1, min(round(2.5 + 2.2 * math.log(periods)), ((periods - 1) * bits - 1) // 2))


def smooth_decays(first: int, lags: int, terms: int) -> Floats:
    """(lags, terms): polynomials in log(lag) from lag `first` on, and zero before it."""
    log_lag = np.log(np.arange(first, lags))
    position = 2 * (log_lag - log_lag[0]) / (log_lag[-1] - log_lag[0]) - 1
    return np.pad(np.polynomial.legendre.legvander(position, terms - 1), ((first, 0), (0, 0)))


def heated_columns(levels: Floats, responses: Floats) -> Floats:
    """What parts with these responses to one level, one in each column, do under all of them."""
    length = 2 * len(responses)
    spectra = np.fft.rfft(responses, length, axis=0) * np.fft.rfft(levels, length)[:, None]
    return np.fft.irfft(spectra, length, axis=0)[: len(responses)]


def model_columns(code: Code, periods: int) -> tuple[Floats, Floats]:
    """The model of one phase: a column for each free lag, and an orthonormal basis of the rest.

    The rest is the smooth tail and the constant baseline.
    """
    bits = len(code)
    levels = np.tile(code.levels, periods)
    rows = len(levels)
    free = sliding_window_view(np.concatenate([np.zeros(bits - 1), levels]), bits)[:, ::-1]

    tail = heated_columns(levels, smooth_decays(bits, rows, tail_terms(bits, periods)))

    # A code that begins with the heat off leaves some of the tail unseen.
    left, singular, _ = np.linalg.svd(np.column_stack([tail, np.ones(rows)]), full_matrices=False)
    return free, left[:, singular > 1e-10 * singular[0]]


def least_squares_operator(code: Code, periods: int) -> Dense:
    if periods * len(code) ** 2 > LARGEST_MATRIX:
        raise InputError(
            f"method lstsq cannot use {code.name} over {periods} periods: its matrix would have "
            f"more than {LARGEST_MATRIX:,} entries; use matched or cyclic"
        )
    free, rest = model_columns(code, periods)
    free = free - rest @ (rest.T @ free)
    try:
        matrix = np.linalg.solve(free.T @ free, free.T)
    except np.linalg.LinAlgError:
        matrix = np.full_like(free.T, np.inf)
    # A singular system can also return a tame matrix that fails to invert the model.
    probe = np.cos(np.arange(len(code)) ** 2)
    if not (
        np.linalg.norm(matrix, axis=1).max() <= _LARGEST_NOISE_GAIN
        and np.allclose(matrix @ (free @ probe), probe, atol=1e-6)
    ):
        raise InputError(
            f"method lstsq cannot use the code {code.name}: it does not determine every lag of "
            "the response; use a Legendre code or an MLS"
        )
    return Dense(np.ascontiguousarray(matrix))
