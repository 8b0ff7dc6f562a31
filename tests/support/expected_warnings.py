"""An RscWarning fails a test unless the test expects it. These are the ones that random cases may or may not give."""

import pytest


def may_warn(*messages):
    """A mark that allows each RscWarning whose start matches one of these patterns. Write `.` for a colon."""
    return pytest.mark.filterwarnings(*(f"ignore:{message}:rsc_spark.RscWarning" for message in messages))


seeded_mining_warnings = may_warn(
    r"No rules qualify\.",
    "No rules. the input has no events",
    "A single sequence is worth up to",
    "(targets|starts|exclude) names items that are not in the data",
)
