"""How well a sample follows one account of its heating.

Everything is judged on the change over one bit, where drift is small and each bit counts alike.
Noise is told from misfit in two ways: it differs between pixels, and it does not repeat with the
code. A shot does not repeat, so there all that is left counts.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.prepare.checks.account import Account, Trace
from pnpuct_gpu.prepare.checks.warming import Warming, correlate, drift_columns, least_squares

_BINS = 4  # to a bit
_FEWEST_SPARE = 4  # equations
_SIGMAS = 5.0
# Limits, as shares of the coded signal, of full power and of a bit.
_MOST_REPEATING, _MOST_STRAY, _MOST_STRAY_UNSURE = 0.12, 0.3, 0.5
_MOST_IN_A_SHOT = 0.1
_MOST_LEVEL_ERROR = 0.27
_MOST_SLIP = 0.04


@dataclass(frozen=True, eq=False)
class Match:
    explained: float  # the share of the change from bit to bit that the code accounts for
    misfit: float  # what neither the code nor noise accounts for, against the coded signal
    peak: float  # of the response to one bit; negative if heat seems to cool
    swing: float  # the RMS change from bit to bit, coded or not
    is_heated: bool  # whether the coded signal stands above the noise
    misfits: bool
    has_rhythm: bool  # whether most of what is left repeats with the code's period
    slip: float  # bits by which the heating ends late; 0 unless that is certain and matters
    wrong_bits: list[int]
    worst_position: float  # where the model misses most, in bits
    warming: Warming = field(repr=False)
    weights: Floats = field(repr=False)

    @property
    def is_good(self) -> bool:
        is_off = self.misfits or self.slip or self.wrong_bits
        return self.is_heated and self.peak > 0 and not is_off

    def predict(self, positions: Floats) -> Floats:
        return self.warming.columns(positions) @ self.weights


class _Changes:
    """Means over a part of a bit, less the same a bit earlier."""

    def __init__(self, positions: Floats, per_bit: int) -> None:
        # A frame on a bit's edge shows the bit that ends there. Jitter must not move it.
        bins = np.ceil(positions * per_bit - 0.01).astype(np.int64) - 1
        labels, self._firsts, self._counts = np.unique(bins, return_index=True, return_counts=True)
        earlier = np.searchsorted(labels, labels - per_bit)
        self._later = np.flatnonzero(labels[earlier] == labels - per_bit)
        self._earlier = earlier[self._later]
        self.bins: NDArray[np.int64] = labels[self._later]
        self.noise_gain = 2 * float(np.mean(1 / self._counts))

    def __call__(self, values: Floats) -> Floats:
        if len(self._firsts) < len(values):
            values = (np.add.reduceat(values, self._firsts, axis=0).T / self._counts).T
        return values[self._later] - values[self._earlier]


def match(trace: Trace, account: Account) -> Match | None:
    """None if there are too few frames to tell."""
    positions = account.positions(trace.times)
    within = slice(0, int(np.searchsorted(positions, account.bits)))
    positions, frames_per_bit = positions[within], account.t_bit * trace.fps
    if len(positions) < 2 * _FEWEST_SPARE:
        return None
    per_bit = max(1, min(_BINS, math.floor(frames_per_bit + 0.01)))
    changes = _Changes(positions, per_bit)
    is_on = changes.bins >= 0
    count = int(is_on.sum())
    warming = account.warming(0.4 / min(frames_per_bit, 2 * _BINS))
    is_shot = account.periods == 1
    drifts = min(1 + count // (16 * per_bit), 2 if is_shot else 8)
    spare = count - len(warming.constants) - drifts
    if spare < _FEWEST_SPARE:
        return None

    drift = drift_columns(changes.bins.astype(np.float64), drifts)

    def steadied(values: Floats) -> Floats:
        changed = changes(values)
        return changed - drift @ least_squares(drift, changed)

    rises = warming.columns(positions)
    design = steadied(rises)
    data = steadied(np.column_stack([trace.curve[within], trace.noise_curve[within]]))
    weights = least_squares(design, data[:, 0])
    fitted = rises @ weights
    coded = design @ weights
    signal = float(coded @ coded) / count

    def delayed(by: float) -> Floats:
        return warming.columns(positions - by) @ weights

    if spare >= 5 * _FEWEST_SPARE:
        # A camera's curvature, a lamp that fades, and frames taken a moment after each switch.
        faults = [fitted**2, fitted * positions, delayed(-0.2 / frames_per_bit) - fitted]
        design = np.column_stack([design, steadied(np.column_stack(faults))])
        spare -= len(faults)
    residual, noise_residual = (data - design @ least_squares(design, data)).T
    spare_overall = spare + len(residual) - count

    noise = float(noise_residual @ noise_residual) / spare_overall
    if frames_per_bit >= _BINS:  # noise that all pixels share shows from frame to frame
        wiggle = np.median(np.abs(np.diff(trace.curve[within] - fitted, 2))) / 0.6745
        noise = max(noise, changes.noise_gain * float(wiggle) ** 2 / 6)
    noise = max(noise, 2 * trace.rounding, 1e-300)
    unexplained = float(residual @ residual)
    excess = (unexplained - spare_overall * noise) / spare
    excess_error = noise * math.sqrt(6 * spare_overall) / spare
    most_stray = _MOST_STRAY if frames_per_bit >= _BINS else _MOST_STRAY_UNSURE
    most_stray = _MOST_IN_A_SHOT if is_shot else most_stray

    table = np.zeros(account.bits * per_bit)
    table[changes.bins[is_on]] = residual[is_on]
    repeating, repeating_error = _repeating(table.reshape(account.periods, -1), spare)
    pulse = warming.pulse(weights, (1 + np.arange(min(account.bits, 16) * per_bit)) / per_bit)
    early = pulse[: max(2, account.bits // account.periods // 4) * per_bit]
    peak = float(early[np.abs(early).argmax()])
    delay = steadied(delayed(0.2) - delayed(-0.2)) / 0.4
    return Match(
        explained=signal * count / max(signal * count + unexplained, 1e-300),
        misfit=math.sqrt(max(excess, 0) / signal) if signal > 1e-200 else math.inf,
        peak=peak,
        swing=float(np.sqrt(np.mean(np.square(data[:, 0])))),
        is_heated=signal * count > (3 * len(weights) + 40) * noise
        and peak**2 > signal / 2
        and _has_ripple(data[:, 0], coded, per_bit, noise),
        misfits=excess - _SIGMAS * excess_error > most_stray**2 * signal
        or repeating - (_SIGMAS - 1) * repeating_error > _MOST_REPEATING**2 * signal,
        has_rhythm=repeating > max(_SIGMAS * repeating_error, unexplained / spare / 2, noise),
        slip=_slip(design, residual, delay, changes.bins / len(table), spare),
        wrong_bits=_wrong_bits(table, pulse, account, per_bit),
        worst_position=float(changes.bins[np.abs(residual).argmax()] / per_bit),
        warming=warming,
        weights=weights,
    )


def _has_ripple(data: Floats, coded: Floats, per_bit: int, noise: float) -> bool:
    """Whether the switches show in the data. A slow part's model would follow a mere drift too."""
    seen, expected = (each[per_bit:] - each[:-per_bit] for each in (data, coded))
    size = float(expected @ expected)
    return (
        size > max(40 * noise, 0.1 * float(coded @ coded)) and float(seen @ expected) > 0.7 * size
    )


def _repeating(residual: Floats, spare: int) -> tuple[float, float]:
    """The variance that the rows of (periods, bins) have in common, and its standard error."""
    periods, bins = residual.shape
    if periods == 1:
        return 0.0, 0.0
    total = float(np.sum(np.square(residual)))
    common = (float(np.sum(np.square(residual.sum(axis=0)))) - total) / (periods - 1)
    pairs = bins * periods * (periods - 1) / 2
    return common / spare, max(total - common, 0) / spare * math.sqrt(1.5 / pairs)


def _slip(design: Floats, residual: Floats, delay: Floats, progress: Floats, spare: int) -> float:
    """The part of a delay that grows through the run. `delay` is what one bit of it does."""
    if spare < 3 * _FEWEST_SPARE:
        return 0.0
    others = np.column_stack([design, delay])
    growing = delay * progress
    growing -= others @ least_squares(others, growing)
    size = float(growing @ growing)
    if size < 1e-200:
        return 0.0
    slip = float(growing @ residual) / size
    left = residual - slip * growing
    error = math.sqrt(2 * float(left @ left) / spare / size)
    return slip if abs(slip) > max(_MOST_SLIP, _SIGMAS * error) else 0.0


def _wrong_bits(residual: Floats, pulse: Floats, account: Account, per_bit: int) -> list[int]:
    """Bits whose power is not the code's. In a long code they hardly show in the whole misfit."""
    change = pulse.copy()
    change[per_bit:] -= pulse[:-per_bit]
    size = float(change @ change)
    if account.periods == 1 or account.bits < 16 * account.periods or size < 1e-200:
        return []
    errors = correlate(residual, change)[len(change) - 1 :: per_bit] / size
    errors = errors.reshape(account.periods, -1)
    # It must show in every period, so that a mishap in one of them does not count.
    least = np.abs(np.clip(0, errors.min(axis=0), errors.max(axis=0)))
    sure = np.minimum(np.abs(errors.mean(axis=0)), 3 * least)
    scatter = np.median(np.abs(errors)) / 0.6745 / math.sqrt(account.periods)
    peaks = (sure >= np.roll(sure, 1)) & (sure >= np.roll(sure, -1))
    return np.flatnonzero(peaks & (sure > max(_MOST_LEVEL_ERROR, _SIGMAS * scatter))).tolist()
