"""How many threads to use, and running work on them."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

Item = TypeVar("Item")


def usable_cores() -> int:
    """The cores that this process may use, or fewer where NUMBA_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit))) if limit.isdecimal() else cores or 1


class _BlasLimit:
    lock = threading.Lock()
    holders = 0
    limit: Any = None


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Finding them takes milliseconds, and only an import can bring a new one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """For code whose own threads use every core. The limit is the process's, so it is counted."""
    with _BlasLimit.lock:
        if not _BlasLimit.holders:
            _BlasLimit.limit = _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")
        _BlasLimit.holders += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.holders -= 1
            if not _BlasLimit.holders:
                _BlasLimit.limit.restore_original_limits()


def share(items: Sequence[Item], work: Callable[[Iterator[Item]], None], threads: int) -> None:
    """Call `work` on up to `threads` threads, this one included, each drawing from `items`.

    No thread outlives the call, so callers may be threads themselves, and may fork. After a
    failure or Ctrl-C the others stop at their next item.
    """
    waiting = iter(items)
    lock = threading.Lock()
    failures: list[BaseException] = []

    def drawn() -> Iterator[Item]:
        while not failures:
            with lock:
                try:
                    item = next(waiting)
                except StopIteration:
                    return
            yield item

    def guarded() -> None:
        try:
            work(drawn())
        except BaseException as error:
            failures.append(error)

    others = [threading.Thread(target=guarded) for _ in range(min(threads, len(items)) - 1)]
    for thread in others:
        thread.start()
    guarded()
    for thread in others:
        thread.join()
    if failures:
        raise failures[0]
