"""What only a single shot needs checked, as no second period averages a disturbance away."""

import math
from collections.abc import Sequence

import numpy as np

from pnpuct_gpu.backends.reference import apply_plan
from pnpuct_gpu.excitation.shots import Shot
from pnpuct_gpu.io.frames import Frames, JoinedFrames
from pnpuct_gpu.operators.shots import make_shot_plan
from pnpuct_gpu.prepare.checks.account import Account, Trace
from pnpuct_gpu.prepare.checks.matching import Match, match
from pnpuct_gpu.prepare.checks.sampling import draw_sample
from pnpuct_gpu.prepare.quality import Quality

_SIGMAS = 5.0
_MOST_DISTURBANCE, _MOST_IMBALANCE = 0.1, 0.1  # of the response's peak


def report_disturbance(
    quality: Quality, shot: Shot, trace: Trace, account: Account, found: Match
) -> None:
    """What drift and all else that is not the heating do to the response."""
    fitted = found.predict(account.positions(trace.times))
    grid = account.began + np.arange(shot.total_frames) / shot.fps
    cold = slice(0, max(1, int(np.searchsorted(trace.times, account.began, side="right"))))
    curves = np.empty((shot.total_frames, 3))
    for index, curve in enumerate((fitted, trace.curve, fitted + trace.noise_curve)):
        curves[:, index] = np.interp(grid, trace.times, curve)
        curves[0, index] = curve[cold].mean()
    clean, seen, noisy = apply_plan(make_shot_plan(shot), curves).T
    moved = np.abs(seen - clean).max() - _SIGMAS * np.sqrt(np.mean(np.square(noisy - clean)))
    share = quality.figures["disturbance"] = max(float(moved), 0.0) / found.peak
    if share * len(shot.halves()) > _MOST_DISTURBANCE:
        quality.warn(
            f"drift or a fading lamp changes the response by about {share:.0%} of its peak; let "
            "the part and the camera settle before each shot",
            spoils=True,
        )


def report_balance(
    quality: Quality, frames: Sequence[Frames], runs: Sequence[tuple[Shot, int]]
) -> None:
    """A pair's sidelobes cancel only if both shots heat the same pixels alike."""
    joined, shot = JoinedFrames(frames), runs[0][0]
    joined.dtype = np.result_type(*(each.dtype for each in frames))
    sample = draw_sample(joined, len(joined), shot.t_bit * shot.fps, scout=True)
    if sample is None:
        return
    peaks = []
    for first, (played, start) in zip((0, len(frames[0])), runs, strict=True):
        times = np.arange(start + played.total_frames) / played.fps
        own = slice(first, first + len(times))
        trace = Trace(times, sample.curve[own], sample.noise_curve[own], played.fps, 0.0)
        found = match(trace, Account.of(played, times[start]))
        peaks.append(found.peak if found else math.nan)
    ratio = quality.figures["pair_ratio"] = peaks[1] / (peaks[0] or math.inf)
    if not abs(ratio - 1) <= _MOST_IMBALANCE:
        quality.warn(
            f"the second recording responds {ratio:.2f} times as strongly as the first, so the "
            "sidelobes do not cancel; record both with the same part, power and camera settings",
            spoils=True,
        )
