"""Sums over square cells of an image."""

import numpy as np
from numpy.typing import NDArray


def cell_sums(images: NDArray, side: int) -> NDArray:
    """Of (..., y, x) images; for booleans, whether any is set. The last cells may be smaller."""
    for _ in range(2):
        first, second = images[..., ::side, :], images[..., 1::side, :]
        sums, whole = np.empty_like(first), second.shape[-2]
        np.add(first[..., :whole, :], second, out=sums[..., :whole, :])
        sums[..., whole:, :] = first[..., whole:, :]
        for offset in range(2, side):
            rows = images[..., offset::side, :]
            sums[..., : rows.shape[-2], :] += rows
        images = sums.swapaxes(-1, -2)
    return images
