"""The typed signatures and docstrings of the public calls agree with the table of options."""

import inspect
import subprocess
import sys
import typing
from dataclasses import fields

import pytest

import rsc_spark as rsc
from rsc_spark.options import typed_keywords
from rsc_spark.options.definitions import DiscoverOptions, InputOptions, MatchOptions, Options, to_json_value
from rsc_spark.options.signatures import NotGiven
from tests.support.cases import PAPER_ROWS, events_table
from tests.support.spark_fixtures import ROOT, require_spark

CALLS = {
    "mine": (Options, None),
    "discover": (DiscoverOptions, None),
    "evaluate": (MatchOptions, NotGiven.AS_MINED),
    "recommend": (MatchOptions, NotGiven.AS_MINED),
    "explain": (MatchOptions, NotGiven.AS_MINED),
    "inspect": (InputOptions, NotGiven.AUTO),
}


def literal_choices(annotation):
    parts = [annotation, *typing.get_args(annotation)]
    return next((typing.get_args(part) for part in parts if typing.get_origin(part) is typing.Literal), None)


def assert_matches_table(function, docstring, options, defaults, others):
    """`options` are the table's fields by their keyword, and `others` the keywords that are no options."""
    parameters = inspect.signature(function).parameters
    keywords = {name for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY}
    assert keywords - others == set(options)
    assert not any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    hints, text = typing.get_type_hints(function), " ".join(docstring.split())
    assert set(hints) - {"self", "return"} == set(parameters) - {"self"}, "a typed keyword is no option"
    for name, option in options.items():
        assert parameters[name].default == defaults(option), name
        assert literal_choices(hints[name]) == getattr(option.metadata["validator"], "choices", None), name
        if hints[name] is not typing.Any:
            assert (type(None) in typing.get_args(hints[name])) == option.metadata["none_ok"], name
        assert f"{name}: {option.metadata['help']}" in text
    assert [name for name in parameters if name != "self" and f"{name}: " not in text] == []


def table_default(option):
    return to_json_value(option.name, option.default)


@pytest.mark.parametrize("name", CALLS)
def test_a_call_spells_out_every_option(name):
    function, (table, not_given) = getattr(rsc, name), CALLS[name]

    def default(option):
        return table_default(option) if not_given is None or option.name == "threads" else not_given

    options = {option.name: option for option in fields(table)}
    assert_matches_table(
        function, function.__doc__, options, default, {"include_seen", "live", "timing", "baseline"} - set(options)
    )


def test_the_ml_stages_spell_out_every_option():
    require_spark()
    from rsc_spark import ml

    options = {ml._camel(option.name): option for option in fields(Options) if option.name != "threads"}
    others = {"predictionCol", "k", "includeSeen", "live", "itemsCol", "numPartitions"}
    for function in (ml.RSC.__init__, ml.RSC.setParams, ml.RSCModel.setParams):
        assert_matches_table(function, ml.RSC.__doc__, options, table_default, others)


def test_a_param_has_the_type_of_its_option():
    require_spark()
    from rsc_spark import ml

    params, options = map(typing.get_type_hints, (typed_keywords.StageKeywords, typed_keywords.MineKeywords))
    assert [name for name, hint in options.items() if name != "threads" and params[ml._camel(name)] != hint] == []


def test_passing_the_defaults_of_a_signature_changes_nothing():
    table = events_table(PAPER_ROWS)
    result = rsc.mine(table, top_k=3, max_step_gap=1)
    bound = inspect.signature(rsc.evaluate).bind(result, table)
    bound.apply_defaults()
    assert rsc.evaluate(*bound.args, **bound.kwargs) == rsc.evaluate(result, table)


@pytest.mark.parametrize("name", CALLS)
def test_a_misspelled_keyword_is_an_input_error_that_suggests_the_right_one(name):
    with pytest.raises(rsc.InputError, match="Did you mean item_col"):
        getattr(rsc, name)(events_table(PAPER_ROWS), item_column="item")


@pytest.mark.slow
def test_mypy_rejects_wrong_options_in_a_users_file(tmp_path):
    lines = [
        "import rsc_spark as rsc",
        "from rsc_spark.ml import RSC",
        "result = rsc.mine(object(), top_k=3, repeats='max', utility_col=['a', 'b'], max_gap='7d', targets=[1, 2])",
        "rsc.recommend(result, object(), 3, max_gap=None, utility_col=None, exclude=['a'])",
        "RSC(topK=3, repeats='first').setParams(minSupport=2)",
        "rsc.mine(object(), top_kk=3)  # wrong",
        "rsc.mine(object(), top_k=3, repeats='last')  # wrong",
        "rsc.evaluate(result, object(), top_k=3)  # wrong",
        "rsc.inspect(object(), on_invalid='skip')  # wrong",
        "RSC(topKK=3)  # wrong",
        "rsc.discover(object(), baseline='order', fdr=0.01)",
        "rsc.discover(object(), baseline='shuffle')  # wrong",
        "rsc.mnie(object())  # wrong",
    ]
    (tmp_path / "user.py").write_text("\n".join(lines))
    # From the project's root mypy finds the package's sources, and can use the cache of `make check`.
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "user.py"], cwd=ROOT, capture_output=True, text=True
    )
    rejected = {int(line.split(":")[1]) for line in checked.stdout.splitlines() if ": error: " in line}
    assert rejected == {number for number, line in enumerate(lines, 1) if line.endswith("# wrong")}, checked.stdout
