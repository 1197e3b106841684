"""From a part's frames in the ring to its response and its verdict."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.analysis.verdict import InspectionOptions, Verdict, inspect_response
from pnpuct_gpu.backends.cuda.backend import CudaBackend
from pnpuct_gpu.backends.cuda.memory import DeviceMemoryError
from pnpuct_gpu.backends.cuda.transfers.feed import Feed
from pnpuct_gpu.backends.protocol import Backend
from pnpuct_gpu.drivers.protocols import CameraInfo
from pnpuct_gpu.drivers.ring import FrameRing
from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.live.acquisition.part_recording import PartRecording
from pnpuct_gpu.live.bands import Bands
from pnpuct_gpu.live.during_acquisition import EarlyWork
from pnpuct_gpu.live.options import LiveOptions
from pnpuct_gpu.live.outcomes import Part
from pnpuct_gpu.live.response_memory import ResponseMemory
from pnpuct_gpu.operators.methods import make_plan, make_preview_plan
from pnpuct_gpu.prepare.pixels.mask import judge_pixels, repair_pixels
from pnpuct_gpu.prepare.preview import PreviewFrames, preview_times
from pnpuct_gpu.prepare.recording import Prepared, prepare_recording
from pnpuct_gpu.prepare.region import crop
from pnpuct_gpu.threads import usable_cores

PreviewCallback = Callable[[Part], bool | None]


class _Invalid(Exception):
    """Why a part cannot be computed."""


@dataclass(frozen=True, eq=False)
class ProcessedPart:
    part: Part
    recording: Recording  # its frames lie in the ring
    prepared: Prepared | None = None


class PartProcessor:
    """One thread uses it. It follows the steps of `pnpuct process`, so their results agree."""

    def __init__(
        self,
        ring: FrameRing,
        info: CameraInfo,
        excitation: Excitation,
        options: LiveOptions,
        backend: Backend,
        *,
        start: int | None,
        most_frames: int,
    ) -> None:
        """`start` is the frame at which a whole part's heating starts, if that is known."""
        self._ring, self._info, self._excitation, self._options = ring, info, excitation, options
        self._start = start
        self._sure_frames = (start or 0) + excitation.total_frames
        on_gpu = backend.name == "cuda"
        if on_gpu:
            self._bands = Bands(backend, 1)
        else:
            single = replace(options.backend, name=backend.name, threads=1).select().backend
            self._bands = Bands(single, options.backend.threads or usable_cores())
        image = crop(ring.frames(np.arange(1)), options.preparing.roi)[0].shape[1:]
        self._memory = ResponseMemory((excitation.frames_per_period, *image), on_gpu)
        self.feed: Feed | None = None
        latest = max(0, most_frames - excitation.total_frames) if start is None else start
        plan = make_plan(excitation, options.method, latest)
        if isinstance(backend, CudaBackend) and options.preparing.roi is None:
            with suppress(DeviceMemoryError):  # the part then goes up tile by tile
                self.feed = backend.open_feed(plan, info.shape, info.dtype)

    def close(self) -> None:
        if self.feed:
            self.feed.close()

    def examine(
        self, take: PartRecording, on_preview: PreviewCallback | None = None
    ) -> ProcessedPart:
        """Follows the take while it is filmed. On return, no device reads its frames any more."""
        early_work = EarlyWork(self._ring, take, self.feed, self._sure_frames)
        try:
            if self._options.preparing.roi is None:
                early_work.follow()
            take.closed.wait()
            recording = self._recording(take)
            try:
                prepared, response = self._check(take, recording, early_work)
            except _Invalid as reason:
                return ProcessedPart(self._invalid(take, str(reason)), recording)
            if response is None:
                # Only frames that are used as they came can profit from what was done ahead.
                ahead = early_work if prepared.frames is recording.frames else None
                part = self._analyse(take, prepared, ahead, on_preview)
            else:
                part = self._full_part(take, prepared, response)
            return ProcessedPart(part, recording, prepared)
        finally:
            if self.feed:
                self.feed.wait()

    def _recording(self, take: PartRecording) -> Recording:
        fps = self._excitation.fps
        stamped = self._options.preparing.timestamps
        times = np.array(take.times) if stamped else np.array(take.indices) / fps
        return Recording(
            self._ring.frames(np.array(take.positions, np.int64)),
            "live",
            fps=fps,
            times=np.round(times - times[:1].sum(), 9),
            units=self._info.units,
            excitation=self._excitation,
            start=take.start,
            simulated=self._info.simulated,
        )

    def _check(
        self, take: PartRecording, recording: Recording, early_work: EarlyWork
    ) -> tuple[Prepared, NDArray[np.float32] | None]:
        """The checks use one core. Where they will likely change nothing, the others compute."""
        options = self._options
        is_whole = len(take.positions) >= self._sure_frames and not take.losses.missing
        is_plain = not (options.preview or options.preparing.roi or self.feed)
        if take.start != self._start or take.start is None or not (is_whole and is_plain):
            return self._prepare(take, recording), None
        plan = make_plan(self._excitation, options.method, take.start)
        response = self._memory.take((plan.output_frames, *self._info.shape))
        checked: list[Prepared] = []

        def check() -> bool:
            try:
                checked.append(prepared := self._prepare(take, recording))
            except _Invalid:
                return False
            if prepared.frames is recording.frames and prepared.excitation == self._excitation:
                statistics = early_work.statistics(plan.input_frames)
                if statistics is not None:
                    prepared.mask = judge_pixels(statistics, prepared, options.preparing)
            return prepared.mask is not None

        if self._bands.compute(plan, recording.frames, response, beside=check):
            return checked[0], response
        return checked[0] if checked else self._prepare(take, recording), None

    def _prepare(self, take: PartRecording, recording: Recording) -> Prepared:
        if take.faults:
            raise _Invalid("; ".join(take.faults))
        count, needed = len(take.positions), self._excitation.total_frames
        if count < max(3, needed / 2):
            raise _Invalid(f"only {count} frames of {needed} arrived whole")
        options = replace(
            self._options.preparing,
            code=None,
            t_bit=None,
            fps=None,
            periods=None,
            start="auto" if take.start is None else take.start,
            timestamps=True,
        )
        try:
            prepared = prepare_recording(recording, options)
        except InputError as error:
            raise _Invalid(str(error)) from error
        assert recording.times is not None
        began = prepared.quality.figures["start_time"]
        if (recording.times[prepared.start] - began) * self._excitation.fps > 0.5:
            # A file names its start by a frame, so this part could not be processed again.
            prepared.quality.warn("the frame at which the heating starts was lost", spoils=True)
        return prepared

    def _analyse(
        self,
        take: PartRecording,
        prepared: Prepared,
        ahead: EarlyWork | None,
        on_preview: PreviewCallback | None,
    ) -> Part:
        options, excitation = self._options, prepared.excitation
        plan = make_plan(excitation, options.method, prepared.start)
        frames = prepared.frames
        statistics = ahead.statistics(plan.input_frames) if ahead else None

        def judge() -> None:
            if prepared.mask is None and statistics is not None:
                prepared.mask = judge_pixels(statistics, prepared, options.preparing)

        if options.preview:
            if statistics is None:
                statistics = self._bands.measure(plan, frames, None)
            first_look = self._preview(take, prepared, options.preview, judge)
            wanted = on_preview(first_look) if on_preview else None
            if wanted is None:
                wanted = options.screen is None or not first_look.passed
            if not wanted:
                return first_look
        response = self._memory.take((plan.output_frames, *frames.shape[1:]))
        if ahead and self.feed and self.feed.has_room_for(plan):
            ahead.upload()
            self.feed.finish(response, plan)
            if statistics is None:
                statistics = self._bands.measure(plan, frames, None)
        elif statistics is None:
            statistics = self._bands.measure(plan, frames, response)
        else:
            self._bands.compute(plan, frames, response, beside=judge)
        judge()
        return self._full_part(take, prepared, response)

    def _full_part(
        self, take: PartRecording, prepared: Prepared, response: NDArray[np.float32]
    ) -> Part:
        times = prepared.excitation.response_times()
        return self._part(take, prepared, response, times, self._options.inspection)

    def _preview(
        self, take: PartRecording, prepared: Prepared, mode: str, judge: Callable[[], None]
    ) -> Part:
        options, excitation = self._options, prepared.excitation
        plan = make_preview_plan(excitation, options.method, mode)
        response = np.empty((plan.output_frames, *prepared.frames.shape[1:]), np.float32)
        frames = PreviewFrames(prepared.frames, excitation, prepared.start, mode)
        self._bands.compute(plan, frames, response, beside=judge)
        inspection = options.inspection
        if inspection and options.screen is not None:
            inspection = replace(inspection, threshold=options.screen)
        part = self._part(take, prepared, response, preview_times(excitation, mode), inspection)
        return replace(part, preview=mode)

    def _part(
        self,
        take: PartRecording,
        prepared: Prepared,
        response: NDArray[np.float32],
        times: NDArray[np.float64],
        inspection: InspectionOptions | None,
    ) -> Part:
        mask, quality = prepared.mask, prepared.quality
        assert mask is not None
        if self._options.preparing.repair:
            repair_pixels(response, mask)
        verdict = None
        if inspection:
            verdict = inspect_response(
                response,
                times,
                prepared.excitation.t_bit,
                inspection,
                mask=mask,
                quality_ok=quality.ok,
                origin=prepared.origin,
            )
        return replace(
            self._bare_part(take, quality.ok, quality.warnings, verdict),
            start=prepared.start,
            response=response,
            times=times,
            mask=mask,
        )

    def _invalid(self, take: PartRecording, reason: str) -> Part:
        inspection, verdict = self._options.inspection, None
        if inspection:
            verdict = Verdict(False, f"not inspected: {reason}", (), inspection.threshold, 0.0)
        return self._bare_part(take, False, [reason], verdict)

    def _bare_part(
        self, take: PartRecording, valid: bool, warnings: list[str], verdict: Verdict | None
    ) -> Part:
        overrun = (
            f"overrun: {take.losses.overrun} frames were dropped because results are taken more "
            f"slowly than parts are filmed; add a {argument('pause')}, or more "
            f"{argument('buffers')} for a passing delay"
        )
        return Part(
            number=take.number,
            valid=valid,
            warnings=(*[overrun] * bool(take.losses.overrun), *warnings),
            frames=len(take.positions),
            losses=take.losses,
            simulated=self._info.simulated,
            verdict=verdict,
            latency=time.perf_counter() - take.last_arrival,
        )
