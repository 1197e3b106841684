"""The steps from frames to a verdict, for files, arrays, batches and cameras alike.

    prepare ─ respond ─ judge ─ store

A job can be pickled, so that any process of a cluster can take any step.
"""

import json
import shlex
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.accumulator import accumulated
from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.io import layout
from pnpuct_gpu.io.frames import ArrayFrames, Frames
from pnpuct_gpu.io.identity import InputFile, require_unchanged
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.io.result import PIXEL_SIZE, DriftTerms, result_attributes
from pnpuct_gpu.operators.shots import require_matched
from pnpuct_gpu.parallel.one_pass import Gathered, gather
from pnpuct_gpu.parallel.tile_loop import TileLoop
from pnpuct_gpu.parallel.tiling import Tile
from pnpuct_gpu.pipeline.compact import CompactPlan, coded_plan, pulse_plan
from pnpuct_gpu.pipeline.result import Result, RunDetails
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.pipeline.stores import FileStore, MemoryStore, ResponseLayout, Store, slabs
from pnpuct_gpu.prepare.drift import Drift
from pnpuct_gpu.prepare.excitation import stated_shot
from pnpuct_gpu.prepare.pixels.mask import judge_pixels, repair_pixels
from pnpuct_gpu.prepare.prepared import Prepared
from pnpuct_gpu.prepare.preview import PreviewFrames, preview_times
from pnpuct_gpu.prepare.pulses import AboveBaseline, is_plain_pulse
from pnpuct_gpu.prepare.quality import Quality
from pnpuct_gpu.prepare.recording import prepare_recordings
from pnpuct_gpu.threads import run_tasks, usable_cores

if TYPE_CHECKING:
    from pnpuct_gpu.analysis.verdict import Verdict

_ONLY_COMPACT = ("a verdict needs only the compact response", "compact")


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
    is_computed: bool = False  # whether the store will hold the response already, as from a GPU
    verdict: "Verdict | None" = None

    @classmethod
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
        names = [str(each.path or each.format) for each in recordings]
        simulated = any(each.simulated for each in recordings)
        return cls(settings, parts, names, files, first.units, simulated)

    def complete(self, loop: TileLoop, store: Store) -> Result:
        """One pass gives the compact response and, if the store keeps it, the full one."""
        response, inputs = self.layout, list(map(self._input, self.parts))
        if not store.keeps_response and (self.gathered or not loop.is_remote):
            gathered = self.gathered or [
                gather(frames, self.compact(part).weights, loop)
                for frames, part in zip(inputs, self.parts, strict=True)
            ]
            report = TileReport([], gathered[0].backend, *_ONLY_COMPACT)
            return replace(self, gathered=gathered).finish(store, [], [report])
        # The input counts twice, as readers that convert or reorder it hold a copy meanwhile.
        pixel_bytes = sum(
            2 * self.compact(part).weights.frames * frames.dtype.itemsize + 4 * len(response.times)
            for frames, part in zip(inputs, self.parts, strict=True)
        )
        tiling = loop.cut(inputs[0], pixel_bytes)
        store.begin(response, tiling.tiles[0].shape)
        backend = loop.backend_for(self.settings.backend, tiling)
        reports = loop.map(
            partial(self.respond, backend, store, loop.share), tiling.tiles, tiling.threads
        )
        return loop.call(partial(self.finish, store, tiling.tiles, reports))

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
        return coded_plan(part.excitation, method, part.start, preview, edges)

    def respond(
        self, options: BackendOptions, store: Store, most_mapped: int, tile: Tile
    ) -> TileReport:
        out, gathered = store.buffer(tile), []
        how = ("none", "a plain pulse is its own response", "none")
        for part in self.parts:
            compact = self.compact(part)
            if not (self.gathered and self.is_computed):
                values = self._input(part).borrow(
                    slice(0, compact.weights.frames), *tile, most_mapped
                )
            if not self.gathered:
                gathered.append(Gathered.of(accumulated(values, compact.weights)))
            if not store.keeps_response:
                how = (gathered[-1].backend, *_ONLY_COMPACT)
            elif part.baseline is not None:
                out[...] = AboveBaseline(ArrayFrames(values), part.start, part.baseline)[:]
            elif plan := compact.plan:
                selection = options.select()
                if part is not self.parts[0]:
                    selection.backend.apply(plan, values, addend := np.empty_like(out))
                    out += addend
                elif not self.is_computed:
                    selection.backend.apply(plan, values, out)
                how = (selection.backend.name, selection.reason, selection.backend.route_for(plan))
        store.write(tile, out)
        return TileReport(gathered, *how)

    def finish(self, store: Store, tiles: list[Tile], reports: Sequence[TileReport]) -> Result:
        """After the pass: the mask, the drift, the verdict and the attributes."""
        for each in self.files:
            require_unchanged(*each)
        store.join(is_repeatable=not self.settings.drift)
        gathered = self.gathered or [
            Gathered.joined(tiles, list(pieces))
            for pieces in zip(*(report.gathered for report in reports), strict=True)
        ]
        # A job may be completed twice, first as a preview, and each time has its own findings.
        parts = [replace(part, quality=deepcopy(part.quality)) for part in self.parts]
        settings, first, response = self.settings, parts[0], self.layout
        mask = np.zeros(response.image, np.uint8)
        for own, part in zip(gathered, parts, strict=True):
            statistics = own.statistics if self.statistics is None else self.statistics
            mask |= judge_pixels(statistics, part, settings.preparing)
        compacts = list(map(self.compact, parts))
        drift = compacts[0].drift(gathered[0].sums, mask)
        quality = _joined(parts, self.names, mask)
        if drift is not None:
            _report_drift(drift, quality, settings, store)
        drift = drift if drift is not None and drift.images.any() else None
        repaired = mask if settings.preparing.repair and mask.any() else None
        _correct(store, repaired, drift if settings.drift else None, settings)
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
        if self.files and isinstance(store, FileStore):
            attributes["fingerprint"] = settings.fingerprint(self.files[0].identity)
            if settings.flags is not None:
                words = ["pnpuct", "process", self.names[0], f"--output={store.target}"]
                attributes["command"] = shlex.join([*words, *settings.flags])
        input_bytes = sum(part.frames.nbytes for part in self.parts)
        result = Result(
            store.path,
            store.response,
            response.times,
            response.origin,
            mask,
            excitation,
            attributes,
            DriftTerms(drift.images, drift.curves) if drift is not None else None,
            run=RunDetails(reason, route, len(tiles) or 1, input_bytes, quality.figures),
        )
        if settings.inspection:
            means = reduce(np.add, map(CompactPlan.means, compacts, (own.sums for own in gathered)))
            verdict = self.verdict or result.judge(
                means, settings.inspection, settings.backend.threads
            )
            result = replace(result, verdict=verdict)
            attributes["verdict"] = json.dumps(verdict.as_dict())
        if settings.drift:
            result = replace(result, drift=None)
        store.annotate(result)
        return result

    def _input(self, part: Prepared) -> Frames:
        if mode := self.settings.preview:
            return PreviewFrames(part.frames, part.excitation, part.start, mode)
        return part.frames


def window_edges(times: NDArray[np.float64], t_bit: float, settings: Settings) -> tuple[int, ...]:
    if settings.inspection is None:
        return ()
    from pnpuct_gpu.analysis.verdict import verdict_windows  # only a verdict needs SciPy

    return verdict_windows(times, t_bit).edges


def _settled(settings: Settings, recording: Recording) -> Settings:
    """With what the user left to the recording."""
    preparing, added = settings.preparing, []
    name = stated_shot(recording, preparing)
    if (
        settings.method is None
        and preparing.pulse is None
        and is_plain_pulse(recording, preparing, name)
    ):
        preparing, added = replace(preparing, pulse="auto"), ["--pulse=auto"]
    is_periodic = preparing.pulse is None and name is None
    added += ["--method=lstsq"] * (is_periodic and settings.method is None)
    added += ["--drift"] * (is_periodic and settings.drift == "auto")
    return replace(
        settings,
        preparing=preparing,
        method=settings.method or ("lstsq" if is_periodic else "matched"),
        drift=is_periodic if settings.drift == "auto" else settings.drift,
        flags=None if settings.flags is None else (*settings.flags, *added),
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


def _correct(
    store: Store, mask: NDArray[np.uint8] | None, drift: Drift | None, settings: Settings
) -> None:
    """Both need the whole image, so they take a second pass over the stored response."""
    if (cube := store.cube) is None or (mask is None and drift is None):
        return

    def correct(box: tuple[slice, slice, slice]) -> None:
        values = cube.read(*box)
        if drift is not None:
            drift.remove(values, curves=drift.curves[:, box[0]])
        if mask is not None:
            repair_pixels(values, mask)
        if not isinstance(store, MemoryStore):  # there they are a view
            cube.write(*box, values)

    # Threads would read and write the same chunks of a Zarr array.
    threads = (settings.backend.threads or usable_cores()) if cube.chunks[0] == 1 else 1
    run_tasks(correct, slabs(cube.shape, settings.memory // threads), threads)
