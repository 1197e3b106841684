"""Follows a NumPy formula over images, and writes it down as one loop in LLVM's language.

Numba takes about a second for such a loop, and LLVM alone a twentieth of that. Every step is the
float32 step that NumPy takes, in the same order, so the answers are the same to the bit.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pnpuct_gpu.backends.cpu.compiler.machine_code import HEADER

WIDTH = 16  # pixels at a time; no image may be narrower
IMAGE, FLAGS, NUMBER = "image", "flags", "number"  # the kinds of an argument

_FLOATS, _BITS, _BYTES = (f"<{WIDTH} x {each}>" for each in ("float", "i1", "i8"))
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_LOGIC = {"bitwise_and": "and", "bitwise_or": "or"}
_LOGIC |= {"multiply": "and", "minimum": "and", "add": "or", "maximum": "or"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "greater": "ogt", "greater_equal": "oge"}
_COMPARISONS |= {"equal": "oeq", "not_equal": "une"}
_FUNCTIONS = {"sqrt": "sqrt", "absolute": "fabs", "fmin": "minnum", "fmax": "maxnum"}

_Place = tuple[str, str]  # the registers of a row and a column


@dataclass(frozen=True, eq=False)
class Traced(NDArrayOperatorsMixin):
    """Stands for an image. `write` gives the register of its pixels at a place."""

    write: Callable[["_Loop", _Place], str]
    is_flag: bool = False

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        return NotImplemented if method != "__call__" or options else _applied(ufunc, *given)

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        if function is np.clip:
            return np.minimum(np.maximum(*given[:2]), given[2])
        return _chosen(*given) if function is np.where else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a pixel; use np.where")

    def beside(self, axis: int, step: int, outside: float | None) -> "Traced":
        """See `formulas.beside`."""

        def along_rows(loop: _Loop, place: _Place) -> str:
            y, x = place
            wanted = loop.step(f"add i64 {y}, {step}")
            is_inside = loop.step(f"icmp ult i64 {wanted}, %height")
            mirrored = loop.step(f"sub i64 {y}, {step}")
            row = loop.step(f"select i1 {is_inside}, i64 {wanted}, i64 {mirrored}")
            own = loop.value(self, (row, x))
            if outside is None:
                return own
            return loop.step(f"select i1 {is_inside}, {own}, {beyond}", kind)

        def along_columns(loop: _Loop, place: _Place) -> str:
            y, x = place
            wanted = loop.step(f"add i64 {x}, {step}")
            is_inside = loop.step(f"icmp ule i64 {wanted}, %last")
            own = loop.value(self, (y, loop.step(f"select i1 {is_inside}, i64 {wanted}, i64 {x}")))
            lanes = [lane + step for lane in range(WIDTH)]
            end = 0 if step < 0 else WIDTH - 1
            lanes[end] = end - step if outside is None else WIDTH
            order = ", ".join(f"i32 {lane}" for lane in lanes)
            moved = loop.step(f"shufflevector {own}, {beyond}, <{WIDTH} x i32> <{order}>", kind)
            return loop.step(f"select i1 {is_inside}, {own}, {moved}", kind)

        kind, beyond = _type(self), _constant(bool(outside) if self.is_flag else outside or 0.0)
        return Traced(along_rows if axis == -2 else along_columns, self.is_flag)


class _Loop:
    """Its body. A step that was taken already is not taken again."""

    def __init__(self) -> None:
        self.steps: dict[str, str] = {}
        self._values: dict[tuple[int, _Place], str] = {}

    def step(self, instruction: str, kind: str = "") -> str:
        return f"{kind} {self.steps.setdefault(instruction, f'%v{len(self.steps)}')}".lstrip()

    def value(self, image: Traced, place: _Place) -> str:
        """With its type."""
        if (key := (id(image), place)) not in self._values:
            self._values[key] = image.write(self, place)
        return self._values[key]

    def pointer(self, index: int, kind: str, place: _Place | None) -> str:
        """To a value of this kind, at a place in the array of that index."""
        at = f"%first{index}"
        if place:
            down = self.step(f"mul i64 {place[0]}, %pitch{index}")
            across = self.step(f"mul i64 {place[1]}, {1 if kind == _BYTES else 4}")
            for offset in (down, across):
                at = self.step(f"getelementptr i8, i8* {at}, i64 {offset}")
        return self.step(f"bitcast i8* {at} to {kind}*", f"{kind}*")


def stand_ins(kinds: Sequence[str]) -> list[Traced]:
    """For a formula's arguments."""
    return [_argument(index, kind) for index, kind in enumerate(kinds)]


def loop_for(kinds: Sequence[str], answers: Sequence[Traced]) -> str:
    """A function of words: the images' count, height and width, the first row and the end row;
    then, for each argument and each answer, its address and its bytes an image and a row."""
    loop, place, stores = _Loop(), ("%y", "%x"), []
    for index, answer in enumerate(answers, len(kinds)):
        value = loop.value(answer, place)
        if answer.is_flag:
            value = loop.step(f"zext {value} to {_BYTES}", _BYTES)
        at = loop.pointer(index, _BYTES if answer.is_flag else _FLOATS, place)
        stores.append(f"store {value}, {at}, align 1")
    arrays = range(len(kinds) + len(answers))
    names = ["count", "height", "width", "top", "end"]
    names += [f"{name}{index}" for index in arrays for name in ("start", "plane", "pitch")]
    lines = [f"{HEADER} {{", "entry:"]
    for index, name in enumerate(names):
        lines.append(f"%{name}.at = getelementptr i64, i64* %words, i64 {index}")
        lines.append(f"%{name} = load i64, i64* %{name}.at")
    lines += [f"%last = sub i64 %width, {WIDTH}", "br label %image"]
    lines += ["image:", "%k = phi i64 [0, %entry], [%k.next, %k.done]"]
    for index in arrays:
        lines.append(f"%skipped{index} = mul i64 %k, %plane{index}")
        lines.append(f"%address{index} = add i64 %start{index}, %skipped{index}")
        lines.append(f"%first{index} = inttoptr i64 %address{index} to i8*")
    lines += ["br label %row", "row:", "%y = phi i64 [%top, %image], [%y.next, %y.done]"]
    lines += ["br label %left.done", "left.done:"]
    lines.append("%left = phi i64 [0, %row], [%left.next, %left.done]")
    # The last pixels of a row overlap those before.
    lines.append("%x = call i64 @llvm.smin.i64(i64 %left, i64 %last)")
    lines += [f"{name} = {instruction}" for instruction, name in loop.steps.items()] + stores
    for name, step, end, again, after in (
        ("left", WIDTH, "width", "left.done", "y.done"),
        ("y", 1, "end", "row", "k.done"),
        ("k", 1, "count", "image", "done"),
    ):
        lines.append(f"%{name}.next = add i64 %{name}, {step}")
        lines.append(f"%{name}.more = icmp slt i64 %{name}.next, %{end}")
        lines += [f"br i1 %{name}.more, label %{again}, label %{after}", f"{after}:"]
    lines += ["ret i32 0", "}", "declare i64 @llvm.smin.i64(i64, i64)"]
    for ufunc, name in _FUNCTIONS.items():
        taken = ", ".join([_FLOATS] * getattr(np, ufunc).nin)
        lines.append(f"declare {_FLOATS} @llvm.{name}.v{WIDTH}f32({taken})")
    return "\n".join(lines)


def _argument(index: int, kind: str) -> Traced:
    def write(loop: _Loop, place: _Place) -> str:
        stored = {IMAGE: _FLOATS, FLAGS: _BYTES, NUMBER: "float"}[kind]
        at = loop.pointer(index, stored, None if kind == NUMBER else place)
        own = loop.step(f"load {stored}, {at}, align 1", stored)
        if kind == IMAGE:
            return own
        if kind == FLAGS:
            return loop.step(f"icmp ne {own}, zeroinitializer", _BITS)
        first = loop.step(f"insertelement {_FLOATS} poison, {own}, i32 0", _FLOATS)
        return loop.step(
            f"shufflevector {first}, {first}, <{WIDTH} x i32> zeroinitializer", _FLOATS
        )

    return Traced(write, kind == FLAGS)


def _applied(ufunc: np.ufunc, *given: Any) -> Traced:
    name, images = ufunc.__name__, list(map(_as_traced, given))
    if name == "invert":
        return _operation("xor", _BITS, images[0], _as_traced(True))
    if name in _LOGIC and all(each.is_flag for each in images):
        return _operation(_LOGIC[name], _BITS, *images)
    images = list(map(_as_floats, images))
    first, last = images[0], images[-1]
    if name in _ARITHMETIC or name == "square":
        return _operation(_ARITHMETIC.get(name, "fmul"), _FLOATS, first, last)
    if name in _COMPARISONS or name == "isnan":
        return _operation(f"fcmp {_COMPARISONS.get(name, 'uno')}", _BITS, first, last)
    if name == "negative":
        return _operation("fneg", _FLOATS, first)
    if name == "isfinite":
        return np.abs(first) < np.inf
    if name in ("maximum", "minimum"):
        extreme = _chosen(first > last if name == "maximum" else first < last, first, last)
        return _chosen(np.isnan(first), first, extreme)
    function = f"call {_FLOATS} @llvm.{_FUNCTIONS[name]}.v{WIDTH}f32"
    return _written(lambda *values: f"{function}({', '.join(values)})", _FLOATS, *images)


def _operation(instruction: str, kind: str, *images: Traced) -> Traced:
    def text(first: str, *others: str) -> str:
        return ", ".join([f"{instruction} {first}", *(each.partition("> ")[2] for each in others)])

    return _written(text, kind, *images)


def _chosen(where: Any, *choices: Any) -> Traced:
    images = list(map(_as_traced, choices))
    if not all(each.is_flag for each in images):
        images = list(map(_as_floats, images))
    kind = _type(images[0])
    return _written(lambda *values: f"select {', '.join(values)}", kind, where, *images)


def _as_floats(image: Traced) -> Traced:
    return _chosen(image, 1.0, 0.0) if image.is_flag else image


def _written(text: Callable[..., str], kind: str, *images: Traced) -> Traced:
    return Traced(
        lambda loop, place: loop.step(text(*(loop.value(each, place) for each in images)), kind),
        kind == _BITS,
    )


def _as_traced(given: Any) -> Traced:
    if isinstance(given, Traced):
        return given
    constant = _constant(given)
    return Traced(lambda *_: constant, constant.startswith(_BITS))


def _constant(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        kind, lane = _BITS, f"i1 {int(value)}"
    else:
        kind, lane = _FLOATS, f"float 0x{struct.pack('>d', np.float32(value)).hex()}"
    return f"{kind} <{', '.join([lane] * WIDTH)}>"


def _type(image: Traced) -> str:
    return _BITS if image.is_flag else _FLOATS
