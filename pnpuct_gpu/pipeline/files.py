"""The main job: from a recording on disk to a result on disk."""

import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.failures import require_room
from pnpuct_gpu.io.writers.publishing import clear_leftovers, published
from pnpuct_gpu.parallel.cluster import Cluster
from pnpuct_gpu.parallel.scheduling import Progress, default_lanes, run_tasks
from pnpuct_gpu.parallel.staging import decoded
from pnpuct_gpu.pipeline.identity import sources_of
from pnpuct_gpu.pipeline.remote import fill_on_cluster
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.pipeline.steps import Job, Summary, open_source

_FOREIGN_SUFFIXES = {".csv", ".html", ".mat", ".npy", ".npz", ".png", ".tif", ".tiff", ".txt"}


def process_file(
    source: Path,
    target: Path,
    settings: Settings,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    cluster: Cluster | None = None,
) -> Summary:
    began = time.perf_counter()
    clear_leftovers(target.absolute().parent)
    with published(target, overwrite, [source, settings.second]) as draft:
        if target.suffix.lower() in _FOREIGN_SUFFIXES:
            raise InputError(
                f"a result is HDF5 or Zarr, not {target.suffix}; name it .h5 or .zarr, "
                "then use pnpuct export"
            )
        if cluster is None:
            summary = fill_draft(source, draft, target, settings, progress)
        else:
            summary = fill_on_cluster(cluster, source, draft, target, settings, progress)
    return replace(summary, seconds=time.perf_counter() - began)


def fill_draft(
    source: Path, path: Path, target: Path, settings: Settings, progress: Progress | None
) -> Summary:
    """Write the whole result at `path` with this process's threads; its folder is scratch."""
    sources = sources_of(source, settings)
    lanes = default_lanes(settings.backend.threads)
    if settings.backend.name == "cuda":
        settings.backend.select()  # refuse before a long decoding, not after it
    with ExitStack() as stack:
        recordings, memory = [], settings.memory
        for each in sources:
            recording = stack.enter_context(open_source(each.path, settings))
            staged = decoded(recording.frames, memory, lanes, path.parent, progress)
            plain, memory = stack.enter_context(staged)
            recordings.append(replace(recording, frames=plain))
        job = Job.prepare(sources, recordings, settings)
        tiling = job.cut(memory, lanes)
        require_room(target, job.result_bytes)
        draft = job.begin(path, tiling.tiles[0].shape)
        compress = partial(job.compress, settings.backend.shared_by(tiling.lanes), draft.response)
        return job.finish(draft, run_tasks(compress, tiling.tiles, tiling.lanes, progress), target)
