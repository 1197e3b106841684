"""The steps from frames to a verdict, for files, arrays, batches and cameras alike.

    prepare ─ respond ─ judge ─ store

A job can be pickled, so that any process of a cluster can take any step.
"""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends import costs
from pnpuct_gpu.backends.cpu.accumulator import accumulated
from pnpuct_gpu.backends.cpu.compiler.crew import hired
from pnpuct_gpu.backends.cuda.memory import DeviceMemoryError
from pnpuct_gpu.backends.selection import BackendOptions, Choice
from pnpuct_gpu.errors import InputError, argument, command_line
from pnpuct_gpu.io import layout
from pnpuct_gpu.io.frames import ArrayFrames, Frames
from pnpuct_gpu.io.identity import InputFile, require_unchanged
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.io.result import PIXEL_SIZE, DriftTerms, result_attributes
from pnpuct_gpu.io.storage.copies import renamed
from pnpuct_gpu.operators.methods import METHODS
from pnpuct_gpu.operators.shots import require_matched
from pnpuct_gpu.parallel.array_kinds import as_lazy
from pnpuct_gpu.parallel.one_pass import Gathered, gather
from pnpuct_gpu.parallel.tile_loop import TileLoop
from pnpuct_gpu.parallel.tiling import Tile
from pnpuct_gpu.pipeline.compact import CompactPlan, coded_plan, pulse_plan, with_power
from pnpuct_gpu.pipeline.options.settings import Settings
from pnpuct_gpu.pipeline.results.residence import Resident, fits_on_gpu
from pnpuct_gpu.pipeline.results.result import Result, RunDetails
from pnpuct_gpu.pipeline.stores import FileStore, ResponseLayout, Store
from pnpuct_gpu.prepare.drift import Drift
from pnpuct_gpu.prepare.excitation import stated_shot
from pnpuct_gpu.prepare.pixels.mask import judge_pixels
from pnpuct_gpu.prepare.prepared import Prepared
from pnpuct_gpu.prepare.preview import PreviewFrames, preview_times
from pnpuct_gpu.prepare.pulses import AboveBaseline, is_plain_pulse
from pnpuct_gpu.prepare.quality import Quality
from pnpuct_gpu.prepare.recording import prepare_recordings
from pnpuct_gpu.prepare.region import CroppedFrames
from pnpuct_gpu.threads import single_threaded_blas

if TYPE_CHECKING:
    from pnpuct_gpu.analysis.verdict import Verdict

_SLIGHT_BEND = 0.05  # a lamp's lag in bits, or its droop
_COMPACT = "compact"  # as a route: a verdict alone needs no more


class TileReport(NamedTuple):
    gathered: list[Gathered]  # of each recording, unless that was done before
    backend: str
    reason: str
    route: str


@dataclass(frozen=True, eq=False)
class Job:
    """One recording, or the two of a Golay pair, whose responses are summed."""

    settings: Settings
    parts: Sequence[Prepared]
    names: Sequence[str]
    files: Sequence[InputFile]
    units: str | None
    simulated: bool
    # What need not be done again, as of a part that was followed while it was filmed:
    gathered: Sequence[Gathered] = ()  # of each recording
    statistics: NDArray[np.float32] | None = None  # of all frames, for a preview's mask
    verdict: "Verdict | None" = None

    @classmethod
    @single_threaded_blas()
    def prepare(
        cls, recordings: Sequence[Recording], settings: Settings, files: Sequence[InputFile] = ()
    ) -> "Job":
        """Find the start, read the clock, and compare the frames with their heating."""
        first = recordings[0]
        if layout.is_result(first):
            raise InputError(f"{first.path} is a result already; give the recording that it is of")
        if "quality_ok" in first.details:
            raise InputError(
                f"{first.path} is an xarray of a result; give the result's own file, or what "
                "xarray.open_dataarray makes of this one"
            )
        settings = _settled(settings, first)
        if settings.preparing.pulse is not None or stated_shot(first, settings.preparing):
            require_matched(str(settings.method), settings.preview)
            if settings.drift:
                raise InputError(f"{argument('drift')} needs a periodic code; leave it out")
        parts = prepare_recordings(recordings, settings.preparing)
        urls = settings.origin.names if settings.origin else {}
        names = [renamed(str(each.path or each.format), urls) for each in recordings]
        for part in parts:
            part.quality.warnings = [renamed(line, urls) for line in part.quality.warnings]
            _settle_power(part, settings)
        simulated = any(each.simulated for each in recordings)
        return cls(settings, parts, names, files, first.units, simulated)

    def complete(self, loop: TileLoop, store: Store) -> Result:
        """One pass gives the compact response and, if the store keeps it, the full one."""
        response, inputs = self.layout, list(map(self._input, self.parts))
        job, work = self, self._work(store, math.prod(response.image))
        choice = None if loop.is_remote else loop.choose(self.settings.backend, work)
        plans = [self.compact(part).plan if store.keeps_response else None for part in self.parts]
        is_whole = choice and (not store.keeps_response or fits_on_gpu(choice, inputs, plans))
        if is_whole and not self.gathered:
            gathered = [
                gather(frames, self.compact(part).weights, loop, plan)
                for frames, part, plan in zip(inputs, self.parts, plans, strict=True)
            ]
            job = replace(self, gathered=gathered)
        if choice and not store.keeps_response:
            how = (job.gathered[0].backend, choice.reason, _COMPACT)
            # First, as no thread can start while another unmaps.
            with hired(math.prod(response.image), self.settings.backend.threads):
                loop.end_maps()
                return job.finish(store, [], [TileReport([], *how)])
        # The input counts twice, as readers that convert or reorder it hold a copy meanwhile.
        pixel_bytes = sum(
            2 * self.compact(part).weights.frames * frames.dtype.itemsize + 4 * len(response.times)
            for frames, part in zip(inputs, self.parts, strict=True)
        )
        store.claim_memory(response, loop)
        tiling = loop.cut(inputs[0], pixel_bytes)
        if choice and (resident := Resident.of(job.gathered, choice, loop, tiling)):
            store = resident.store_for(store, self.settings)
            store.begin(response, tiling.tiles[0].shape)
            how = ("cuda", choice.reason, resident.route_for(plans[0]))
            return job.finish(store, tiling.tiles, [TileReport([], *how)], resident)
        store.begin(response, tiling.tiles[0].shape)
        options = loop.backend_for(choice.options if choice else self.settings.backend, tiling)
        respond = partial(job.respond, replace(choice, options=options) if choice else options)
        reports = loop.map(partial(respond, store, loop.share), tiling.tiles, tiling.threads)
        loop.end_maps()
        return loop.call(partial(job.finish, store, tiling.tiles, reports))

    @property
    def layout(self) -> ResponseLayout:
        part, mode = self.parts[0], self.settings.preview
        times = part.pulse_times
        if times is None:
            excitation = part.excitation
            times = preview_times(excitation, mode) if mode else excitation.response_times()
        return ResponseLayout(times, part.frames.shape[1:], part.origin, self.units)

    def compact(self, part: Prepared) -> CompactPlan:
        t_bit = part.quality.figures.get("pulse", part.excitation.t_bit)
        edges = window_edges(self.layout.times, t_bit, self.settings)
        if part.baseline is not None:
            return pulse_plan(part.start, part.baseline, edges)
        method, preview = str(self.settings.method), self.settings.preview
        compact = coded_plan(part.excitation, method, part.start, preview, edges)
        return with_power(compact, part.power) if part.power else compact

    def respond(
        self, backend: Choice | BackendOptions, store: Store, memory: int, tile: Tile
    ) -> TileReport:
        """A cluster's worker gets only the wish for a back end, and chooses for itself."""
        if isinstance(backend, BackendOptions):
            backend = backend.choose(self._work(store, math.prod(tile.shape)))
        out, gathered = store.buffer(tile), []
        for part in self.parts:
            compact, frames = self.compact(part), CroppedFrames(self._input(part), *tile)
            plan = compact.plan if store.keeps_response else None
            own: Gathered | None = None
            if backend.gpu and not self.gathered:
                loop = TileLoop(memory, backend.options.threads, choice=backend)
                with suppress(DeviceMemoryError):  # `apply` gets by with less
                    own = gather(frames, compact.weights, loop, plan)
            target = out if part is self.parts[0] else np.empty_like(out)
            rows, columns = (slice(0, length) for length in tile.shape)
            if own and own.response is not None:
                own.response.read_into(target, slice(0, len(out)), rows, columns)
            elif not own or store.keeps_response:
                values = frames.borrow(slice(0, compact.weights.frames), rows, columns, memory)
                if not (own or self.gathered):
                    own = Gathered.of(accumulated(values, compact.weights))
                if plan:
                    backend.select().backend.apply(plan, values, target)
                elif part.baseline is not None and store.keeps_response:
                    target[...] = AboveBaseline(ArrayFrames(values), part.start, part.baseline)[:]
            if plan and target is not out:
                out += target
            gathered += [own._replace(response=None)] if own else []
        store.write(tile, out)
        if plan:
            selection = backend.select()
            used = selection.backend
            return TileReport(gathered, used.name, selection.reason, used.route_for(plan))
        if store.keeps_response:
            return TileReport(gathered, "none", "a plain pulse is its own response", "none")
        return TileReport(gathered, gathered[-1].backend, backend.reason, _COMPACT)

    @single_threaded_blas()
    def finish(
        self,
        store: Store,
        tiles: list[Tile],
        reports: Sequence[TileReport],
        resident: Resident | None = None,
    ) -> Result:
        """After the pass: the mask, the drift, the verdict and the attributes.

        A response that is `resident` on a GPU has yet to reach the store.
        """
        for each in self.files:
            require_unchanged(*each)
        store.join(is_repeatable=not (self.settings.drift or self.parts[0].power))
        gathered = self.gathered or [
            Gathered.joined(tiles, list(pieces))
            for pieces in zip(*(report.gathered for report in reports), strict=True)
        ]
        # A job may be completed twice, first as a preview, and each time has its own findings.
        parts = [replace(part, quality=deepcopy(part.quality)) for part in self.parts]
        settings, first, response = self.settings, parts[0], self.layout
        mask = np.zeros(response.image, np.uint8)
        compacts = list(map(self.compact, parts))
        with hired(mask.size, settings.backend.threads):
            for own, part in zip(gathered, parts, strict=True):
                statistics = own.statistics if self.statistics is None else self.statistics
                mask |= judge_pixels(statistics, part, settings.preparing)
            drift = compacts[0].drift(gathered[0].sums, mask)
        quality = _joined(parts, self.names, mask)
        if drift is not None:
            _report_drift(drift, quality, settings, store)
        drift = drift if drift is not None and drift.images.any() else None
        repaired = mask if settings.preparing.repair and mask.any() else None
        removed = compacts[0].to_remove(gathered[0].sums, drift if settings.drift else None)
        if resident:
            resident.deliver(store, removed)
        store.correct(repaired, None if resident else removed, settings)
        excitation = first.excitation.pair if len(self.parts) > 1 else first.excitation
        backend, reason, route = (
            ", ".join(sorted({getattr(report, name) for report in reports}))
            for name in ("backend", "reason", "route")
        )
        attributes = quality.figures | result_attributes(
            excitation,
            method=str(settings.method) if first.pulse_times is None else "plain pulse",
            backend=backend,
            source=self.names[0],
            units=self.units,
            start=first.start,
            simulated=self.simulated,
            quality_ok=quality.ok,
            warnings=quality.warnings,
            preview=settings.preview,
        )
        if settings.inspection and settings.inspection.pixel_size:
            attributes[PIXEL_SIZE] = settings.inspection.pixel_size
        if settings.record:
            attributes = settings.record.attributes(attributes)
        if self.files and isinstance(store, FileStore):
            urls, fingerprint = settings.origin or ({}, None)
            attributes["fingerprint"] = fingerprint or settings.fingerprint(self.files[0].identity)
            if settings.flags is not None:
                target = renamed(str(store.target), urls)
                words = ["pnpuct", "process", self.names[0], f"--output={target}"]
                attributes["command"] = command_line([*words, *settings.flags])
        input_bytes = sum(part.frames.nbytes for part in self.parts)
        result = Result(
            store.path,
            as_lazy(resident.array) if resident and not store.keeps_response else store.response,
            response.times,
            response.origin,
            mask,
            excitation,
            attributes,
            DriftTerms(drift.images, drift.curves) if drift is not None else None,
            run=RunDetails(reason, route, len(tiles) or 1, input_bytes, quality.figures),
            placement=resident.placement(settings) if resident else None,
        )
        if settings.inspection:
            means = reduce(np.add, map(CompactPlan.means, compacts, (own.sums for own in gathered)))
            if settings.keeps_means:
                return replace(result, means=means)
            verdict = self.verdict or result.judge(
                means, settings.inspection, settings.backend.threads
            )
            result = replace(result, verdict=verdict)
            attributes["verdict"] = json.dumps(verdict.as_dict())
        if settings.drift:
            result = replace(result, drift=None)
        store.annotate(result)
        return result

    def _work(self, store: Store, pixels: int) -> costs.Work:
        """What `auto` weighs, for so many pixels."""
        work = costs.Work()
        for part in self.parts:
            frames, compact = self._input(part), self.compact(part)
            sums, count = compact.weights.matrix.shape
            work += costs.crossing(count * pixels * frames.dtype.itemsize)
            work += costs.compacting(count, pixels, sums)
            if compact.plan and store.keeps_response:
                work += costs.compressing(compact.plan, pixels)
        return work + costs.mapping(len(self.layout.times) * pixels * self.settings.maps)

    def _input(self, part: Prepared) -> Frames:
        if mode := self.settings.preview:
            return PreviewFrames(part.frames, part.excitation, part.start, mode)
        return part.frames


def window_edges(times: NDArray[np.float64], t_bit: float, settings: Settings) -> tuple[int, ...]:
    if settings.inspection is None:
        return ()
    from pnpuct_gpu.analysis.verdict import verdict_windows  # only a verdict needs it

    return verdict_windows(times, t_bit).edges


def _settled(settings: Settings, recording: Recording) -> Settings:
    """With what the user left to the recording."""
    preparing, added = settings.preparing, []
    name = stated_shot(recording, preparing)
    if (
        settings.method is None
        and preparing.pulse is None
        and preparing.drive is None
        and is_plain_pulse(recording, preparing, name)
    ):
        preparing, added = replace(preparing, pulse="auto"), ["--pulse=auto"]
    is_periodic = preparing.pulse is None and name is None
    golden = settings.inspection and settings.inspection.golden
    best = golden.method if golden and golden.method in METHODS else "lstsq"
    added += [f"--method={best}"] * (is_periodic and settings.method is None)
    added += ["--drift"] * (is_periodic and settings.drift == "auto")
    return replace(
        settings,
        preparing=preparing,
        method=settings.method or (best if is_periodic else "matched"),
        drift=is_periodic if settings.drift == "auto" else settings.drift,
        flags=None if settings.flags is None else (*settings.flags, *added),
    )


def _settle_power(part: Prepared, settings: Settings) -> None:
    """Only lstsq has a model that the measured power can enter."""
    figures = part.quality.figures
    if settings.method != "lstsq" or settings.preview:
        part.power = None
    if "drive" in figures:
        figures["drive_power_used"] = int(part.power is not None)
        bend = max(figures["drive_lag"] / part.excitation.t_bit, abs(figures["drive_droop"]))
        if part.power is None and bend > _SLIGHT_BEND:
            part.quality.warn(
                f"the lamp lags by {figures['drive_lag']:.2g} s and loses "
                f"{figures['drive_droop']:.0%} of its power, which bends the response; only "
                f"{argument('method', 'lstsq')} without a preview takes that out"
            )


def _joined(parts: Sequence[Prepared], names: Sequence[str], mask: NDArray[np.uint8]) -> Quality:
    quality = parts[0].quality
    for second, name in zip(parts[1:], names[1:], strict=True):
        figures = second.quality.figures | {"source": name, "start": second.start}
        quality.figures |= {f"second_{key}": value for key, value in figures.items()}
        quality.figures["bad_pixels"] = int(np.count_nonzero(mask))
        quality.warnings += [f"in {Path(name).name}, {each}" for each in second.quality.warnings]
        quality.ok &= second.quality.ok
    return quality


def _report_drift(drift: Drift, quality: Quality, settings: Settings, store: Store) -> None:
    quality.figures |= {"drift": drift.share, "drift_removed": int(bool(settings.drift))}
    is_left_in = store.keeps_response and not settings.drift
    if drift.is_significant and is_left_in and quality.figures["fit"] == "good":
        quality.warn(
            f"the part was not at rest, and its drift changes the response by about "
            f"{drift.share:.0%} of its peak; let it settle, or pass {argument('drift', True)}"
        )
