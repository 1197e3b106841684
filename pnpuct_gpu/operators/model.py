"""What a back end is asked to do, free of thermography.

For each pixel, a back end

1. subtracts the mean of the first `baseline_frames` frames,
2. takes `rows * phases` frames from `first_frame` on as the matrix `y[row, phase]`,
3. applies `operator` along the rows, giving `h[lag, phase]`,
4. if there is a `trend`, subtracts `trend.correction @ trend.project(trend.basis.T @ y.ravel())`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import InputError

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Correlation:
    """`h[lag] = sum over m of taps[m] * z[lag + m]`, where `z[j]` sums the rows `sources[j]`.

    A source of -1 stands for zero.
    """

    taps: Floats
    sources: NDArray[np.int64]  # (lags + len(taps) - 1, folds)

    @property
    def lags(self) -> int:
        return len(self.sources) - len(self.taps) + 1

    def apply(self, rows: Floats) -> Floats:
        """The operator along the first axis of a (rows, columns) matrix."""
        padded = np.concatenate([rows, np.zeros_like(rows[:1])])
        folded = padded[self.sources].sum(axis=1)
        length = 1 << (len(folded) - 1).bit_length()
        spectrum = np.fft.rfft(folded, length, axis=0)
        spectrum *= np.fft.rfft(self.taps, length).conj()[:, None]
        return np.fft.irfft(spectrum, length, axis=0)[: self.lags]


@dataclass(frozen=True, eq=False)
class Dense:
    """`h = matrix @ y`."""

    matrix: Floats  # (lags, rows)

    @property
    def lags(self) -> int:
        return len(self.matrix)

    def apply(self, rows: Floats) -> Floats:
        return self.matrix @ rows


@dataclass(frozen=True, eq=False)
class Trend:
    """A least-squares fit of three curves with non-negative coefficients, and its effect.

    The curves are `basis @ triangle`. Moments and corrections use the orthonormal `basis`, where
    float32 is enough; only the choice among `solvers` needs float64.
    """

    basis: Floats  # (rows * phases, 3), orthonormal
    triangle: Floats  # (3, 3)
    solvers: Floats  # (7, 3, 3): moments to coefficients, one for each support, the full one first
    correction: Floats  # (lags * phases, 3)

    def coefficients(self, moments: Floats) -> Floats:
        """The exact non-negative coefficients for (3, pixels) moments; NaN where not finite.

        Each support's fit is a projection, so the longest feasible one leaves the least residual.
        """
        best = np.zeros_like(moments)
        longest = np.zeros(moments.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):
            for solver in self.solvers:
                candidate = solver @ moments
                length = np.square(self.triangle @ candidate).sum(axis=0)
                better = (candidate >= 0).all(axis=0) & (length > longest)
                best = np.where(better, candidate, best)
                longest = np.where(better, length, longest)
        return np.where(np.isfinite(moments).all(axis=0), best, np.nan)

    def project(self, moments: Floats) -> Floats:
        """The fitted curve's coordinates in `basis`."""
        return self.triangle @ self.coefficients(moments)


@dataclass(frozen=True, eq=False)
class Plan:
    """Immutable and hashed by identity, so back ends can cache what they derive from it."""

    operator: Correlation | Dense
    trend: Trend | None
    rows: int
    phases: int
    first_frame: int = 0
    baseline_frames: int = 1

    @property
    def input_frames(self) -> int:
        """How many frames a tile needs; later ones are ignored."""
        return self.first_frame + self.rows * self.phases

    @property
    def output_frames(self) -> int:
        return self.operator.lags * self.phases

    def centred(self, frames: NDArray) -> Floats:
        """Steps 1 and 2 for (time, pixels) frames, as (rows * phases, pixels)."""
        baseline = frames[: self.baseline_frames].mean(axis=0, dtype=np.float64)
        return np.subtract(frames[self.first_frame : self.input_frames], baseline, dtype=np.float64)

    def require_tile(self, frames_shape: tuple[int, ...], out_shape: tuple[int, ...]) -> None:
        """Kernels do not check their indices, so back ends call this first."""
        if len(frames_shape) != 3 or frames_shape[0] < self.input_frames:
            raise InputError(f"the plan needs ({self.input_frames}, y, x) frames: {frames_shape}")
        if out_shape != (self.output_frames, *frames_shape[1:]):
            raise InputError(f"the plan gives {self.output_frames} frames; out is {out_shape}")
