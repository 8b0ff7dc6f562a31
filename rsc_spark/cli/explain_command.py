"""`rsc-spark explain`."""

from __future__ import annotations

import contextlib
import json
from typing import TYPE_CHECKING, Any

import click

from rsc_spark.cli import engine_choice, flags, input_output, row_table, terminal
from rsc_spark.cli.flags import Flag, Flags
from rsc_spark.errors import InputError, warn
from rsc_spark.formatting import escape_control_characters, format_amount, format_count

if TYPE_CHECKING:
    from rsc_spark.api.result import Result


@flags.matching_command(
    Flag(
        "Which rule",
        "--antecedent",
        multiple=True,
        metavar="ITEM",
        help="An item before the arrow, or for rules with itemsets a set such as '{tent, mat}'. "
        "Repeat the flag for several, in order.",
    ),
    Flag(
        "Which rule",
        "--consequent",
        multiple=True,
        metavar="ITEM",
        help="An item or a set after the arrow. Repeat the flag for several, in order.",
    ),
    Flag("Which rule", "--rule", type=click.IntRange(min=1), metavar="N", help="Explain the Nth best rule of OUT."),
    *flags.printing_flags("Print every occurrence as JSON, in place of the table of the best ones."),
)
def explain(given: Flags) -> None:
    """List the sequences of INPUT that contain one rule.

    The most valuable come first. The number of sequences is the rule's support, and their utilities add up to the
    rule's utility. If you name no rule, the best rule of OUT is explained. Input options that you do not give are
    those that the rules were mined with.

    \b
      rsc-spark explain out/rules orders.csv --antecedent tent --antecedent mat --consequent stove
      rsc-spark explain out/baskets orders.csv --antecedent '{tent, mat}' --consequent stove
    """
    from rsc_spark.api.explain import explain_on

    input_output.require_input(given)
    if bool(given["antecedent"]) != bool(given["consequent"]) or (given["antecedent"] and given["rule"]):
        raise click.UsageError("Give both --antecedent and --consequent, or --rule N alone.")
    options = flags.library_options(given)
    with engine_choice.open_engine(given) as engine:
        names, result = input_output.item_names(given, engine), input_output.open_result(given, engine)
        sides = _chosen_rule(given, result)
        answer = explain_on(engine, result, input_output.read_input(given, engine, result)[0], options, *sides)
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(answer.release)
            support = answer.count()
            utility = float(f"{answer.sum('utility'):.14g}")  # without the rounding errors of adding doubles
            shown = answer.first(
                support if given["json"] else given["top"], [("utility", "descending"), ("sequence", "ascending")]
            )
    if not support and given["antecedent"] and any(map(_is_item_in_braces, sides[0] + sides[1])):
        warn("Braces were read as part of an item, since these rules were mined without --itemsets.")
    if given["json"]:
        columns = [terminal.plain_values(column) for column in shown.columns]
        rows = [dict(zip(shown.column_names, row, strict=True)) for row in zip(*columns, strict=True)]
        rule = {"antecedent": sides[0], "consequent": sides[1], "support": support, "utility": utility}
        click.echo(json.dumps(rule | {"occurrences": rows}, indent=2, default=str))
        return
    rule_text = result._kind.format_rule(*sides, result.summary.item_names | names)
    row_table.print_rows(shown, result._kind, {})
    terminal.say(
        ("\n" if len(shown) else "")
        + f"{escape_control_characters(rule_text)} occurs in {format_count(support, 'sequence')}, "
        + f"with utility {format_amount(utility)}."
        + ("" if support else " If that is a surprise, check the spelling and case of its items.")
        + (f" The table shows the best {len(shown):,}." if 0 < len(shown) < support else "")
    )


def _chosen_rule(given: Flags, result: Result) -> tuple[list[Any], list[Any]]:
    if given["antecedent"]:
        step = result._kind.parse_step
        return list(map(step, given["antecedent"])), list(map(step, given["consequent"]))
    nth = given["rule"] or 1
    if nth > result.summary.rules:
        raise InputError(
            f"{given['result']} has {format_count(result.summary.rules, 'rule')}, so no rule number {nth}. "
            "Name a rule with --antecedent and --consequent."
        )
    (rule,) = result._output.best(nth).slice(nth - 1).to_pylist()
    return rule["antecedent"], rule["consequent"]


def _is_item_in_braces(step: str | list[str]) -> bool:
    return isinstance(step, str) and step.startswith("{") and step.endswith("}")
