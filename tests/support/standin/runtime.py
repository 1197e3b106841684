"""`cupy.cuda.runtime`. Its names are CUDA's."""

import ctypes
from types import SimpleNamespace

import numpy as np

from tests.support.standin.machine import POISON, Machine, MisuseError

__all__ = [
    "CUDARuntimeError",
    "driverGetVersion",
    "getDevice",
    "getDeviceCount",
    "getDeviceProperties",
    "hostAllocPortable",
    "memGetInfo",
    "memcpy2DAsync",
    "memcpyAsync",
    "memcpyDeviceToHost",
    "memcpyHostToDevice",
    "memoryTypeHost",
    "pointerGetAttributes",
    "runtimeGetVersion",
    "setDevice",
]

hostAllocPortable = 1
memcpyHostToDevice, memcpyDeviceToHost = 1, 2
memoryTypeHost = 1


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


def getDeviceCount():
    machine = Machine.current
    if machine.start_status or not machine.devices:
        raise CUDARuntimeError(machine.start_status or 100)
    return machine.devices


def getDevice():
    getDeviceCount()
    return Machine.current.thread.device


def setDevice(device):
    """From CUDA 12 on, this opens a context."""
    machine = Machine.current
    if not 0 <= device < machine.devices:
        raise MisuseError(f"there is no device {device}")
    machine.thread.device = device
    machine.open_context()


def ctxGetCurrent():
    return int(Machine.current.thread.has_context)


def getDeviceProperties(device):
    kind = {"name": f"Stand-in {device}".encode(), "major": 8, "minor": 0}
    identity = {"uuid": bytes([device]), "pciBusID": device}
    return kind | identity | {"totalGlobalMem": Machine.current.capacity}


def driverGetVersion():
    return Machine.current.driver


def runtimeGetVersion():
    return 13000


def memGetInfo():
    machine = Machine.current
    machine.open_context()
    free = machine.capacity - machine.used(machine.thread.device)
    return machine.claimed_free or free, machine.capacity


def pointerGetAttributes(ptr):
    Machine.current.open_context()
    block = Machine.current.block_at(ptr, ptr + 1)
    return SimpleNamespace(type=0 if block is None else 2 if block.queue else memoryTypeHost)


def memcpyAsync(dst, src, size, kind, stream):
    _copy_rows(dst, size, src, size, size, 1, kind, stream)


def memcpy2DAsync(dst, dpitch, src, spitch, width, height, kind, stream):
    if not width <= min(dpitch, spitch) <= max(dpitch, spitch) < 2**31:
        raise MisuseError(f"invalid pitch: {dpitch} and {spitch} for rows of {width} bytes")
    _copy_rows(dst, dpitch, src, spitch, width, height, kind, stream)


def queue_upload(queue, target, source):
    """The copy happens late, and its source must not have changed by then."""
    promised = source.tobytes()

    def copy():
        if source.tobytes() != promised:
            raise MisuseError("host memory was reused before its upload was done")
        target[...] = source

    _enqueue(queue, "upload", copy, target, source, host=source)


def queue_download(queue, target, source):
    """The copy happens late, and until then its target holds rubbish."""
    with Machine.current.lock:  # or a thread that waits for this queue could copy it first
        _enqueue(queue, "download", lambda: np.copyto(target, source), target, source, host=target)
        target[...] = np.full(target.itemsize, POISON, np.uint8).view(target.dtype)[0]


def _enqueue(queue, label, copy, target, source, host):
    machine = Machine.current
    block = machine.block_at(*np.lib.array_utils.byte_bounds(host))
    if block and block.queue:
        raise MisuseError(f"the host side of the {label} is device memory")
    # Tiles of one host array interleave, so their bounds say nothing about a race.
    reads, writes = ([source], []) if host is target else ([source], [target])
    machine.enqueue(queue, label, copy, reads, writes, size=host.nbytes, pinned=block is not None)


def _copy_rows(dst, dpitch, src, spitch, width, height, kind, stream):
    machine = Machine.current
    target, source = _rows(dst, dpitch, width, height), _rows(src, spitch, width, height)
    on_device = {memcpyHostToDevice: dst, memcpyDeviceToHost: src}[kind]
    if pointerGetAttributes(on_device).type != 2:
        raise MisuseError("the device side of the copy is not device memory")
    queue_copy = queue_upload if kind == memcpyHostToDevice else queue_download
    queue_copy(machine.queues[stream], target, source)


def _rows(address, pitch, width, height):
    size = (height - 1) * pitch + width
    block = Machine.current.block_at(address, address + size)
    if block is None:
        memory = np.frombuffer((ctypes.c_uint8 * size).from_address(address), np.uint8)
    else:
        memory = block.memory[address - block.first :]
    return np.lib.stride_tricks.as_strided(memory, (height, width), (pitch, 1))
