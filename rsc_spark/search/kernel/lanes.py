"""A vector of LANES sums that stays in registers. LLVM uses whatever vector instructions the machine has."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 32
_VECTOR = ir.VectorType(ir.IntType(64), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("rsc_spark.Lanes")


@register_model(_Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _lanes_at(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    """Return a pointer to `array[first : first + LANES]` as one vector."""
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [first])
    return builder.bitcast(start, ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def zeros(_context: Any) -> Any:
    """Return a vector of sums that are all zero."""
    return _Lanes()(), lambda *_: _VECTOR(None)


@intrinsic
def add_where_above(_context: Any, sums: Any, amount: Any, cells: Any, first: Any, limit: Any) -> Any:
    """Return `sums` with `amount` added to each lane k where `cells[first + k] > limit`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        row = builder.load(_lanes_at(context, builder, cells, *values[2:4]), align=4)
        is_above = builder.icmp_unsigned(">", row, _in_every_lane(builder, values[4]))
        return builder.select(is_above, builder.add(values[0], _in_every_lane(builder, values[1])), values[0])

    return sums(sums, types.int64, cells, types.int64, cells.dtype), generate


@intrinsic
def store(_context: Any, sums: Any, array: Any, first: Any) -> Any:
    """Write the vector to `array[first : first + LANES]`."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[0], _lanes_at(context, builder, array, *values[1:]), align=8)

    return types.void(sums, array, types.int64), generate
