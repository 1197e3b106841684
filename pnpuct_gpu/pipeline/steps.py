"""The steps from a recording to its result. A job can be pickled, so any process can take one."""

import json
import math
import shlex
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.blocks import aligned_empty
from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.errors import InputError, argument
from pnpuct_gpu.excitation.shots import Shot
from pnpuct_gpu.io.frames import Frames
from pnpuct_gpu.io.identity import require_unchanged
from pnpuct_gpu.io.opening import read_recording
from pnpuct_gpu.io.raw_cube import RawCube
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.io.result import open_result, result_attributes, result_writer
from pnpuct_gpu.io.writers.hdf5 import Hdf5Writer
from pnpuct_gpu.io.writers.zarr import ZarrCube, ZarrWriter
from pnpuct_gpu.operators.methods import make_plan, make_preview_plan
from pnpuct_gpu.operators.model import Plan
from pnpuct_gpu.operators.shots import make_shot_plan, require_matched
from pnpuct_gpu.parallel.tiling import Tile, Tiling, cut_tiles
from pnpuct_gpu.pipeline.identity import Source, fingerprint
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.prepare.pixels.mask import (
    MASK_ATTRIBUTES,
    judge_pixels,
    measure_pixels,
    repair_pixels,
)
from pnpuct_gpu.prepare.preview import PreviewFrames, preview_times
from pnpuct_gpu.prepare.quality import Quality
from pnpuct_gpu.prepare.recording import Prepared, is_shot, prepare_recording

_REPAIR_BYTES = 32 * 10**6
_buffers = threading.local()


class TileTarget(Protocol):
    def write(self, times: slice, rows: slice, columns: slice, values: NDArray) -> None: ...


class Draft(NamedTuple):
    writer: Hdf5Writer | ZarrWriter
    response: RawCube | ZarrCube


class TileReport(NamedTuple):
    tile: Tile
    statistics: NDArray[np.float32]
    backend: str
    reason: str
    route: str


@dataclass(frozen=True)
class Summary:
    input: str
    output: str
    shape: tuple[int, ...]
    excitation: str
    start: int
    method: str
    backend: str
    backend_reason: str
    route: str
    tiles: int
    input_bytes: int
    quality_ok: bool
    warnings: list[str]
    figures: dict[str, Any]
    verdict: dict[str, Any] | None
    seconds: float = 0.0


def open_source(source: Path, settings: Settings) -> Recording:
    expected = settings.preparing.expected_frames()
    return read_recording(source, replace(settings.reading, expected_frames=expected))


@dataclass(frozen=True, eq=False)
class Job:
    """One recording, or the two of a Golay pair, whose outputs are summed."""

    sources: Sequence[Source]
    settings: Settings
    parts: Sequence[Prepared]
    units: str | None
    simulated: bool

    @classmethod
    def prepare(
        cls, sources: Sequence[Source], recordings: Sequence[Recording], settings: Settings
    ) -> "Job":
        first, parts = recordings[0], _prepare(recordings, settings)
        return cls(sources, settings, parts, first.units, any(r.simulated for r in recordings))

    def plan(self, part: Prepared) -> Plan:
        """Made once in each process, which is cheaper than sending it with every tile."""
        excitation, settings = part.excitation, self.settings
        if isinstance(excitation, Shot):
            return make_shot_plan(excitation, part.start)
        if settings.preview:
            return make_preview_plan(excitation, settings.method, settings.preview)
        return make_plan(excitation, settings.method, part.start)

    def frames(self, part: Prepared) -> Frames:
        mode = self.settings.preview
        return (
            PreviewFrames(part.frames, part.excitation, part.start, mode) if mode else part.frames
        )

    @property
    def image(self) -> tuple[int, int]:
        return self.parts[0].frames.shape[1:]

    @property
    def result_bytes(self) -> int:
        return 4 * self.plan(self.parts[0]).output_frames * math.prod(self.image)

    def cut(self, memory: int, lanes: int, workers: int = 1) -> Tiling:
        # The input counts twice, as readers that convert or reorder it hold a copy meanwhile.
        pixel_bytes = sum(
            2 * plan.input_frames * frames.dtype.itemsize + 4 * plan.output_frames
            for plan, frames in ((self.plan(part), self.frames(part)) for part in self.parts)
        )
        chunks = self.frames(self.parts[0]).chunks[1:]
        return cut_tiles(self.image, chunks, pixel_bytes, memory, lanes, workers)

    def begin(self, path: Path, tile: tuple[int, int]) -> Draft:
        excitation, mode = self.parts[0].excitation, self.settings.preview
        times = preview_times(excitation, mode) if mode else excitation.response_times()
        writer = result_writer(path, times, self.image, self.parts[0].origin, tile)
        return Draft(writer, writer.add_cube("response", np.float32, self.units))

    def compress(self, options: BackendOptions, target: TileTarget, tile: Tile) -> TileReport:
        plans, selection = [self.plan(part) for part in self.parts], options.select()
        backend, statistics = selection.backend, []
        outs = _buffer((len(plans), plans[0].output_frames, *tile.shape))
        for part, plan, out in zip(self.parts, plans, outs, strict=True):
            values = self.frames(part).read(slice(0, plan.input_frames), *tile)
            backend.apply(plan, values, out)
            statistics.append(measure_pixels(values))
        for addend in outs[1:]:
            outs[0] += addend
        target.write(slice(0, plans[0].output_frames), *tile, outs[0])
        route = backend.route_for(plans[0])
        return TileReport(tile, np.stack(statistics), backend.name, selection.reason, route)

    def finish(self, draft: Draft, reports: Sequence[TileReport], target: Path) -> Summary:
        """Add the mask, the attributes and the verdict to a draft whose tiles are all written."""
        prepared, settings, (source, identity) = self.parts[0], self.settings, self.sources[0]
        for each in self.sources:
            require_unchanged(*each)
        mask = self._judge_pixels(reports)
        excitation, quality = prepared.excitation, prepared.quality
        if len(self.parts) > 1:
            excitation = excitation.pair
            quality = _joined(quality, self.parts[1], self.sources[1])
            quality.figures["bad_pixels"] = int(np.count_nonzero(mask))
        if settings.preparing.repair and mask.any():
            _repair(draft.response, mask, settings.memory)
        draft.writer.add_image("mask", mask, MASK_ATTRIBUTES)
        backend, reason, route = (
            ", ".join(sorted({getattr(report, name) for report in reports}))
            for name in ("backend", "reason", "route")
        )
        attributes = result_attributes(
            excitation,
            method=settings.method,
            backend=backend,
            source=str(source),
            units=self.units,
            start=prepared.start,
            simulated=self.simulated,
            quality_ok=quality.ok,
            warnings=quality.warnings,
            preview=settings.preview,
        )
        attributes["fingerprint"] = fingerprint(identity, settings)
        if settings.flags is not None:
            command = ["pnpuct", "process", str(source), f"--output={target}", *settings.flags]
            attributes["command"] = shlex.join(command)
        draft.writer.set_attributes(quality.figures | attributes)
        verdict = None
        if settings.inspector:
            verdict = settings.inspector(open_result(draft.writer.path), settings.memory)
            draft.writer.set_attributes({"verdict": json.dumps(verdict)})
        return Summary(
            input=str(source),
            output=str(target),
            shape=draft.response.shape,
            excitation=str(excitation),
            start=prepared.start,
            method=settings.method,
            backend=backend,
            backend_reason=reason,
            route=route,
            tiles=len(reports),
            input_bytes=sum(part.frames.nbytes for part in self.parts),
            quality_ok=quality.ok,
            warnings=quality.warnings,
            figures=quality.figures,
            verdict=verdict,
        )

    def _judge_pixels(self, reports: Sequence[TileReport]) -> NDArray[np.uint8]:
        statistics = np.empty((*reports[0].statistics.shape[:2], *self.image), np.float32)
        for report in reports:
            statistics[:, :, report.tile.rows, report.tile.columns] = report.statistics
        masks = [
            judge_pixels(own, part, self.settings.preparing)
            for own, part in zip(statistics, self.parts, strict=True)
        ]
        return np.bitwise_or.reduce(masks)


def _prepare(recordings: Sequence[Recording], settings: Settings) -> Sequence[Prepared]:
    if is_shot(recordings[0], settings.preparing):
        from pnpuct_gpu.prepare.shots import prepare_shots

        require_matched(settings.method, settings.preview)
        return prepare_shots(recordings, settings.preparing)
    if len(recordings) > 1:
        raise InputError(
            f"{argument('second')} is for a Golay pair; name it with {argument('excitation')}, or "
            "leave it out"
        )
    return [prepare_recording(recordings[0], settings.preparing)]


def _joined(quality: Quality, second: Prepared, source: Source) -> Quality:
    figures = second.quality.figures | {"source": str(source.path), "start": second.start}
    return Quality(
        quality.ok and second.quality.ok,
        [
            *quality.warnings,
            *(f"in {source.path.name}, {each}" for each in second.quality.warnings),
        ],
        quality.figures | {f"second_{name}": value for name, value in figures.items()},
    )


def _buffer(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """This thread's result tile. Fresh memory would cost a page fault for every page."""
    size = math.prod(shape)
    if getattr(_buffers, "size", 0) < size:
        _buffers.values, _buffers.size = aligned_empty((size,)), size
    return _buffers.values[:size].reshape(shape)


def _repair(response: RawCube | ZarrCube, mask: NDArray[np.uint8], memory: int) -> None:
    count, height, width = response.shape
    step = max(1, min(memory // 4, _REPAIR_BYTES) // (4 * height * width))
    for first in range(0, count, step):
        box = (slice(first, min(first + step, count)), slice(0, height), slice(0, width))
        values = response.read(*box)
        repair_pixels(values, mask)
        response.write(*box, values)
