"""NumPy formulas over images that take one pass, where NumPy would take one for each step."""

import math
import threading
from collections.abc import Sequence
from contextvars import ContextVar
from functools import partial, update_wrapper
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pnpuct_gpu.backends.cpu.compiler import crew, machine_code
from pnpuct_gpu.backends.cpu.compiler.jit import Function, KernelError, attempt, uneven, warn_once
from pnpuct_gpu.backends.cpu.compiler.tracing import (
    FLAGS,
    IMAGE,
    NUMBER,
    WIDTH,
    Traced,
    loop_for,
    stand_ins,
)

_KINDS = {np.dtype(np.float32): IMAGE, np.dtype(bool): FLAGS}
_TRIAL_IMAGE = (3, 2 * WIDTH + 5)
_LAYOUT = attrgetter("shape", "strides", "dtype")
_MOST_LAYOUTS = 64  # that a formula remembers; each flaw's box has its own
_compiling = threading.Lock()
_is_within = ContextVar("another formula", default=False)


class _Compiled(NamedTuple):
    entry: machine_code.Entry
    dtypes: list[np.dtype]  # of the answers
    is_tuple: bool

    def empty(self, shape: tuple[int, ...]) -> list[NDArray]:
        return [np.empty(shape, dtype) for dtype in self.dtypes]


class _Call(NamedTuple):
    """For arguments and answers of one layout."""

    compiled: _Compiled
    shape: tuple[int, ...]
    strides: list[int]  # for each array: a place for its address, then between images and rows

    @classmethod
    def of(cls, compiled: _Compiled, shape: tuple[int, ...], arrays: Sequence[NDArray]) -> "_Call":
        strides: list[int] = []
        for each in arrays:
            is_stack = each.ndim == 3 and len(each) > 1
            strides += 0, each.strides[0] if is_stack else 0, sum(each.strides[-2:-1])
        return cls(compiled, shape, strides)

    def run(self, arrays: Sequence[NDArray]) -> None:
        count, (height, width) = math.prod(self.shape[:-2]), self.shape[-2:]
        entry, words = self.compiled.entry, self.strides.copy()
        words[::3] = map(machine_code.address_of, arrays)
        crew.in_bands(
            lambda rows: crew.run(
                entry, [count, height, width, rows.start, rows.stop, *words], arrays
            ),
            height,
            count * width * len(arrays),
        )


class Formula:
    """Takes images and numbers, and gives an image or a tuple of images, of float32 or bool.

    Images are (y, x), or stacks of them that broadcast. It may use arithmetic, comparisons,
    `np.where`, `beside` and other formulas. What cannot be compiled is left to NumPy.
    """

    def __init__(self, function: Function) -> None:
        update_wrapper(self, function)
        self._function = function
        self._compiled: dict[tuple[str, ...], _Compiled | None] = {}
        self._calls: dict[tuple[Any, ...], _Call | None] = {}

    def __call__(self, *arguments: Any, out: Any = None) -> Any:
        """`out` has the form of the answer, and shares no memory with an argument."""
        if _is_within.get():
            return self._function(*arguments)
        arrays = [
            each if isinstance(each, np.ndarray) else np.array(each, np.float32)
            for each in arguments
        ]
        targets = [] if out is None else list(out) if isinstance(out, tuple) else [out]
        layouts = len(arrays), *map(_LAYOUT, arrays + targets)
        try:
            call = self._calls[layouts]
        except KeyError:
            if len(self._calls) >= _MOST_LAYOUTS:
                self._calls.clear()
            call = self._calls[layouts] = self._call_for(arrays, targets)
        if call is None:
            answers = self._plainly(*arrays)
            for target, answer in zip(targets, _listed(answers), strict=bool(targets)):
                target[...] = answer
            return answers if out is None else out
        targets = targets or call.compiled.empty(call.shape)
        call.run(arrays + targets)
        return tuple(targets) if call.compiled.is_tuple else targets[0]

    def _call_for(self, arrays: list[NDArray], targets: list[NDArray]) -> _Call | None:
        shape = max((each.shape for each in arrays), key=lambda own: (own[-2:], len(own), own))
        kinds = tuple(_kind(each, shape) for each in arrays)
        fits = all(kinds) and all(each.shape == shape and _kind(each, shape) for each in targets)
        compiled = self._for(kinds) if fits else None
        if compiled is None or (targets and [each.dtype for each in targets] != compiled.dtypes):
            return None
        return _Call.of(compiled, shape, arrays + (targets or compiled.empty(shape)))

    def _plainly(self, *arguments: Any) -> Any:
        token = _is_within.set(True)
        try:
            with np.errstate(all="ignore"):  # as both sides of a `where` are computed
                return self._function(*arguments)
        finally:
            _is_within.reset(token)

    def _for(self, kinds: tuple[str, ...]) -> _Compiled | None:
        if kinds not in self._compiled:
            with _compiling:
                try:
                    is_kept = machine_code.can_be_kept()
                    proven = attempt(partial(self._loaded, kinds)) if is_kept else None
                except KernelError as error:
                    proven = None
                    warn_once(error)
                self._compiled[kinds] = proven
        return self._compiled[kinds]

    def _loaded(self, kinds: tuple[str, ...]) -> _Compiled:
        answers = self._plainly(*stand_ins(kinds))
        dtypes = [np.dtype(bool if each.is_flag else np.float32) for each in _listed(answers)]
        made = partial(_Compiled, dtypes=dtypes, is_tuple=isinstance(answers, tuple))
        text = loop_for(kinds, _listed(answers))
        return made(
            machine_code.from_text(
                self._function, kinds, text, lambda entry: self._prove(made(entry), kinds)
            )
        )

    def _prove(self, compiled: _Compiled, kinds: tuple[str, ...]) -> None:
        trial = [
            {IMAGE: image, FLAGS: image > 0, NUMBER: np.array(abs(image[0, 1]))}[kind]
            for kind, image in zip(kinds, 0.5 + uneven(len(kinds), *_TRIAL_IMAGE), strict=True)
        ]
        found = [np.zeros(_TRIAL_IMAGE, dtype) for dtype in compiled.dtypes]
        _Call.of(compiled, _TRIAL_IMAGE, trial + found).run(trial + found)
        for own, right in zip(found, _listed(self._plainly(*trial)), strict=True):
            if own.dtype != right.dtype or not np.array_equal(own, right, equal_nan=True):
                raise ArithmeticError("a known answer is off")


def formula(function: Function) -> Formula:
    return Formula(function)


def beside(images: Any, axis: int, step: int, outside: float | None = None) -> Any:
    """Each pixel's neighbour, a `step` of 1 or -1 along the `axis` -2 or -1.

    Beyond the border lies `outside`; without one, the neighbour on the other side.
    """
    if isinstance(images, Traced):
        return images.beside(axis, step, outside)
    moved = np.empty_like(images)
    old, new = (each.swapaxes(axis, -1)[..., ::step] for each in (images, moved))
    new[..., :-1] = old[..., 1:]
    new[..., -1] = old[..., max(old.shape[-1] - 2, 0)] if outside is None else outside
    return moved


def in_order(a: Any, b: Any) -> tuple[Any, Any]:
    """The lower and the higher of two images without NaN, which is quicker than with."""
    if isinstance(a, np.ndarray):
        return np.minimum(a, b), np.maximum(a, b)
    return np.where(a < b, a, b), np.where(a > b, a, b)


def _kind(array: NDArray, shape: tuple[int, ...]) -> str:
    """Empty for what the loop cannot read."""
    kind, stack = _KINDS.get(array.dtype, ""), array.shape[:-2]
    is_plain = 2 <= len(shape) <= 3 and shape[0] > 0 and shape[-2] > 1 and shape[-1] >= WIDTH
    if not is_plain or stack not in ((), (1,), shape[:-2]) or array.ndim > len(shape):
        return ""
    if array.shape[-2:] == shape[-2:]:
        return kind * (array.strides[-1] == array.itemsize)
    return NUMBER * (kind == IMAGE and array.shape[-2:] in ((), (1, 1)))


def _listed(answers: Any) -> Sequence[Any]:
    return answers if isinstance(answers, tuple) else [answers]
