"""Exact products of decimal factors, as int64 at the smallest scale that holds them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsc_spark.preprocess.numbers import NARROW, POWERS, Exact, Integers, shifted, sizes
from rsc_spark.search.ult import MAX_TOTAL_UTILITY, Int64Array


class Utilities(NamedTuple):
    units: Int64Array | None  # None when the total is too large
    scale: int
    total: int  # in units
    vanished: int  # values that were not zero until rounded


def multiply(factors: Sequence[Exact], rows: int, decimals: int) -> Utilities:
    """Each row's product of factors >= 0, rounded half to even at `decimals` places."""
    digits, places, vanished = _rounded_products(factors, rows, decimals)
    scale = _strip_zeros(digits, places)
    units = shifted(digits, scale - places)
    if units.dtype == object:
        total = int(units.sum())
    else:
        total = (int((units >> 31).sum()) << 31) + int((units & (2**31 - 1)).sum())
    fitting = units.astype(np.int64, copy=False) if total < MAX_TOTAL_UTILITY else None
    return Utilities(fitting, scale, total, vanished)


def _rounded_products(factors: Sequence[Exact], rows: int, decimals: int) -> tuple[Integers, Int64Array, int]:
    places, size = np.zeros(rows, np.int64), np.ones(rows)
    for factor in factors:
        places += factor.places
        size *= np.maximum(sizes(factor.digits), 1)
    wide = (size >= NARROW) | (places - decimals > 18)
    digits: Integers = np.ones(rows, np.int64)
    for factor in factors:
        digits *= (np.where(wide, 0, factor.digits) if wide.any() else factor.digits).astype(np.int64, copy=False)
    vanished = 0
    if len(fine := np.flatnonzero((places > decimals) & ~wide)):
        digits[fine], vanished = _round(digits[fine], POWERS[places[fine] - decimals])
    if wide.any():
        # Only these few rows pay for Python's integers.
        products = np.prod([factor.digits[wide].astype(object) for factor in factors], axis=0)
        rounded, lost = _round(products, 10 ** np.maximum(places[wide] - decimals, 0).astype(object))
        digits = digits if rounded.max() < NARROW else digits.astype(object)
        digits[wide], vanished = rounded, vanished + lost
    return digits, np.minimum(places, decimals, out=places), vanished


def _round(digits: Integers, divisors: Integers) -> tuple[Integers, int]:
    quotients, twice_left = digits // divisors, digits % divisors * 2
    up = (twice_left > divisors) | ((twice_left == divisors) & (quotients % 2 == 1))
    rounded = quotients + up.astype(quotients.dtype)
    return rounded, int(np.count_nonzero((rounded == 0) & (digits != 0)))


def _strip_zeros(digits: Integers, places: Int64Array) -> int:
    """Take trailing zeros off the longest fractions, in place, and return the most places left."""
    for scale in range(int(places.max(initial=0)), 0, -1):
        longest = places == scale
        if (digits[longest] % 10 != 0).any():
            return scale
        digits[longest] //= 10
        places[longest] -= 1
    return 0
