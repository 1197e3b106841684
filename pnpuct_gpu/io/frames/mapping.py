"""Looking at a file's bytes where the system keeps them, without a copy.

Touching a mapped page kills the process if the file has shrunk or the disk fails. So a stretch is
mapped only if it is in memory already, and under a lease: Linux then makes anyone who would write
to the file wait until the map is gone. It gives one to the file's owner, if nobody is writing.

Mapping a page costs as much as reading it, so those who want the same stretch share one map.
"""

import mmap
import os
import signal
import sys
import threading
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

_SMALLEST = 2**20  # bytes; fewer are copied sooner
_FEWEST_PROBES, _BYTES_A_PROBE = 5, 2**24
_maps: WeakValueDictionary[tuple[int, ...], mmap.mmap] = WeakValueDictionary()
_mapping = threading.Lock()


def mapped(path: Path, first: int, end: int) -> memoryview | None:
    """None where it is not safe or not worth it. The map and the lease end with the last view."""
    if sys.platform != "linux" or end - first < _SMALLEST:
        return None
    import fcntl

    try:
        with path.open("rb", buffering=0) as file:
            # A waiting writer is announced by a signal, and this one does nothing by default.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            probes = max(_FEWEST_PROBES, (end - first) // _BYTES_A_PROBE)
            for probe in range(probes):
                at = end - 1 - probe * (end - 1 - first) // (probes - 1)
                if not os.preadv(file.fileno(), [bytearray(1)], at, os.RWF_NOWAIT):
                    return None
            page, status = first - first % mmap.ALLOCATIONGRANULARITY, os.fstat(file.fileno())
            stretch = status.st_dev, status.st_ino, page, end
            with _mapping:
                if (memory := _maps.get(stretch)) is None:
                    memory = _maps[stretch] = mmap.mmap(
                        file.fileno(), end - page, access=mmap.ACCESS_READ, offset=page
                    )
    except (OSError, AttributeError):  # a plain read will name a real fault
        return None
    return memoryview(memory)[first - page :]


def is_mapped(values: NDArray) -> bool:
    """Whether they are a view of a map, and so keep it alive."""
    owner: object = values
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return isinstance(owner, mmap.mmap)
