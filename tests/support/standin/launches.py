"""Raw kernels, which run on the CPU, and cuFFT plans, which SciPy runs in single precision."""

import weakref
from typing import NamedTuple

import numpy as np
import scipy.fft

from tests.support.standin.arrays import empty, ndarray
from tests.support.standin.emulator import emulator_for
from tests.support.standin.machine import Machine, MisuseError
from tests.support.standin.streams import current_queue

CUFFT_C2C, CUFFT_FORWARD, CUFFT_INVERSE = 0x29, -1, 1
_LARGEST_RADIX = 127


class Passed(NamedTuple):
    """An argument as CuPy hands it to the driver."""

    is_pointer: bool
    dtype: np.dtype


class RawModule:
    def __init__(self, code=None, *, options=(), name_expressions=None):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._source = code, options, tuple(name_expressions)

    def get_function(self, name):
        Machine.current.require_library("nvrtc")
        Machine.current.open_context()
        kernel = object.__new__(RawKernel)
        kernel._name, kernel._device = name, Machine.current.thread.device
        kernel._emulator = emulator_for(*self._source, Machine.current.sanitizer)
        kernel._parameters = kernel._emulator.parameters[name]
        return kernel


class RawKernel:
    def __call__(self, grid, block, args):
        (blocks,), (threads,) = grid, block
        if not (0 < blocks < 2**31 and 0 < threads <= 1024):
            raise MisuseError(f"{self._name}: no device runs {blocks} blocks of {threads} threads")
        if self._device != Machine.current.thread.device:
            raise MisuseError(f"{self._name} was loaded on another device")
        passed = [_passed(each) for each in args]
        wanted = [Passed(each.role != "value", each.dtype) for each in self._parameters]
        if len(passed) != len(wanted):
            raise MisuseError(f"{self._name} takes {len(wanted)} arguments, not {len(passed)}")
        for index, (given, parameter) in enumerate(zip(passed, wanted, strict=True)):
            if given != parameter:
                raise MisuseError(f"argument {index} of {self._name} is {given}, not {parameter}")
        values = [
            each._values if isinstance(each, ndarray) else np.array(each)[()] for each in args
        ]
        roles = [each.role for each in self._parameters]
        Machine.current.enqueue(
            current_queue(),
            f"kernel {self._name}",
            lambda: self._emulator.launch(self._name, blocks, threads, values),
            [value for value, role in zip(values, roles, strict=True) if role == "read"],
            [value for value, role in zip(values, roles, strict=True) if role == "write"],
            name=self._name,
            passed=passed,
        )


def _passed(argument):
    if isinstance(argument, np.ndarray):
        raise MisuseError("a NumPy array was passed to a kernel")
    is_pointer = isinstance(argument, ndarray)
    return Passed(is_pointer, (argument if is_pointer else np.array(argument)).dtype)


class CuFFTError(RuntimeError):
    def __init__(self, result):
        super().__init__(f"cuFFT error {result}")
        self.result = result


class Plan1d:
    def __init__(self, nx, fft_type, batch):
        Machine.current.require_library("cufft")
        if fft_type != CUFFT_C2C or not 0 < nx * batch < 2**31:
            raise MisuseError(f"unsupported plan: {batch} transforms of {nx}, type {fft_type}")
        rest = nx
        for factor in range(2, _LARGEST_RADIX + 1):
            while rest % factor == 0:
                rest //= factor
        if rest != 1:
            raise MisuseError(f"a length of {nx} takes Bluestein's path")
        self._work_area = empty(nx * batch, np.complex64)
        self._shape = batch, nx
        machine = Machine.current
        machine.fft_plans.append((nx, batch))
        weakref.finalize(self, _destroy, machine, self._work_area._owner.block).atexit = False

    @property
    def nx(self):
        return self._shape[1]

    @property
    def batch(self):
        return self._shape[0]

    def fft(self, a, out, direction):
        """Like cuFFT, it sees two addresses and neither shapes nor types."""
        source, target = self._as_batch(a), self._as_batch(out)
        transform = {CUFFT_FORWARD: scipy.fft.fft, CUFFT_INVERSE: scipy.fft.ifft}[direction]
        unscaled = "backward" if direction == CUFFT_FORWARD else "forward"
        Machine.current.enqueue(
            current_queue(),
            "fft",
            lambda: np.copyto(target, transform(source, norm=unscaled)),
            [source],
            [target, self._work_area._values],
        )

    def _as_batch(self, array):
        size = self._work_area.nbytes
        if not array.flags.c_contiguous or array.nbytes < size or array.data.ptr % 8:
            raise MisuseError(f"the plan needs {size} contiguous, aligned bytes")
        memory = array._values.reshape(-1).view(np.uint8)
        return memory[:size].view(np.complex64).reshape(self._shape)


def _destroy(machine, work_area):
    if any(each.step.label == "fft" for each in work_area.accesses) and machine.is_pending(
        work_area
    ):
        machine.faults.append("a cuFFT plan was destroyed with transforms still queued")
