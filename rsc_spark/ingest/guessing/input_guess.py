"""Guesses the input options that were not given, and keeps the runners-up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from rsc_spark.errors import InputError
from rsc_spark.ingest.columns.item_layouts import LIFECYCLE_COLUMNS, has_starts_and_ends
from rsc_spark.ingest.guessing.column_facts import MONTH_PATTERNS, ColumnFacts, share_varying
from rsc_spark.ingest.guessing.key_columns import Ranking, best_pair, rank_items, rank_sequence_ids
from rsc_spark.ingest.guessing.name_meanings import UNKNOWN
from rsc_spark.ingest.guessing.order_checks import OrderCheck
from rsc_spark.ingest.guessing.order_columns import rank_orders
from rsc_spark.ingest.guessing.stray_rows import find_stray_rows
from rsc_spark.ingest.guessing.utility_columns import rank_list_utilities, rank_utilities, reasons_for_no_utility
from rsc_spark.ingest.guessing.wide_tables import wide_layout
from rsc_spark.ingest.readers.column_names import (
    MALFORMED_COLUMN,
    PLACE_COLUMN,
    match_column,
    normalized_name,
    quoted_list,
)
from rsc_spark.ingest.values.odd_rows import hint_for_malformed_row
from rsc_spark.options.keywords import with_flag
from rsc_spark.options.validators import columns as as_columns

ROLES = ("sequence_col", "order_col", "item_col", "utility_col")
_RUNNERS_UP = 3
_MOST_COLUMNS = 200
_MOST_TRANSITIONS = 13  # The standard lifecycle of XES has this many.
_ASSET = r"(?i)/.*\.(css|js|png|jpe?g|gif|svg|ico|webp|woff2?|ttf)(\?|$| HTTP)"
_OWNERS = ("person", "contact", "case", "visit")


@dataclass
class InputGuess:
    options: dict[str, Any] = field(default_factory=dict)  # Keywords of `mine`. None of them was given.
    runners_up: dict[str, list[list[str]]] = field(default_factory=dict)  # The next best columns, by option.
    notes: list[str] = field(default_factory=list)  # What the user should check.


def guess_input(sample: pa.Table, given: Mapping[str, Any]) -> InputGuess:
    """Guess the options that are not in `given`. It is an error if no column suits the item or the sequence id."""
    guesser = _Guesser(sample, given)
    guesser.choose_id_and_item()
    guesser.choose_order()
    guesser.choose_utility()
    guesser.tell_starts_from_ends()
    found = guesser.guess
    found.options = {name: found.options[name] for name in (*ROLES, *found.options) if name in found.options}
    return found


def _other_keys(ranking: Ranking, *taken: ColumnFacts | None) -> list[list[ColumnFacts]]:
    """Return the runners-up, without those that are far behind."""
    return [[each] for score, each in ranking if each not in taken and 3 * score > ranking[0][0]]


def _columns_of(sample: pa.Table) -> list[ColumnFacts]:
    return [
        ColumnFacts(name, position, sample.column(position))
        for position, name in enumerate(sample.column_names)
        if name not in (MALFORMED_COLUMN, PLACE_COLUMN)
    ]


def _may_be_a_count(column: ColumnFacts) -> bool:
    """Tell whether a name such as `session_hits` fits a role only in part."""
    return column.amounts is not None and column.means(UNKNOWN) and not column.means("id", "name")


class _Guesser:
    def __init__(self, sample: pa.Table, given: Mapping[str, Any]) -> None:
        self.guess, self._given = InputGuess(), given
        self._columns = _columns_of(sample)
        events, self.guess.notes = find_stray_rows(self._columns[:_MOST_COLUMNS])
        if self.guess.notes:
            self._columns = _columns_of(sample[events])
        if not len(sample):
            for column in self._columns:  # With no values to judge by, let the names decide.
                column.rows, column.filled, column.is_unique = 1, 1, False
        likeliest = sorted(self._columns, key=lambda each: each.is_unnamed)[:_MOST_COLUMNS]
        self._candidates = sorted(likeliest, key=lambda each: each.position)
        if len(self._columns) > _MOST_COLUMNS:
            self.guess.notes.append(f"Only {_MOST_COLUMNS} columns were judged, those with known names first.")
        self._chosen = {role: found for role in ROLES if (found := self._settled(role)) is not None}
        self._separator: str | None = given.get("item_separator")
        self._has_pattern = given.get("time_format") is not None
        self._has_lists = self._is_row_a_sequence = False
        malformed = sample[MALFORMED_COLUMN] if MALFORMED_COLUMN in sample.column_names else pa.array([])
        self._is_mostly_malformed = 2 * (len(malformed) - malformed.null_count) > len(sample)
        if len(malformed) and (last := malformed[-1].as_py()) and hint_for_malformed_row(last):
            self.guess.notes.append(f"The last row looks like a row of totals ({last}). It is not an event: remove it.")

    def _settled(self, role: str) -> list[ColumnFacts] | None:
        """Return the columns that were given for a role, or the one that has its default name."""
        if role in self._given:
            names, wanted = [each.name for each in self._columns], self._given[role]
            if (
                role == "order_col"
                and wanted
                and not {*map(normalized_name, as_columns(role, wanted))} <= {*map(normalized_name, names)}
            ):
                return []  # A row that is a whole sequence needs no order. For others, cleaning reports the column.
            found = [match_column(each, names, role) for each in (as_columns(role, wanted) if wanted else ())]
            return [self._columns[names.index(name)] for name in found]
        for column in self._columns:
            if normalized_name(column.name) == role.removesuffix("_col"):
                is_order_id = role == "order_col" and not column.depth and not column.time_kind and self._has_times()
                is_list_of_items = role == "sequence_col" and bool(column.depth or column.separator)
                return None if is_order_id or is_list_of_items else [column]
        return None

    def _has_times(self) -> bool:
        has_default_ids = any(each.name == "sequence" for each in self._columns)
        return not has_default_ids and any(each.time_kind for each in self._candidates)

    def _free(self) -> list[ColumnFacts]:
        return [each for each in self._candidates if not any(each in used for used in self._chosen.values())]

    def _choose(self, role: str, ranking: Sequence[list[ColumnFacts]]) -> None:
        """Take the first of a ranking for a role, or no column if the ranking is empty."""
        best = self._chosen[role] = ranking[0] if ranking else []
        names = [each.name for each in best]
        self.guess.options[role] = names[0] if len(names) == 1 and role != "utility_col" else names or None
        if others := [[each.name for each in columns] for columns in ranking[1 : 1 + _RUNNERS_UP]]:
            self.guess.runners_up[role] = others
        if best and best[0].is_unnamed and not best[0].time_kind:
            self.guess.notes.append(f"{role} was chosen by the values of column {names[0]!r} alone. Check it.")
        elif role == "order_col" and best and not best[0].looks_like_time:
            self.guess.notes.append(
                f"Column {names[0]!r} is taken to number the steps in time. If it is a rank or a priority, the rules "
                "mean nothing."
            )
        elif role in ("sequence_col", "item_col") and _may_be_a_count(best[0]):
            self.guess.notes.append(f"{role} is {names[0]!r}, whose numbers may be counts and not ids. Check it.")

    def choose_id_and_item(self) -> None:
        def ranking(role: str, found: Ranking) -> Ranking:
            return [(1, each) for each in self._chosen[role][:1]] if role in self._chosen else found

        ids, items = (
            ranking("sequence_col", rank_sequence_ids(self._free())),
            ranking("item_col", rank_items(self._free())),
        )
        key, item = best_pair(ids, items, any(each.time_kind for each in self._candidates))
        if "item_col" not in self._chosen:
            if layout := wide_layout(self._free(), key, item):
                raise InputError(f"{layout} If one column alone is the item, name it with {with_flag('item_col')}.")
            if item is None:
                raise self._no_column("the item", "item_col")
            self._choose("item_col", [[item], *_other_keys(items, item, key)])
        parts = self._chosen["item_col"]
        if (assets := parts[0].share_matching(_ASSET)) > 0.2:
            self.guess.notes.append(
                f"About {assets:.0%} of the events are images, styles or scripts, which a browser fetches by itself. "
                "For rules about what people do, remove those rows."
            )
        may_split = "item_separator" not in self._given and self._given.get("shape") != "events" and len(parts) == 1
        if may_split and parts[0].separator:
            self._separator = self.guess.options["item_separator"] = parts[0].separator
        self._has_lists = bool(self._separator) or any(each.depth for each in parts)
        if "sequence_col" not in self._chosen:
            if self._has_lists and (key is None or key.is_unique or not self._may_own_baskets(key)):
                # Each row is a sequence, so its id is the one column that may be unique.
                named = [each for each in self._free() if each.means(*_OWNERS) and each.means("id")]
                ids = [(1, each) for each in named if each.is_unique and each.filled == 1 and not each.depth]
                key = ids[0][1] if ids else None
            elif key is None:
                raise self._no_column("the sequence id", "sequence_col")
            if key:
                self._choose("sequence_col", [[key], *_other_keys(ids, item, key)])
        keys = self._chosen.setdefault("sequence_col", [])
        shape = self._given.get("shape")
        ids_repeat = bool(keys) and share_varying(keys, []) is not None
        if ids_repeat and not self._has_lists and share_varying(keys, parts) == 0:
            self.guess.notes.append(f"The item, {parts[0].name!r}, never changes within a sequence. Check --item-col.")
        self._is_row_a_sequence = self._has_lists and (shape == "sequences" or (shape is None and not ids_repeat))

    def _may_own_baskets(self, key: ColumnFacts) -> bool:
        """Tell whether an id that repeats may be that of a sequence, where each row holds a list."""
        if key.is_unnamed:
            others = [each for each in self._free() if each is not key]
            return any(each.looks_like_time or (each.is_unnamed and each.amounts is not None) for each in others)
        return key.means(*_OWNERS)

    def choose_order(self) -> None:
        if "order_col" in self._chosen:
            pass
        elif self._is_row_a_sequence:
            if times := [[each] for each in self._free() if each.depth and each.means("time")]:
                self._choose("order_col", times)
        elif not self._chosen["sequence_col"]:
            raise self._no_column("the sequence id", "sequence_col")
        else:
            self._choose("order_col", rank_orders(self._free(), self._chosen["sequence_col"], self._has_pattern))
            self._follow_counter()
        if (order := self._chosen.setdefault("order_col", [])) and not {"time_format", "time_unit"} & set(self._given):
            self._choose_time_form(order[0])
        if self._chosen["sequence_col"] and not self._is_row_a_sequence:
            self._check_order()

    def _check_order(self) -> None:
        """Refuse a guessed order that goes against the evidence. Of one that was given, only say so."""
        order, keys, items = (self._chosen[role] for role in ("order_col", "sequence_col", "item_col"))
        check = OrderCheck(order, keys, items[0], self._free(), self._has_pattern)
        is_guessed = "order_col" in self.guess.options
        objection = check.objection()
        if objection and is_guessed:
            raise InputError(f"The order of the events is not clear. {objection}")
        if order or is_guessed:
            self.guess.notes += [objection] if objection else check.notes()
            self.guess.notes += [] if objection or "ties" in self._given else check.note_on_ties()
        elif falling := check.falling_times():
            self.guess.notes.append(f"Column {falling.name!r} falls from row to row, so --no-order mines backwards.")

    def _follow_counter(self) -> None:
        """If the order counts the rows of a runner-up id, such as a hospital stay, make that the sequence id."""
        order, keys = self._chosen["order_col"], self._chosen["sequence_col"]
        if len(order) != 1 or order[0].time_kind or not order[0].means("step", "line"):
            return
        if not keys or share_varying(keys + order, []) is None:
            return
        names = self.guess.runners_up.get("sequence_col", [])
        others = [[column] for name, *_ in names for column in self._free() if column.name == name]
        if finer := next((each for each in others if share_varying(each + order, []) is None), None):
            self._choose("sequence_col", [finer, keys, *(each for each in others if each is not finer)])

    def _choose_time_form(self, column: ColumnFacts) -> None:
        if column.time_format in MONTH_PATTERNS and len(self._chosen["order_col"]) > 1:
            return  # A pattern would say that the months are of one year, which only the user knows.
        if column.time_format:
            self.guess.options["time_format"] = column.time_format
        elif column.time_unit:
            self.guess.options["time_unit"] = column.time_unit

    def choose_utility(self) -> None:
        if "utility_col" not in self._chosen:
            item, keys, order = (self._chosen[role] for role in ("item_col", "sequence_col", "order_col"))
            if self._has_lists:
                ranking = rank_list_utilities(self._free(), max(item, key=lambda each: each.depth), self._separator)
            else:
                is_keyed_by_order = keys[0].means("order")
                ranking = rank_utilities(self._free(), item[0], keys + order if order or is_keyed_by_order else [])
            if self._given.get("external_utility") is not None:  # It holds the prices.
                ranking = [[each] for *_, each in ranking if each.means("quantity")]
            self._choose("utility_col", ranking)
            if not self._has_lists:
                self.guess.notes += reasons_for_no_utility(self._free(), has_utility=bool(ranking))
        if "on_missing_utility" not in self._given and any(each.filled < 1 for each in self._chosen["utility_col"]):
            self.guess.options["on_missing_utility"] = "zero"

    def tell_starts_from_ends(self) -> None:
        """If an activity has one row for its start and one for its end, make them different items."""
        items, keys = self._chosen["item_col"], self._chosen["sequence_col"]
        for column in self._free() if keys and not self._has_lists else ():
            is_named = normalized_name(column.name) in LIFECYCLE_COLUMNS
            if column.distinct > _MOST_TRANSITIONS or not (is_named or has_starts_and_ends(column.cells)):
                continue
            if (share_varying(keys + items, [column]) or 0) <= (0 if is_named else 0.5):
                continue
            note = f"Column {column.name!r} marks the stages of an activity, such as its start and end"
            if "item_col" not in self._given and column.filled >= items[0].filled:
                self.guess.options["item_col"] = [items[0].name, column.name]
                self.guess.notes.append(f"{note}, so it is a part of the item. Or keep only the rows of one kind.")
            else:
                self.guess.notes.append(
                    f"{note}, so one activity counts as several events of one item. Keep only the rows of one kind, "
                    "or fill any blanks in that column and add it with a second --item-col."
                )
            return

    def _no_column(self, what: str, option: str) -> InputError:
        free = self._free()
        kinds = {
            "Empty": [each for each in free if each.is_usable and not each.rows],
            "Different in every row": [each for each in free if each.rows > 1 and each.is_unique],
            "The same in every row": [each for each in free if each.rows > 1 and each.is_constant],
            "Nested records, which need a row each": [each for each in free if not each.is_usable],
        }
        reasons = "".join(
            f" {why}: {quoted_list([each.name for each in found])}." for why, found in kinds.items() if found
        )
        if self._is_mostly_malformed or (len(self._columns) == 1 and self._columns[0].share_matching(r"\S\s+\S") > 0.5):
            reasons = (
                " The lines do not split into the same columns, so the input may be free text, or be aligned with "
                "spaces. Convert it to CSV, with a column each for the id, the time and the item."
            )
        return InputError(
            f"No column looks like {what}. Name it with {with_flag(option)}. "
            f"The columns are: {quoted_list([each.name for each in self._columns]) or 'none'}.{reasons}"
        )
