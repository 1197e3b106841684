"""How any part warms under a code: as a sum of first-order lags, from fast to slow.

A dozen lags describe every wall to a fraction of a per cent, whatever the length of the code. A
response that is free at every lag would not do as a check, since it fits a wrong code too.
"""

import math

import numpy as np

from pnpuct_gpu.operators.model import Floats

_RATIO = 2.5  # between neighbouring time constants
_SLOWEST = 2000.0  # bits


class Warming:
    """All times are in bits since the heating started. A bit holds `steps` of the levels."""

    def __init__(self, levels: Floats, constants: Floats, steps: int = 1) -> None:
        self.levels, self.constants, self._steps = levels, constants, steps
        kept = np.exp(-1 / (constants * steps))
        states = np.zeros((len(levels) + 2, len(constants)))
        states[2:] = np.outer(levels, 1 - kept)
        shift = 1
        while shift < len(levels):  # the recursion from bit to bit, by doubling
            states[shift:] += kept**shift * states[:-shift]
            shift *= 2
        # Row 0 is the time before the heating, and the last row the time after it.
        self._targets = np.concatenate([[0], levels, [0]])
        self._distances = states - self._targets[:, None]

    @classmethod
    def from_finest(cls, levels: Floats, finest: float, steps: int = 1) -> "Warming":
        slowest = min(len(levels) / steps, _SLOWEST)
        count = 1 + math.floor(math.log(slowest / finest, _RATIO))
        return cls(levels, finest * _RATIO ** np.arange(count), steps)

    def columns(self, positions: Floats) -> Floats:
        """(positions, time constants): each lag's rise."""
        steps = np.clip(np.floor(positions * self._steps), -1, len(self.levels))
        rows = steps.astype(np.intp) + 1
        rises = np.outer(np.maximum(positions - steps / self._steps, 0), -1 / self.constants)
        np.exp(rises, out=rises)
        rises *= self._distances[rows]
        rises += self._targets[rows, None]
        return rises

    def half_space(self) -> Floats:
        """The weights under which the lags add up to the root of time."""
        weights = np.sqrt(self.constants)
        weights[0] /= 1 - _RATIO**-0.5  # it stands for all faster ones
        return weights

    def pulse(self, weights: Floats, positions: Floats) -> Floats:
        """The response to one bit."""
        return Warming(np.ones(1), self.constants).columns(positions) @ weights


def least_squares(columns: Floats, targets: Floats) -> Floats:
    """By the normal equations, with just enough damping for columns that are nearly alike."""
    gram = columns.T @ columns
    damping = 1e-11 * np.diag(gram) + 1e-300
    return np.asarray(np.linalg.solve(gram + np.diag(damping), columns.T @ targets), np.float64)


def drift_columns(positions: Floats, terms: int) -> Floats:
    scaled = 2 * (positions - positions[0]) / max(positions[-1] - positions[0], 1e-12) - 1
    return np.polynomial.legendre.legvander(scaled, terms - 1)


def correlate(signal: Floats, pattern: Floats) -> Floats:
    """Along the first axis, for the pattern's start at 1 - len(pattern) up to len(signal) - 1."""
    count = len(signal) + len(pattern) - 1
    length = 1 << (count - 1).bit_length()
    spectrum = np.fft.rfft(signal, length, axis=0) * np.fft.rfft(pattern[::-1], length, axis=0)
    return np.fft.irfft(spectrum, length, axis=0)[:count]
