"""One recording on a cluster. The client passes paths and small summaries, never frames.

Workers write Zarr chunks directly. HDF5 allows one writer, so there each tile goes to a file of
its own and one worker joins them. Any step may be repeated after its worker has died.
"""

import uuid
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.io.failures import require_room
from pnpuct_gpu.io.frames import Frames, JoinedFrames
from pnpuct_gpu.io.result import is_zarr_name
from pnpuct_gpu.io.writers.publishing import flush
from pnpuct_gpu.parallel.cluster import Cluster, Visible
from pnpuct_gpu.parallel.scheduling import Progress
from pnpuct_gpu.parallel.staging import decode_to_file, needs_decoding
from pnpuct_gpu.parallel.tiling import Tile
from pnpuct_gpu.pipeline.identity import sources_of
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.pipeline.steps import Job, Summary, TileReport, open_source


def fill_on_cluster(
    cluster: Cluster,
    source: Path,
    path: Path,
    target: Path,
    settings: Settings,
    progress: Progress | None,
) -> Summary:
    sources = sources_of(source, settings)
    scratch = path.with_name(f"{path.name}.scratch")
    scratch.mkdir()
    visible = Visible(*sources[0], scratch)
    lanes, workers = cluster.threads_per_worker, cluster.workers
    settings = replace(
        settings, backend=replace(settings.backend, threads=settings.backend.threads or 1)
    )

    recordings = []
    for each in sources:
        seen = Visible(*each, scratch)
        recording = cluster.call(partial(open_source, each.path, settings), seen)
        if needs_decoding(recording.frames, settings.memory):
            decode = partial(_decode, recording.frames, scratch, settings.memory // lanes)
            parts = cluster.map(decode, _segments(recording.frames, 2 * workers), seen, progress)
            recording = replace(recording, frames=JoinedFrames(parts))
        recordings.append(recording)
    job = cluster.call(partial(Job.prepare, sources, recordings, settings), visible)
    tiling = job.cut(settings.memory, lanes, workers)

    if is_zarr_name(path):
        require_room(target, job.result_bytes)
        draft = job.begin(path, tiling.tiles[0].shape)
        compress = partial(job.compress, settings.backend, draft.response)
        reports = cluster.map(compress, tiling.tiles, visible, progress)
        return cluster.call(partial(job.finish, draft, reports, target), visible)
    require_room(target, 2 * job.result_bytes)
    files = _TileFiles(scratch)
    reports = cluster.map(
        partial(job.compress, settings.backend, files), tiling.tiles, visible, progress
    )
    joined, summary = cluster.call(partial(_join, job, files, reports, target), visible)
    joined.replace(path)
    return summary


@dataclass(frozen=True)
class _TileFiles:
    folder: Path

    def path(self, tile: Tile) -> Path:
        return self.folder / f"tile-{tile.rows.start}-{tile.columns.start}"

    def write(self, times: slice, rows: slice, columns: slice, values: NDArray) -> None:
        attempt = _attempt(self.folder)
        attempt.write_bytes(values.data)
        attempt.replace(self.path(Tile(rows, columns)))


def _attempt(folder: Path) -> Path:
    """A name that no earlier try at the same step can still be writing."""
    return folder / uuid.uuid4().hex


def _segments(frames: Frames, count: int) -> list[slice]:
    step = frames.chunks[0] * -(-len(frames) // (frames.chunks[0] * count))
    return [slice(first, min(first + step, len(frames))) for first in range(0, len(frames), step)]


def _decode(frames: Frames, scratch: Path, memory: int, times: slice) -> Frames:
    return decode_to_file(frames, times, _attempt(scratch), memory)


def _join(
    job: Job, files: _TileFiles, reports: list[TileReport], target: Path
) -> tuple[Path, Summary]:
    draft = job.begin(_attempt(files.folder), reports[0].tile.shape)
    count = len(draft.response)
    for tile, *_ in reports:
        values = np.fromfile(files.path(tile), np.float32).reshape(count, *tile.shape)
        draft.response.write(slice(0, count), *tile, values)
    summary = job.finish(draft, reports, target)
    flush(draft.writer.path)
    return draft.writer.path, summary
