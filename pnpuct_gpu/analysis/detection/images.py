"""Small operations on (..., y, x) images, which SciPy has too, but slower."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.kernels.neighbours import (
    CELL_SIDE,
    add_up,
    medians_of_nine,
    square_distances,
)
from pnpuct_gpu.analysis.detection.kernels.pieces import labelled
from pnpuct_gpu.analysis.detection.kernels.stacks import pick, pick_in_numpy
from pnpuct_gpu.prepare.pixels.cells import cell_sums

Box = tuple[slice, slice]
Images = NDArray[np.float32]
Pixels = NDArray[np.bool_]

MAD_TO_SIGMA = 1.4826
_BAND_PIXELS = 2**15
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
    def of(cls, images: Images, chosen: Pixels) -> "Cells":
        counts = cell_sums(chosen.view(np.uint8), cls.side)
        rows, columns = (np.empty((len(images), length), np.float32) for length in chosen.shape)
        sums = np.empty((len(images), *counts.shape), np.float32)
        add_up(images, chosen.astype(np.float32), rows, columns, sums)
        return cls(images, chosen, sums, counts, rows, columns)


def whole(image: tuple[int, ...]) -> Box:
    return slice(0, image[-2]), slice(0, image[-1])


def combined(rows: NDArray, images: Images) -> Images:
    """One weighted sum of the images for each row of weights."""
    sums = rows.astype(np.float32) @ images.reshape(len(images), -1)
    return sums.reshape(*rows.shape[:-1], *images.shape[1:])


def powers(images: Images) -> Images:
    """Each pixel's sum of squares."""
    pixels = images.reshape(len(images), -1)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.einsum("kp,kp->p", pixels, pixels).reshape(images.shape[1:])


def pieces_of(count: int, size: int) -> list[slice]:
    """The same for any number of threads, and so is the rounding."""
    return [slice(first, first + size) for first in range(0, count, size)]


def bands_of(image: tuple[int, ...]) -> list[slice]:
    """Rows for threads to share."""
    return pieces_of(image[-2], -(-_BAND_PIXELS // image[-1]))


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


def halved(images: NDArray) -> NDArray:
    """Sums of 2 x 2 pixels; for booleans, whether any is set."""
    return cell_sums(images, 2)


def enlarged(cells: NDArray, cell: int, box: Box) -> NDArray:
    """The pixels of the box, from an image of cells of so many pixels a side."""
    rows, columns = (np.arange(span.start, span.stop) // cell for span in box)
    return cells.take(columns, axis=-1).take(rows, axis=-2)


def over_squares(images: NDArray, combine: np.ufunc = np.add) -> NDArray:
    """The sum, maximum or minimum of the 3 x 3 pixels around each one."""
    images = np.ascontiguousarray(images)
    for axis, step in ((-2, images.shape[-1]), (-1, 1)):
        if images.shape[axis] > 1:
            # Flat arrays are quicker. The first and last lines wrap round, and are done again.
            result = np.empty_like(images)
            pixels, inner = images.ravel(), result.ravel()[step:-step]
            combine(pixels[step:-step], pixels[: -2 * step], out=inner)
            combine(inner, pixels[2 * step :], out=inner)
            lines, own = images.swapaxes(axis, -1), result.swapaxes(axis, -1)
            for end, beside in ((0, 1), (-1, -2)):
                own[..., end] = combine(lines[..., end], lines[..., beside])
            images = result
    return images if images.shape[-2:] != (1, 1) else images.copy()


def spread_out(image: NDArray, reach: int) -> NDArray:
    """The largest value within so many pixels; for booleans, a dilation."""
    for _ in range(reach):
        image = over_squares(image, np.maximum)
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


def rim_of(pixels: Pixels) -> Pixels:
    """Those of the pixels that touch one of the others, or the image's border."""
    beside = over_squares(~pixels)
    beside[[0, -1]] = beside[:, [0, -1]] = True
    return pixels & beside


def piece_at(pixels: Pixels, at: tuple[int, int]) -> Pixels:
    """Those of the pixels that are joined to one of them."""
    pieces, _ = labelled(pixels)
    return pieces == pieces[at]


def median_of_nine(image: NDArray) -> Images:
    height, width = image.shape
    padded = np.empty((height + 2, width + 2), np.float32)
    padded[1:-1, 1:-1] = image
    padded[[0, -1], 1:-1] = image[[min(1, height - 1), max(height - 2, 0)]]
    padded[:, [0, -1]] = padded[:, [min(2, width), max(width - 1, 1)]]
    medians = np.empty(image.shape, np.float32)
    medians_of_nine(padded, medians)
    return medians


def middle(values: NDArray) -> NDArray:
    """The median along the last axis. Sorting is vectorised, and faster than selecting."""
    ordered, count = np.sort(values, axis=-1), values.shape[-1]
    return (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2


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
    (pick if is_plain else pick_in_numpy)(images.reshape(len(images), -1), indices, values)
    return values
