"""The steps from frames to a verdict, for files, arrays, batches and cameras alike.

    prepare ─ respond ─ judge ─ store

A job can be pickled, so that any process of a cluster can take any step.
"""

import json
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.selection import BackendOptions
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.excitation.shots import Shot
from pnpuct_gpu.io import layout
from pnpuct_gpu.io.frames import ArrayFrames, Frames
from pnpuct_gpu.io.identity import InputFile, require_unchanged
from pnpuct_gpu.io.recording import Recording
from pnpuct_gpu.io.result import result_attributes
from pnpuct_gpu.operators.methods import make_plan, make_preview_plan
from pnpuct_gpu.operators.model import Plan
from pnpuct_gpu.operators.shots import make_shot_plan, require_matched
from pnpuct_gpu.parallel.tile_loop import TileLoop
from pnpuct_gpu.parallel.tiling import Tile, whole_image
from pnpuct_gpu.pipeline.result import Result, RunDetails
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.pipeline.stores import FileStore, ResponseLayout, Store
from pnpuct_gpu.prepare.excitation import stated_shot
from pnpuct_gpu.prepare.pixels.mask import judge_pixels, measure_pixels, repair_pixels
from pnpuct_gpu.prepare.prepared import Prepared
from pnpuct_gpu.prepare.preview import PreviewFrames, preview_times
from pnpuct_gpu.prepare.pulses import AboveBaseline, is_plain_pulse
from pnpuct_gpu.prepare.quality import Quality
from pnpuct_gpu.prepare.recording import prepare_recordings

_REPAIR_BYTES = 32 * 10**6


class TileReport(NamedTuple):
    statistics: list[NDArray[np.float32] | None]  # of each recording, unless they are known
    means: NDArray[np.float32] | None  # over the verdict's windows of time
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
    is_computed: bool = False  # whether the store will hold the response already, as from a GPU

    @classmethod
    def prepare(
        cls, recordings: Sequence[Recording], settings: Settings, files: Sequence[InputFile] = ()
    ) -> "Job":
        """Find the start, read the clock, and compare the frames with their heating."""
        first = recordings[0]
        if layout.is_result(first):
            raise InputError(f"{first.path} is a result already; give the recording that it is of")
        settings = _settled(settings, first)
        if settings.preparing.pulse is not None or stated_shot(first, settings.preparing):
            require_matched(str(settings.method), settings.preview)
        parts = prepare_recordings(recordings, settings.preparing)
        names = [str(each.path or each.format) for each in recordings]
        simulated = any(each.simulated for each in recordings)
        return cls(settings, parts, names, files, first.units, simulated)

    def complete(self, loop: TileLoop, store: Store) -> Result:
        """Compute the response and the pixels' statistics in one pass, then judge and store."""
        response = self.layout
        # The input counts twice, as readers that convert or reorder it hold a copy meanwhile.
        pixel_bytes = sum(
            2 * count * frames.dtype.itemsize + 4 * len(response.times)
            for frames, count in map(self._input, self.parts)
        )
        tiling = loop.cut(self._input(self.parts[0])[0], pixel_bytes)
        store.begin(response, tiling.tiles[0].shape)
        backend = loop.backend_for(self.settings.backend, tiling)
        reports = loop.map(partial(self.respond, backend, store), tiling.tiles, tiling.threads)
        return loop.call(partial(self.finish, store, tiling.tiles, reports))

    @property
    def layout(self) -> ResponseLayout:
        part, mode = self.parts[0], self.settings.preview
        times = part.pulse_times
        if times is None:
            excitation = part.excitation
            times = preview_times(excitation, mode) if mode else excitation.response_times()
        return ResponseLayout(times, part.frames.shape[1:], part.origin, self.units)

    @property
    def t_bit(self) -> float:
        return self.parts[0].quality.figures.get("pulse", self.parts[0].excitation.t_bit)

    def plan(self, part: Prepared) -> Plan:
        """Made once in each process, which is cheaper than sending it with every tile."""
        excitation, method, mode = part.excitation, str(self.settings.method), self.settings.preview
        if isinstance(excitation, Shot):
            return make_shot_plan(excitation, part.start)
        if mode:
            return make_preview_plan(excitation, method, mode)
        return make_plan(excitation, method, part.start)

    def respond(self, options: BackendOptions, store: Store, tile: Tile) -> TileReport:
        out, statistics = store.buffer(tile), []
        how = ("none", "a plain pulse is its own response", "none")
        for part in self.parts:
            if part.statistics is None or not self.is_computed:
                frames, count = self._input(part)
                values = frames.read(slice(0, count), *tile)
            statistics.append(measure_pixels(values) if part.statistics is None else None)
            if part.pulse_times is not None:
                out[...] = AboveBaseline(ArrayFrames(values), part.start)[:]
                continue
            plan, selection = self.plan(part), options.select()
            if part is not self.parts[0]:
                selection.backend.apply(plan, values, addend := np.empty(out.shape, np.float32))
                out += addend
            elif not self.is_computed:
                selection.backend.apply(plan, values, out)
            # Only now is it known whether the kernels compile.
            how = (selection.backend.name, selection.reason, selection.backend.route_for(plan))
        means = self._window_means(out) if self.settings.inspection else None
        store.write(tile, out)
        return TileReport(statistics, means, *how)

    def finish(self, store: Store, tiles: Sequence[Tile], reports: Sequence[TileReport]) -> Result:
        """Once every tile is in the store: the mask, the verdict and the attributes."""
        settings, first, response = self.settings, self.parts[0], self.layout
        for each in self.files:
            require_unchanged(*each)
        store.join(tiles)
        for index, part in enumerate(self.parts):
            if part.statistics is None:
                part.statistics = whole_image(tiles, [each.statistics[index] for each in reports])
            if part.mask is None:
                part.mask = judge_pixels(part.statistics, part, settings.preparing)
        mask = np.bitwise_or.reduce([np.asarray(part.mask) for part in self.parts])
        if settings.preparing.repair and mask.any() and store.cube is not None:
            _repair(store, mask, settings.memory)
        quality = self._quality(mask)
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
            run=RunDetails(reason, route, len(tiles), input_bytes, quality.figures),
        )
        if settings.inspection:
            means = whole_image(tiles, [each.means for each in reports])
            verdict = result.judge(means, settings.inspection)
            attributes["verdict"] = json.dumps(verdict.as_dict())
            result = replace(result, verdict=verdict)
        store.annotate(mask, attributes)
        return result

    def _input(self, part: Prepared) -> tuple[Frames, int]:
        """The frames that the response is made of, and how many of them."""
        if mode := self.settings.preview:
            frames = PreviewFrames(part.frames, part.excitation, part.start, mode)
            return frames, len(frames)
        return part.frames, part.frames_used

    def _window_means(self, response: NDArray[np.float32]) -> NDArray[np.float32]:
        from pnpuct_gpu.analysis.verdict import verdict_windows  # only a verdict needs SciPy

        windows = verdict_windows(self.layout.times, self.t_bit)
        with np.errstate(all="ignore"):
            means = windows.block_means(np, response.reshape(len(response), -1))
        return means.reshape(len(windows), *response.shape[1:])

    def _quality(self, mask: NDArray[np.uint8]) -> Quality:
        quality = self.parts[0].quality
        if len(self.parts) == 1:
            return quality
        second, name = self.parts[1], self.names[1]
        figures = second.quality.figures | {"source": name, "start": second.start}
        return Quality(
            quality.ok and second.quality.ok,
            quality.warnings
            + [f"in {Path(name).name}, {each}" for each in second.quality.warnings],
            quality.figures
            | {f"second_{key}": value for key, value in figures.items()}
            | {"bad_pixels": int(np.count_nonzero(mask))},
        )


def _settled(settings: Settings, recording: Recording) -> Settings:
    """With a method, where the user left it to the recording."""
    if settings.method is not None:
        return settings
    preparing, method, flag = settings.preparing, "matched", []
    name = stated_shot(recording, preparing)
    if preparing.pulse is None and is_plain_pulse(recording, preparing, name):
        preparing, flag = replace(preparing, pulse="auto"), ["--pulse=auto"]
    elif preparing.pulse is None and name is None:
        method, flag = "lstsq", ["--method=lstsq"]
    flags = None if settings.flags is None else (*settings.flags, *flag)
    return replace(settings, preparing=preparing, method=method, flags=flags)


def _repair(store: Store, mask: NDArray[np.uint8], memory: int) -> None:
    assert store.cube is not None
    count, height, width = store.cube.shape
    step = max(1, min(memory // 4, _REPAIR_BYTES) // (4 * height * width))
    for first in range(0, count, step):
        box = (slice(first, min(first + step, count)), slice(0, height), slice(0, width))
        values = store.cube.read(*box)
        repair_pixels(values, mask)
        store.cube.write(*box, values)
