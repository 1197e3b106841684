"""Running a batch, on this machine's threads or on a cluster's workers."""

import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from pnpuct_gpu.batch.inputs import collision_key
from pnpuct_gpu.batch.item import BatchItem, process_item
from pnpuct_gpu.batch.outcomes import NOT_RUN, Outcome, write_summaries
from pnpuct_gpu.errors import InputError
from pnpuct_gpu.io.failures import writing
from pnpuct_gpu.io.writers.publishing import clear_leftovers, private_folder
from pnpuct_gpu.parallel.cluster import Cluster, Visible, unseen
from pnpuct_gpu.pipeline.settings import Settings
from pnpuct_gpu.threads import single_threaded_blas, usable_cores

_MOST_FILES_AT_ONCE = 4  # beyond this, threads mostly wait for the interpreter: use workers


class _Stopped(BaseException):
    """Ends a file that is under way, without counting as its fault."""


def run_batch(
    items: Sequence[BatchItem],
    folder: Path,
    cluster: Cluster | None = None,
    report: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """Process every item and write the summaries, also when the run is cut short."""
    _require_distinct_targets(items)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    clear_leftovers(folder, recursive=True)
    outcomes = [Outcome(str(item.source), str(item.target), NOT_RUN) for item in items]
    finished = _on_threads(items) if cluster is None else _on_cluster(items, folder, cluster)
    try:
        with closing(finished):
            for index, outcome in finished:
                outcomes[index] = outcome
                report(outcome)
    except BaseException:
        with suppress(InputError):
            write_summaries(folder, outcomes)
        raise
    write_summaries(folder, outcomes)
    return outcomes


def _require_distinct_targets(items: Sequence[BatchItem]) -> None:
    sources = {collision_key(item.source) for item in items}
    seen: dict[str, BatchItem] = {}
    for item in items:
        other = seen.setdefault(collision_key(item.target), item)
        if other is not item:
            raise InputError(
                f"{other.source} and {item.source} would both be written to {item.target}; "
                "name their results in a manifest's column 'output'"
            )
        if collision_key(item.target) in sources:
            raise InputError(f"the output {item.target} is an input; choose another folder")


def _sharing(item: BatchItem, files: int, threads: int) -> BatchItem:
    """The item with its share of the budget, when `files` are under way at once."""
    if not isinstance(item.settings, Settings):
        return item
    backend = replace(item.settings.backend, threads=threads)
    settings = replace(item.settings, backend=backend, memory=item.settings.memory // files)
    return replace(item, settings=settings)


def _on_threads(items: Sequence[BatchItem]) -> Generator[tuple[int, Outcome], None, None]:
    asked = (each.settings.backend.threads for each in items if isinstance(each.settings, Settings))
    cores = next(asked, None) or usable_cores()
    files = max(1, min(cores, _MOST_FILES_AT_ONCE, len(items)))
    stop = threading.Event()

    def go_on(done: int, total: int) -> None:
        if stop.is_set():
            raise _Stopped

    waiting = enumerate(items)
    running: dict[Future[Outcome], int] = {}
    with single_threaded_blas(), ThreadPoolExecutor(files) as pool:
        try:
            while True:
                for index, item in islice(waiting, files - len(running)):
                    shared = _sharing(item, files, cores // files)
                    running[pool.submit(process_item, shared, go_on)] = index
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            stop.set()


def _on_cluster(
    items: Sequence[BatchItem], folder: Path, cluster: Cluster
) -> Generator[tuple[int, Outcome], None, None]:
    work = partial(_on_worker, cluster.threads_per_worker)
    with (
        private_folder(folder) as proof,
        closing(cluster.as_completed(work, items, Visible(None, None, proof))) as finished,
    ):
        for index, outcome in finished:
            yield index, outcome if isinstance(outcome, Outcome) else items[index].failed(outcome)


def _on_worker(files: int, item: BatchItem) -> Outcome:
    if not item.source.exists():
        raise unseen(item.source)
    threads = item.settings.backend.threads if isinstance(item.settings, Settings) else None
    return process_item(_sharing(item, files, threads or 1))
