"""Principal components of the pixels' curves, without forming their covariance.

That matrix costs frames squared for each pixel. Two passes of subspace iteration cost only
frames times components, and thermal data, whose variances fall steeply, needs no more.
"""

from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.cubes import as_cube, good_pixels, summed_squares, walk
from pnpuct_gpu.analysis.pixelwise import Axis, Operator, Output
from pnpuct_gpu.errors import InputError, whole_number
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.parallel.array_kinds import namespace, on_host
from pnpuct_gpu.parallel.tiling import DEFAULT_MEMORY, Tile
from pnpuct_gpu.reprs import short_repr
from pnpuct_gpu.threads import single_threaded_blas

_SPARE_VECTORS = 10
_ROUNDING = 1e-9  # of the largest variance


class Components(NamedTuple):
    images: Any  # (count, y, x): how much of each curve every pixel holds
    curves: Floats  # (count, time), orthonormal
    shares: Floats  # (count,): of the variance between pixels
    mean: Floats  # (time,): a pixel is about mean + curves.T @ images[:, y, x]

    def __repr__(self) -> str:
        return short_repr(self)


class Basis(NamedTuple):
    curves: Floats
    shares: Floats
    mean: Floats


def principal_components(
    response: Any, count: int = 6, *, standardise: bool = False, mask: Any = None
) -> Components:
    """The curves that best explain how pixels differ, and an image of each.

    Parameters
    ----------
    response : array, (time, y, x)
    count : int
    standardise : bool
        Whether first to scale each pixel's curve to mean 0 and deviation 1, which removes uneven
        heating and emissivity.
    mask : array, (y, x), optional
        Pixels where it is not 0 do not shape the curves.

    Returns
    -------
    images : array, (count, y, x)
        How much of each curve every pixel holds; in the response's units unless standardised.
    curves : ndarray, (count, time)
        Orthonormal.
    shares : ndarray, (count,)
        Of the variance between pixels.
    mean : ndarray, (time,)

    Examples
    --------
    >>> result = pn.open_result("result.h5")
    >>> analysis.principal_components(result.response, 3, mask=result.mask).images.shape
    (3, 48, 64)
    """
    cube = as_cube(response)
    basis = find_basis(cube, count, standardise, mask)
    return Components(components_operator(basis, standardise).apply_like(response, cube)[0], *basis)


@single_threaded_blas()
def find_basis(
    cube: Any, count: int, standardise: bool, mask: Any, memory: int = DEFAULT_MEMORY
) -> Basis:
    frames, good = cube.shape[0], good_pixels(mask, cube.shape[1:])
    if whole_number("the number of components", count, 1) > frames:
        raise InputError(f"{frames} frames have at most {frames} components, not {count}")
    vectors = _first_guess(frames, min(frames, count + _SPARE_VECTORS))
    mean, product, _ = _scatter(cube, good, standardise, np.zeros(frames), vectors, memory)
    vectors = np.linalg.qr(product)[0]
    mean, product, total = _scatter(cube, good, standardise, mean, vectors, memory)
    # Nystroem's form of the scatter matrix gets half a pass more out of the last product.
    values, mixtures = np.linalg.eigh((vectors.T @ product + product.T @ vectors) / 2)
    roots = np.sqrt(np.maximum(values, _ROUNDING * values[-1] + 1e-300))
    left, singular, _ = np.linalg.svd(product @ mixtures / roots, full_matrices=False)
    curves, variances = left.T[:count].copy(), np.square(singular[:count])
    curves *= np.sign(curves[np.arange(count), np.abs(curves).argmax(axis=1)])[:, None]
    return Basis(curves, variances / (total or 1), mean)


def components_operator(basis: Basis, standardise: bool) -> Operator:
    curves, mean = basis.curves.astype(np.float32), basis.mean.astype(np.float32)[:, None]

    def kernel(xp: Any, block: Any) -> list[Any]:
        return [xp.asarray(curves) @ _centred(xp, block, standardise, mean)]

    axis = Axis("component", np.arange(1, len(curves) + 1), "1")
    return Operator((Output("components", axis, "1" if standardise else None),), kernel)


def _first_guess(frames: int, size: int) -> Floats:
    """Random curves, with more weight in the slow ones, which heat favours."""
    noise = np.random.default_rng(0).standard_normal((frames, size))
    return np.linalg.qr(noise + noise.cumsum(axis=0))[0]


def _centred(xp: Any, block: Any, standardise: bool, mean: NDArray[np.float32]) -> Any:
    if not standardise:
        return block - xp.asarray(mean)
    block = block - block.mean(axis=0)
    block *= (summed_squares(block, 0) / block.shape[0]) ** -0.5
    block -= xp.asarray(mean)
    return block


def _scatter(
    cube: Any,
    good: NDArray[np.bool_],
    standardise: bool,
    guess: Floats,
    vectors: Floats,
    memory: int,
) -> tuple[Floats, Floats, float]:
    """The mean curve, the scatter matrix times `vectors`, and the scatter's trace.

    A good `guess` of the mean keeps the float32 sums exact.
    """
    xp, shift, rows = namespace(cube), guess.astype(np.float32), vectors.T.astype(np.float32)
    sums = _Sums()

    def measure(tile: Tile, block: Any) -> None:
        centred = _centred(xp, block, standardise, shift[:, None])
        squares = on_host(summed_squares(centred, 0))
        used = good[tile].ravel() & np.isfinite(squares)
        if not used.all():
            centred[:, xp.asarray(np.flatnonzero(~used))] = 0
        ones = xp.ones((1, centred.shape[1]), np.float32)
        scores = xp.concatenate([ones, xp.asarray(rows) @ centred])
        sums.add(on_host(centred @ scores.T), squares[used].sum(dtype=np.float64), used.sum())

    walk(cube, measure, memory=memory)
    products, total, pixels = sums.totals
    if pixels < 2:
        raise InputError("components need at least two good pixels whose curves are finite")
    offset = products[:, 0] / pixels
    scatter = products[:, 1:] - pixels * np.outer(offset, offset @ vectors)
    return shift + offset, scatter, total - pixels * offset @ offset


class _Sums:
    """In float64, where the order in which threads finish does not show in a float32 result."""

    def __init__(self) -> None:
        self._lock = Lock()
        self.totals: list[Any] = [np.float64(0)] * 3

    def add(self, *terms: Any) -> None:
        with self._lock:
            self.totals = [total + term for total, term in zip(self.totals, terms, strict=True)]
