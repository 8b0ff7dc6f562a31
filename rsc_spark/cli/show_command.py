"""`rsc-spark show`, and the printing of a result that `mine` shares with it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rsc_spark.cli import engine_choice, flags, input_output
from rsc_spark.cli.flags import Flags

if TYPE_CHECKING:
    from rsc_spark.api.result import Result
    from rsc_spark.output.manifest import Manifest


@flags.command(flags.result_argument(), *flags.printing_flags(), flags.sort_flag(), *flags.engine_flags())
def show(given: Flags) -> None:
    """Print the first rows of OUT.

    OUT holds rules, an evaluation or recommendations. Rules are best first, unless you give --sort.
    """
    from rsc_spark.api.listing import open_listing

    names = input_output.item_names(given)
    with engine_choice.open_engine(given) as engine:
        input_output.print_listing(*open_listing(engine, given["result"]), given, names)


def print_result(result: Result, manifest: Manifest, given: Flags, names: dict[str, str]) -> None:
    from rsc_spark.api.listing import listing_of

    input_output.print_listing(listing_of(result), manifest, given, names)
