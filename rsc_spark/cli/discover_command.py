"""`rsc-spark discover`."""

from __future__ import annotations

from dataclasses import fields

from rsc_spark.cli import engine_choice, flags, input_output, terminal
from rsc_spark.cli.flags import Flags
from rsc_spark.formatting import format_count
from rsc_spark.options.definitions import DiscoverOptions

_OPTIONS = {option.name: option for option in fields(DiscoverOptions)}
_CHANCE = [name for name in _OPTIONS if name not in flags.OPTIONS]
_RUNNING = ("max_rules", "timeout", "threads", "task_memory", *DiscoverOptions.UNUSED)
_RULES = [name for name in flags.OPTIONS if name not in (*flags.INPUT_OPTIONS, *_RUNNING)]


@flags.command(
    *flags.option_flags("Beating chance", _CHANCE, table=_OPTIONS),
    *flags.option_flags("Which rules", _RULES, table=_OPTIONS),
    *flags.input_flags(),
    *flags.output_flags("rules"),
    *flags.printing_flags(),
    *flags.engine_flags(),
    *flags.option_flags("Engine", _RUNNING, table=_OPTIONS),
)
def discover(given: Flags) -> None:
    """Find the most valuable rules in INPUT that beat chance.

    Rules are chosen on one half of the sequences and tested on the other. No threshold is needed. A rule is an
    association, and no proof of cause.

    \b
      rsc-spark discover orders.csv -o out/rules \\
          --sequence-col customer --order-col time --item-col product \\
          --utility-col quantity --utility-col price
    """
    from rsc_spark.api.discover import discover_on, output_columns
    from rsc_spark.output.manifest import RULES

    input_output.require_input(given)
    own = {name: given[name] for name in _CHANCE if given[name] is not None}
    options = DiscoverOptions.from_keywords(flags.library_options(given, _OPTIONS) | own)
    names = input_output.item_names(given)
    with engine_choice.open_engine(given) as engine:
        input_output.check_outputs(given, engine, RULES, output_columns(options))
        result = discover_on(engine, lambda: input_output.read_input(given, engine)[0], options)
        input_output.write_and_print_rules(given, result, names)
    if destinations := input_output.destinations(given):
        terminal.note(f"Wrote {format_count(result.summary.rules, 'rule')} to {destinations}.")
