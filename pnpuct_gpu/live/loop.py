"""Threads that film and heat, add frames up, judge, and save; the caller's thread watches."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from queue import Queue, SimpleQueue

from pnpuct_gpu.drivers.protocols import Camera, DeviceError, HeatSource
from pnpuct_gpu.drivers.ring import FrameRing
from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.excitation.timing import Excitation
from pnpuct_gpu.excitation.waveform import SAMPLES_PER_FRAME, Waveform, code_levels
from pnpuct_gpu.live.acquisition.intake import DRAINS_FROM, SPARE_SLOTS, Intake
from pnpuct_gpu.live.acquisition.modes import Clocked, Stage, choose_acquisition
from pnpuct_gpu.live.acquisition.part_recording import Losses, PartRecording
from pnpuct_gpu.live.archive import Archive
from pnpuct_gpu.live.during_acquisition import EarlyWork
from pnpuct_gpu.live.options import LiveOptions
from pnpuct_gpu.live.outcomes import Part, Status
from pnpuct_gpu.live.part_processing import PartProcessor, PreviewCallback, ProcessedPart
from pnpuct_gpu.live.safety import Heater, off_at_exit, signals_deferred
from pnpuct_gpu.live.warm_up import warm_up
from pnpuct_gpu.operators.methods import require_recorded
from pnpuct_gpu.units import format_bytes

_WATCH_SECONDS = 0.02
_STATUS_SECONDS = 0.25
_CAMERA_STOP_SECONDS = 10
_RATE_READINGS = 8
_BUFFER_SECONDS = 0.35  # of frames for each of the buffers, in a ring that holds no whole part


class LiveLoop:
    """Heat, film and inspect part after part.

    Making one checks the settings and takes all the memory; `run` then inspects the parts. The
    caller closes camera and source.

    Parameters
    ----------
    camera : Camera
    excitation : Excitation
    source : HeatSource, optional
        Without one the heat is driven from outside.
    options : LiveOptions, optional

    Examples
    --------
    >>> from pnpuct_gpu.drivers import open_camera
    >>> excitation = pn.Excitation(pn.legendre(31, first=-1), t_bit=1, fps=5)
    >>> options = LiveOptions(inspection=analysis.InspectionOptions(threshold=6))
    >>> with open_camera("replay:run.h5", speed=np.inf) as camera:
    ...     status = LiveLoop(camera, excitation, None, options).run(lambda p: print(p.outcome))
    fail
    """

    def __init__(
        self,
        camera: Camera,
        excitation: Excitation,
        source: HeatSource | None = None,
        options: LiveOptions | None = None,
    ) -> None:
        options, info = options or LiveOptions(), camera.info
        self._camera, self._excitation, self._options = camera, excitation, options
        self._acquisition = filming = choose_acquisition(info, source, excitation, options)
        self._require_consistency(source)
        self._source_name = source.name if source else "none"
        self._heater = Heater(source, self._waveform(source)) if source else None
        choice = options.backend.choose()
        self._selection, gpu = choice.select(), choice.gpu
        with gpu.current() if gpu else nullcontext():  # pinning opens a context on that device
            warm_up(info, excitation, options, choice)
            self.ring = FrameRing(
                self._ring_frames(),
                info.shape,
                info.dtype,
                trailer_bytes=info.trailer_bytes,
                pinned=gpu is not None,
            )
            self._processor = PartProcessor(
                self.ring, info, excitation, options, choice, start=filming.start
            )
        self._archive = Archive(options, info.name)
        fixed_length = filming.part_frames if filming.has_fixed_length else None
        self._intake = Intake(camera, self.ring, excitation.fps, fixed_length)
        self._to_follow: SimpleQueue[EarlyWork | None] = SimpleQueue()
        self._to_process: SimpleQueue[EarlyWork | None] = SimpleQueue()
        # Bounded, so that a slow disk holds parts up instead of filling the memory with responses.
        self._to_save: Queue[tuple[PartRecording, ProcessedPart] | None] = Queue(
            options.buffers - 1
        )
        self._errors: list[BaseException] = []
        self._stopping = self._has_run = False
        self._lock = threading.Lock()  # over what `status` reads
        self._undelivered: deque[PartRecording] = deque()
        self._delivered = Status(
            seconds=0, frames=0, rate=0, fill=0, losses=Losses(), parts=0, invalid=0, latency=None
        )
        self._began: float | None = None
        self._ended: float | None = None
        self._readings: deque[tuple[float, int]] = deque([(0, 0)], maxlen=_RATE_READINGS)

    def describe(self) -> dict[str, str]:
        info, ring = self._camera.info, self.ring
        pace = f", at {info.speed:g} times real time" if info.speed != 1 else ""
        backend = f"{self._selection.backend.name} ({self._selection.reason})"
        return {
            "camera": f"{info.name}, {info.shape[0]}x{info.shape[1]} {info.dtype}{pace}",
            "heat source": f"{self._source_name}; {self._acquisition.description}",
            "excitation": str(self._excitation),
            "ring": f"{ring.capacity} frames, {format_bytes(ring.memory.nbytes)}, {ring.kind}",
            "back end": backend,
        }

    def run(
        self,
        on_part: Callable[[Part], object] | None = None,
        *,
        on_verdict: Callable[[Part], object] | None = None,
        on_preview: PreviewCallback | None = None,
        on_status: Callable[[Status], object] | None = None,
        is_part_ready: Callable[[], bool] | None = None,
    ) -> Status:
        """Inspect the parts. However this ends, the heater is off first.

        Parameters
        ----------
        on_part : callable, optional
            Gets each `Part` in order, once its files are whole.
        on_verdict : callable, optional
            Gets each `Part` as soon as it is judged, before its response and its files are made.
        on_preview : callable, optional
            Gets each preview, and may return True or False to say whether the full analysis runs.
        on_status : callable, optional
            Gets the `Status` four times a second, on the caller's thread.
        is_part_ready : callable, optional
            Polled on the filming thread before each part until it says True; it must not block.

        Returns
        -------
        Status

        Examples
        --------
        >>> from pnpuct_gpu.drivers import open_camera
        >>> excitation = pn.Excitation(pn.legendre(31, first=-1), t_bit=1, fps=5)
        >>> with open_camera("replay:run.h5", speed=np.inf) as camera:
        ...     LiveLoop(camera, excitation).run().parts
        1
        """
        if self._has_run:
            raise InputError("a LiveLoop runs once; make another one")
        self._has_run = True
        stage = Stage(
            self.ring,
            self._intake,
            self._heater,
            lambda: self._stopping,
            is_part_ready or (lambda: True),
            self._announce,
        )
        threads = [
            self._thread("filming", lambda: self._film(stage)),
            self._thread("accumulating", self._follow),
            self._thread("computing", lambda: self._compute(on_part, on_verdict, on_preview)),
            self._thread("saving", lambda: self._save(on_part)),
        ]
        with signals_deferred(self.stop) as signals, off_at_exit(self._heater):
            for thread in threads:
                thread.start()
            self._watch(threads, signals, on_status)
            if self._errors:
                raise self._errors[0]
        return self.status()

    def stop(self) -> None:
        """From any thread: heat off, and `run` returns once the filmed parts are delivered."""
        self._stopping = True

    def status(self) -> Status:
        """Once the filming is over, the time stands still and the rate is the whole run's."""
        frames = self._intake.frames
        now = self._ended or time.perf_counter()
        seconds = now - (self._began or now)
        with self._lock:
            waiting, delivered = list(self._undelivered), self._delivered
            then, earlier = (0, 0) if self._ended else self._readings[0]
            self._readings.append((seconds, frames))
        return replace(
            delivered,
            seconds=seconds,
            frames=frames,
            rate=(frames - earlier) / max(seconds - then, 1e-9),
            fill=sum(
                len(each.positions) - each.needed_from for each in waiting if not each.released
            )
            / self.ring.capacity,
            losses=sum((filmed.losses for filmed in waiting), delivered.losses),
        )

    def _require_consistency(self, source: HeatSource | None) -> None:
        info, options = self._camera.info, self._options
        if info.part_frames is None:
            if options.preparing.start not in (None, "auto"):
                raise InputError(
                    f"a number for {argument('start')} is for a replay; a camera's cold frames "
                    f"are {argument('lead_in')}"
                )
        elif source is not None:
            raise InputError(
                f"{source.name} would heat a real part while a {info.name} is inspected; choose "
                "a real camera"
            )
        elif options.pause:
            raise InputError(
                f"a replay plays its parts back to back; leave {argument('pause')} out"
            )
        elif info.part_frames < 0.5 * self._excitation.total_frames:  # it may have lost some
            require_recorded(self._excitation, 0, info.part_frames)

    @property
    def _drains(self) -> bool:
        """Whether no frame is needed again once it is added, so that its slot can go back."""
        options, rate = self._options, self._camera.info.part_rate or math.nan
        is_on_grid = isinstance(self._acquisition, Clocked) or math.isclose(
            rate, self._excitation.fps
        )
        is_wanted = options.needs_responses or options.record or options.preview
        return is_on_grid and self._acquisition.start is not None and not is_wanted

    def _ring_frames(self) -> int:
        buffers, speed = self._options.buffers, self._camera.info.speed
        whole_parts = buffers * (self._acquisition.part_frames + SPARE_SLOTS)
        if not self._drains:
            return whole_parts
        rate = self._excitation.fps * (speed if speed < math.inf else 1)
        passing = buffers * max(2 * DRAINS_FROM, round(_BUFFER_SECONDS * rate))
        return min(whole_parts, (self._acquisition.start or 0) + passing)

    def _waveform(self, source: HeatSource) -> Waveform:
        clocks = isinstance(self._acquisition, Clocked)
        return Waveform.from_levels(
            code_levels(self._excitation, on_off=source.on_off),
            self._excitation.fps,
            lead_in=self._options.lead_in,
            samples_per_frame=SAMPLES_PER_FRAME if clocks else 1,
            trigger=clocks,
        )

    def _thread(self, name: str, work: Callable[[], None]) -> threading.Thread:
        return threading.Thread(target=self._guarded, args=[work], name=name, daemon=True)

    def _guarded(self, work: Callable[[], object]) -> None:
        try:
            work()
        except BaseException as error:
            self._errors.append(error)
            self.stop()

    def _watch(
        self,
        threads: list[threading.Thread],
        signals: list[int],
        on_status: Callable[[Status], object] | None,
    ) -> None:
        """A second signal gives up waiting for the last results."""
        shown = time.monotonic()
        while (busy := [each for each in threads if each.is_alive()]) and len(signals) < 2:
            busy[0].join(_WATCH_SECONDS)
            if self._stopping:
                self._lock_out()  # the filming thread may be stuck in the camera's SDK
            elif on_status and time.monotonic() - shown > _STATUS_SECONDS:
                shown = time.monotonic()
                self._guarded(lambda: on_status(self.status()))
        self._lock_out()
        threads[0].join(_CAMERA_STOP_SECONDS)  # the caller is about to close the camera

    def _lock_out(self) -> None:
        if self._heater:
            with suppress(DeviceError):  # the last attempt, as `run` ends, reports it
                self._heater.lock_out()

    def _announce(self, filmed: PartRecording) -> None:
        filmed.number += self._archive.last_number
        filmed.is_draining = self._drains
        with self._lock:
            self._undelivered.append(filmed)
        early = self._processor.early_work(filmed)
        self._to_follow.put(early)
        self._to_process.put(early)

    def _film(self, stage: Stage) -> None:
        try:
            self._camera.arm(self.ring)
            self._intake.lend()
            self._camera.start()
            self._began = time.perf_counter()
            self._intake.last_heard = time.monotonic()
            self._acquisition.run(stage)
        finally:
            self._ended = time.perf_counter()
            self._to_follow.put(None)
            self._to_process.put(None)
            self._lock_out()  # first, because a camera that has gone takes seconds to give up
            self._camera.stop()

    def _follow(self) -> None:
        """After an error it goes on, as the computing thread waits for every part."""
        while (early := self._to_follow.get()) is not None:
            self._guarded(early.follow)

    def _compute(
        self,
        on_part: Callable[[Part], object] | None,
        on_verdict: Callable[[Part], object] | None,
        on_preview: PreviewCallback | None,
    ) -> None:
        saves = self._options.output or self._options.record

        def tell(part: Part) -> None:
            assert on_verdict
            on_verdict(self._archive.planned(part))

        try:
            while (early := self._to_process.get()) is not None:
                done = early.filmed, self._processor.process(early, on_preview, on_verdict and tell)
                if saves:
                    self._to_save.put(done)
                else:
                    self._deliver(*done, on_part)
                del done, early  # so that the response's memory is free for the next part
        finally:
            self._to_save.put(None)

    def _save(self, on_part: Callable[[Part], object] | None) -> None:
        """After an error it only empties the queue, so that the computing thread can end."""
        try:
            while (done := self._to_save.get()) is not None:
                self._deliver(*done, on_part)
                del done
        except BaseException:
            self.stop()
            while self._to_save.get() is not None:
                pass
            raise

    def _deliver(
        self,
        filmed: PartRecording,
        processed: ProcessedPart,
        on_part: Callable[[Part], object] | None,
    ) -> None:
        if filmed.is_void:
            return
        raw_file = result_file = None
        try:
            raw_file = None if filmed.was_stopped else self._archive.save_raw(processed)
            filmed.released = True
            result_file = self._archive.save_result(processed, raw_file)
        except InputError as error:  # a full disk ends the run, but the line gets this verdict
            self._errors.append(error)
            self.stop()
        latency = time.perf_counter() - filmed.last_arrival
        part = replace(processed.part, raw_file=raw_file, result_file=result_file, latency=latency)
        with self._lock:
            self._undelivered.remove(filmed)
            before = self._delivered
            self._delivered = replace(
                before,
                losses=before.losses + filmed.losses,
                parts=before.parts + 1,
                invalid=before.invalid + (not part.valid),
                latency=latency,
            )
        if on_part:
            on_part(part)
