"""Explicit float32 and int16 vectors for Numba kernels.

They are LLVM's portable vectors, which become AVX, SSE, NEON or scalar code as the CPU allows.
Indices count elements of a flat array and are not checked.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

# Untyped, as kernels call an intrinsic without its first parameter.
intrinsic: Any = extending.intrinsic

LINE = 16  # float32 lanes in a cache line
_FLOAT, _INT16, _INT32 = ir.FloatType(), ir.IntType(16), ir.IntType(32)
_ELEMENTS = (types.float32, types.int16)
# Fusing a multiply and an add is the only liberty taken: NaN must keep spreading.
_FLAGS = ("contract",)


class Vector(types.Type):
    """`width` values, held as pieces of at most a cache line."""

    def __init__(self, width: int, element: Any = types.float32) -> None:
        self.width = width
        self.is_float = element == types.float32
        self.piece = min(width, LINE)
        self.pieces = width // self.piece
        piece_type = ir.VectorType(_FLOAT if self.is_float else _INT16, self.piece)
        self.llvm_type = ir.ArrayType(piece_type, self.pieces)
        super().__init__(f"Vector({width}, {element})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Vector) -> None:
        super().__init__(manager, lanes, lanes.llvm_type)


def _split(context: Any, builder: Any, value: Any, kind: Any, lanes: Vector) -> list[Any]:
    """The pieces of a vector, or of a scalar repeated in every lane."""
    if isinstance(kind, Vector):
        return cgutils.unpack_tuple(builder, value, lanes.pieces)
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(lanes.llvm_type.element(None), scalar, _INT32(0))
    spread = builder.shuffle_vector(first, first, ir.VectorType(_INT32, lanes.piece)(None))
    return [spread] * lanes.pieces


def _pointers(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: Vector
) -> list[Any]:
    data = context.make_array(kind)(context, builder, array).data
    piece = ir.VectorType(context.get_data_type(kind.dtype), lanes.piece).as_pointer()
    first = builder.gep(data, [index], inbounds=True)
    return [
        builder.bitcast(builder.gep(first, [_INT32(lane)], inbounds=True), piece)
        for lane in range(0, lanes.width, lanes.piece)
    ]


def _read(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: Vector
) -> list[Any]:
    pointers = _pointers(context, builder, kind, array, index, lanes)
    return [builder.load(pointer, align=1) for pointer in pointers]


def _converted(builder: Any, piece: Any, source: Any, target: Any) -> Any:
    wanted = ir.VectorType(target, piece.type.count)
    if isinstance(piece.type.element, ir.IntType):
        return (builder.sitofp if source.signed else builder.uitofp)(piece, wanted)
    return piece if piece.type == wanted else builder.fptrunc(piece, wanted)


@intrinsic(prefer_literal=True)
def zeros(typing: Any, like: Any, width: Any) -> Any:
    """Of the type of the array `like`."""
    lanes = Vector(width.literal_value, like.dtype)
    return lanes(like, width), lambda *_: lanes.llvm_type(None)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """`array[index : index + width]`."""
    lanes = Vector(width.literal_value, array.dtype)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return cgutils.pack_array(
            builder, _read(context, builder, array, values[0], values[1], lanes)
        )

    return (lanes(array, types.intp, width), generate) if array.dtype in _ELEMENTS else None


@intrinsic(prefer_literal=True)
def load_floats(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """Samples of any real type, as float32."""
    lanes = Vector(width.literal_value)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        samples = _read(context, builder, array, values[0], values[1], lanes)
        pieces = [_converted(builder, piece, array.dtype, _FLOAT) for piece in samples]
        return cgutils.pack_array(builder, pieces)

    return lanes(array, types.intp, width), generate


@intrinsic(prefer_literal=True)
def load_difference(
    typing: Any, array: Any, index: Any, offsets: Any, offset_index: Any, width: Any
) -> Any:
    """Samples of any real type less their offsets, subtracted in the offsets' precision."""
    lanes = Vector(width.literal_value)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        precision = context.get_data_type(offsets.dtype)
        samples = _read(context, builder, array, values[0], values[1], lanes)
        subtracted = _read(context, builder, offsets, values[2], values[3], lanes)
        differences = [
            builder.fsub(_converted(builder, sample, array.dtype, precision), offset)
            for sample, offset in zip(samples, subtracted, strict=True)
        ]
        pieces = [_converted(builder, piece, offsets.dtype, _FLOAT) for piece in differences]
        return cgutils.pack_array(builder, pieces)

    return lanes(array, types.intp, offsets, types.intp, width), generate


@intrinsic(prefer_literal=True)
def load_count_difference(
    typing: Any, array: Any, index: Any, offsets: Any, offset_index: Any, width: Any
) -> Any:
    """16-bit samples less offsets, as int16 that saturates instead of wrapping.

    The offsets of unsigned samples are given less 32,768.
    """
    lanes = Vector(width.literal_value, types.int16)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        samples = _read(context, builder, array, values[0], values[1], lanes)
        subtracted = _read(context, builder, offsets, values[2], values[3], lanes)
        if not array.dtype.signed:
            sign = lanes.llvm_type.element([-0x8000] * lanes.piece)
            samples = [builder.xor(piece, sign) for piece in samples]
        pairs = zip(samples, subtracted, strict=True)
        return cgutils.pack_array(builder, [_call(builder, "ssub.sat", *pair) for pair in pairs])

    fits = array.dtype in (types.int16, types.uint16) and offsets.dtype == types.int16
    return (lanes(array, types.intp, offsets, types.intp, width), generate) if fits else None


@intrinsic
def as_floats(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pieces = cgutils.unpack_tuple(builder, values[0])
        floats = [_converted(builder, piece, types.int16, _FLOAT) for piece in pieces]
        return cgutils.pack_array(builder, floats)

    return Vector(lanes.width)(lanes), generate


@intrinsic
def where_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, of float32. As a minimum or a maximum it becomes one instruction."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        split = (
            _split(context, builder, *each, left)
            for each in zip(values, signature.args, strict=True)
        )
        pieces = [
            builder.select(builder.fcmp_ordered("<", a, b), yes, no)
            for a, b, yes, no in zip(*split, strict=True)
        ]
        return cgutils.pack_array(builder, pieces)

    return left(left, right, then, otherwise), generate


def _call(builder: Any, name: str, *vectors: Any, returns: Any = None) -> Any:
    """One of LLVM's functions over int16 vectors."""
    kind = vectors[0].type
    declared = ir.FunctionType(returns or kind, [kind] * len(vectors))
    full_name = f"llvm.{name}.v{kind.count}i16"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, declared, full_name), vectors
    )


def _extreme(name: str) -> tuple[Any, Any]:
    """Two intrinsics for int16: of two vectors lane by lane, and of all lanes of one."""

    @intrinsic
    def by_lane(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pairs = zip(*(cgutils.unpack_tuple(builder, each) for each in values), strict=True)
            return cgutils.pack_array(builder, [_call(builder, name, *pair) for pair in pairs])

        return left(left, right), generate

    @intrinsic
    def overall(typing: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            merged = reduce(partial(_call, builder, name), cgutils.unpack_tuple(builder, values[0]))
            return _call(builder, f"vector.reduce.{name}", merged, returns=_INT16)

        return types.int16(lanes), generate

    return by_lane, overall


lower, lowest = _extreme("smin")
higher, highest = _extreme("smax")


def _storing(array: Any, lanes: Vector, bypass_cache: bool) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointers = _pointers(context, builder, array, values[0], values[1], lanes)
        for pointer, piece in zip(pointers, cgutils.unpack_tuple(builder, values[2]), strict=True):
            written = builder.store(piece, pointer, align=4 * LINE if bypass_cache else 1)
            if bypass_cache:
                written.set_metadata("nontemporal", builder.module.add_metadata([_INT32(1)]))

    fits = array.dtype == (types.float32 if lanes.is_float else types.int16)
    return (types.void(array, types.intp, lanes), generate) if fits else None


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    return _storing(array, lanes, bypass_cache=False)


@intrinsic
def stream(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Store whole, aligned cache lines without reading them first. End with `fence`."""
    return _storing(array, lanes, bypass_cache=True)


@intrinsic
def fence(typing: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), generate


@intrinsic(prefer_literal=True)
def prefetch(typing: Any, array: Any, index: Any, width: Any) -> Any:
    """Ask for the cache lines of `array[index : index + width]`. Any index is harmless."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        first = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        declared = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        for_reading, into_second_level, as_data = _INT32(0), _INT32(2), _INT32(1)
        for offset in range(0, width.literal_value * array.dtype.bitwidth // 8, 4 * LINE):
            address = builder.gep(first, [_INT32(offset)])
            builder.call(function, [address, for_reading, into_second_level, as_data])

    return types.void(array, types.intp, width), generate


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]` of a contiguous array, with no test for a negative index."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.load(builder.gep(data, [values[1]], inbounds=True))

    return (array.dtype(array, types.intp), generate) if array.layout == "C" else None


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def combine(typing: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, Vector) else right

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            lefts = _split(context, builder, values[0], left, lanes)
            rights = _split(context, builder, values[1], right, lanes)
            emit = getattr(builder, instruction)
            if lanes.is_float:
                emit = partial(getattr(builder, f"f{instruction}"), flags=_FLAGS)
            pieces = [emit(a, b) for a, b in zip(lefts, rights, strict=True)]
            return cgutils.pack_array(builder, pieces)

        return lanes(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda
        if isinstance(left, Vector) or isinstance(right, Vector):
            return lambda left, right: combine(left, right)
        return None

    for each in operators:
        overload(each)(choose)


_define("add", operator.add, operator.iadd)
_define("sub", operator.sub, operator.isub)
_define("mul", operator.mul)
