"""How many seeded cases a test runs: the first few by default, and all of them under `pytest --all`."""

# tests/conftest.py sets this before any test module is imported.
run_all = False


def seeds(count, *, quick, first=0):
    """The range of `count` seeds from `first` on. Without `--all` it has only the first `quick` of them.

    A Hypothesis test takes its number of examples from it: `@settings(max_examples=len(seeds(500, quick=50)))`.
    """
    assert 0 < quick <= count
    return range(first, first + (count if run_all else quick))
