"""Multiplies the factors of each utility exactly, and stores the products as int64 with the fewest decimal places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsc_spark.data.arrays import BoolArray, Int64Array
from rsc_spark.data.ult import MAX_TOTAL_UTILITY
from rsc_spark.ingest.values.encoded_columns import EncodedColumn
from rsc_spark.ingest.values.numbers import (
    INT64_SAFE_LIMIT,
    POWERS_OF_TEN,
    ExactDecimals,
    Integers,
    magnitudes,
    times_power_of_ten,
)
from rsc_spark.ingest.values.slicing import slices


class Utilities(NamedTuple):
    units: Int64Array | None  # In units of 10 ** -scale. None if the total is too large.
    scale: int
    total: int  # The sum of all utilities, in the same units.
    rounded_to_zero: int  # The number of values that became zero only through rounding.


def multiply_factors(
    factors: Sequence[tuple[EncodedColumn, ExactDecimals]], valid: BoolArray, decimals: int
) -> Utilities:
    """Multiply each valid row's non-negative factors, and round half to even at `decimals` decimal places.

    A factor is a column and the number that each of its values stands for.
    """
    units, end = np.empty(np.count_nonzero(valid), np.int64), 0
    pieces: list[tuple[Int64Array, Utilities]] = []
    for part in slices(len(valid)):
        rows = np.flatnonzero(valid[part]) + part.start
        by_row = [factor.take(rows if column.codes is None else column.codes[rows]) for column, factor in factors]
        product, piece = _multiply(by_row, len(rows), decimals), units[end : end + len(rows)]
        if product.units is not None:
            piece[:] = product.units
        pieces.append((piece, product._replace(units=None)))
        end += len(rows)
    scale = max(product.scale for _, product in pieces)
    total = sum(product.total * 10 ** (scale - product.scale) for _, product in pieces)
    rounded_to_zero = sum(product.rounded_to_zero for _, product in pieces)
    if total >= MAX_TOTAL_UTILITY:
        return Utilities(None, scale, total, rounded_to_zero)
    for piece, product in pieces:
        if product.scale < scale:
            piece *= POWERS_OF_TEN[scale - product.scale]
    return Utilities(units, scale, total, rounded_to_zero)


def _multiply(factors: Sequence[ExactDecimals], rows: int, decimals: int) -> Utilities:
    digits, places, rounded_to_zero = _rounded_products(factors, rows, decimals)
    scale = _strip_zeros(digits, places)
    units = times_power_of_ten(digits, scale - places)
    if units.dtype == object:
        total = int(units.sum())
    else:
        total = (int((units >> 31).sum()) << 31) + int((units & (2**31 - 1)).sum())
    fitting = units.astype(np.int64, copy=False) if total < MAX_TOTAL_UTILITY else None
    return Utilities(fitting, scale, total, rounded_to_zero)


def _rounded_products(factors: Sequence[ExactDecimals], rows: int, decimals: int) -> tuple[Integers, Int64Array, int]:
    """Return the digits and decimal places of each rounded product, and how many products were rounded to zero."""
    places, size = np.zeros(rows, np.int64), np.ones(rows)
    for factor in factors:
        places += factor.places
        size *= np.maximum(magnitudes(factor.digits), 1)
    wide = (size >= INT64_SAFE_LIMIT) | (places - decimals > 18)
    digits: Integers = np.ones(rows, np.int64)
    for factor in factors:
        digits *= (np.where(wide, 0, factor.digits) if wide.any() else factor.digits).astype(np.int64, copy=False)
    rounded_to_zero = 0
    if len(to_round := np.flatnonzero((places > decimals) & ~wide)):
        digits[to_round], rounded_to_zero = _round(digits[to_round], POWERS_OF_TEN[places[to_round] - decimals])
    if wide.any():
        # Only these few rows need Python's slow integers.
        products = np.prod([factor.digits[wide].astype(object) for factor in factors], axis=0)
        rounded, lost = _round(products, 10 ** np.maximum(places[wide] - decimals, 0).astype(object))
        digits = digits if rounded.max() < INT64_SAFE_LIMIT else digits.astype(object)
        digits[wide], rounded_to_zero = rounded, rounded_to_zero + lost
    return digits, np.minimum(places, decimals, out=places), rounded_to_zero


def _round(digits: Integers, divisors: Integers) -> tuple[Integers, int]:
    """Divide and round half to even. Also return how many non-zero values became zero."""
    quotients, twice_left = digits // divisors, digits % divisors * 2
    up = (twice_left > divisors) | ((twice_left == divisors) & (quotients % 2 == 1))
    rounded = quotients + up.astype(quotients.dtype)
    return rounded, int(np.count_nonzero((rounded == 0) & (digits != 0)))


def _strip_zeros(digits: Integers, places: Int64Array) -> int:
    """Remove trailing zeros from the longest fractions, in place, and return the most decimal places that remain."""
    for scale in range(int(places.max(initial=0)), 0, -1):
        longest = places == scale
        if (digits[longest] % 10 != 0).any():
            return scale
        digits[longest] //= 10
        places[longest] -= 1
    return 0
