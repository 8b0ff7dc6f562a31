"""An RscWarning fails a test unless the test expects it. These marks expect one by its message."""

import pytest


def may_warn(*messages):
    """A mark that allows each RscWarning whose start matches one of these patterns. Write `.` for a colon."""
    return pytest.mark.filterwarnings(*(f"ignore:{message}:rsc_spark.RscWarning" for message in messages))


def prints_warning(*messages):
    """The same for a test of a command, which shows each of these warnings on standard error as it does to users."""
    return pytest.mark.filterwarnings(*(f"default:{message}:rsc_spark.RscWarning" for message in messages))


# Random mining cases may or may not give each of these.
seeded_mining_warnings = may_warn(
    r"No rules qualify\.",
    "No rules. the input has no events",
    "Every utility is 0",
    "A single sequence is worth up to",
    "(targets|starts|exclude) names items that are not in the data",
)
