"""Choices that compile to a conditional move instead of a jump.

In the passes over events, the outcome of nearly every `if`, `min` and `max` is unpredictable. LLVM turns those into
jumps, and one mispredicted jump costs more than all the other work for an event.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from rsc_spark.jit.decorators import intrinsic
from rsc_spark.jit.vectors import address

_OF_TWO = types.int64(types.int64, types.int64)


def _select(builder: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    choice = builder.select(condition, chosen, otherwise)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


def _is_less(builder: Any, one: Any, other: Any) -> Any:
    """Compare by the sign of the difference, which cannot overflow because the values are within 2 ** 62.

    With a direct comparison, LLVM would recognise a minimum and drop the hint that the choice is unpredictable.
    """
    return builder.icmp_signed("<", builder.sub(one, other), one.type(0))


@intrinsic(lambda condition, chosen, otherwise: int(chosen if condition else otherwise))
def select(_context: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen if condition else otherwise`. Both values are evaluated."""
    signature = types.int64(types.boolean, types.int64, types.int64)
    return signature, lambda _context, builder, _signature, values: _select(builder, *values)


@intrinsic(min)
def smaller(_context: Any, one: Any, other: Any) -> Any:
    """Return `min(one, other)`."""
    return _OF_TWO, lambda _context, builder, _signature, two: _select(builder, _is_less(builder, *two), *two)


@intrinsic(max)
def larger(_context: Any, one: Any, other: Any) -> Any:
    """Return `max(one, other)`."""
    return _OF_TWO, lambda _context, builder, _signature, two: _select(builder, _is_less(builder, *two), *two[::-1])


def _copy_fields(source: Any, target: Any) -> None:
    for name in source.fields.dtype.names:
        target.fields[name] = source.fields[name]


@intrinsic(_copy_fields)
def copy_record(_context: Any, source: Any, target: Any) -> Any:
    """Copy a record in one move. An assignment would copy it field by field."""

    def generate(_context: Any, builder: Any, _signature: Any, records: Any) -> None:
        read, written = (
            builder.bitcast(each, ir.VectorType(ir.IntType(8), source.size).as_pointer()) for each in records
        )
        builder.store(builder.load(read, align=1), written, align=1)

    return types.void(source, target), generate


@intrinsic(lambda array, index: None)
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache. The index need not be valid."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        byte_pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        start = builder.bitcast(address(context, builder, array, *values), byte_pointer)
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
        builder.call(function, [start, flag(0), flag(3), flag(1)])

    return types.void(array, types.int64), generate
