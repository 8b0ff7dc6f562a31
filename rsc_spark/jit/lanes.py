"""A vector of WIDTH 64-bit sums that stays in registers. LLVM uses whatever vector instructions the machine has."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from rsc_spark.jit.decorators import intrinsic
from rsc_spark.jit.vectors import LANES, WIDTH, in_every_lane, pointer, put

_VECTOR = ir.VectorType(ir.IntType(64), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("rsc_spark.Lanes")


@register_model(_Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@intrinsic(lambda: np.zeros(WIDTH, np.int64))
def zeros(_context: Any) -> Any:
    """Return a vector of sums that are all zero."""
    return _Lanes()(), lambda *_: _VECTOR(None)


@intrinsic(lambda sums, amount, cells, first, limit: sums + np.where(cells[first + LANES] > limit, amount, 0))
def add_where_above(_context: Any, sums: Any, amount: Any, cells: Any, first: Any, limit: Any) -> Any:
    """Return `sums` with `amount` added to each lane k where `cells[first + k] > limit`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        row = builder.load(pointer(context, builder, cells, *values[2:4]), align=4)
        is_above = builder.icmp_unsigned(">", row, in_every_lane(builder, values[4]))
        return builder.select(is_above, builder.add(values[0], in_every_lane(builder, values[1])), values[0])

    return sums(sums, types.int64, cells, types.int64, cells.dtype), generate


@intrinsic(put)
def store(_context: Any, sums: Any, array: Any, first: Any) -> Any:
    """Write the vector to `array[first : first + WIDTH]`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[0], pointer(context, builder, array, *values[1:]), align=8)

    return types.void(sums, array, types.int64), generate


def _enough_votes(votes: Any, first: int, min_vote: int, count_mask: int, min_count: int) -> int:
    sums = votes[first + LANES]
    return int(((sums >= min_vote) & (sums & count_mask >= min_count)) @ (1 << LANES))


@intrinsic(_enough_votes)
def enough_votes(_context: Any, votes: Any, first: Any, min_vote: Any, count_mask: Any, min_count: Any) -> Any:
    """Return a mask whose bit k says that `votes[first + k]` reaches `min_vote`, and its count reaches `min_count`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        sums = builder.load(pointer(context, builder, votes, values[0], values[1]), align=8)
        least, mask, fewest = (in_every_lane(builder, value) for value in values[2:])
        enough = builder.and_(
            builder.icmp_signed(">=", sums, least), builder.icmp_signed(">=", builder.and_(sums, mask), fewest)
        )
        return builder.zext(builder.bitcast(enough, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(votes, *[types.int64] * 4), generate
