"""A result as HTML: the offline report, and the table that a notebook shows."""

from __future__ import annotations

import base64
import hashlib
import html
import json
import re
from collections.abc import Mapping
from importlib import resources
from string import Template
from typing import Any

import pyarrow as pa

from rsc_spark.formatting import escape_control_characters, format_amount, format_count, summary_sentence
from rsc_spark.options.definitions import Options
from rsc_spark.output.file_systems import replace_file
from rsc_spark.output.manifest import Summary

# Every report starts in this way. A user's page that merely quotes the tag further down does not.
_REPORT_START = re.compile(
    rb'<!doctype html>\s<html lang="en">\s<head>\s<meta charset="utf-8">\s<meta name="generator" content="rsc-spark \d'
)
_ALWAYS_SHOWN = ("min_confidence", "min_support")


def write_report(summary: Summary, best: pa.Table, names: Mapping[str, str], path: str) -> None:
    """Write the page for these best rules of a run. It replaces an earlier report, and no other file."""
    template, style, script = (
        (resources.files(__package__) / f"report.{ending}").read_text("utf-8") for ending in ("html", "css", "js")
    )
    page = Template(template).substitute(
        version=html.escape(summary.version),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        headline=html.escape(summary_sentence(summary, len(best))),
        data=_definitions(_data_summary(summary)),
        settings=_definitions(_settings(summary)),
        # With no "<" in it, no item can end the script element that holds it.
        rules=json.dumps(_rules(best, names), separators=(",", ":")).replace("<", "\\u003c"),
    )
    with replace_file(path, _REPORT_START.match, "is not a report of rsc-spark") as stream:
        stream.write(page.encode())


def notebook_table(summary: Summary, best: pa.Table) -> str:
    def side(items: list[Any]) -> str:
        names = (summary.item_names.get(str(item), str(item)) for item in items)
        return html.escape(escape_control_characters(", ".join(names)))

    rows = "".join(
        f'<tr><td style="text-align:left">{side(rule["antecedent"])} &rarr; {side(rule["consequent"])}</td>'
        f"<td>{format_amount(rule['utility'])}</td><td>{rule['support']:,}</td><td>{rule['confidence']:.1%}</td></tr>"
        for rule in best.to_pylist()
    )
    head = '<tr><th style="text-align:left">rule</th><th>utility</th><th>support</th><th>confidence</th></tr>'
    table = f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>" if rows else ""
    sentence = html.escape(summary_sentence(summary, len(best)))
    # The classes keep a notebook from reading dollar signs in items as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{sentence}</p>{table}</div>'


def _rules(best: pa.Table, names: Mapping[str, str]) -> dict[str, Any]:
    """The data of the page's script. Items are given as text, because JavaScript would round a long id."""
    rules = [
        rule | {side: list(map(str, rule[side])) for side in ("antecedent", "consequent")} for rule in best.to_pylist()
    ]
    items = sorted({item for rule in rules for item in rule["antecedent"] + rule["consequent"]})
    return {"rules": rules, "names": [(item, escape_control_characters(names.get(item, item))) for item in items]}


def _data_summary(summary: Summary) -> dict[str, str]:
    where = f"on Spark, plan {summary.plan}" if summary.engine == "spark" else "in process"
    seconds = summary.seconds.read + summary.seconds.prune + summary.seconds.search
    return {
        "sequences": f"{summary.sequences:,}",
        "events": f"{summary.events:,}",
        "items": f"{summary.items:,}",
        "total utility": format_amount(summary.total_utility),
        **{
            f"dropped: {cause.replace('_', ' ')}": format_count(rows, "row")
            for cause, rows in summary.dropped_rows.items()
        },
        "mined": f"{where}, in {seconds:,.1f} s",
    }


def _settings(summary: Summary) -> dict[str, str]:
    defaults = Options(top_k=1).to_json() | {"top_k": None}
    return {
        name: ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        for name, value in summary.options.items()
        if value != defaults.get(name) or name in _ALWAYS_SHOWN
    }


def _definitions(terms: Mapping[str, str]) -> str:
    return "".join(
        f"<div><dt>{html.escape(term)}</dt><dd>{html.escape(text)}</dd></div>" for term, text in terms.items()
    )
