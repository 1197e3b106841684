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
    MAD_TO_SIGMA,
    Cells,
    Images,
    Patch,
    Pixels,
    combined,
    enlarged,
    halved,
    highest_around,
    lowest_around,
    median_of_nine,
    picked,
    sample,
    whole,
)
from pnpuct_gpu.analysis.detection.kernels.medians import middle
from pnpuct_gpu.analysis.detection.kernels.stacks import Projection, project, weighted_sums
from pnpuct_gpu.analysis.detection.nuisance.background import fit_background
from pnpuct_gpu.analysis.detection.nuisance.mirrored_lamp import mirrored_lamp
from pnpuct_gpu.analysis.detection.nuisance.noise import (
    NotInspectableError,
    Steps,
    early_texture,
    noise_covariance,
    whitening,
)
from pnpuct_gpu.analysis.detection.nuisance.rough_patterns import rough_patterns
from pnpuct_gpu.analysis.detection.nuisance.stripes import find_stripes
from pnpuct_gpu.backends.cpu.compiler.crew import finish, in_bands
from pnpuct_gpu.backends.cpu.compiler.formulas import formula
from pnpuct_gpu.operators.model import Floats

CELL = 2
_WEAKEST_SIGNAL = 0.5  # a pixel's whole curve, in units of its noise
_FAINTEST_COURSE = 0.01  # of the strongest: a smooth course that adds less is left out
_GAINS = (0.1, 3.0)  # beyond them a pixel's weight would be that of its noise or of a glint
_WEAVE = 1.5  # times the usual step in the gain: so much is weave and noise
_FIRST_WINDOWS = 3  # heat has reached no flaw in them
_BRIGHT = 1.1  # times the gain around it: a weave stays below
_FLAW_ROUGHNESS = 0.05  # of its smooth part
_ROUGH_BY_CHANCE = 2.5  # standard deviations
_SHARED_BY = 4  # pixels, which a rough disturbance touches alike
_LONE = 4.0  # times the noise: a pixel that is so far from its neighbours is a bad one
_LONE_TRUST = 0.3  # it only repeats its neighbours


@dataclass(frozen=True, eq=False)
class CellEvidence:
    """The same over cells of `CELL` x `CELL` pixels, on which flaws are looked for."""

    sums: Images  # of the maps; over `weights` they are the means at a gain of 1
    weights: Images  # a pixel with the usual gain and noise has 1
    gains: Images  # what an offset of 1 in a map adds to its sum
    roughness: Images  # what is neither noise nor flaw, in units of the noise at a gain of 1
    marks: Images  # by what share a label or a shadow changes the early gain
    shadow: Pixels
    variation: Images | float  # the contrast by which good parts differ, as a share of the response


@dataclass(frozen=True, eq=False)
class Evidence:
    courses: Courses
    maps: Images  # (coordinates, y, x), each with unit noise; 0 where not inspected
    projection: Floats  # (coordinates, windows): takes a curve to the maps' values
    gain: Images  # (y, x): the curve's scale against `reference`; 0 where not inspected
    gauge: Floats  # (windows,): takes a curve to its gain
    trust: Images  # (y, x): from 1 for a pixel with the usual noise down to 0
    reference: Floats  # (windows,): the typical pixel's curve
    smoothed: Floats  # the same without its jumps
    covariance: Floats  # (windows, windows): one pixel's noise
    cells: CellEvidence
    glow: Pixels  # where the mirrored lamp, or projecting it out, may have left a faint contrast

    def means_of(self, patch: Patch, *stacks: Images) -> list[Floats]:
        """The means over a patch, at a gain of 1, of the window means or of maps."""
        places = patch.places(self.gain.shape[1])
        gain = self.gain.take(places)
        weights = gain * self.trust.take(places)
        return weighted_sums(
            places, weights / (np.vdot(weights, gain) + np.float32(1e-30)), *stacks
        )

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


def gather_evidence(
    means: Images,
    usable: Pixels,
    courses: Courses,
    shadow: Pixels | None = None,
    variation: Images | None = None,
) -> Evidence:
    """`means` is (windows, y, x), and finite. `shadow` is a piece of the part that got no heat."""
    curves, steps = picked(means, sample(usable)), Steps.of(means, usable)
    coarse = Cells.of(means, usable, waits=False)
    reference = typical_curve(curves)
    smoothed, covariance = courses.smoothed(reference), noise_covariance(steps, usable, reference)
    covariance += np.diag(early_texture(steps, reference, courses))
    finish()
    rows, glow = _blind_coordinates(coarse, covariance, reference, smoothed, courses)

    images = _projected(coarse, rows)
    lone, maps = _repair_lone_pixels(images[:-1], usable), images[1:-1]
    # The cube root of a chi-square is nearly normal.
    chance = (1 + _ROUGH_BY_CHANCE * (2 / max(len(rows.rough), 1)) ** 0.5 / 3) ** 3
    gain, trust, trusted, rough = _weighed(images[0], images[-1], chance, usable, lone)
    first = combined(np.linalg.pinv(reference[:_FIRST_WINDOWS, None])[0], means[:_FIRST_WINDOWS])
    weights, gains, sums = halved(gain, trusted), halved(trusted), halved(maps, trusted)
    marks = _marks(weights, halved(first, trusted), gains, courses)
    disturbance = halved(rough, trusted) / (weights + 1e-12)
    projection = rows.smooth
    if not courses.baseline_known:
        noise = np.sqrt(rows.gauge @ covariance @ rows.gauge)
        warmer = _warmer_patches(gain, weights, gains) / np.float32(noise)
        maps, sums = np.vstack([maps, [warmer]]), np.vstack([sums, [halved(warmer, trusted)]])
        projection = np.vstack([projection, rows.gauge / noise])
    shadows = halved(shadow) if shadow is not None else np.zeros(weights.shape, bool)
    varying = 0.0 if variation is None else halved(variation) / CELL**2
    cells = CellEvidence(sums, weights, gains, disturbance, marks, shadows, varying)
    return Evidence(
        courses,
        maps,
        projection,
        gain,
        rows.gauge,
        trust,
        reference,
        smoothed,
        covariance,
        cells,
        glow,
    )


def _projected(cells: Cells, rows: _Coordinates) -> Images:
    """The gain, the smooth maps, and the mean square of the many rough ones."""
    means, usable, smooth, rough = cells.images, cells.chosen, len(rows.smooth), len(rows.rough)
    stripes = find_stripes(rows.both, means, usable, (cells.row_sums, cells.column_sums))
    matrix = np.vstack([rows.gauge, rows.both])
    shares = np.repeat([0, -(_FLAW_ROUGHNESS**2), 1], [1, smooth, rough]) / max(rough, 1)
    offsets = stripes.offsets(np.linalg.pinv(matrix)[:, 1:])
    # Turning the rough rows keeps the sum of their squares, and as a triangle they cost half.
    matrix[1 + smooth :] = np.linalg.qr(rows.rough, "r")
    firsts = np.maximum(np.arange(len(matrix)) - (1 + smooth), 0)
    projection = Projection(matrix.astype(np.float32), shares.astype(np.float32), *offsets, firsts)
    images = np.empty((smooth + 2, *usable.shape), np.float32)
    in_bands(
        lambda band: project(means, stripes.usable, projection, band, images),
        len(usable),
        means[:, 0].size,
    )
    return images


@formula
def _weighed(
    gain: Images, rough_square: Images, chance: float, usable: Pixels, lone: Pixels
) -> tuple[Images, Images, Images, Images]:
    """The gain within its bounds, the trust, their product, and the size of the roughness."""
    roughness = np.maximum(rough_square - chance, 0)
    trust = usable / (1 + _SHARED_BY * roughness)
    trust = np.where(lone, _LONE_TRUST * trust, trust)
    gain = np.clip(gain, *_GAINS) * usable
    return gain, trust, gain * trust, np.sqrt(roughness)


def _warmer_patches(gain: Images, sums: Images, weights: Images) -> Images:
    """Filmed only as it cools, a shallow flaw is warm from the first frame on, so the gain counts.

    A label is darker than a matte part, and that does not count.
    """
    lamp = enlarged(fit_background(sums[None], weights).trend[0], CELL, whole(gain.shape))
    excess, usable = gain - lamp, gain > 0
    usual = MAD_TO_SIGMA * middle(np.abs(excess.ravel()[sample(usable)]))
    return np.maximum(excess, -_WEAVE * usual) * usable


def typical_curve(curves: Images) -> Floats:
    rough = middle(curves).astype(np.float64)
    gains = combined(rough / (rough @ rough + 1e-300), curves)
    bright = gains > 0.5
    if not bright.any():
        return rough
    return middle(curves.compress(bright, axis=1) / gains[bright]).astype(np.float64)


def _blind_coordinates(
    cells: Cells, covariance: Floats, reference: Floats, smoothed: Floats, courses: Courses
) -> tuple[_Coordinates, Pixels]:
    """Blind to what may always be there and to this rig's patterns; and the evidence's glow."""
    white, unwanted = whitening(covariance), [reference[:, None], courses.unknown]
    relative = smoothed[:, None] * np.column_stack([courses.flaws, courses.sideways])
    smooth = np.column_stack([relative, courses.slow])

    def also_blind_to(rows: _Coordinates, patterns: Floats, gain: float = 0) -> _Coordinates:
        unwanted.append(covariance @ rows.both.T @ patterns + gain * reference[:, None])
        return _split(white, np.hstack(unwanted), smooth)

    rows = _split(white, np.hstack(unwanted), smooth)
    if not np.sqrt(rows.gauge @ covariance @ rows.gauge) < 1 / _WEAKEST_SIGNAL:
        raise NotInspectableError("the response does not rise above its noise; check the heating")
    values = combined(rows.both / cells.side, cells.sums)
    if (patterns := rough_patterns(values, rows.smooth @ courses.drifts)).size:
        rows = also_blind_to(rows, patterns)
        values = combined(rows.both / cells.side, cells.sums)
    glow = mirrored_lamp(cells, values, rows.both, rows.gauge, smoothed, courses)
    image = cells.images.shape[1:]
    if glow is None:
        return rows, np.zeros(image, bool)
    if glow.course is None:
        return rows, enlarged(glow.spot, cells.side, whole(image))
    return also_blind_to(rows, glow.course, glow.gain), np.ones(image, bool)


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


def _marks(sums: Images, first: Images, weights: Images, courses: Courses) -> Images:
    """At a label or a shadow, heat flows sideways early, and any motion shows.

    `sums` are of the gain, which a flaw raises, and `first` of that in the first frames alone.
    """
    lamp = fit_background(sums[None], weights).trend[0]
    steps, darker = _steps_and_shade(sums, first, weights, lamp)
    usual = _WEAVE * middle(steps.ravel()[sample(weights > 0)]) / np.clip(lamp, _GAINS[0], 1)
    return np.maximum(np.maximum(steps * courses.baseline_known, darker) - usual, 0)


@formula
def _steps_and_shade(
    sums: Images, first: Images, weights: Images, lamp: Images
) -> tuple[Images, Images]:
    """By what share the gain changes around each cell, and falls short of the lamp's."""
    seen = weights > 0
    gain = np.minimum(sums, np.maximum(first, _BRIGHT * lamp * weights)) / (weights + 1e-12)
    highest, lowest = highest_around(gain), lowest_around(np.where(seen, gain, np.inf))
    steps = np.where(seen, 1 - lowest / np.maximum(highest, _GAINS[0]), 0)
    return steps, seen * (1 - gain / np.maximum(lamp, _GAINS[0]))


def _repair_lone_pixels(images: Images, usable: Pixels) -> Pixels:
    """Gives those pixels whose maps disagree with their neighbours' the neighbours' values.

    The first of the images is the gain, and the others are the maps.
    """
    lone = usable & _is_apart(images[1:]).any(axis=0)
    places = np.divmod(np.flatnonzero(lone), lone.shape[1])
    rows, columns = (
        np.pad(np.arange(length), 1, "reflect")[own[:, None] + np.arange(3)]
        for own, length in zip(places, lone.shape, strict=True)
    )
    around = picked(images, (rows[:, :, None] * lone.shape[1] + columns[:, None]).ravel())
    images[:, *places] = middle(around.reshape(len(images), -1, 9))
    return lone


@formula
def _is_apart(maps: Images) -> Pixels:
    return np.abs(maps - median_of_nine(maps)) > _LONE
