"""From each pixel's curve to a few maps that are free of heating and emissivity.

Uneven heating and emissivity scale a curve, and a reflection of the lamp adds the pulse's own
shape. Both are projected out, under the noise that the image shows, and so are the patterns of the
rig. What is left is split into a smooth part, which may be a flaw, and a rough part, which tells
how far to trust the pixel.
"""

from dataclasses import dataclass

import numpy as np

from pnpuct_gpu.analysis.detection.courses import Courses
from pnpuct_gpu.analysis.detection.images import (
    Cells,
    Images,
    Patch,
    Pixels,
    combined,
    median_of_nine,
    middle,
    over_squares,
    picked,
    sample,
    spread_out,
)
from pnpuct_gpu.analysis.detection.nuisance.mirrored_lamp import mirrored_lamp
from pnpuct_gpu.analysis.detection.nuisance.noise import (
    NotInspectableError,
    early_texture,
    noise_covariance,
    whitening,
)
from pnpuct_gpu.analysis.detection.nuisance.rough_patterns import rough_patterns
from pnpuct_gpu.operators.model import Floats

_WEAKEST_SIGNAL = 0.5  # a pixel's whole curve, in units of its noise
_FAINTEST_COURSE = 0.01  # of the strongest: a smooth course that adds less is left out
_GAINS = (0.1, 3.0)  # beyond them a pixel's weight would be that of its noise or of a glint
_LATER = 0.5  # of the response: the contrasts that are kept out of the steps in the gain
_WEAVE = 1.5  # times the usual step in the gain: so much is weave and noise
_FLAW_ROUGHNESS = 0.05  # of its smooth part
_ROUGH_BY_CHANCE = 2.5  # standard deviations
_SHARED_BY = 4  # pixels, which a rough disturbance touches alike
_LONE = 4.0  # times the noise: a pixel that is so far from its neighbours is a bad one
_LONE_TRUST = 0.3  # it only repeats its neighbours


@dataclass(frozen=True, eq=False)
class Evidence:
    courses: Courses
    maps: Images  # (coordinates, y, x), each with unit noise; 0 where not inspected
    projection: Floats  # (coordinates, windows): takes a curve to the maps' values
    gain: Images  # (y, x): the curve's scale against `reference`; 0 where not inspected
    gauge: Floats  # (windows,): takes a curve to its gain
    steps: Images  # (y, x): by what share the early gain changes nearby, beyond a weave's
    roughness: Images  # (y, x): the power of what is no noise and no flaw, in units of the noise
    trust: Images  # (y, x): from 1 for a pixel with the usual noise down to 0
    reference: Floats  # (windows,): the typical pixel's curve
    smoothed: Floats  # the same without its jumps
    covariance: Floats  # (windows, windows): one pixel's noise

    @property
    def area(self) -> int:
        return int(np.count_nonzero(self.gain))

    def mean_of(self, images: Images, patch: Patch) -> Floats:
        """The mean over a patch, at a gain of 1, of the window means or of maps."""
        gain = self.gain[patch.box]
        weights = gain * self.trust[patch.box] * patch.inside
        sums = np.einsum("kyx,yx->ky", images[:, *patch.box], weights).sum(axis=1, dtype=np.float64)
        return sums / (np.vdot(weights, gain) + 1e-30)

    def of_relative(self, courses: Floats) -> Floats:
        """The maps' values for courses that are shares of the response."""
        return self.projection @ (self.smoothed[:, None] * courses)

    def of_added(self, courses: Floats) -> Floats:
        """The maps' values for courses that are shares of the response at its end."""
        return self.projection @ courses * np.abs(self.reference[-2:]).mean()


@dataclass(frozen=True, eq=False)
class _Coordinates:
    """Rows that take a curve to its gain, and to smooth and rough coordinates of unit noise."""

    gauge: Floats
    smooth: Floats
    rough: Floats

    @property
    def both(self) -> Floats:
        return np.vstack([self.smooth, self.rough])


def gather_evidence(means: Images, usable: Pixels, courses: Courses) -> Evidence:
    """`means` is (windows, y, x), and finite."""
    if not usable.all():
        means = means * usable
    reference = _typical_curve(picked(means, sample(usable)))
    smoothed = courses.smoothed(reference)
    covariance = noise_covariance(means, usable, reference)
    covariance += np.diag(early_texture(means, usable, reference, courses))
    rows = _blind_coordinates(Cells.of(means, usable), covariance, reference, smoothed, courses)

    images = combined(np.vstack([rows.gauge, rows.both]), means)
    gain, maps, rough = images[0], *np.split(images[1:], [len(rows.smooth)])
    roughness = _roughness(maps, rough)
    trust = np.divide(usable, 1 + _SHARED_BY * roughness, dtype=np.float32)
    lone = _repair_lone_pixels(maps, usable)
    trust[lone] *= _LONE_TRUST
    gain = np.clip(np.where(lone, median_of_nine(gain), gain), *_GAINS) * usable
    return Evidence(
        courses,
        maps,
        rows.smooth,
        gain,
        rows.gauge,
        _steps(gain - combined(_later_gain(rows, smoothed, courses), maps), usable),
        roughness,
        trust,
        reference,
        smoothed,
        covariance,
    )


def _typical_curve(curves: Images) -> Floats:
    rough = middle(curves).astype(np.float64)
    gains = rough @ curves / (rough @ rough + 1e-300)
    bright = gains > 0.5
    return middle(curves[:, bright] / gains[bright]) if bright.any() else rough


def _blind_coordinates(
    cells: Cells, covariance: Floats, reference: Floats, smoothed: Floats, courses: Courses
) -> _Coordinates:
    """Blind to what may always be there, and to the patterns that this rig leaves."""
    white, unwanted = whitening(covariance), [reference[:, None], courses.unknown]
    relative = smoothed[:, None] * np.column_stack([courses.flaws, courses.sideways])
    smooth = np.column_stack([relative, courses.slow])

    def also_blind_to(rows: _Coordinates, patterns: Floats) -> _Coordinates:
        if not patterns.size:
            return rows
        unwanted.append(covariance @ rows.both.T @ patterns)
        return _split(white, np.hstack(unwanted), smooth)

    rows = _split(white, np.hstack(unwanted), smooth)
    if not np.sqrt(rows.gauge @ covariance @ rows.gauge) < 1 / _WEAKEST_SIGNAL:
        raise NotInspectableError("the response does not rise above its noise; check the heating")
    rows = also_blind_to(rows, rough_patterns(cells, rows.smooth, rows.rough, courses.drifts))
    return also_blind_to(rows, mirrored_lamp(cells, rows.both, rows.gauge, smoothed, courses))


def _split(white: Floats, unwanted: Floats, smooth: Floats) -> _Coordinates:
    """The first of the `unwanted` courses is the one whose size is the gain."""
    known = _unit(white @ unwanted)
    rest = np.linalg.svd(known)[0][:, known.shape[1] :].T @ white
    directions, sizes, _ = np.linalg.svd(_unit(rest @ smooth))
    count = int(np.count_nonzero(sizes > _FAINTEST_COURSE * sizes[0]))
    gauge = np.linalg.pinv(known)[0] @ white / (np.linalg.norm(white @ unwanted[:, 0]) + 1e-300)
    return _Coordinates(gauge, directions[:, :count].T @ rest, directions[:, count:].T @ rest)


def _unit(columns: Floats) -> Floats:
    """Of length 1; those that a projection has all but removed stay short."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.maximum(lengths, 1e-9 * lengths.max() + 1e-300)


def _later_gain(rows: _Coordinates, smoothed: Floats, courses: Courses) -> Floats:
    """Takes the maps to the part of the gain that the first frames do not show, as a flaw's."""
    changes = _LATER * smoothed[:, None] * np.column_stack([courses.flaws, courses.sideways])
    in_maps = rows.smooth @ changes
    errors = in_maps @ in_maps.T + np.eye(len(in_maps)) / 9
    return np.linalg.inv(errors) @ in_maps @ (rows.gauge @ changes)


def _steps(gain: Images, usable: Pixels) -> Images:
    """At a label or a shadow, heat flows sideways early, and any motion shows."""
    mean = over_squares(gain) / np.maximum(over_squares(usable.astype(np.float32)), 1)
    highest = spread_out(mean * usable, 2)
    lowest = -spread_out(np.where(usable, -mean, -np.inf), 2)
    steps = np.where(usable, 1 - lowest / np.maximum(highest, _GAINS[0]), 0)
    return np.maximum(steps - _WEAVE * middle(steps.ravel()[sample(usable)]), 0)


def _roughness(smooth: Images, rough: Images) -> Images:
    if not len(rough):
        return np.zeros(smooth.shape[1:], np.float32)
    power = np.einsum("kyx,kyx->yx", rough, rough)
    power -= _FLAW_ROUGHNESS**2 * np.einsum("kyx,kyx->yx", smooth, smooth)
    # The cube root of a chi-square is nearly normal.
    chance = (1 + _ROUGH_BY_CHANCE * (2 / len(rough)) ** 0.5 / 3) ** 3
    return np.maximum(power / len(rough) - chance, 0).astype(np.float32, copy=False)


def _repair_lone_pixels(maps: Images, usable: Pixels) -> Pixels:
    """Gives those pixels that disagree with their neighbours the neighbours' values."""
    typical = [median_of_nine(image) for image in maps]
    lone = np.zeros_like(usable)
    for image, median in zip(maps, typical, strict=True):
        lone |= np.abs(image - median) > _LONE
    lone &= usable
    places = np.nonzero(lone)
    for image, median in zip(maps, typical, strict=True):
        image[places] = median[places]
    return lone
