"""Small operations on (..., y, x) images, which SciPy has too, but slower."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.kernels.neighbours import (
    CELL_SIDE,
    add_up,
    square_distances,
)
from pnpuct_gpu.analysis.detection.kernels.pieces import labelled
from pnpuct_gpu.analysis.detection.kernels.stacks import (
    pick,
    pick_in_numpy,
    pick_steps,
    weighted_images,
)
from pnpuct_gpu.backends.cpu.compiler.crew import in_bands
from pnpuct_gpu.backends.cpu.compiler.formulas import beside, formula, in_order
from pnpuct_gpu.backends.cpu.compiler.simd import LINE
from pnpuct_gpu.prepare.pixels.cells import cell_sums

Box = tuple[slice, slice]
Images = NDArray[np.float32]
Pixels = NDArray[np.bool_]

MAD_TO_SIGMA = 1.4826
_FEWEST_FOR_A_KERNEL = 2**15
_SAMPLE_PIXELS = 3000
_SAMPLE_PLACES = np.sort(np.arange(_SAMPLE_PIXELS) * 0.6180339887498949 % 1)  # in step with no rows


@dataclass(frozen=True, eq=False)
class Patch:
    """Some pixels of an image, held within their bounding box."""

    box: Box
    inside: Pixels

    @classmethod
    def of(cls, pixels: Pixels, box: Box) -> "Patch":
        """From the pixels of any box that holds at least one."""
        rows, columns = (np.flatnonzero(pixels.any(axis=axis)).tolist() for axis in (1, 0))
        tight = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        return cls(moved(tight, box[0].start, box[1].start), pixels[tight])

    @property
    def area(self) -> int:
        return int(np.count_nonzero(self.inside))

    @property
    def radius(self) -> float:
        return float(np.sqrt(self.area / np.pi))

    def places(self, width: int) -> NDArray[np.intp]:
        """Its flat indices in an image of that width."""
        rows, columns = (np.arange(span.start, span.stop) for span in self.box)
        return (rows[:, None] * width + columns)[self.inside]

    def within(self, box: Box) -> Pixels:
        """The same pixels in a box that holds this one."""
        pixels = np.zeros([span.stop - span.start for span in box], bool)
        pixels[moved(self.box, -box[0].start, -box[1].start)] = self.inside
        return pixels

    def enlarged(self, side: int, weights: NDArray) -> "Patch | None":
        """In an image that is `side` times as fine: those of its pixels that have some weight."""
        rows, columns = (
            slice(span.start * side, min(span.stop * side, length))
            for span, length in zip(self.box, weights.shape, strict=True)
        )
        own = weights[rows, columns] > 0
        own &= enlarged(self.inside, side, whole(own.shape))
        return Patch.of(own, (rows, columns)) if own.any() else None

    def distances(self, reach: float, image: tuple[int, ...]) -> tuple[Box, NDArray[np.float64]]:
        """A box that reaches so far around the patch, and how far each of its pixels is from it."""
        box = grown(self.box, int(reach) + 1, image)
        inside = self.within((box[0], self.box[1]))
        squares = np.empty((len(inside), box[1].stop - box[1].start), np.int32)
        left = self.box[1].start - box[1].start
        square_distances(inside, left, np.empty(inside.shape, np.int32), squares)
        return box, np.sqrt(squares)


@dataclass(frozen=True, eq=False)
class Cells:
    """Images summed over the chosen pixels in squares of 4 x 4."""

    images: Images
    chosen: Pixels
    sums: Images
    counts: NDArray[np.uint8]  # of the pixels that are in each sum
    row_sums: Images  # (images, y): over whole rows
    column_sums: Images  # (images, x)
    side = CELL_SIDE

    @classmethod
    def of(cls, images: Images, chosen: Pixels, waits: bool = True) -> "Cells":
        """Unless it `waits`, the sums are there after `crew.finish`."""
        counts = cell_sums(chosen.view(np.uint8), cls.side)
        rows, columns = (np.empty((len(images), length), np.float32) for length in chosen.shape)
        sums = np.empty((len(images), *counts.shape), np.float32)
        weights = chosen.astype(np.float32)
        in_bands(
            lambda some: add_up(images[some], weights, rows[some], columns[some], sums[some]),
            len(images),
            chosen.size,
            waits,
        )
        return cls(images, chosen, sums, counts, rows, columns)


def whole(image: tuple[int, ...]) -> Box:
    return slice(0, image[-2]), slice(0, image[-1])


def combined(rows: NDArray, images: Images) -> Images:
    """One weighted sum of the images for each row of weights."""
    if _is_large(images) and rows.size:
        sums = weighted_images(rows.reshape(-1, len(images)), images)
    else:
        sums = rows.astype(np.float32) @ images.reshape(len(images), -1)
    return sums.reshape(*rows.shape[:-1], *images.shape[1:])


def powers(images: NDArray) -> NDArray:
    """Each pixel's sum of squares."""
    if _is_large(images):
        return weighted_images(np.empty((0, len(images))), images)[0]
    with np.errstate(over="ignore", invalid="ignore"):
        return np.einsum("k...,k...->...", images, images)


def _is_large(images: NDArray) -> bool:
    """Whether a kernel gains more than calling it costs."""
    return images.dtype == np.float32 and images.size >= _FEWEST_FOR_A_KERNEL


def pieces_of(count: int, size: int) -> list[slice]:
    """The same for any number of threads, and so is the rounding."""
    return [slice(first, first + size) for first in range(0, count, size)]


def moved(box: Box, down: int, right: int) -> Box:
    rows, columns = box
    return (
        slice(rows.start + down, rows.stop + down),
        slice(columns.start + right, columns.stop + right),
    )


def grown(box: Box, margin: int, image: tuple[int, ...]) -> Box:
    rows, columns = (
        slice(max(span.start - margin, 0), min(span.stop + margin, length))
        for span, length in zip(box, image, strict=True)
    )
    return rows, columns


def halved(images: NDArray, *weights: Images) -> NDArray:
    """Sums of 2 x 2 pixels, times weights if there are any; for booleans, whether any is set."""
    return cell_sums(images, 2, *weights)


def enlarged(cells: NDArray, cell: int, box: Box) -> NDArray:
    """The pixels of the box, from an image of cells of so many pixels a side."""
    rows, columns = (slice(span.start // cell, -(-span.stop // cell)) for span in box)
    own = cells[..., rows, columns]
    if cell == 2:  # far quicker than `repeat`
        wide = np.empty((*own.shape[:-1], 2 * own.shape[-1]), own.dtype)
        wide[..., ::2] = wide[..., 1::2] = own
    else:
        wide = own.repeat(cell, axis=-1) if cell > 1 else own
    rows, columns = moved(box, -rows.start * cell, -columns.start * cell)
    return wide[..., columns].take(np.arange(rows.start, rows.stop) // cell, axis=-2)


def _over_squares(images: NDArray, combine: np.ufunc, outside: float | None = None) -> NDArray:
    for axis in (-2, -1):
        before, after = (beside(images, axis, step, outside) for step in (-1, 1))
        images = combine(combine(images, before), after)
    return images


@formula
def summed_around(images: NDArray) -> NDArray:
    """Over the 3 x 3 pixels around each one."""
    return _over_squares(images, np.add, 0)


@formula
def highest_around(images: NDArray) -> NDArray:
    return _over_squares(images, np.maximum)


def lowest_around(images: NDArray) -> NDArray:
    return _over_squares(images, np.minimum)


def spread_out(image: NDArray, reach: int) -> NDArray:
    """The largest value within so many pixels; for booleans, a dilation."""
    for _ in range(reach):
        image = highest_around(image)
    return image


def blurred(images: Images, sigma: float) -> Images:
    """By a Gaussian out to four times its width, with nothing beyond the border."""
    reach = int(4 * sigma + 0.5)
    bell = np.exp(-0.5 * np.square(np.arange(reach + 1) / sigma))
    centre, *sides = (bell / (2 * bell.sum() - 1)).astype(np.float32)
    for _ in range(2):
        sums = centre * images
        for step, weight in enumerate(sides[: images.shape[-2] - 1], 1):
            own = weight * images
            sums[..., step:, :] += own[..., :-step, :]
            sums[..., :-step, :] += own[..., step:, :]
        images = np.ascontiguousarray(sums.swapaxes(-1, -2))
    return images


@formula
def rim_of(pixels: Pixels) -> Pixels:
    """Those of the pixels that touch one of the others, or the image's border."""
    return pixels & _over_squares(~pixels, np.maximum, True)


def piece_at(pixels: Pixels, at: tuple[int, int]) -> Pixels:
    """Those of the pixels that are joined to one of them."""
    pieces, _ = labelled(pixels)
    return pieces == pieces[at]


@formula
def median_of_nine(images: NDArray) -> NDArray:
    def sort(a: NDArray, b: NDArray, c: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        a, b = in_order(a, b)
        b, c = in_order(b, c)
        return *in_order(a, b), c

    def along(axis: int, values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        return sort(values, beside(values, axis, -1), beside(values, axis, 1))

    low, centre, high = along(-2, images)
    return sort(along(-1, low)[2], along(-1, centre)[1], along(-1, high)[0])[1]


def quantile(values: NDArray, share: float) -> float:
    """As NumPy's of finite values, which takes five times as long for a few thousand."""
    ordered = np.sort(values, axis=None)
    below, beyond = divmod(share * (len(ordered) - 1), 1)
    low, high = ordered[int(below)], ordered[int(below) + (beyond > 0)]
    return float(low + beyond * (high - low))


def sample(chosen: Pixels) -> NDArray[np.intp]:
    """Flat indices of some chosen pixels, spread over the image and the same in every run."""
    if chosen.size > _SAMPLE_PIXELS and chosen.all():
        return (_SAMPLE_PLACES * chosen.size).astype(np.intp)
    indices = np.flatnonzero(chosen)
    if len(indices) <= _SAMPLE_PIXELS:
        return indices
    return indices[(_SAMPLE_PLACES * len(indices)).astype(np.intp)]


def picked(images: NDArray, indices: NDArray[np.intp]) -> NDArray:
    """(images, indices): the values at flat indices, which must lie within an image."""
    values = np.empty((len(images), len(indices)), images.dtype)
    is_plain = images.dtype == np.float32 and images.flags.c_contiguous
    flat, take = images.reshape(len(images), -1), pick if is_plain else pick_in_numpy
    in_bands(lambda some: take(flat[some], indices, values[some]), len(flat), LINE * len(indices))
    return values


def corner_steps(images: Images, tops: NDArray[np.intp], lag: int) -> Images:
    """(images, tops): half the corners of squares, with alternating signs, which are blind to
    slopes and stripes. `tops` are the flat indices of their top left corners."""
    steps = np.empty((len(images), len(tops)), np.float32)
    flat, down = np.ascontiguousarray(images).reshape(len(images), -1), lag * images.shape[2]
    in_bands(
        lambda some: pick_steps(flat[some], tops, lag, down, steps[some]),
        len(flat),
        LINE * len(tops),
    )
    return steps
