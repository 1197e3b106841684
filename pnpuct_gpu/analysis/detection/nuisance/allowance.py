"""How much of a contrast a sound part may show at each place.

Edges, holes, labels, uneven heating and drift change a curve for good, and a flaw's contrast comes
and goes. So the change that lasts is measured at each pixel, and what it may pass through a filter
counts as noise. Each cause has a map of its size, and a covariance for a size of 1.
"""

from functools import cached_property

import numpy as np

from pnpuct_gpu.analysis.detection.evidence import Evidence
from pnpuct_gpu.analysis.detection.filters import covariance_of, filters_for, variances_of
from pnpuct_gpu.analysis.detection.images import (
    Images,
    combined,
    enlarged,
    over_squares,
    spread_out,
    whole,
)
from pnpuct_gpu.operators.model import Floats

# The constants are standard deviations, set on simulated sound parts of every layout and rig.
_FLOOR = 0.001  # of the response, in any place: in each window, and through any filter
# Of a lasting change: in its known courses, in each window, and through any filter
_SLOW, _SLOW_WINDOW, _SLOW_LEAK = 0.6, 0.005, 0.024
_SUDDEN, _SUDDEN_WINDOW, _SUDDEN_LEAK = 0.6, 0.004, 0.01
_DRIFT = 2.5  # against heat that flows sideways
# Around a label, heat flows in and then is shared again, which looks like a flaw.
_HALO, _HALO_LEAK = 0.05, 0.05
_TURNING = 0.45  # of a broad change: late on it may turn back, as the part's warmth evens out
_ROUGH = 0.8  # of a pixel's rough disturbance: its smooth part

_RIPPLE = 0.13  # so much may settle suddenly without a visible step, as under a striped lamp
_SUDDEN_PER_STEP, _HALO_PER_STEP = 2.5, 0.2
_GENTLE, _SLOW_PER_STEP = 0.05, 2.0  # a slow change that needs no cause; for each step
_BROAD, _BROAD_MARGIN = 4, 1.5  # pairs of pixels, over which a broad change falls by no more
_EDGE_REACH, _STEP_REACH = 5, 2  # pairs of pixels
_SLOW_REACH, _SUDDEN_REACH = 0.25, 0.4  # what is left of a size four pixels further on
_BY_CHANCE = 3.0  # of the noise's variance: a lasting change below it is none
_PASSED = 1 / 5  # of the duration: flaws that peak before it have gone at the end
_FAINT_FLAW = 0.002  # against which the lasting change is measured
_STRICT_RIDGE = 20.0  # (in units of the noise)^-2: keeps the strict measure's noise in bounds
_STRICT_MARGIN, _STRICT_CHANCE = 1.55, 4.0  # times its measure; of its noise's variance
_EARLY, _EARLY_CHANGE = 1 / 12, 0.05  # of the duration; what is over by then, and is no slow change
_ENDING_MARGIN = 3.0  # a slow change may have slowed down so much by the end
# The slow and the sudden change that each bank of filters is made for: from keen to wary
_BANKS = ((0.005, 0.005), (0.025, 0.03), (0.1, 0.1), (0.5, 0.5))


class Allowance:
    """The causes are noise, a floor, and then those of `sizes`."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, courses = evidence, evidence.courses
        self.flaws = evidence.of_relative(courses.flaws)
        windows = covariance_of(evidence.projection * evidence.smoothed)
        self._sideways = evidence.of_relative(courses.sideways)
        self._drifts = evidence.of_added(courses.drifts)
        self._settling = evidence.of_relative(courses.settling)
        slow = np.hstack([self._sideways, _DRIFT * self._drifts])
        self._floor = _FLOOR**2 * windows
        self._slow = _SLOW**2 * _any_one_of(slow) + _SLOW_WINDOW**2 * windows
        self._sudden = _SUDDEN**2 * _any_one_of(self._settling) + _SUDDEN_WINDOW**2 * windows

    def filters(self, pixels: float) -> Floats:
        """For squares of so many pixels: bank after bank, a row for each kind of flaw."""
        errors = (self._floor + a**2 * self._slow + b**2 * self._sudden for a, b in _BANKS)
        return np.vstack([filters_for(self.flaws, each, pixels) for each in errors])

    def variances(self, filters: Floats) -> Floats:
        """(filters, causes): what each cause passes through each filter, at a size of 1."""
        noise, courses = np.square(filters).sum(axis=1), self._evidence.courses
        is_late = courses.peak_times > _PASSED * courses.duration
        return np.column_stack(
            [
                noise,
                variances_of(filters, self._floor) + _FLOOR**2,
                variances_of(filters, self._slow) + _SLOW_LEAK**2,
                variances_of(filters, self._sudden) + _SUDDEN_LEAK**2,
                variances_of(filters, _HALO**2 * covariance_of(self.flaws)) + _HALO_LEAK**2,
                np.tile(is_late, len(_BANKS)) * _TURNING**2,
                _ROUGH**2 * noise,
            ]
        )

    def sizes(self, maps: Images, trust: Images) -> Images:
        """(5, y, x): slow and sudden changes, labels' halos, broad changes, and roughness."""
        evidence = self._evidence
        lasting, slow, cooled = over_squares(self._lasting(maps, trust), np.maximum)[:, ::2, ::2]
        steps = spread_out(evidence.steps[::2, ::2], 1)
        seen = trust[::2, ::2] > 0
        broad = np.where(seen, -spread_out(np.where(seen, -slow, -np.inf), _BROAD), 0)
        slow = np.minimum(slow, self._possible_slowly(broad, cooled, steps))
        sudden = np.minimum(lasting, _RIPPLE + _SUDDEN_PER_STEP * spread_out(steps, 1))
        sudden = _reaching(sudden, _SUDDEN_REACH)
        halo = np.minimum(sudden, _HALO_PER_STEP * steps)
        coarse = np.stack(
            [
                _reaching(slow, _SLOW_REACH),
                sudden,
                halo,
                np.minimum(spread_out(broad, _BROAD), slow),
            ]
        )
        rough = np.sqrt(evidence.roughness) / np.maximum(evidence.gain, 0.1)
        return np.concatenate([enlarged(coarse, 2, whole(trust.shape)), rough[None]])

    def _possible_slowly(self, broad: Images, cooled: Images, steps: Images) -> Images:
        """A slow change needs a cause: it is broad, or near a step, or an edge has cooled.

        Without one it may be a deep flaw, whose contrast has not yet turned back.
        """
        outside = np.pad(self._evidence.gain[::2, ::2] == 0, 1, constant_values=True)
        near_edge = spread_out(outside, _EDGE_REACH)[1:-1, 1:-1]
        near_step = _SLOW_PER_STEP * spread_out(steps, _STEP_REACH)
        return _GENTLE + _BROAD_MARGIN * broad + near_step + near_edge * cooled

    def _lasting(self, maps: Images, trust: Images) -> Images:
        """(3, y, x): how far the curve of 3 x 3 pixels ends from where it began; how much of that
        may be a slow change, as it is still under way at the end; and the same where it falls.

        The plain measures take part of a shallow flaw for a lasting change, and the flaw would
        be its own excuse. The strict ones do not, but they are noisy, so they only set a limit.
        """
        gain = self._evidence.gain
        plain, strict, ending = self._measures
        share = 1 / (over_squares(gain * gain * trust) + 1e-6)

        def largest_square(rows: Floats, noise: float) -> Images:
            squares = np.square(over_squares(combined(rows, maps) * (gain * trust)) * share)
            squares += (noise * np.square(rows).sum(axis=1)).astype(np.float32)[
                :, None, None
            ] * share
            return squares.max(axis=0)

        limit = _STRICT_MARGIN**2 * largest_square(strict, _STRICT_CHANCE)
        lasting = np.clip(largest_square(plain, -_BY_CHANCE), 0, limit)
        slow = np.minimum(lasting, _ENDING_MARGIN**2 * largest_square(ending, 0))
        falls = over_squares(combined(ending[0], maps) * trust) < 0
        return np.sqrt(np.stack([lasting, slow, slow * falls])) * (trust > 0)

    @cached_property
    def _measures(self) -> tuple[Floats, Floats, Floats]:
        """The filters for a lasting change: plain ones, strict ones, and one for the end."""
        courses = self._evidence.courses
        times = np.append(courses.peak_times[0] / 2, courses.peak_times)
        flaws = self._evidence.of_relative(courses.bumps(times))
        passed = covariance_of(flaws[:, times < _PASSED * courses.duration])
        flowing = np.hstack([self._settling[:, 1:], self._sideways])
        settled, on_edge, steady = flowing[:, :1], self._sideways[:, :1], self._sideways[:, 1:2]
        early = np.hstack([flaws[:, times < _EARLY * courses.duration], self._settling[:, :2]])
        usual = _FAINT_FLAW**2 * passed + self._floor
        return (
            filters_for(np.hstack([settled, on_edge, steady]), usual, 9),
            np.array([_alike_for_all(each, passed) for each in (flowing, self._drifts)]),
            filters_for(steady, _EARLY_CHANGE**2 * covariance_of(early) + self._floor, 9),
        )


def _any_one_of(courses: Floats) -> Floats:
    return covariance_of(courses) / courses.shape[1]


def _alike_for_all(courses: Floats, errors: Floats) -> Floats:
    """The filter that gives most nearly 1 for each of the courses, and 0 for the errors."""
    normal = covariance_of(courses) + errors + _STRICT_RIDGE * np.eye(len(errors))
    return np.linalg.solve(normal, courses.sum(axis=1))


def _reaching(sizes: Images, left: float) -> Images:
    """Spread over the neighbourhood, as two changes can cancel at the end but not before."""
    for step in (1, 1, 2, 2):
        sizes = np.maximum(sizes, left ** (step / 2) * over_squares(sizes, np.maximum, step))
    return sizes
