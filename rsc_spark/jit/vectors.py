"""Arithmetic on vectors of WIDTH 32-bit integers, which stay in registers.

Numba widens every integer to 64 bits, and LLVM's own vector loops are slow on short arrays. These operations compile to
whatever vector instructions the machine has.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from rsc_spark.jit.decorators import inline_kernel
from rsc_spark.search.ordered.layout import LOW_MASK, STRIDE

WIDTH = 16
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


def pointer(context: Any, builder: Any, kind: Any, array: Any, first: Any, lanes: int = WIDTH) -> Any:
    """Generate a pointer to `array[first : first + lanes]` as one vector."""
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [first])
    return builder.bitcast(start, ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer())


def in_every_lane(builder: Any, value: Any, lanes: int = WIDTH) -> Any:
    """Generate a vector that repeats the value."""
    one = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, lanes)(None))


def _of_two(build: Callable[[Any, Any, Any], Any]) -> Any:
    def define(_context: Any, one: Any, other: Any) -> Any:
        return one(one, other), lambda _context, builder, _signature, two: build(builder, *two)

    return intrinsic(define)


add = _of_two(lambda builder, one, other: builder.add(one, other))
multiply = _of_two(lambda builder, one, other: builder.mul(one, other))
minimum = _of_two(lambda builder, one, other: builder.select(builder.icmp_signed("<", one, other), one, other))
maximum = _of_two(lambda builder, one, other: builder.select(builder.icmp_signed(">", one, other), one, other))
bitwise_and = _of_two(lambda builder, one, other: builder.and_(one, other))
# This gives the second vector where the first is not 0, and 0 elsewhere.
where = _of_two(lambda builder, one, other: builder.select(builder.icmp_signed("!=", one, _VECTOR(None)), other, one))


@intrinsic
def where_above(_context: Any, vector: Any, limit: Any, chosen: Any) -> Any:
    """Return `chosen` in the lanes where `vector > limit`, and 0 in the others."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed(">", *values[:2]), values[2], _VECTOR(None))

    return vector(vector, limit, chosen), generate


@intrinsic
def filled(_context: Any, value: Any) -> Any:
    """Return a vector that has this value in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return in_every_lane(builder, builder.trunc(values[0], _INT))

    return _Vector()(types.int64), generate


@intrinsic
def load(_context: Any, array: Any, first: Any) -> Any:
    """Return `array[first : first + WIDTH]`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(pointer(context, builder, array, *values), align=4)

    return _Vector()(array, types.int64), generate


@intrinsic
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


@intrinsic
def store(_context: Any, vector: Any, array: Any, first: Any) -> Any:
    """Write the vector to `array[first : first + WIDTH]`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[0], pointer(context, builder, array, *values[1:]), align=4)

    return types.void(vector, array, types.int64), generate


@intrinsic
def total(_context: Any, vector: Any) -> Any:
    """Return the sum of the lanes, which must fit in 31 bits."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        name = f"llvm.vector.reduce.add.v{WIDTH}i32"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_INT, [_VECTOR]), name)
        return builder.sext(builder.call(function, values), ir.IntType(64))

    return types.int64(vector), generate


@intrinsic
def copy_transposed(
    _context: Any, table: Any, starts: Any, limits: Any, offset: Any, matrix: Any, targets: Any, row: Any
) -> Any:
    """Copy a square of WIDTH rows and columns from a table that is stored by row to a matrix that is stored by column.

    For r and c below WIDTH, take the cell `table[offset + starts[row + r] + c]`. Then `matrix[targets[c] + row + r]`
    becomes the cell's low bits if the cell is above `limits[row + r]`, and 0 otherwise.
    """
    kinds = (table, starts, limits, types.int64, matrix, targets, types.int64)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        offset, row = arguments[3], arguments[6]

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
            square.append(builder.select(is_above, builder.and_(cells, _VECTOR([LOW_MASK] * WIDTH)), _VECTOR(None)))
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


@intrinsic
def first_equal(_context: Any, array: Any, first: Any, value: Any) -> Any:
    """Return the index of the first `value` in `array[first : first + WIDTH]`, counted from `first`, or WIDTH."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        entries = builder.load(pointer(context, builder, array, *values[:2]), align=4)
        equal = builder.icmp_unsigned("==", entries, in_every_lane(builder, builder.trunc(values[2], _INT)))
        index = builder.cttz(builder.bitcast(equal, ir.IntType(WIDTH)), ir.IntType(1)(0))
        return builder.zext(index, ir.IntType(64))

    return types.int64(array, types.int64, types.int64), generate


@intrinsic
def store_offsets(_context: Any, start: Any, offsets: Any, first_offset: Any, array: Any, first: Any) -> Any:
    """Set `array[first + k]` to `start + offsets[first_offset + k]` for each k below STRIDE. The offsets are bytes."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        narrow = builder.load(pointer(context, builder, offsets, values[1], values[2], STRIDE), align=1)
        starts = in_every_lane(builder, builder.trunc(values[0], _INT), STRIDE)
        target = pointer(context, builder, array, values[3], values[4], STRIDE)
        builder.store(builder.add(builder.zext(narrow, starts.type), starts), target, align=4)

    return types.void(types.int64, offsets, types.int64, array, types.int64), generate
