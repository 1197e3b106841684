"""Hands a part's frames in the ring to the pipeline, with what was done while they arrived."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pnpuct_gpu.analysis.verdict import Verdict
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
from pnpuct_gpu.live.during_acquisition import EarlyWork
from pnpuct_gpu.live.options import LiveOptions
from pnpuct_gpu.live.outcomes import Part
from pnpuct_gpu.live.response_memory import ResponseMemory
from pnpuct_gpu.operators.methods import make_plan
from pnpuct_gpu.parallel.tile_loop import TileLoop
from pnpuct_gpu.pipeline.result import Result
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.pipeline.steps import Job
from pnpuct_gpu.pipeline.stores import MemoryStore
from pnpuct_gpu.prepare.pixels.mask import measure_recording
from pnpuct_gpu.prepare.region import crop
from pnpuct_gpu.threads import usable_cores

PreviewCallback = Callable[[Part], bool | None]

# Frames that are bridged or wrap round the ring are copied; the allocator reuses blocks this small.
_BYTES_PER_THREAD = 90 * 2**20


@dataclass(frozen=True, eq=False)
class ProcessedPart:
    part: Part
    recording: Recording  # its frames lie in the ring
    result: Result | None = None


class PartProcessor:
    """One thread uses it."""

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
        self._sure_frames = (start or 0) + excitation.total_frames
        self._settings = Settings(
            # The recording states the excitation, and its times are the ones to believe.
            preparing=replace(
                options.preparing, code=None, t_bit=None, fps=None, periods=None, timestamps=True
            ),
            method=options.method,
            backend=replace(options.backend, name=backend.name),
            inspection=options.inspection,
        )
        image = crop(ring.frames(np.arange(1)), options.preparing.roi)[0].shape[1:]
        self._memory = ResponseMemory(
            (excitation.frames_per_period, *image), backend.name == "cuda"
        )
        self.feed: Feed | None = None
        latest = max(0, most_frames - excitation.total_frames) if start is None else start
        plan = make_plan(excitation, options.method, latest)
        if isinstance(backend, CudaBackend) and options.preparing.roi is None:
            with suppress(DeviceMemoryError):  # the part then goes up tile by tile
                self.feed = backend.open_feed(plan, info.shape, info.dtype)

    def close(self) -> None:
        if self.feed:
            self.feed.close()

    def process(
        self, filmed: PartRecording, on_preview: PreviewCallback | None = None
    ) -> ProcessedPart:
        """Follows the part while it is filmed. On return, no device reads its frames any more."""
        early = EarlyWork(self._ring, filmed, self.feed, self._sure_frames)
        try:
            if self._options.preparing.roi is None:
                early.follow()
            filmed.closed.wait()
            recording = self._recording(filmed)
            try:
                job = self._prepare(filmed, recording)
            except InputError as error:
                return ProcessedPart(self._part(filmed, None, str(error)), recording)
            # Only frames that are used as they came can profit from what was done ahead.
            is_as_filmed = job.parts[0].frames is recording.frames
            result = self._complete(filmed, job, early if is_as_filmed else None, on_preview)
            return ProcessedPart(self._part(filmed, result), recording, result)
        finally:
            if self.feed:
                self.feed.wait()

    def _recording(self, filmed: PartRecording) -> Recording:
        fps = self._excitation.fps
        stamped = self._options.preparing.timestamps
        times = np.array(filmed.times) if stamped else np.array(filmed.indices) / fps
        return Recording(
            self._ring.frames(np.array(filmed.positions, np.int64)),
            "live",
            fps=fps,
            times=np.round(times - times[:1].sum(), 9),
            units=self._info.units,
            excitation=self._excitation,
            start=filmed.start,
            simulated=self._info.simulated,
        )

    def _prepare(self, filmed: PartRecording, recording: Recording) -> Job:
        if filmed.faults:
            raise InputError("; ".join(filmed.faults))
        count, needed = len(filmed.positions), self._excitation.total_frames
        if count < max(3, needed / 2):
            raise InputError(f"only {count} frames of {needed} arrived whole")
        start: int | Literal["auto"] = "auto" if filmed.start is None else filmed.start
        preparing = replace(self._settings.preparing, start=start)
        job = Job.prepare([recording], replace(self._settings, preparing=preparing))
        (prepared,) = job.parts
        assert recording.times is not None
        began = prepared.quality.figures["start_time"]
        if (recording.times[prepared.start] - began) * self._excitation.fps > 0.5:
            # A file names its start by a frame, so this part could not be processed again.
            prepared.quality.warn("the frame at which the heating starts was lost", spoils=True)
        return job

    def _complete(
        self,
        filmed: PartRecording,
        job: Job,
        early: EarlyWork | None,
        on_preview: PreviewCallback | None,
    ) -> Result:
        options, (prepared,) = self._options, job.parts
        prepared.statistics = early.statistics(prepared.frames_used) if early else None
        if options.preview:
            if prepared.statistics is None:  # a preview's own few frames would hide bad pixels
                prepared.statistics = measure_recording(prepared, self._loop())
            inspection = options.inspection
            if inspection and options.screen is not None:
                inspection = replace(inspection, threshold=options.screen)
            settings = replace(job.settings, preview=options.preview, inspection=inspection)
            result = replace(job, settings=settings).complete(self._loop(), MemoryStore())
            first_look = self._part(filmed, result)
            wanted = on_preview(first_look) if on_preview else None
            if wanted is None:
                wanted = options.screen is None or not first_look.passed
            if not wanted:
                return result
        response, plan = self._memory.take(job.layout.shape), job.plan(prepared)
        if early and self.feed and self.feed.has_room_for(plan):
            early.upload()
            self.feed.finish(response, plan)
            job = replace(job, is_computed=True)
        return job.complete(self._loop(), MemoryStore(response))

    def _loop(self) -> TileLoop:
        cores = self._options.backend.threads or usable_cores()
        loop = TileLoop(cores * _BYTES_PER_THREAD)
        loop.threads = cores  # none waits for a disk, and the camera's thread needs its turn
        return loop

    def _part(self, filmed: PartRecording, result: Result | None, fault: str = "") -> Part:
        """Without a result, the part is invalid for the `fault`."""
        overrun = (
            f"overrun: {filmed.losses.overrun} frames were dropped because results are taken more "
            f"slowly than parts are filmed; add a {argument('pause')}, or more "
            f"{argument('buffers')} for a passing delay"
        )
        warnings = result.warnings if result else [fault]
        part = Part(
            number=filmed.number,
            valid=bool(result and result.quality_ok),
            warnings=(*[overrun] * bool(filmed.losses.overrun), *warnings),
            frames=len(filmed.positions),
            losses=filmed.losses,
            simulated=self._info.simulated,
            latency=time.perf_counter() - filmed.last_arrival,
        )
        if result is None:
            if asked := self._options.inspection:
                verdict = Verdict(False, f"not inspected: {fault}", (), asked.threshold, 0.0)
                return replace(part, verdict=verdict)
            return part
        return replace(
            part,
            verdict=result.verdict,
            start=result.attributes["start"],
            preview=result.attributes["preview"] or None,
            response=result.response,
            times=result.times,
            mask=result.mask,
        )
