"""Holding a recording against its single shot, on a sample of its pixels.

As for a periodic code, the part is a free mix of first-order lags. A shot does not repeat, so the
whole of what that model leaves is judged instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pnpuct_gpu.backends.reference import apply_plan
from pnpuct_gpu.errors import argument
from pnpuct_gpu.excitation.shots import Shot
from pnpuct_gpu.io.frames import Frames, JoinedFrames
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.operators.shots import make_shot_plan
from pnpuct_gpu.prepare.checks.sampling import Sample, draw_sample
from pnpuct_gpu.prepare.checks.warming import Warming, correlate, drift_columns, least_squares
from pnpuct_gpu.prepare.quality import Quality

_RATIO = 2.5  # between neighbouring time constants
_FEWEST_SPARE = 6  # equations
_SIGMAS = 5.0
_EVIDENCE = 30.0  # in variances of the noise
_MOST_MISFIT = 0.1  # of the coded signal
_MOST_DISTURBANCE, _MOST_IMBALANCE = 0.1, 0.1  # of the response's peak
_MOST_DELAY = 1 / 6  # of a pulse; a start that is early by less may pass for a slow lamp
_FAINT, _CLEAR = 2e-5, 1e-3  # of the signal's energy: what a start may and may not fit worse by


@dataclass(frozen=True, eq=False)
class ShotMatch:
    """The sums of squares are of the changes over half a pulse."""

    signal: float
    unexplained: float
    variance: float  # the noise's, of one change
    spare: int
    peak: float  # of the response to one pulse; negative if heat seems to cool
    fitted: Floats  # the sample's curve as the heating alone would make it

    @property
    def doubt(self) -> float:
        """How far noise alone may raise `unexplained`."""
        return _SIGMAS * self.variance * math.sqrt(6 * self.spare)

    @property
    def excess(self) -> float:
        return max(self.unexplained - self.spare * self.variance, 0)

    @property
    def explained(self) -> float:
        return self.signal / max(self.signal + self.unexplained, 1e-300)

    @property
    def is_heated(self) -> bool:
        """So clearly that a misfit would show."""
        return self.signal > 4 * self.doubt

    @property
    def fits(self) -> bool:
        return self.is_heated and self.excess - self.doubt <= _MOST_MISFIT**2 * self.signal

    @property
    def is_good(self) -> bool:
        return self.fits and self.peak > 0


class ShotInspection:
    """One sample, and how well it follows the shot from any frame on."""

    def __init__(self, sample: Sample, times: Floats, shot: Shot) -> None:
        self.sample, self._times, self._shot = sample, times[: len(sample.curve)], shot
        self._step = shot.frames_per_bit / shot.fps
        self._pulse_frames = round(shot.t_bit * shot.fps)
        self._lag = max(1, self._pulse_frames // 2)
        levels = shot.bit_levels()
        finest = 0.4 * max(1, self._pulse_frames / 32) / shot.frames_per_bit
        count = 1 + math.floor(math.log(len(levels) / finest, _RATIO))
        self._warming = Warming(levels, finest * _RATIO ** np.arange(count))
        self._matches: dict[int, ShotMatch] = {}

    @property
    def has_enough_frames(self) -> bool:
        unknown = len(self._warming.constants) + 2
        return min(len(self._times), self._shot.total_frames) - self._lag - unknown >= _FEWEST_SPARE

    def at(self, start: int) -> ShotMatch:
        if start not in self._matches:
            self._matches[start] = self._match(start)
        return self._matches[start]

    def run_from(self, start: int) -> "ShotInspection":
        """Without what was filmed after a run that starts there."""
        end = self._times[start] + self._shot.duration - 0.5 / self._shot.fps
        within = _part(self.sample, slice(0, int(np.searchsorted(self._times, end))))
        return ShotInspection(within, self._times, self._shot)

    def find_start(self) -> int:
        rough = self._rough_start()
        return self.run_from(rough).best_start(rough)

    def best_start(self, near: int) -> int:
        """Lags can mimic a delay, so of the starts that fit alike the last one is right."""
        best, step, latest = near, self._pulse_frames, self._latest
        while step:
            others = [each for each in (best - step, best + step) if 0 <= each <= latest]
            nearer = min([best, *others], key=lambda each: self.at(each).unexplained)
            best, step = nearer, step // 2 if nearer == best else step
        allowed, step = self._allowed(best, _FAINT), self._lag
        while step:
            if best + step <= latest and self.at(best + step).unexplained <= allowed:
                best += step
            else:
                step //= 2
        return best

    def report(self, quality: Quality, start: int) -> None:
        run, shot = self.run_from(start), self._shot
        found = run.at(start)
        quality.figures |= {
            "fit": "good",
            "fit_explained": found.explained,
            "fit_misfit": min(math.sqrt(found.excess / max(found.signal, 1e-300)), 99.0),
            "pulse_peak": found.peak,
            "pixel_noise": self.sample.noise,
        }
        if found.is_good:
            best = run.best_start(start)
            is_far = abs(best - start) > max(1, _MOST_DELAY * self._pulse_frames)
            is_elsewhere = is_far or found.unexplained > run._allowed(best, _CLEAR)
        else:
            best = self.find_start()
            is_elsewhere = best != start and self.run_from(best).at(best).is_good
        if found.is_good and not is_elsewhere:
            run._report_disturbance(quality, start)
        elif not is_elsewhere and not found.is_heated and found.excess <= 4 * found.doubt:
            quality.figures["fit"] = "no heating"
            quality.warn(
                "no heating was found in the recording, or too little to check; check that the "
                f"heat source fired and that the camera, or {argument('roi')}, covers the part",
                spoils=True,
            )
        else:
            advice = (
                f"the heating starts at frame {best}, not {start}; pass {argument('start', best)}"
            )
            quality.figures["fit"] = "mismatch"
            quality.warn(
                f"the recording does not match {shot.name}: "
                f"{advice if is_elsewhere else _symptom(found, shot)}",
                spoils=True,
            )

    def _report_disturbance(self, quality: Quality, start: int) -> None:
        """What drift, frozen frames and all else that is not the heating do to the response."""
        fitted, sample, shot = self.at(start).fitted, self.sample, self._shot
        grid = self._times[start] + np.arange(shot.total_frames) / shot.fps
        curves = np.empty((shot.total_frames, 3))
        for index, curve in enumerate((fitted, sample.curve, fitted + sample.noise_curve)):
            curves[:, index] = np.interp(grid, self._times, curve)
            curves[0, index] = curve[: start + 1].mean()
        clean, seen, noisy = apply_plan(make_shot_plan(shot), curves).T
        moved = np.abs(seen - clean).max() - _SIGMAS * np.sqrt(np.mean(np.square(noisy - clean)))
        share = quality.figures["disturbance"] = max(float(moved), 0.0) / self.at(start).peak
        if share * len(shot.halves()) > _MOST_DISTURBANCE:
            quality.warn(
                f"drift, a fading lamp or frozen frames change the response by about {share:.0%} "
                "of its peak; let the part and the camera settle before each shot",
                spoils=True,
            )

    def _allowed(self, start: int, share: float) -> float:
        """The most that another start may leave unexplained, and count as no worse."""
        found = self.at(start)
        return found.unexplained * (1 + _EVIDENCE / found.spare) + share * found.signal

    @property
    def _latest(self) -> int:
        """The last start that leaves room for the heating."""
        return max(0, int(np.searchsorted(self._times, self._times[-1] - self._shot.length)) - 1)

    def _rough_start(self) -> int:
        fps, lag, latest = self._shot.fps, self._lag, self._latest
        grid = np.arange(math.floor(self._times[-1] * fps + 0.5) + 1) / fps
        curve = np.interp(grid, self._times, self.sample.curve)
        positions = np.arange(-lag, self._shot.total_frames) / self._shot.frames_per_bit
        pattern = self._changes(self._warming.columns(positions) @ self._warming.half_space())
        changes = np.pad(self._changes(curve), (lag, 0))
        scores = correlate(changes - changes.mean(), pattern - pattern.mean())[len(pattern) - 1 :]
        began = grid[scores[: round(self._times[latest] * fps) + 1].argmax()]
        return min(int(np.abs(self._times - began).argmin()), latest)

    def _changes(self, values: Floats) -> Floats:
        return values[self._lag :] - values[: -self._lag]

    def _match(self, start: int) -> ShotMatch:
        sample, times = self.sample, self._times
        rises = self._warming.columns((times - times[start]) / self._step)
        lags = rises.shape[1]
        design = self._changes(np.column_stack([rises, drift_columns(times, 3)[:, 1:]]))
        data = self._changes(np.column_stack([sample.curve, sample.noise_curve]))
        weights = least_squares(design, data)
        residual, noise = (data - design @ weights).T
        fitted = rises @ weights[:lags, 0]
        coded = self._changes(fitted)
        coded -= design[:, lags:] @ least_squares(design[:, lags:], coded)
        spare = len(design) - design.shape[1]
        variance = max(float(noise @ noise) / spare, 1e-300)
        if not sample.noise:
            variance = max(variance, sample.resolution**2 / 6)
        if self._pulse_frames >= 4:  # noise that all pixels share shows from frame to frame
            wiggle = np.median(np.abs(np.diff(sample.curve - fitted, 2))) / 0.6745
            variance = max(variance, float(wiggle) ** 2 / 3)
        pulse = self._shot.t_bit / self._step
        peak = -np.expm1(-pulse / self._warming.constants) @ weights[:lags, 0]
        signal, unexplained = float(coded @ coded), float(residual @ residual)
        return ShotMatch(signal, unexplained, variance, spare, float(peak), fitted)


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
        count = start + played.total_frames
        own = _part(sample, slice(first, first + count))
        peaks.append(ShotInspection(own, np.arange(count) / played.fps, played).at(start).peak)
    ratio = quality.figures["pair_ratio"] = peaks[1] / (peaks[0] or math.inf)
    if not abs(ratio - 1) <= _MOST_IMBALANCE:
        quality.warn(
            f"the second recording responds {ratio:.2f} times as strongly as the first, so the "
            "sidelobes do not cancel; record both with the same part, power and camera settings",
            spoils=True,
        )


def _part(sample: Sample, frames: slice) -> Sample:
    return replace(sample, curve=sample.curve[frames], noise_curve=sample.noise_curve[frames])


def _symptom(found: ShotMatch, shot: Shot) -> str:
    if found.fits:
        return "the values fall where the heat is on; export values that rise with temperature"
    order = ", the order of the pair" if shot.half else ""
    return (
        f"it explains {found.explained:.0%} of the signal; check {argument('excitation')} and its "
        f"parameters{order}, {argument('fps')} and {argument('start')}, and that the part did not "
        "move"
    )
