"""Where a verdict saw the part, for the maps and pictures that must leave the background out."""

import numpy as np
import scipy
from numpy.typing import NDArray

from pnpuct_gpu.analysis.verdict import Verdict

BACKGROUND, NO_RESPONSE, TOO_FAINT, SEEN = range(4)
# Each kind's name and colour; the colours stay apart for colour-blind readers.
KINDS = {
    SEEN: ("seen", "#cfe8f3"),
    TOO_FAINT: ("not seen well enough", "#f0a800"),
    NO_RESPONSE: ("did not respond", "#b3202c"),
    BACKGROUND: ("background", "#999999"),
}
_RIM = 2  # pixels at an edge, which are partly background


def seen_map(verdict: Verdict) -> NDArray[np.uint8] | None:
    """Each pixel's kind, out of `KINDS`. None where nothing could be inspected."""
    if verdict.part is None or verdict.responded is None or verdict.sensitivity_map is None:
        return None
    is_faint = ~(verdict.sensitivity_map >= verdict.threshold)
    if verdict.labels is not None:
        is_faint &= verdict.labels == 0
    kinds = [BACKGROUND, NO_RESPONSE, TOO_FAINT]
    return np.select([~verdict.part, ~verdict.responded, is_faint], kinds, SEEN).astype(np.uint8)


def responding(verdict: Verdict | None, good: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The `good` pixels of the part that responded; all good ones if none is known to have."""
    if verdict is None or verdict.responded is None or not (good & verdict.responded).any():
        return good
    return good & verdict.responded


def typical_pixels(verdict: Verdict | None, good: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those of `responding` that lie off its rim: they set colour bars and references."""
    if verdict is None or verdict.responded is None:
        return good
    return off_the_rim(verdict.responded, good)


def sound_pixels(verdict: Verdict | None, typical: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Those outside the indications, unless that leaves none."""
    if verdict is None or verdict.labels is None or verdict.labels[typical].all():
        return typical
    return typical & (verdict.labels == 0)


def off_the_rim(region: NDArray[np.bool_], good: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The `good` pixels well within a region; of a slender one all, and of none every good one."""
    chosen = good & region
    inner = chosen & scipy.ndimage.minimum_filter(region, 2 * _RIM + 1, mode="nearest")
    return good if not chosen.any() else inner if 2 * inner.sum() >= chosen.sum() else chosen
