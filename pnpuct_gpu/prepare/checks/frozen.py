"""Frames that repeat the one before, as while a camera calibrates behind its shutter."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.prepare.checks.sampling import Sample
from pnpuct_gpu.prepare.quality import Quality, counted

_FEWEST_IMAGES = 8
_MOST_ERROR = 0.01  # of the response's peak


def surely_frozen(sample: Sample) -> NDArray[np.bool_]:
    """Frames that repeat the one before more exactly than noise lets them by chance."""
    frozen = np.zeros_like(sample.repeats)
    if sample.noise:
        surprise = sample.pixels * np.log10(sample.noise / (0.3 * sample.resolution))
        for run in runs_of(sample.repeats):
            frozen[run] = surprise * (run.stop - run.start) > 5 + np.log10(len(frozen))
    return frozen


def report_repeats(quality: Quality, sample: Sample) -> bool:
    """Whether all frames are one image, or every image comes several times. Both are reported."""
    repeats = sample.repeats
    if len(repeats) < 2 * _FEWEST_IMAGES or sample.pixels < 4:
        return False
    shown = np.diff(np.flatnonzero(~repeats))  # how many frames each image lasts
    if repeats[1:].all():
        problem = (
            "every frame is the same image, so no heating was found in the recording; check that "
            "the camera was running, and export all of its frames"
        )
    elif len(shown) >= _FEWEST_IMAGES and shown.mean() > 1.2 and _is_regular(shown):
        share = "every frame is" if shown.min() > 1 else "frames are regularly"
        problem = (
            f"{share} repeated: each image lasts {shown.mean():.3g} frames, as when a slow camera "
            "is recorded at a higher rate; record or export at the camera's own rate"
        )
    else:
        return False
    quality.figures["frozen_frames"] = int(repeats.sum())
    quality.warn(problem, spoils=True)
    return True


def _is_regular(shown: NDArray) -> bool:
    """Within a frame of a steady beat, unlike values without noise that just change slowly."""
    slips = np.cumsum(shown - shown.mean())
    is_steady = np.mean(np.abs(shown - shown.mean()) < 1) > 0.95
    return bool(np.ptp(slips) <= 1 or (is_steady and shown.min() > 1))


def report_frozen(
    quality: Quality, frozen: NDArray[np.bool_], effect: Callable[[list[slice]], float]
) -> None:
    """`effect` of the frozen stretches is a share of the response's peak; infinite if unknown."""
    quality.figures["frozen_frames"] = int(frozen.sum())
    if not (runs := runs_of(frozen)):
        return
    if np.isfinite(error := effect(runs)):
        quality.figures["frozen_error"] = error
    longest = max(runs, key=lambda run: run.stop - run.start)
    others = f" and in {counted(len(runs) - 1, 'other place')}" if len(runs) > 1 else ""
    if error <= _MOST_ERROR:
        outcome = "this changes the response by under 1% of its peak"
    else:
        size = f"by about {error:.0%} of its peak" if np.isfinite(error) else "there"
        outcome = f"the response is wrong {size}; switch the calibration off and record again"
    quality.warn(
        f"the image is frozen from frame {longest.start} to {longest.stop - 1}"
        f"{others}, as in a shutter calibration; {outcome}",
        spoils=error > _MOST_ERROR,
    )


def runs_of(flags: NDArray[np.bool_]) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [slice(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True)]
