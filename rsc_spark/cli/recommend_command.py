"""`rsc-spark recommend`."""

from __future__ import annotations

from rsc_spark.cli import flags, input_output
from rsc_spark.cli.flags import Flag, Flags


@flags.matching_command(
    Flag(
        "Recommending",
        "-k",
        "--k",
        type=int,
        default=5,
        metavar="N",
        help="Maximum recommendations per sequence.  [default: 5]",
    ),
    Flag(
        "Recommending", "--include-seen", is_flag=True, help="Also recommend items that the sequence already contains."
    ),
    Flag("Recommending", "--live", is_flag=True, help="Leave out the rules whose gap or span has already run out."),
    *flags.output_flags("recommendations"),
    *flags.printing_flags(),
    flags.sort_flag("the printed rows"),
)
def recommend(given: Flags) -> None:
    """Recommend the next items for each sequence of INPUT.

    The recommendations come from the rules in OUT. Input options that you do not give are those that the rules
    were mined with.
    """
    from rsc_spark.api.recommend import RecommendSettings, recommend_on
    from rsc_spark.output.column_sets import OF_RECOMMENDATIONS

    settings = RecommendSettings(*(given[name] for name in RecommendSettings._fields))
    input_output.write_and_print(
        given,
        "recommendations",
        OF_RECOMMENDATIONS,
        lambda engine, result, table, options: (
            recommend_on(engine, result, table, options, settings),
            settings._asdict(),
        ),
    )
