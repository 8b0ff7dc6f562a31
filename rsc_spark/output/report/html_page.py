"""Rows as HTML: the offline report, and the table that a notebook shows."""

from __future__ import annotations

import base64
import hashlib
import html
import json
import math
import re
import sys
from collections.abc import Mapping
from importlib import resources
from string import Template
from typing import Any

import pyarrow as pa

from rsc_spark.formatting import escape_control_characters, format_amount, format_count, format_figure
from rsc_spark.kinds import kind_of_table
from rsc_spark.options.definitions import Options
from rsc_spark.output import column_sets
from rsc_spark.output.description import Description
from rsc_spark.output.file_systems import Location
from rsc_spark.output.manifest import EVALUATION, RECOMMENDATIONS, RULES
from rsc_spark.output.single_file import replace_file

# Every report starts in this way. A user's page that merely quotes the tag further down does not.
_REPORT_START = re.compile(
    rb'<!doctype html>\s<html lang="en">\s<head>\s<meta charset="utf-8">\s<meta name="generator" content="rsc-spark \d'
)
_ALWAYS_SHOWN = ("min_confidence", "min_support")
_TITLES = {RULES: "High-utility sequential rules", EVALUATION: "Evaluated rules", RECOMMENDATIONS: "Recommendations"}
_IF_EMPTY = {
    RULES: "No rule qualifies. Lower the utility threshold, min_confidence or min_support, or ask for top_k in place "
    "of a threshold.",
    EVALUATION: "There were no rules to evaluate.",
    RECOMMENDATIONS: "No rule proposes an item for any of these sequences. Items that a sequence already contains "
    "are left out, unless you ask for include_seen.",
}
_IF_NOTHING_DISCOVERED = "No rule was shown to beat chance. A weak effect needs more sequences to show."
# The columns that the page shows, with their headings and what the footer says about them.
_COLUMNS = {
    "sequence": ("Sequence", ""),
    "rank": ("Rank", ""),
    "item": ("Item", ""),
    "score": ("Score", "A score is confidence x utility / support, of the best rule that proposes the item."),
    "antecedent": ("First", ""),
    "consequent": ("Then", ""),
    "utility": ("Utility", "Utility adds up the rule's best occurrence in each sequence."),
    "support": ("Support", "Support is the number of sequences that contain a rule."),
    "antecedent_support": ("Support of first", ""),
    "confidence": ("Confidence", "Confidence is the support divided by the number of sequences with the first part."),
    "consequent_support": ("Support of then", ""),
    "lift": ("Lift", "Lift is the confidence divided by the share of all sequences that contain the second part."),
    "improvement": (
        "Improvement",
        "Improvement is the confidence gained over the best rule with one first item fewer.",
    ),
    "expected_support": ("Expected support", "Expected support is what chance would give in the sequences tested."),
    "adjusted_lift": ("Adjusted lift", "Adjusted lift is the support in those sequences divided by the expected one."),
    "p_value": ("p", "The p value is the chance of so much support if only the baseline were at work."),
    "q_value": ("q", "The q value allows for the number of rules tested. A rule is no proof of cause."),
    "median_delay": ("Median delay", "A delay runs from the end of the first part to the end of the second."),
    "p90_delay": ("90% within", ""),
}
_ONLY_IF_SORTED_BY = ("antecedent_support", "consequent_support")
_NOT_IN_NOTEBOOKS = (*column_sets.SIDES, *_ONLY_IF_SORTED_BY, "expected_support", "p_value")
_UNIT_UNKNOWN = "Delays are in days if the order is dates, in seconds if it is times, and otherwise in its own units."


def write_report(
    description: Description, rows: pa.Table, sort: str | None, names: Mapping[str, str], file: Location
) -> None:
    """Write the page for these first rows of an output. It replaces an earlier report, and no other file."""
    template, style, script = (
        (resources.files(__package__) / f"report.{ending}").read_text("utf-8") for ending in ("html", "css", "js")
    )
    columns = [
        name for name in _COLUMNS if name in rows.column_names and (name == sort or name not in _ONLY_IF_SORTED_BY)
    ]
    terms = [_COLUMNS[name][1] for name in columns]
    terms += [kind_of_table(rows, description.settings).legend] if len(rows) else []
    terms += [_UNIT_UNKNOWN] if "median_delay" in columns and not description.delay_unit else []
    data = _script_data(rows, columns, names, description.delay_unit) | {"noun": description.noun, "sort": sort}
    page = Template(template).substitute(
        version=html.escape(description.version),
        title="Rules that beat chance" if description.is_discovery else _TITLES[description.kind],
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        headline=html.escape(" ".join([description.headline(len(rows), sort), *description.caveats()])),
        facts=_section("Data", _data_summary(description)) + _section("Settings", _settings(description)),
        nothing=_IF_NOTHING_DISCOVERED if description.is_discovery else _IF_EMPTY[description.kind],
        terms=html.escape(" ".join(filter(None, terms))),
        # With no "<" in it, no item can end the script element that holds it.
        rules=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    )
    with replace_file(file, _REPORT_START.match, "is not a report of rsc-spark") as stream:
        stream.write(page.encode(errors="backslashreplace"))


def notebook_table(description: Description, best: pa.Table) -> str:
    figures = [name for name in best.column_names if name not in _NOT_IN_NOTEBOOKS]
    kind = kind_of_table(best, description.settings)

    def figure(name: str, value: float) -> str:
        if name == "utility":
            return format_amount(value)
        return f"{value:.1%}" if name == "confidence" else format_figure(name, value, description.delay_unit)

    def row(rule: dict[str, Any]) -> str:
        sides = (kind.format_side(rule[side], description.item_names) for side in column_sets.SIDES)
        text = " &rarr; ".join(html.escape(escape_control_characters(side)) for side in sides)
        cells = "".join(f"<td>{html.escape(figure(name, rule[name]))}</td>" for name in figures)
        return f'<tr><td style="text-align:left">{text}</td>{cells}</tr>'

    rows = "".join(map(row, best.to_pylist()))
    head = '<tr><th style="text-align:left">rule</th>' + "".join(f"<th>{html.escape(name)}</th>" for name in figures)
    table = f"<table><thead>{head}</tr></thead><tbody>{rows}</tbody></table>" if rows else ""
    sentence = html.escape(" ".join([description.headline(len(best)), *description.caveats()]))
    # The classes keep a notebook from reading dollar signs in items as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{sentence}</p>{table}</div>'


def _script_data(table: pa.Table, columns: list[str], names: Mapping[str, str], unit: str | None) -> dict[str, Any]:
    """The data of the page's script. Items and ids are given as text, because JavaScript would round a long number.

    A side is always a list of sets, and a figure is its value followed by its text.
    """
    items: set[str] = set()

    def cell(name: str, value: Any) -> Any:
        if name in column_sets.SIDES:
            return [[cell("item", item) for item in (step if isinstance(step, list) else [step])] for step in value]
        if name == "item":
            items.add(str(value))
            return str(value)
        if name == "sequence":
            return escape_control_characters(str(value))
        # JSON has neither NaN nor infinity.
        number = None if value is None or math.isnan(value) else min(value, sys.float_info.max)
        return [number, format_figure(name, value, unit)]

    rows = [[cell(name, row[name]) for name in columns] for row in table.select(columns).to_pylist()]
    return {
        "columns": [
            {"key": name, "heading": _COLUMNS[name][0], "descending": column_sets.is_descending(name)}
            for name in columns
        ],
        "rows": rows,
        "names": [(item, escape_control_characters(names.get(item, item))) for item in sorted(items)],
        "delayUnit": unit,
    }


def _data_summary(description: Description) -> dict[str, str]:
    facts = {} if description.sequences is None else {"sequences": f"{description.sequences:,}"}
    if summary := description.summary:
        facts |= {"events": f"{summary.events:,}", "items": f"{summary.items:,}"}
        facts["total utility"] = format_amount(summary.total_utility)
    for fate, counts in (("dropped", description.dropped_rows), ("kept at utility 0", description.zeroed_rows)):
        facts |= {f"{fate}: {cause.replace('_', ' ')}": format_count(rows, "row") for cause, rows in counts.items()}
    if summary:
        where = f"on Spark, plan {summary.plan}" if summary.engine == "spark" else "in process"
        facts["mined"] = f"{where}, in {summary.seconds.read + summary.seconds.prune + summary.seconds.search:,.1f} s"
    return facts


def _settings(description: Description) -> dict[str, str]:
    defaults = Options(top_k=1).to_json() | {"top_k": None}
    return {
        name: ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in description.settings.items()
        if value != defaults.get(name) or name in _ALWAYS_SHOWN
    }


def _section(heading: str, terms: Mapping[str, str]) -> str:
    rows = (f"<div><dt>{html.escape(term)}</dt><dd>{html.escape(text)}</dd></div>" for term, text in terms.items())
    return f"<section><h2>{heading}</h2><dl>{''.join(rows)}</dl></section>" if terms else ""
