"""The quick image operations against SciPy's and plain NumPy's."""

import numpy as np
import pytest
from scipy import ndimage

from pnpuct_gpu.analysis.detection.images import median_of_nine, over_squares
from pnpuct_gpu.prepare.pixels.cells import cell_sums

pytestmark = pytest.mark.parametrize("shape", [(1, 1), (1, 7), (6, 1), (2, 2), (9, 14), (16, 8)])


def images(shape):
    return np.random.default_rng(0).integers(-50, 50, (3, *shape)).astype(np.float32)


def test_sums_and_extremes_over_squares(shape):
    values, square = images(shape), (1, 3, 3)
    sums = ndimage.convolve(values, np.ones(square), mode="constant")
    assert np.array_equal(over_squares(values), sums)
    assert np.array_equal(over_squares(values, np.maximum), ndimage.maximum_filter(values, square))


def test_median_of_nine(shape):
    image = images(shape)[0]
    assert np.array_equal(median_of_nine(image), ndimage.median_filter(image, 3, mode="mirror"))


@pytest.mark.parametrize("side", [2, 4])
def test_sums_over_cells(shape, side):
    values = images(shape)
    rows, columns = (np.arange(0, length, side) for length in shape)
    wanted = np.add.reduceat(np.add.reduceat(values, rows, axis=1), columns, axis=2)
    assert np.array_equal(cell_sums(values, side), wanted)
