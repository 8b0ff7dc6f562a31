"""`evaluate`, `recommend` and `explain`."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from rsc_spark import formatting
from rsc_spark.cli import engine_choice, flags, show_command, terminal
from rsc_spark.cli.flags import Flag, Flags
from rsc_spark.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from rsc_spark.api.result import Result

Order = list[tuple[str, str]]


def _command(*own: Flag) -> Callable[[Callable[[Flags], None]], flags.Command]:
    return flags.command(
        flags.result_argument(),
        *own,
        *flags.input_flags(show_defaults=False),
        *flags.engine_flags(),
        *flags.option_flags("Engine", ("threads", "task_memory")),
    )


@_command(*flags.output_flags("measured rules"), *flags.printing_flags())
def evaluate(given: Flags) -> None:
    """Measure the rules in OUT on INPUT, such as held-out weeks.

    Gives each rule's utility, support, confidence and lift there. Input options are those that the rules
    were mined with, unless given.
    """
    from rsc_spark.api.evaluate import evaluate

    order = [(name, "descending") for name in ("utility", "confidence", "support")]
    _answer(given, "evaluation", order, evaluate)


@_command(
    Flag(
        "Recommending",
        "-k",
        "--k",
        type=int,
        default=5,
        metavar="N",
        help="Most items a sequence.  [default: 5]",
    ),
    Flag("Recommending", "--include-seen", is_flag=True, help="Also propose items that a sequence holds."),
    *flags.output_flags("recommendations"),
    *flags.printing_flags(),
)
def recommend(given: Flags) -> None:
    """Propose next items for each sequence of INPUT.

    The rules in OUT propose them. Input options are those that the rules were mined with, unless given.
    """
    from rsc_spark.api.evaluate import recommend

    order = [("sequence", "ascending"), ("rank", "ascending")]
    _answer(given, "recommendations", order, recommend, k=given["k"], include_seen=given["include_seen"])


def _answer(given: Flags, kind: str, order: Order, call: Callable[..., Any], **settings: Any) -> None:
    from rsc_spark.api.result import check_output, write_folder
    from rsc_spark.output.manifest import dumps, new_manifest

    engine_choice.require_input(given)
    engine_choice.require_output(given)
    options, names = flags.library_options(given), engine_choice.given_names(given)
    with engine_choice.session(given) as spark:
        if given["output"] is not None:
            check_output(given["output"], given["overwrite"], spark, kind)
        result = show_command.opened(given, spark)
        answer = _fixed(call(result, engine_choice.read_input(given, spark), **settings, **options), spark)
        rows = answer.count() if spark else len(answer)
        manifest = new_manifest(kind) | {"engine": "spark" if spark else "local", "rows": rows, **settings}
        if given["output"]:
            source = answer if spark else answer.to_reader
            manifest = write_folder(source, given["output"], kind, given["overwrite"], manifest.copy)
        if given["output_table"]:
            from rsc_spark.engines.spark.catalog import write_table

            write_table(answer, given["output_table"], given["overwrite"])
        if given["json"]:
            click.echo(dumps(manifest), nl=False)
        else:
            terminal.print_rows(_first(answer, order, given["top"], spark), result.summary.item_names | names)
    terminal.note(f"Wrote {formatting.format_count(rows, 'row')} to {engine_choice.destinations(given)}.")


@_command(
    Flag(
        "Which rule",
        "--antecedent",
        multiple=True,
        metavar="ITEM",
        help="An item before the arrow, in order.",
    ),
    Flag("Which rule", "--consequent", multiple=True, metavar="ITEM", help="An item after the arrow, in order."),
    Flag("Which rule", "--rule", type=click.IntRange(min=1), metavar="N", help="Or the Nth best rule of OUT."),
    *flags.printing_flags("Print every occurrence as JSON, not the best as a table."),
)
def explain(given: Flags) -> None:
    """List the sequences of INPUT behind one rule.

    The most valuable come first. Their count is the rule's support, and their sum its utility. With no rule
    given, the best rule of OUT is explained. Input options are those that the rules were mined with, unless given.

    \b
      rsc-spark explain out/rules orders.csv --antecedent tent --antecedent mat --consequent stove
    """
    from rsc_spark.api.evaluate import explain

    engine_choice.require_input(given)
    if bool(given["antecedent"]) != bool(given["consequent"]) or (given["antecedent"] and given["rule"]):
        raise click.UsageError("Give both --antecedent and --consequent, or --rule N alone.")
    options, names = flags.library_options(given), engine_choice.given_names(given)
    with engine_choice.session(given) as spark:
        result = show_command.opened(given, spark)
        sides = _chosen_rule(given, result)
        answer = _fixed(explain(result, engine_choice.read_input(given, spark), *sides, **options), spark)
        support, utility = _totals(answer, spark)
        order = [("utility", "descending"), ("sequence", "ascending")]
        shown = _first(answer, order, support if given["json"] else given["top"], spark)
    if given["json"]:
        columns = [terminal.plain_values(column) for column in shown.columns]
        rows = [dict(zip(shown.column_names, row, strict=True)) for row in zip(*columns, strict=True)]
        rule = {"antecedent": sides[0], "consequent": sides[1], "support": support, "utility": utility}
        click.echo(json.dumps(rule | {"occurrences": rows}, indent=2, default=str))
        return
    names = result.summary.item_names | names
    rule_text = " -> ".join(", ".join(names.get(str(item), str(item)) for item in side) for side in sides)
    terminal.print_rows(shown, {})
    terminal.say(
        ("\n" if len(shown) else "")
        + f"{formatting.escape_control_characters(rule_text)} occurs in {formatting.format_count(support, 'sequence')}, "
        f"with utility {formatting.format_amount(utility)}."
        + (f" The best {len(shown):,} are shown." if 0 < len(shown) < support else "")
    )


def _chosen_rule(given: Flags, result: Result) -> tuple[list[Any], list[Any]]:
    if given["antecedent"]:
        return list(given["antecedent"]), list(given["consequent"])
    nth = given["rule"] or 1
    if nth > result.summary.rules:
        raise InputError(
            f"{given['result']} has {formatting.format_count(result.summary.rules, 'rule')}, so no rule number {nth}. "
            "Name a rule with --antecedent and --consequent."
        )
    (rule,) = result._best(nth).slice(nth - 1).to_pylist()
    return rule["antecedent"], rule["consequent"]


def _fixed(answer: Any, spark: Any) -> Any:
    """An answer that is computed once, however often it is read."""
    if not spark:
        return answer
    from rsc_spark.engines.spark import jobs

    click.get_current_context().call_on_close(lambda: jobs.unpersist(answer))
    with jobs.job_description(spark, "match rules to sequences"):
        jobs.persist(answer).count()
    return answer


def _totals(answer: Any, spark: Any) -> tuple[int, float]:
    if spark:
        support, utility = answer.selectExpr("count(*)", "sum(utility)").first()
    else:
        support, utility = len(answer), float(answer["utility"].to_numpy().sum())
    return support, float(f"{utility or 0:.14g}")  # without the dust of adding doubles


def _first(answer: Any, order: Order, count: int, spark: Any) -> pa.Table:
    if not spark:
        import pyarrow.compute as pc

        return answer.take(pc.sort_indices(answer, order)[: min(count, len(answer))])
    from rsc_spark.engines.spark import output_files

    keys = [answer[name].desc() if way == "descending" else answer[name] for name, way in order]
    return output_files.collect(answer.orderBy(*keys).limit(min(count, 2**31 - 1)))
