"""Ranks what a row may be worth: a line's value, quantity times price, a price, a cost or a quantity."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from rsc_spark.ingest.columns.column_roles import is_number_or_text
from rsc_spark.ingest.guessing.column_facts import ENOUGH_ROWS, NEARLY_ALL, ColumnFacts, groups_of, share_varying
from rsc_spark.ingest.guessing.name_meanings import UNKNOWN
from rsc_spark.ingest.values.encoded_columns import is_text

Utility = list[ColumnFacts]

_NOT_A_VALUE = ("id", "name", "kind", "adjustment", "property", "time", "other time", "duration", "step", "person")
_WEIGHTS = {"amount": 1.0, "total": 0.95, "profit": 0.7, "price": 0.65, "cost": 0.6, "quantity": 0.4}
_MOST_UNNAMED = 8


def rank_utilities(columns: Sequence[ColumnFacts], item: ColumnFacts, step: list[ColumnFacts]) -> list[Utility]:
    """Rank the possible utilities. `step` has the id and order columns, which the lines of one purchase share."""
    numeric = [each for each in columns if len(each.known_amounts) and not each.time_kind]
    named = {each: _measure(each) for each in numeric if _is_named_as_value(each) and not _is_reading(each, columns)}
    scores = {each: _name_score(each) * (0.5 + each.filled / 2) for each in named}
    quantity, price = (
        max((each for each in named if named[each] == measure), key=scores.__getitem__, default=None)
        for measure in ("quantity", "price")
    )
    scored = [
        (_WEIGHTS[measure] * scores[each], [each])
        for each, measure in named.items()
        if not _is_uninformative(each) and (measure == "quantity" or not _is_total_of_order(each, item, step))
    ]
    are_zero = not all(each.known_amounts.any() for each in (quantity, price) if each)
    if quantity and price and not are_zero and not _includes_quantity(price, quantity, item):
        is_of_line = quantity.means("line") and price.means("line")
        scored.append((1.2 if is_of_line else 0.8 * scores[price], [quantity, price]))
    scored += [(0.5, [each]) for each in _unnamed_amounts(numeric) if not _is_total_of_order(each, item, step)]
    return [utility for _, utility in sorted(scored, key=lambda each: -each[0])]


def rank_list_utilities(columns: Sequence[ColumnFacts], item: ColumnFacts, separator: str | None) -> list[Utility]:
    """Rank the columns that have a number for each item of a list."""

    def lines_up(column: ColumnFacts) -> bool:
        if item.depth:
            return column.depth == item.depth and is_number_or_text(column.type)
        if column.depth or not is_text(column.type) or not separator:
            return False
        cells = zip(item.column[:200].to_pylist(), column.column[:200].to_pylist(), strict=True)
        fits = [a.count(separator) == b.count(separator) for a, b in cells if a and b and separator in a]
        return bool(fits) and sum(fits) >= NEARLY_ALL * len(fits)

    named = [each for each in columns if _is_named_as_value(each) and lines_up(each)]
    by_measure = {_measure(each): each for each in reversed(named)}
    scored = [(_WEIGHTS[measure], [each]) for measure, each in by_measure.items()]
    if {"quantity", "price"} <= by_measure.keys():
        scored.append((0.8, [by_measure["quantity"], by_measure["price"]]))
    return [utility for _, utility in sorted(scored, key=lambda each: -each[0])]


def reasons_for_no_utility(columns: Sequence[ColumnFacts], has_utility: bool) -> list[str]:
    """Say why each column that is named like a utility was passed over. If another was found, only zeros matter."""

    def reason(column: ColumnFacts) -> str:
        if not len(column.known_amounts):
            return "it does not hold plain numbers"
        if _is_reading(column, columns):
            return "it seems to hold measurements in several units"
        if not column.known_amounts.any():
            return "all of its sampled values are 0"
        if _is_uninformative(column):
            return "it is constant, or numbers the rows"
        return "it looks like the total of an order, and not the value of a line"

    named = [each for each in columns if each.rows and _is_named_as_value(each)]
    if has_utility:
        named = [each for each in named if len(each.known_amounts) and not each.known_amounts.any()]
    return [f"Column {each.name!r} is not used as the utility, since {reason(each)}." for each in named[:3]]


def _is_named_as_value(column: ColumnFacts) -> bool:
    return column.means(*_WEIGHTS) and not column.means(*_NOT_A_VALUE)


def _is_reading(column: ColumnFacts, columns: Sequence[ColumnFacts]) -> bool:
    """Tell whether a `value` is a measurement, as of a sensor or a laboratory, whose unit another column gives."""
    units = (each for each in columns if each.name.lower().endswith(("uom", "unit", "units")) and each.amounts is None)
    return column.name.lower().startswith("value") and any(each.distinct > 1 for each in units)


def _measure(column: ColumnFacts) -> str:
    if column.means("quantity"):
        return "quantity"
    if column.means("price") and not column.means("total", "amount"):
        return "price"
    return next(each for each in ("profit", "cost", "amount", "total") if column.means(each))


def _name_score(column: ColumnFacts) -> float:
    score = 0.75 if column.means(UNKNOWN) else 1
    is_of_order = column.means("order") and column.means("total")
    return score * (1.25 if column.means("line") else 0.75 if is_of_order else 1) * (1 + 0.02 * column.means("total"))


def _is_uninformative(column: ColumnFacts) -> bool:
    """Tell whether a column is constant or counts the rows. Real amounts can be unique too, but have gaps."""
    known = column.known_amounts
    if len(column.codes) < ENOUGH_ROWS:
        return not known.any()
    is_counter = column.is_unique and len(known) > 1 and np.mean(np.abs(np.diff(known)) == 1) >= NEARLY_ALL
    return bool(np.ptp(known) == 0 or is_counter)


def _is_total_of_order(column: ColumnFacts, item: ColumnFacts, step: list[ColumnFacts]) -> bool:
    """Tell whether an amount is repeated on all lines of an order, or is given on just one of them."""
    if not step:
        return False
    groups = groups_of(*step)
    items = np.bincount(groups[np.unique(groups_of(*step, item), return_index=True)[1]])
    assert column.amounts is not None
    # Events that are all worth 0, such as the clicks of one day, show nothing.
    is_order = (items > 1) & (np.bincount(groups, column.amounts != 0) > 0)
    if is_order.sum() < 2:
        return False
    firsts = np.unique(groups_of(*step, column)[column.present], return_index=True)[1]
    values = np.bincount(groups[column.present][firsts], minlength=len(items))
    is_same_within_orders = np.mean(values[is_order] == 1) >= NEARLY_ALL
    # In a process log, most steps have no amount. An export of orders has one for every order.
    is_in_every_order = np.mean(values > 0) >= NEARLY_ALL
    if not (is_same_within_orders and is_in_every_order):
        return False
    return not column.means("line", "product") and share_varying([item], [column]) != 0


def _includes_quantity(price: ColumnFacts, quantity: ColumnFacts, item: ColumnFacts) -> bool:
    """Tell whether a "price" is that of the whole line. An item's price then grows in step with its quantity."""
    if price.amounts is None or quantity.amounts is None:
        return False
    single, several = quantity.amounts == 1, (quantity.amounts > 1) & (price.amounts > 0)
    singles = set(zip(item.codes[single].tolist(), price.amounts[single].round(2).tolist(), strict=True))

    def matches(prices: np.ndarray) -> int:
        return sum(pair in singles for pair in zip(item.codes[several].tolist(), prices.round(2).tolist(), strict=True))

    as_total = matches(price.amounts[several] / quantity.amounts[several])
    return as_total > max(3 * matches(price.amounts[several]), several.sum() / 4)


def _unnamed_amounts(numeric: Sequence[ColumnFacts]) -> list[ColumnFacts]:
    """Return the columns that only their values show to be money: a product of two others, or a price."""
    unnamed = [each for each in numeric if each.meanings <= {UNKNOWN} and not _is_uninformative(each)][:_MOST_UNNAMED]
    for total in unnamed:
        for first, second in itertools.combinations((each for each in unnamed if each is not total), 2):
            assert total.amounts is not None and first.amounts is not None and second.amounts is not None
            if np.isclose(first.amounts * second.amounts, total.amounts, atol=0.011).mean() >= NEARLY_ALL:
                return [total]
    signed = [each for each in unnamed if each.share_matching(r"\p{Sc}") >= NEARLY_ALL]
    in_cents = [each for each in unnamed if each.share_matching(r"^\d+[.,]\d\d$") >= NEARLY_ALL]
    return signed or (in_cents if len(in_cents) == 1 else [])
