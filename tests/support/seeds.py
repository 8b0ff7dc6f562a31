"""How many seeded cases a test runs: the first few by default, and all of them under `pytest --all`."""

import pytest

# tests/conftest.py sets this before any test module is imported.
run_all = False


def seeds(count, *, quick, first=0):
    """The range of `count` seeds from `first` on. Without `--all` it has only the first `quick` of them.

    A Hypothesis test takes its number of examples from it: `@settings(max_examples=len(seeds(500, quick=50)))`.
    """
    assert 0 < quick <= count
    return range(first, first + (count if run_all else quick))


def slow_except(values, *quick):
    """These values of a parameter, of which all but the `quick` ones run only under `--all`."""
    assert set(quick) <= set(values)
    return [value if value in quick else pytest.param(value, marks=pytest.mark.slow) for value in values]
