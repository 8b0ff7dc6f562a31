"""Arithmetic on vectors of WIDTH 32-bit integers, which stay in registers.

Numba widens every integer to 64 bits, and LLVM's own vector loops are slow on short arrays. These operations compile to
whatever vector instructions the machine has. With the JIT off, a vector is a NumPy array.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from rsc_spark.jit.decorators import inline_kernel, intrinsic

WIDTH = 16
LANES = np.arange(WIDTH)
Vector = Any
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(_INT, WIDTH)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("rsc_spark.Vector")


@register_model(_Vector)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@inline_kernel
def padded(entries: int) -> int:
    """Round a number of entries up to whole vectors."""
    return (entries + WIDTH - 1) // WIDTH * WIDTH


def address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Generate a pointer to `array[index]`."""
    return builder.gep(cgutils.create_struct_proxy(kind)(context, builder, value=array).data, [index])


def pointer(context: Any, builder: Any, kind: Any, array: Any, first: Any, lanes: int = WIDTH) -> Any:
    """Generate a pointer to `array[first : first + lanes]` as one vector."""
    start = address(context, builder, kind, array, first)
    return builder.bitcast(start, ir.VectorType(ir.IntType(kind.dtype.bitwidth), lanes).as_pointer())


def put(vector: Vector, array: Any, first: int) -> None:
    array[first + LANES[: len(vector)]] = vector


def in_every_lane(builder: Any, value: Any, lanes: int = WIDTH) -> Any:
    """Generate a vector that repeats the value."""
    one = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, lanes)(None))


def _of_two(twin: Callable[[Any, Any], Any], build: Callable[[Any, Any, Any], Any]) -> Any:
    def define(_context: Any, one: Any, other: Any) -> Any:
        return one(one, other), lambda _context, builder, _signature, two: build(builder, *two)

    return intrinsic(twin)(define)


def _select(builder: Any, comparison: str, one: Any, other: Any) -> Any:
    return builder.select(builder.icmp_signed(comparison, one, other), one, other)


add = _of_two(np.add, lambda builder, one, other: builder.add(one, other))
multiply = _of_two(np.multiply, lambda builder, one, other: builder.mul(one, other))
minimum = _of_two(np.minimum, lambda builder, one, other: _select(builder, "<", one, other))
maximum = _of_two(np.maximum, lambda builder, one, other: _select(builder, ">", one, other))
bitwise_and = _of_two(np.bitwise_and, lambda builder, one, other: builder.and_(one, other))
# This gives the second vector where the first is not 0, and 0 elsewhere.
where = _of_two(
    lambda one, other: other * (one != 0),
    lambda builder, one, other: builder.select(builder.icmp_signed("!=", one, _VECTOR(None)), other, one),
)


@intrinsic(lambda vector, limit, chosen: chosen * (vector > limit))
def where_above(_context: Any, vector: Any, limit: Any, chosen: Any) -> Any:
    """Return `chosen` in the lanes where `vector > limit`, and 0 in the others."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *values[:2]), values[2], _VECTOR(None))

    return vector(vector, limit, chosen), generate


@intrinsic(lambda value: np.full(WIDTH, value, np.int32))
def filled(_context: Any, value: Any) -> Any:
    """Return a vector that has this value in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return in_every_lane(builder, builder.trunc(values[0], _INT))

    return _Vector()(types.int64), generate


@intrinsic(lambda array, first: array[first + LANES].astype(np.int32))
def load(_context: Any, array: Any, first: Any) -> Any:
    """Return `array[first : first + WIDTH]`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(pointer(context, builder, array, *values), align=4)

    return _Vector()(array, types.int64), generate


@intrinsic(lambda array, offset, indices, first: array[offset + indices[first + LANES]].astype(np.int32))
def gather(_context: Any, array: Any, offset: Any, indices: Any, first: Any) -> Any:
    """Return `array[offset + indices[first : first + WIDTH]]`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        entries = builder.bitcast(pointer(context, builder, array, values[0], values[1]), _INT.as_pointer())
        places = builder.bitcast(pointer(context, builder, indices, values[2], values[3]), _INT.as_pointer())
        vector = _VECTOR(None)
        for lane in map(_INT, range(WIDTH)):
            entry = builder.gep(entries, [builder.load(builder.gep(places, [lane]))])
            vector = builder.insert_element(vector, builder.load(entry), lane)
        return vector

    return _Vector()(array, types.int64, indices, types.int64), generate


@intrinsic(put)
def store(_context: Any, vector: Any, array: Any, first: Any) -> Any:
    """Write the vector to `array[first : first + WIDTH]`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[0], pointer(context, builder, array, *values[1:]), align=4)

    return types.void(vector, array, types.int64), generate


@intrinsic(lambda vector: int(vector.sum(dtype=np.int32)))
def total(_context: Any, vector: Any) -> Any:
    """Return the sum of the lanes, which must fit in 31 bits."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.add.v{WIDTH}i32"
        function = builder.module.declare_intrinsic(name, fnty=ir.FunctionType(_INT, [_VECTOR]))
        return builder.sext(builder.call(function, values), ir.IntType(64))

    return types.int64(vector), generate


def _copy_transposed(
    table: Any, starts: Any, limits: Any, offset: int, matrix: Any, targets: Any, row: int, mask: int
) -> None:
    for at in range(row, row + WIDTH):
        cells = table[offset + starts[at] + LANES]
        matrix[targets[LANES] + at] = (cells & mask) * (cells > limits[at] % 2**32)


@intrinsic(_copy_transposed)
def copy_transposed(
    _context: Any, table: Any, starts: Any, limits: Any, offset: Any, matrix: Any, targets: Any, row: Any, mask: Any
) -> Any:
    """Copy a square of WIDTH rows and columns from a table that is stored by row to a matrix that is stored by column.

    For r and c below WIDTH, take the cell `table[offset + starts[row + r] + c]`. Then `matrix[targets[c] + row + r]`
    becomes `cell & mask` if the cell is above `limits[row + r]`, and 0 otherwise.
    """
    kinds = (table, starts, limits, types.int64, matrix, targets, types.int64, types.int64)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        offset, row = arguments[3], arguments[6]
        low_bits = in_every_lane(builder, builder.trunc(arguments[7], _INT))

        def vector_at(argument: int, first: Any) -> Any:
            return pointer(context, builder, kinds[argument], arguments[argument], first)

        def entry(argument: int, first: Any, nth: int) -> Any:
            return builder.load(
                builder.gep(builder.bitcast(vector_at(argument, first), _INT.as_pointer()), [_INT(nth)])
            )

        square = []
        for nth in range(WIDTH):
            cells = builder.load(vector_at(0, builder.add(builder.zext(entry(1, row, nth), row.type), offset)), align=4)
            is_above = builder.icmp_unsigned(">", cells, in_every_lane(builder, entry(2, row, nth)))
            square.append(builder.select(is_above, builder.and_(cells, low_bits), _VECTOR(None)))
        # Interleaving the two halves of the rows four times transposes them.
        half = WIDTH // 2
        masks = [_VECTOR([start + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)]) for start in (0, half)]
        for _ in range(half.bit_length()):
            square = [
                builder.shuffle_vector(square[nth], square[nth + half], mask) for nth in range(half) for mask in masks
            ]
        firsts = [builder.add(builder.zext(entry(5, row.type(0), nth), row.type), row) for nth in range(WIDTH)]
        for vector, first in zip(square, firsts, strict=True):
            builder.store(vector, vector_at(4, first), align=4)

    return types.void(*kinds), generate


@intrinsic(lambda array, first, value: [*array[first + LANES], value].index(value))
def first_equal(_context: Any, array: Any, first: Any, value: Any) -> Any:
    """Return the index of the first `value` in `array[first : first + WIDTH]`, counted from `first`, or WIDTH."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        entries = builder.load(pointer(context, builder, array, *values[:2]), align=4)
        equal = builder.icmp_unsigned("==", entries, in_every_lane(builder, builder.trunc(values[2], _INT)))
        index = builder.cttz(builder.bitcast(equal, ir.IntType(WIDTH)), ir.IntType(1)(0))
        return builder.zext(index, ir.IntType(64))

    return types.int64(array, types.int64, types.int64), generate


def _store_offsets(start: int, offsets: Any, first_offset: int, array: Any, first: int) -> None:
    put(start + offsets[first_offset + LANES[: WIDTH // 2]].astype(np.int64), array, first)


@intrinsic(_store_offsets)
def store_offsets(_context: Any, start: Any, offsets: Any, first_offset: Any, array: Any, first: Any) -> Any:
    """Set `array[first + k]` to `start + offsets[first_offset + k]` for each k below WIDTH / 2. Offsets are bytes."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        narrow = builder.load(pointer(context, builder, offsets, values[1], values[2], WIDTH // 2), align=1)
        starts = in_every_lane(builder, builder.trunc(values[0], _INT), WIDTH // 2)
        target = pointer(context, builder, array, values[3], values[4], WIDTH // 2)
        builder.store(builder.add(builder.zext(narrow, starts.type), starts), target, align=4)

    return types.void(types.int64, offsets, types.int64, array, types.int64), generate
