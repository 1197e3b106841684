"""How deep a flaw lies, by matching its contrast to that of delaminations in a plate.

All is in units of the diffusivity: a length here is the root of the time that heat needs for it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from pnpuct_gpu.analysis.detection.evidence import Evidence
from pnpuct_gpu.analysis.windows import Windows
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.simulate.conduction import Layer, Material, Wall

_UNIT = Material(conductivity=1, diffusivity=1)
_NODES_A_DECADE = 8
_DEPTH_STEP = 1.1
_THICKNESS_STEP = 1.08
_RESISTANCES = (0.1, 0.3, 0.6, 1.0, 1.7, 3.0, 5.0, 10.0, 30.0, 1000.0)  # in units of the depth
_BIOT_NUMBERS = (0.0, 0.05, 0.2)
_SOUND_ERROR = 0.01  # of the sound curve, against a uniform plate's
_MOST_AVERAGED = 100  # pixels: over more, noise keeps falling but texture does not
_MODEL_ERROR = 0.03  # of the peak contrast
_LATE_ERROR = 0.3  # the same at the last frame, when heat has flowed around the flaw
_COVERAGE, _COVERAGE_ERROR = 0.9, 0.06  # a region includes the inner half of its blurred edge


@dataclass(frozen=True)
class Match:
    diffusion_time: float | None  # depth squared over diffusivity; None if beyond the times
    contrast: float  # against a sound region of the same gain, at the best time
    best_time: float  # when the matched contrast peaks


@dataclass(frozen=True, eq=False)
class _Sampling:
    """Takes a step response at a few `nodes` to the pulse response's mean in each window."""

    nodes: Floats
    matrix: Floats
    centres: Floats

    def curves(self, walls: list[Wall]) -> Floats:
        return self.matrix @ np.column_stack([wall.step_response(self.nodes) for wall in walls])

    def lengths(self, step: float, longest: float) -> Floats:
        shortest = 0.5 * np.sqrt(self.centres[0])
        return shortest * step ** np.arange(max(3, np.log(longest / shortest) // np.log(step) + 1))


class DepthGauge:
    """For one part, whose sound curve tells how thick it is and how much heat it took."""

    def __init__(
        self, sound: Floats, evidence: Evidence, windows: Windows, times: Floats, t_bit: float
    ) -> None:
        sampling = _sampling(times.tobytes(), windows, t_bit)
        self._noise, self._times = evidence.covariance, sampling.centres
        # The paper's methods leave a slow error in the response, which differs over a flaw.
        late = self._times / self._times[-1]
        self._nuisance = np.column_stack([evidence.nuisance, np.ones_like(late)])
        ages = np.log(self._times)
        self._model_errors = _MODEL_ERROR**2 * np.eye(len(late))
        self._model_errors += (
            _LATE_ERROR**2 * np.outer(late, late) * np.exp(-np.abs(ages[:, None] - ages))
        )
        thicknesses, plates = _plates(sampling)
        covariance = self._noise / 1000 + np.diag(np.square(_SOUND_ERROR * sound))
        fit = _Fit(sound, plates, np.column_stack([self._nuisance, late]), covariance)
        best = int(np.argmin(fit.misfits))
        self._depths, contrasts = _flaws(sampling, float(thicknesses[best]))
        self._contrasts = contrasts * fit.amounts[best] / sound.sum()

    def match(self, curve: Floats, sound: Floats, pixels: int) -> Match:
        """For the mean `curve` of a region of so many pixels, and that of its surroundings."""
        models, known = self._contrasts * sound.sum(), np.column_stack([sound, self._nuisance])
        size = np.abs(curve - sound * (curve @ sound) / (sound @ sound)).max()
        noise = self._noise / min(pixels, _MOST_AVERAGED)
        fit = _Fit(curve, models, known, noise + size**2 * self._model_errors)
        # The heat that warms a pixel also makes its contrast; a cold flaw mirrors a warm one.
        excess = np.abs(fit.amounts) - _COVERAGE * fit.gains
        leeway = fit.variances + np.square(_COVERAGE_ERROR * fit.gains)
        misfits = fit.misfits + np.square(excess) / leeway
        best = int(np.argmin(misfits))
        by_depth = misfits.reshape(len(self._depths), -1).min(axis=1)
        # The likelihood's mean lies between the depths that were tried.
        likelihood = np.exp(-0.5 * (by_depth - by_depth.min()) / max(by_depth.min() / 4, 1))
        depth = np.exp(likelihood @ np.log(self._depths) / likelihood.sum())
        is_covered = 0 < int(np.argmin(by_depth)) < len(by_depth) - 1
        peak = int(np.argmax(np.abs(models[:, best])))
        return Match(
            float(depth**2) if is_covered else None,
            float(curve[peak] - fit.gains[best] * sound[peak]),
            float(self._times[peak]),
        )


class _Fit:
    """Least squares of a curve by all `known` columns and one of the `models` at a time."""

    def __init__(self, curve: Floats, models: Floats, known: Floats, covariance: Floats) -> None:
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        known, both = whitening @ known, whitening @ np.column_stack([curve, models])
        factors = np.linalg.pinv(known) @ both
        rest = both - known @ factors
        overlaps = rest[:, 0] @ rest[:, 1:]
        self.variances = 1 / (np.square(rest[:, 1:]).sum(axis=0) + 1e-300)
        self.amounts = overlaps * self.variances
        self.misfits = rest[:, 0] @ rest[:, 0] - self.amounts * overlaps
        self.gains = factors[0, 0] - self.amounts * factors[0, 1:]


@lru_cache(maxsize=4)
def _sampling(time_bytes: bytes, windows: Windows, t_bit: float) -> _Sampling:
    times = np.frombuffer(time_bytes)
    earliest = times[windows.edges[0]]
    since_end = times - max(t_bit, 1e-3 * earliest)
    first = min(earliest, since_end[since_end > 1e-9 * times[-1]].min(initial=np.inf))
    nodes = np.geomspace(first, times[-1], int(_NODES_A_DECADE * np.log10(times[-1] / first)) + 4)
    spline = CubicSpline(np.log(nodes), np.diag(nodes**-0.5))  # of the rise over the root of time

    def step(ages: Floats) -> Floats:
        begun = np.maximum(ages, first)
        return spline(np.log(begun)) * (np.sqrt(begun) * (ages >= first))[:, None]

    return _Sampling(nodes, windows.means(step(times) - step(since_end)), windows.means(times))


@lru_cache(maxsize=4)
def _plates(sampling: _Sampling) -> tuple[Floats, Floats]:
    thicknesses = sampling.lengths(_THICKNESS_STEP, 3 * np.sqrt(sampling.centres[-1]))
    walls = [
        Wall((Layer(_UNIT, each),), biot / each) for each in thicknesses for biot in _BIOT_NUMBERS
    ]
    return thicknesses.repeat(len(_BIOT_NUMBERS)), sampling.curves(walls)


@lru_cache(maxsize=32)
def _flaws(sampling: _Sampling, thickness: float) -> tuple[Floats, Floats]:
    """Depths, and the contrast of each resistance at each of them."""
    depths = sampling.lengths(_DEPTH_STEP, min(thickness, 1.5 * np.sqrt(sampling.centres[-1])))
    thickness = max(thickness, 1.01 * depths[-1])
    walls = [
        Wall((Layer(_UNIT, depth, resistance * depth), Layer(_UNIT, thickness - depth)), 0)
        for depth in depths
        for resistance in _RESISTANCES
    ]
    return depths, sampling.curves(walls) - sampling.curves([Wall((Layer(_UNIT, thickness),), 0)])
