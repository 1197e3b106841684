"""Holding a recording against its code, on a sample of its pixels."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.errors import argument, arguments
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.operators.model import Floats
from pnpuct_gpu.prepare.checks.diagnosis import diagnose, start_advice
from pnpuct_gpu.prepare.checks.matching import Account, Match, Trace, match
from pnpuct_gpu.prepare.checks.sampling import REACH, SEEKING_REACH, Sample, can_scout, draw_sample
from pnpuct_gpu.prepare.checks.warming import correlate
from pnpuct_gpu.prepare.quality import Quality, counted
from pnpuct_gpu.prepare.timing.clock import Clock
from pnpuct_gpu.prepare.timing.resampling import Taps
from pnpuct_gpu.prepare.timing.start import Onset, rough_start

_MOST_FROZEN_ERROR, _MOST_BRIDGING_ERROR = 0.01, 0.03  # of the response's peak


class Inspection:
    """One sample, the start that goes with it, and how well the two fit the code."""

    def __init__(
        self, sample: Sample, clock: Clock, ticks: Floats, account: Account, *, seek: bool
    ) -> None:
        self.sample, self._clock, self._ticks, self._seek = sample, clock, ticks, seek
        self._times = clock.times[: len(sample.curve)]
        self._frozen = _surely_frozen(sample)
        self._trace, self.account, self.found = self._fit(account, self._frozen)
        if not sample.noise and self.found is not None:
            self._find_frozen_without_noise(self.found)

    @property
    def fits(self) -> bool:
        return self.found is not None and self.found.is_good

    def report(self, quality: Quality, grid: Floats, taps: Taps | None) -> None:
        """`grid` holds the heated frames' positions in bits, and `taps` make them if need be."""
        found = self.found
        if found is None:
            quality.figures["fit"] = "too few frames to check"
            if self._seek:
                quality.warn(
                    "the run has too few frames to be sure of its start; pass the frame as "
                    f"{argument('start')}"
                )
        else:
            quality.figures |= {
                "fit": self._judge(found, quality),
                "fit_explained": found.explained,
                "fit_misfit": min(found.misfit, 99.0),
                "pulse_peak": found.peak,
                "pixel_noise": self.sample.noise,
            }
        self._report_frozen(quality, grid, taps)
        if taps is not None and found is not None and found.is_good:
            recorded = found.predict(self.account.positions(self._clock.times))
            error = self._effect(found, taps.apply(recorded) - found.predict(grid))
            quality.figures["resampling_error"] = error
            if error > _MOST_BRIDGING_ERROR:
                quality.warn(
                    f"resampling changes the response by about {error:.0%} of its peak; lose "
                    "fewer frames, or record with more frames a bit",
                    spoils=True,
                )

    def _fit(self, account: Account, frozen: NDArray) -> tuple[Trace, Account, Match | None]:
        sample, kept = self.sample, ~frozen
        rounding = 0.0 if sample.noise else sample.resolution**2 / 12
        trace = Trace(
            self._times[kept],
            sample.curve[kept],
            sample.noise_curve[kept],
            self._clock.fps,
            rounding,
        )
        if not self._seek:
            return trace, account, match(trace, account)
        ticks = self._ticks
        room = ticks[-1] + 1.01 / trace.fps - account.bits * account.t_bit
        latest = max(0, int(np.searchsorted(ticks, room)) - 1)
        account = replace(account, began=rough_start(trace, account))
        if account.began > -max(account.t_bit / 4, 1.5 / trace.fps):
            onset = Onset(trace, account, ticks)
            best = onset.best()
            # Of two starts that fit alike, take the one that leaves room for the whole run.
            if latest < best and not onset.rules_out(latest, best):
                best = latest
            account = replace(account, began=float(ticks[best]))
        found = match(trace, account)
        if not (0 <= account.began <= ticks[latest] or (found and found.is_good)):
            # A start that does not fit is no reason to call the recording too short.
            account = replace(account, began=float(np.clip(account.began, 0, ticks[latest])))
            found = match(trace, account)
        return trace, account, found

    def _find_frozen_without_noise(self, found: Match) -> None:
        """Such frames also repeat where nothing happens, so the model must say that it should."""
        shortest = 8 / self.sample.pixels  # in a tiny image, noise may have gone unseen
        runs = _runs(self.sample.repeats)
        runs = [run for run in runs if run.start > 1 and run.stop - run.start >= shortest]
        if not runs:
            return
        expected = found.predict(self.account.positions(self._times))
        least = max(3 * self.sample.resolution, 0.02 * abs(found.peak))
        frozen = np.zeros_like(self._frozen)
        for run in runs:
            frozen[run] = np.ptp(expected[run.start - 1 : run.stop]) > least
        if frozen.any():
            trace, account, better = self._fit(self.account, frozen)
            if better is not None and better.is_good:
                self._frozen, self._trace, self.account, self.found = frozen, trace, account, better

    def _judge(self, found: Match, quality: Quality) -> str:
        trace, account, ticks = self._trace, self.account, self._ticks
        advice = None
        if found.is_good:
            advice = self._other_start()
            if advice is None:
                return "good"
        advice = advice or diagnose(trace, account, found, ticks, seek=self._seek)
        is_still = found.swing <= max(2 * self.sample.noise, self.sample.resolution)
        shows_code = found.has_rhythm or (found.is_heated and found.explained > 0.5)
        if advice is None and is_still and not shows_code:
            quality.warn(
                "no heating was found in the recording; check that the heat source fired and that "
                f"the camera, or {argument('roi')}, covers the part",
                spoils=True,
            )
            return "no heating"
        quality.warn(
            f"the recording does not match {account.code.name} at {account.t_bit:g} s a bit: "
            f"{advice or self._symptom(found)}",
            spoils=True,
        )
        return "mismatch"

    def _other_start(self) -> str | None:
        """A part's lag lets a start fit that is a little off, so it is looked at apart."""
        trace, account, ticks = self._trace, self.account, self._ticks
        if self._seek:
            return start_advice(trace, account, ticks) if account.began < 0 else None
        onset = Onset(trace, account, ticks)
        best = onset.best()
        if onset.rules_out(onset.rough, best):
            return start_advice(trace, replace(account, began=float(ticks[best])), ticks)
        return None

    def _symptom(self, found: Match) -> str:
        if found.is_heated and found.peak < 0 and found.misfit < 0.1:
            return (
                "the polarity is inverted: the values fall where the code says on; invert the "
                "code, or export values that rise with temperature"
            )
        if found.wrong_bits and found.explained > 0.7:
            listed = ", ".join(map(str, found.wrong_bits[:8]))
            return f"the power differs from the code's in bit {listed}; check the code's values"
        if found.slip and found.explained > 0.7:
            return f"the heating and the frames drift apart; check {arguments('t_bit', 'fps')}"
        worst = self.account.began + found.worst_position * self.account.t_bit
        where = f", least near frame {np.searchsorted(self._times, worst)}"
        where = where if found.explained > 0.5 else ""
        return (
            f"the code explains {found.explained:.0%} of the signal{where}; "
            f"check {argument('code')} and its polarity, {argument('t_bit')}, {argument('fps')} "
            f"and {argument('start')}, that there was heating throughout, and that the part did "
            "not move"
        )

    def _report_frozen(self, quality: Quality, grid: Floats, taps: Taps | None) -> None:
        positions = self.account.positions(self._times)
        frozen = self._frozen & (positions < self.account.bits)
        quality.figures["frozen_frames"] = int(frozen.sum())
        runs = _runs(frozen)
        if not runs:
            return
        error = np.inf
        if self.found is not None and self.found.is_good:
            expected = self.found.predict(self.account.positions(self._clock.times))
            shown = np.arange(len(expected))
            for run in runs:
                shown[run] = run.start - 1
            missed = expected[shown] - expected
            first = int(np.abs(positions).argmin())
            on_grid = missed[first : first + len(grid)] if taps is None else taps.apply(missed)
            error = quality.figures["frozen_error"] = self._effect(self.found, on_grid)
        longest = max(runs, key=lambda run: run.stop - run.start)
        others = f" and in {counted(len(runs) - 1, 'other place')}" if len(runs) > 1 else ""
        if error <= _MOST_FROZEN_ERROR:
            outcome = "this changes the response by under 1% of its peak"
        else:
            size = f"by about {error:.0%} of its peak" if np.isfinite(error) else "there"
            outcome = f"the response is wrong {size}; switch the calibration off and record again"
        quality.warn(
            f"the image is frozen from frame {longest.start} to {longest.stop - 1}"
            f"{others}, as in a shutter calibration; {outcome}",
            spoils=error > _MOST_FROZEN_ERROR,
        )

    def _effect(self, found: Match, errors: Floats) -> float:
        """About how far errors in the heated frames move the response, against its peak."""
        account = self.account
        taps = account.code.levels - account.code.levels.mean()
        taps /= (taps @ taps) * (account.periods - 1)
        pattern = np.tile(taps, account.periods - 1)[:, None]
        moved = correlate(errors.reshape(account.bits, -1), pattern)
        return float(np.abs(moved).max() / found.peak)


def inspect(
    frames: Frames, clock: Clock, ticks: Floats, account: Account, *, seek: bool
) -> Inspection | None:
    """None if there is no finite pixel to look at. With `seek`, the start is sought."""
    count = _frames_within(clock, account, SEEKING_REACH if seek else REACH)
    inspection = None
    # Where whole frames are dear, they are read only if the first guess missed the part.
    for scout in (True,) if can_scout(frames, count) else (False, True):
        sample = draw_sample(frames, count, account.t_bit * clock.fps, scout)
        if sample is not None:
            inspection = Inspection(sample, clock, ticks, account, seek=seek)
            if inspection.fits:
                break
    return inspection


def sample_only(frames: Frames, clock: Clock, account: Account) -> Sample | None:
    """The mask needs the camera's noise, even where nothing is checked."""
    count = _frames_within(clock, account, REACH)
    return draw_sample(frames, count, account.t_bit * clock.fps, can_scout(frames, count))


def _frames_within(clock: Clock, account: Account, runs: float) -> int:
    end = account.began + runs * account.bits * account.t_bit
    return int(np.searchsorted(clock.times, end, side="right"))


def _surely_frozen(sample: Sample) -> NDArray[np.bool_]:
    """Frames that repeat the one before more exactly than noise lets them by chance."""
    frozen = np.zeros_like(sample.repeats)
    if sample.noise:
        surprise = sample.pixels * np.log10(sample.noise / (0.3 * sample.resolution))
        for run in _runs(sample.repeats):
            frozen[run] = surprise * (run.stop - run.start) > 5 + np.log10(len(frozen))
    return frozen


def _runs(flags: NDArray[np.bool_]) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [slice(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True)]
