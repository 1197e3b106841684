"""The median of each row, found by counting, which is some times as quick as sorting."""

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.compiler.crew import in_bands
from pnpuct_gpu.backends.cpu.compiler.jit import inlined, kernel_or, uneven

_ALL_BUT_THE_SIGN, _LEAST = 2**31 - 1, -(2**31)
_FEWEST_COUNTED = 4000  # values; fewer are sorted before a kernel is called


def middle(values: NDArray) -> NDArray:
    """The median along the last axis."""
    if values.dtype != np.float32 or values.size < _FEWEST_COUNTED or values.shape[-1] < 64:
        low, high = _middle_two(values)
    else:
        bits = np.ascontiguousarray(values).reshape(-1, values.shape[-1]).view(np.int32)
        found = np.empty((len(bits), 2), np.int32)
        in_bands(
            lambda some: _count(bits[some], np.empty_like(bits[0]), found[some]),
            len(bits),
            4 * bits.shape[1],
        )
        low, high = found.view(np.float32).T.reshape(2, *values.shape[:-1])
    return (low + high) / 2


def _middle_two(values: NDArray) -> tuple[NDArray, NDArray]:
    ordered, count = np.sort(values, axis=-1), values.shape[-1]
    return ordered[..., (count - 1) // 2], ordered[..., count // 2]


def _count_in_numpy(bits: NDArray, _: NDArray, found: NDArray) -> None:
    found.view(np.float32).T[...] = _middle_two(bits.view(np.float32))


@kernel_or(
    _count_in_numpy,
    lambda: (uneven(3, 150).view(np.int32), np.zeros(150, np.int32), np.zeros((3, 2), np.int32)),
)
def _count(bits: NDArray, keys: NDArray, found: NDArray) -> None:
    """Of float32 values, as their bits. Each count halves the range of the lower middle one."""
    count = len(keys)
    for row in range(len(bits)):
        for at in range(count):
            keys[at] = _flipped(bits[row, at])
        low, high = _LEAST, _ALL_BUT_THE_SIGN
        while low < high:
            tried = (low + high) >> 1
            bound, up_to = np.int32(tried), np.int32(0)
            for at in range(count):
                up_to = np.int32(up_to + (keys[at] <= bound))
            low, high = (low, tried) if up_to > (count - 1) // 2 else (tried + 1, high)
            if up_to == (count + 1) // 2:  # it parts the lower half from the upper
                low = high
        bound, up_to = np.int32(low), np.int32(0)
        lower, above = np.int32(_LEAST), np.int32(_ALL_BUT_THE_SIGN)
        for at in range(count):
            up_to = np.int32(up_to + (keys[at] <= bound))
            lower = max(lower, keys[at] if keys[at] <= bound else np.int32(_LEAST))
            above = min(above, keys[at] if keys[at] > bound else np.int32(_ALL_BUT_THE_SIGN))
        found[row, 0] = _flipped(lower)
        found[row, 1] = _flipped(lower if up_to > count // 2 else above)


@inlined
def _flipped(bits: int) -> int:
    """From a float's bits to a whole number in the same order, and back."""
    return bits ^ ((bits >> 31) & _ALL_BUT_THE_SIGN)
