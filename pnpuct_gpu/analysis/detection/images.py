"""Small operations on (..., y, x) images, written as slices because SciPy's are slower."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Box = tuple[slice, slice]
Images = NDArray[np.float32]
Pixels = NDArray[np.bool_]

MAD_TO_SIGMA = 1.4826
NEIGHBOURS = np.ones((3, 3), bool)
_SAMPLE_PIXELS = 3000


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
        return box, ndimage.distance_transform_edt(~self.within(box))


@dataclass(frozen=True, eq=False)
class Cells:
    """Images summed over squares of 4 x 4 pixels."""

    images: Images
    sums: Images
    counts: NDArray[np.uint8]  # of the pixels that are in each sum
    side = 4

    @classmethod
    def of(cls, images: Images, chosen: Pixels) -> "Cells":
        """The images are 0 where no pixel is chosen."""
        return cls(images, halved(halved(images)), halved(halved(chosen.astype(np.uint8))))


def whole(image: tuple[int, ...]) -> Box:
    return slice(0, image[-2]), slice(0, image[-1])


def combined(rows: NDArray, images: Images) -> Images:
    """One weighted sum of the images for each row of weights."""
    flat = rows.astype(np.float32) @ images.reshape(len(images), -1)
    return flat.reshape(*rows.shape[:-1], *images.shape[1:])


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
    rows = images[..., ::2, :].copy()
    rows[..., : images.shape[-2] // 2, :] += images[..., 1::2, :]
    cells = rows[..., ::2].copy()
    cells[..., : images.shape[-1] // 2] += rows[..., 1::2]
    return cells


def enlarged(cells: NDArray, cell: int, box: Box) -> NDArray:
    """The pixels of the box, from an image of cells of so many pixels a side."""
    rows, columns = (np.arange(span.start, span.stop) // cell for span in box)
    return cells.take(columns, axis=-1).take(rows, axis=-2)


def over_squares(images: NDArray, combine: np.ufunc = np.add, step: int = 1) -> NDArray:
    """The sum, maximum or minimum of the 3 x 3 pixels, `step` apart, around each one."""
    rows = images.copy()
    combine(rows[..., step:, :], images[..., :-step, :], out=rows[..., step:, :])
    combine(rows[..., :-step, :], images[..., step:, :], out=rows[..., :-step, :])
    squares = rows.copy()
    combine(squares[..., step:], rows[..., :-step], out=squares[..., step:])
    combine(squares[..., :-step], rows[..., step:], out=squares[..., :-step])
    return squares


def spread_out(image: NDArray, reach: int) -> NDArray:
    """The largest value within so many pixels; for booleans, a dilation."""
    for _ in range(reach):
        image = over_squares(image, np.maximum)
    return image


def rim_of(pixels: Pixels) -> Pixels:
    """Those of the pixels that touch one of the others, or the image's border."""
    return pixels & over_squares(np.pad(~pixels, 1, constant_values=True))[1:-1, 1:-1]


def piece_at(pixels: Pixels, at: tuple[int, int]) -> Pixels:
    """Those of the pixels that are joined to one of them."""
    pieces, _ = ndimage.label(pixels, NEIGHBOURS)
    return pieces == pieces[at]


def median_of_nine(image: Images) -> Images:
    padded = np.pad(image, 1, mode="reflect" if min(image.shape) > 1 else "edge")
    above, level, below = padded[:-2], padded[1:-1], padded[2:]
    less, more = np.minimum(above, level), np.maximum(above, level)
    low, high = np.minimum(less, below), np.maximum(more, below)
    middle = np.maximum(less, np.minimum(more, below))
    return _median_of_three(
        np.maximum(np.maximum(low[:, :-2], low[:, 1:-1]), low[:, 2:]),
        _median_of_three(middle[:, :-2], middle[:, 1:-1], middle[:, 2:]),
        np.minimum(np.minimum(high[:, :-2], high[:, 1:-1]), high[:, 2:]),
    )


def _median_of_three(first: NDArray, second: NDArray, third: NDArray) -> NDArray:
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))


def middle(values: NDArray) -> NDArray:
    """The median along the last axis. Sorting is vectorised, and faster than selecting."""
    ordered, count = np.sort(values, axis=-1), values.shape[-1]
    return (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2


def sample(chosen: Pixels) -> NDArray[np.intp]:
    """Flat indices of some chosen pixels, spread over the image and the same in every run."""
    indices = np.flatnonzero(chosen)
    if len(indices) <= _SAMPLE_PIXELS:
        return indices
    golden = np.arange(_SAMPLE_PIXELS) * 0.6180339887498949 % 1  # never in step with the rows
    return indices[(np.sort(golden) * len(indices)).astype(np.intp)]


def picked(images: NDArray, indices: NDArray[np.intp]) -> NDArray:
    """(images, indices): the values at flat indices."""
    return images.reshape(len(images), -1).take(indices, axis=1)
