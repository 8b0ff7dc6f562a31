"""`rsc-spark discover`."""

from __future__ import annotations

from dataclasses import fields

from rsc_spark.cli import flags, input_output
from rsc_spark.cli.flags import Flags
from rsc_spark.options.definitions import DiscoverOptions

_OPTIONS = {option.name: option for option in fields(DiscoverOptions)}
_CHANCE = [name for name in _OPTIONS if name not in flags.OPTIONS]


@flags.mining_command(*flags.option_flags("Beating chance", _CHANCE, table=_OPTIONS), table=_OPTIONS)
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

    input_output.require_input(given)
    own = {name: given[name] for name in _CHANCE if given[name] is not None}
    options = DiscoverOptions.from_keywords(flags.library_options(given, _OPTIONS) | own)
    input_output.find_rules(given, options, discover_on, output_columns(options))
