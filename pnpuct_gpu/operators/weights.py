"""Weighted sums of a pixel's frames, in a form that is quick where weights seldom change.

Within a block of frames, the sum of `w[t] * y[t]` equals that of `(w[t] - w[t + 1]) * s[t]`, where
`s[t]` adds up `y` as far as `t`. So a stretch of equal weights costs one term, however long it is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.operators.model import Floats

BLOCK_FRAMES = 64
BUNDLE = 4  # terms of one sum, which are added without a loop whose end the CPU must guess


class Terms(NamedTuple):
    """Block `b` has the bundles from `starts[b]` up to the next."""

    rows: NDArray[np.int64]  # where each frame's sum so far is kept; 0 if no term needs it
    starts: NDArray[np.int64]
    bundles: NDArray[np.int32]  # (bundles, 1 + BUNDLE): the sum, and the rows of its terms
    weights: NDArray[np.float32]  # (bundles, BUNDLE); 0 fills a bundle up, in row 0


@dataclass(frozen=True, eq=False)
class Weights:
    matrix: Floats  # (sums, frames). Each row adds up to 0, so any offset may be taken off.

    @property
    def frames(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def terms(self) -> Terms:
        sums, frames = self.matrix.shape
        blocks = -(-frames // BLOCK_FRAMES)
        padded = np.pad(self.matrix, ((0, 0), (0, blocks * BLOCK_FRAMES - frames)))
        by_block = padded.reshape(sums, blocks, BLOCK_FRAMES).swapaxes(0, 1)
        changes = -np.diff(by_block, append=0)
        is_term = np.abs(changes) > 1e-10 * np.abs(padded).max(axis=1, initial=0)[:, None]
        is_kept = is_term.any(axis=1)
        rows = np.where(is_kept, np.cumsum(is_kept, axis=1), 0)
        block, owner, frame = np.nonzero(is_term)
        place = (np.cumsum(is_term, axis=2)[is_term] - 1) % BUNDLE
        is_first = place == 0
        bundle, count = np.cumsum(is_first) - 1, np.count_nonzero(is_first)
        bundles = np.zeros((count, 1 + BUNDLE), np.int32)
        weights = np.zeros((count, BUNDLE), np.float32)
        bundles[:, 0], bundles[bundle, 1 + place] = owner[is_first], rows[block, frame]
        weights[bundle, place] = changes[is_term]
        starts = np.searchsorted(block[is_first], np.arange(blocks + 1)).astype(np.int64)
        # The fullest first, so that the CPU can guess where a bundle ends.
        order = np.lexsort((-np.count_nonzero(bundles[:, 1:], axis=1), block[is_first]))
        return Terms(rows.ravel(), starts, bundles[order], weights[order])


def no_weights(frames: int) -> Weights:
    return Weights(np.zeros((0, frames)))
