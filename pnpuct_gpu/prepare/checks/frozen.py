"""Frames that repeat the one before, as while a camera calibrates behind its shutter."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.prepare.checks.sampling import Sample
from pnpuct_gpu.prepare.quality import Quality, counted

_MOST_ERROR = 0.01  # of the response's peak


def surely_frozen(sample: Sample) -> NDArray[np.bool_]:
    """Frames that repeat the one before more exactly than noise lets them by chance."""
    frozen = np.zeros_like(sample.repeats)
    if sample.noise:
        surprise = sample.pixels * np.log10(sample.noise / (0.3 * sample.resolution))
        for run in runs_of(sample.repeats):
            frozen[run] = surprise * (run.stop - run.start) > 5 + np.log10(len(frozen))
    return frozen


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
