"""What the whole image shows: a smooth trend times the gain, and the camera's offset."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from pnpuct_gpu.analysis.detection.images import Images, halved, middle, quantile
from pnpuct_gpu.operators.model import Floats

_MOST_CELLS = 1000  # on which a trend is fitted
_DEGREE = 4
_FEWEST_CELLS = (
    150,
    500,
    700,
)  # of the part, for each degree above 1: so a term cannot be one flaw
_ROUNDS = 3
# Flicker, in units of a pixel's noise. A wide flaw raises the gain, and a larger offset would
# explain it away.
_LARGEST_OFFSET = 3.0
_LARGEST_BEND = 0.06  # of the response: a trend with more of a flaw's contrast may be a wide flaw
_DOWN, _ACROSS = np.nonzero(np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE)


@dataclass(frozen=True, eq=False)
class Background:
    trend: Images  # (maps, y, x), at a gain of 1
    offset: Images  # (maps, 1, 1)


def fit_background(
    sums: Images, weights: Images, gains: Images | None = None, flaws: Floats | None = None
) -> Background:
    """A polynomial through those cells of `sums / weights` that agree with it.

    An offset of 1 would add `gains` to the sums. `flaws` takes the maps to flaws' contrasts.
    """
    parts, cell = [sums, (0 * weights if gains is None else gains)[None], weights[None]], 1
    while parts[-1].size > _MOST_CELLS:
        parts, cell = [halved(each) for each in parts], 2 * cell
    coarse = np.concatenate(parts)
    seen = coarse[-1] > 0.01 * coarse[-1].max()
    counts = coarse[-1][seen].astype(np.float64)
    values, constant = np.split(coarse[:-1, seen] / counts, [len(sums)])
    down, across = (
        _powers((places + 0.5) * cell, length)
        for places, length in zip(np.nonzero(seen), weights.shape, strict=True)
    )
    terms = (down[:, _DOWN] * across[:, _ACROSS]).T
    rest = values - middle(values)[:, None]

    def fitted(degree: int, rounds: int) -> tuple[Floats, Floats]:
        nonlocal rest
        own = terms * (degree >= _DOWN + _ACROSS)[:, None]
        for _ in range(rounds):
            misfit = np.square(rest).sum(axis=0) * counts
            agreeing = counts / np.square(1 + misfit / (4 * middle(misfit) + 1e-12))
            offset = _least_squares(values, np.vstack([own, constant]), agreeing)[:, -1:]
            offset /= max(np.sqrt(np.square(offset).mean()) / _LARGEST_OFFSET, 1)
            factors = _least_squares(values - offset * constant, own, agreeing)
            rest = values - offset * constant - factors @ own
        return factors, offset

    factors, offset = fitted(1, _ROUNDS)
    degree = int(np.searchsorted(_FEWEST_CELLS, np.count_nonzero(weights))) + 1
    if degree > 1 and len(counts) >= 4 * len(terms):
        fitted(2, 1)
        curved = fitted(degree, _ROUNDS)
        share = 1.0
        if flaws is not None:
            bend = np.abs(flaws @ (curved[0] - factors) @ terms).max(axis=0)
            share = _LARGEST_BEND / max(quantile(bend, 0.9), _LARGEST_BEND)
        factors, offset = (
            factors + share * (curved[0] - factors),
            offset + share * (curved[1] - offset),
        )
    grid = np.zeros((len(sums), _DEGREE + 1, _DEGREE + 1), np.float32)
    grid[:, _DOWN, _ACROSS] = factors
    rows, columns = (_powers(np.arange(n) + 0.5, n).astype(np.float32) for n in weights.shape)
    return Background(rows @ grid @ columns.T, offset[:, :, None].astype(np.float32))


def _powers(places: NDArray, length: int) -> Floats:
    return legvander(2 * places / length - 1, _DEGREE)


def _least_squares(values: Floats, terms: Floats, weights: Floats) -> Floats:
    weighted = terms * weights
    normal = terms @ weighted.T
    normal += 1e-6 * normal[0, 0] * np.eye(len(terms))  # terms may be alike on a narrow part
    return np.linalg.solve(normal, weighted @ values.T).T.astype(np.float64, copy=False)
