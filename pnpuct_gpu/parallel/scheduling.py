"""Running tasks on this machine's threads, through Dask."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import Any, TypeVar

from pnpuct_gpu.threads import single_threaded_blas, usable_cores

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[int, int], None]  # steps done, steps in all

_MOST_LANES = 8


def default_lanes(cores: int | None = None) -> int:
    """One more tile in flight than there are cores, as one is usually waiting for the disk."""
    return min((cores or usable_cores()) + 1, _MOST_LANES)


def run_tasks(
    work: Callable[[Item], Outcome],
    items: Sequence[Item],
    lanes: int,
    progress: Progress | None = None,
) -> list[Outcome]:
    """`work` on each item, `lanes` at a time. No task is still running when this ends."""
    done = count()

    def report(*_: object) -> None:
        if progress:
            progress(next(done), len(items))

    report()
    if len(items) == 1:  # not worth importing Dask
        outcome = work(items[0])
        report()
        return [outcome]
    from dask.threaded import get

    # Dask starts independent tasks in the order of their keys, from the last.
    keys = [f"tile-{index:09d}" for index in range(len(items), 0, -1)]
    graph = {key: (partial(work, item),) for key, item in zip(keys, items, strict=True)}
    callbacks: Any = [(None, None, None, report, None)]
    with single_threaded_blas(), ThreadPoolExecutor(lanes) as pool:
        return list(get(graph, keys, pool=pool, callbacks=callbacks))
