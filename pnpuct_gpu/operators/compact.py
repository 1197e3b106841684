"""The compact response: a plan's means over windows of time, as weighted sums of the frames.

Every step from frames to those means is linear but for the DC fit, which needs three more sums.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pnpuct_gpu.operators.model import Dense, Floats, Plan

_GROUPS_A_BIT = 5


def window_weights(plan: Plan, edges: Sequence[int]) -> Floats:
    """(windows, frames): the mean of the operator's output from each edge up to the next."""
    if len(edges) < 2:
        return np.zeros((0, plan.input_frames))
    chosen = window_means(edges, plan.output_frames).reshape(-1, plan.operator.lags, plan.phases)
    by_lag = chosen.transpose(1, 0, 2).reshape(plan.operator.lags, -1)
    # Most phases of a window choose the same lags, or none.
    is_new = np.append(True, (by_lag[:, 1:] != by_lag[:, :-1]).any(axis=0))
    by_row = _transposed(plan, by_lag[:, is_new])[:, np.cumsum(is_new) - 1]
    by_frame = by_row.reshape(plan.rows, -1, plan.phases).transpose(1, 0, 2)
    return _less_baseline(plan, by_frame.reshape(len(chosen), plan.rows * plan.phases))


def moment_weights(plan: Plan) -> Floats:
    """(3, frames) for the DC fit, or no rows without one.

    The fit's curves are smooth, so after the first bit each weight holds for a fifth of a bit.
    """
    if plan.trend is None:
        return np.zeros((0, plan.input_frames))
    basis, step = plan.trend.basis, max(1, plan.phases // _GROUPS_A_BIT)
    firsts = np.concatenate([np.arange(plan.phases), np.arange(plan.phases, len(basis), step)])
    counts = np.diff(firsts, append=len(basis))
    means = np.add.reduceat(basis, firsts) / counts[:, None]
    return _less_baseline(plan, np.repeat(means, counts, axis=0).T)


def window_means(edges: Sequence[int], frames: int) -> Floats:
    """(windows, frames): times a curve, its means."""
    matrix = np.zeros((max(0, len(edges) - 1), frames))
    for row, (first, end) in zip(matrix, pairwise(edges), strict=True):
        row[first:end] = 1 / (end - first)
    return matrix


def _transposed(plan: Plan, by_lag: Floats) -> Floats:
    """The operator's transpose on (lags, columns)."""
    operator = plan.operator
    if isinstance(operator, Dense):
        return operator.matrix.T @ by_lag
    length = 1 << (len(operator.sources) - 1).bit_length()
    spectrum = np.fft.rfft(by_lag, length, axis=0) * np.fft.rfft(operator.taps, length)[:, None]
    folded = np.fft.irfft(spectrum, length, axis=0)[: len(operator.sources)]
    by_row = np.zeros((plan.rows + 1, by_lag.shape[1]))  # the last row takes source -1
    for sources in operator.sources.T:
        np.add.at(by_row, sources, folded)
    return by_row[:-1]


def _less_baseline(plan: Plan, weights: Floats) -> Floats:
    """Weights of the recorded frames, from those of the heated frames above their baseline."""
    whole = np.pad(weights, ((0, 0), (plan.first_frame, 0)))
    whole[:, : plan.baseline_frames] -= weights.sum(axis=1, keepdims=True) / plan.baseline_frames
    return whole
