"""Choices that compile to a conditional move.

In the passes over events nearly every `if`, `min` and `max` is a coin toss. LLVM turns those into jumps, and a
mispredicted jump costs more than all the rest that is done for an event.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_OF_TWO = types.int64(types.int64, types.int64)


def _select(builder: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    choice = builder.select(condition, chosen, otherwise)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


def _is_less(builder: Any, one: Any, other: Any) -> Any:
    """By the difference, or LLVM would recognise a minimum and forget the hint. The values are within 2 ** 62."""
    return builder.icmp_signed("<", builder.sub(one, other), one.type(0))


@intrinsic
def pick(_context: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen if condition else otherwise`."""
    signature = types.int64(types.boolean, types.int64, types.int64)
    return signature, lambda _context, builder, _signature, values: _select(builder, *values)


@intrinsic
def smaller(_context: Any, one: Any, other: Any) -> Any:
    return _OF_TWO, lambda _context, builder, _signature, two: _select(builder, _is_less(builder, *two), *two)


@intrinsic
def larger(_context: Any, one: Any, other: Any) -> Any:
    return _OF_TWO, lambda _context, builder, _signature, two: _select(builder, _is_less(builder, *two), *two[::-1])


@intrinsic
def copy_record(_context: Any, source: Any, target: Any) -> Any:
    """In one move, where an assignment would go field by field."""

    def generate(_context: Any, builder: Any, _signature: Any, records: Any) -> None:
        read, written = (
            builder.bitcast(each, ir.VectorType(ir.IntType(8), source.size).as_pointer()) for each in records
        )
        builder.store(builder.load(read, align=1), written, align=1)

    return types.void(source, target), generate
