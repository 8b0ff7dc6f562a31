"""Guards for the two promises: the public API of release 0.1.0 keeps working, and what it stored keeps opening.

Release 0.1.0 wrote everything in `fixtures/` but `format-2`, and none of it is ever written again. A later release
may add to the API. If a test here fails, change the product and leave the fixture as it is.
"""

import builtins
import json
import runpy
import shutil
import sys
from dataclasses import asdict

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from rsc_spark.cli import main
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_frame, events_table, rule_list
from tests.support.expected_warnings import may_warn
from tests.support.public_api import command_group, describe_command, describe_parameters
from tests.support.spark_fixtures import ROOT

FIXTURES = ROOT / "tests/fixtures"
RELEASED = json.loads((FIXTURES / "public-api.json").read_text())
PAPER_TABLE = events_table(PAPER_ROWS)
NEW_ROWS = [(7, 0, "a", 1), (7, 1, "e", 1), (8, 0, "f", 1)]

# The params that were set on the stored estimator, which was then fitted to the paper's table to give the model.
STORED_PARAMS = {"minUtilityRatio": 0.1, "maxLength": 3, "maxGap": 5, "exclude": ["d"], "k": 2, "predictionCol": "next"}
# For each stored folder, the command that wrote it from the rules in `format-1`, and the rows of its input.
STORED_OUTPUTS = {
    "evaluation": (["evaluate"], PAPER_ROWS),
    "recommendations": (["recommend", "-k", "2", "--include-seen"], PAPER_ROWS + NEW_ROWS),
}


@pytest.fixture(scope="module")
def result():
    return rsc.mine(PAPER_TABLE, **PAPER_OPTIONS)


def released_options(call):
    """Give every option that a call took through `**options`, each with its released default."""
    return {name: RELEASED["option_defaults"][name] for name in RELEASED["calls"][call]["options"]}


def assert_includes(today, released):
    assert {name: today.get(name, "is missing") for name in released} == released


def test_every_released_name_is_still_exported():
    assert [name for name in RELEASED["names"] if name not in rsc.__all__ or not hasattr(rsc, name)] == []


@pytest.mark.parametrize(("name", "base"), RELEASED["exceptions"].items())
def test_an_exception_keeps_its_base_class(name, base):
    assert issubclass(getattr(rsc, name), getattr(rsc if base in RELEASED["names"] else builtins, base))


@pytest.mark.parametrize("call", RELEASED["calls"])
def test_a_call_keeps_its_parameters_with_their_order_and_defaults(call):
    owner, _, name = call.rpartition(".")
    today, released = describe_parameters(getattr(getattr(rsc, owner) if owner else rsc, name)), RELEASED["calls"][call]
    count = len(released["positional"])
    assert today["positional"][:count] == released["positional"]
    others = today["positional"][count:] + today["keyword_only"]
    assert set(released["keyword_only"]) <= set(others)
    assert [parameter for parameter in others if "=" not in parameter] == [], "a new parameter needs a default"


def test_mine_takes_every_released_option():
    assert rule_list(rsc.mine(table=PAPER_TABLE, **released_options("mine") | PAPER_OPTIONS)) == PAPER_RULES


def test_the_options_of_mine_keep_their_defaults():
    assert_includes(rsc.mine(PAPER_TABLE, top_k=4).summary.options, RELEASED["option_defaults"] | {"top_k": 4})


@may_warn("(decimal_mark|date_order) .* is unused")
@pytest.mark.parametrize(
    ("name", "choice"), [(name, choice) for name, choices in RELEASED["option_choices"].items() for choice in choices]
)
def test_an_option_keeps_its_choices(name, choice):
    assert rsc.mine(PAPER_TABLE, **PAPER_OPTIONS, **{name: choice}).summary.options[name] == choice


@pytest.mark.parametrize(
    ("call", "arguments", "rows"),
    [("evaluate", (), 4), ("recommend", (2,), 2), ("explain", (["a"], ["c"]), 3)],
)
def test_a_call_that_applies_rules_takes_every_released_option(result, call, arguments, rows):
    table = events_table(NEW_ROWS) if call == "recommend" else PAPER_TABLE
    answer = getattr(rsc, call)(result, table, *arguments, **released_options(call))
    assert len(answer) == rows
    assert answer == getattr(rsc, call)(result, table, *arguments)


@pytest.mark.parametrize(("call", "arguments"), [("evaluate", ()), ("recommend", ()), ("explain", (["e"], ["b"]))])
def test_an_omitted_option_is_as_mined_and_none_overrides_it(call, arguments):
    """The rules were mined with a gap limit, which the `f` events make the new sequences exceed."""
    mined = rsc.mine(PAPER_TABLE, **PAPER_OPTIONS, max_step_gap=1)
    table = events_table(
        [(7, 0, "e", 1), (7, 1, "f", 1), (7, 2, "b", 1), (8, 0, "c", 1), (8, 1, "f", 1), (8, 2, "e", 1)]
    )

    def answer(**options):
        return getattr(rsc, call)(mined, table, *arguments, **options).to_pylist()

    assert answer() == answer(max_step_gap=1)
    assert answer() != answer(max_step_gap=None)


def test_inspect_takes_every_released_option_and_guesses_omitted_columns():
    given = rsc.inspect(table=PAPER_TABLE, **released_options("inspect"))
    guessed = rsc.inspect(PAPER_TABLE.rename_columns(["customer", "time", "product", "price"]))
    for inspection in (given, guessed):
        assert (inspection.sequences, inspection.events, inspection.total_utility) == (5, 19, 64)


def test_an_unknown_keyword_is_still_an_input_error(result):
    for call, arguments in [
        (rsc.mine, [PAPER_TABLE]),
        (rsc.inspect, [PAPER_TABLE]),
        (rsc.evaluate, [result, PAPER_TABLE]),
        (rsc.recommend, [result, PAPER_TABLE]),
        (rsc.explain, [result, PAPER_TABLE, "a", "c"]),
    ]:
        with pytest.raises(rsc.InputError, match="item_col"):
            call(*arguments, item_coll="item")


def test_returned_objects_keep_their_members(result):
    instances = {
        "Result": result,
        "Summary": result.summary,
        "Seconds": result.summary.seconds,
        "TaskSummary": result.summary.tasks[0],
        "Inspection": rsc.inspect(PAPER_TABLE),
    }
    members = [(kind, name) for kind, names in RELEASED["members"].items() for name in names]
    assert [(kind, name) for kind, name in members if not hasattr(instances[kind], name)] == []


@pytest.mark.parametrize("flag", RELEASED["program_flags"])
def test_the_program_keeps_its_own_flags(flag, capsys):
    main([flag])
    assert (rsc.__version__ if flag == "--version" else "Usage: rsc-spark") in capsys.readouterr().out


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_flags_and_defaults(name):
    """A flag that stands for an option of the library has no default of its own, and gets the library's."""
    today, released = describe_command(command_group().commands[name]), RELEASED["commands"][name]
    flags = {flag: description for description, group in released["flags"].items() for flag in group}
    count = len(released["arguments"])
    assert today["arguments"][:count] == released["arguments"]
    assert_includes(today["flags"], flags)
    added = today["arguments"][count:] + [text for flag, text in today["flags"].items() if flag not in flags]
    assert [description for description in added if "required" in description] == []


@pytest.mark.parametrize(("script", "command"), RELEASED["jobs"].items())
def test_a_job_script_still_runs_its_command(script, command, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "--help"])
    runpy.run_path(str(ROOT / "jobs" / script), run_name="__main__")
    assert f"Usage: rsc-spark {command} " in capsys.readouterr().out


def params_of(stage):
    return {param.name: stage.getOrDefault(param) for param in stage.params}


def test_the_ml_stages_keep_their_names_and_defaults(spark, result):
    from rsc_spark import ml

    assert set(RELEASED["ml"]["names"]) <= set(ml.__all__)
    assert_includes(params_of(ml.RSC()), RELEASED["ml"]["params"])
    model = ml.RSCModel(result=result)
    assert_includes(params_of(model), RELEASED["ml"]["params"] | {"minUtilityRatio": 0.1})
    assert [name for name in RELEASED["ml"]["model_members"] if not hasattr(model, name)] == []


def test_every_ml_param_keeps_its_keyword_getter_and_setter(spark, result):
    from rsc_spark.ml import RSC, RSCModel

    released = RELEASED["ml"]
    values = released["params"] | STORED_PARAMS | {"itemCol": "product", "partitions": 8}
    for name, param in ({name: name for name in released["params"]} | released["aliases"]).items():
        value, title = values[param], name[0].upper() + name[1:]
        for stage in (
            RSC(**{name: value}),
            RSC().setParams(**{name: value}),
            getattr(RSC(), f"set{title}")(value),
            getattr(RSCModel(result), f"set{title}")(value),
        ):
            assert getattr(stage, name).name == param
            assert getattr(stage, f"get{title}")() == value, name


def test_a_stored_estimator_loads_with_its_params_and_fits(spark):
    from rsc_spark.ml import RSC

    estimator = RSC.load(str(FIXTURES / "format-1-estimator"))
    assert estimator.uid == "RSC_586f0ded96f4"
    assert_includes(params_of(estimator), RELEASED["ml"]["params"] | STORED_PARAMS)
    assert rule_list(estimator.fit(events_frame(spark, PAPER_ROWS))) == PAPER_RULES


def test_a_stored_model_loads_with_its_params_rules_and_predictions(spark):
    from rsc_spark.ml import RSCModel

    model = RSCModel.load(str(FIXTURES / "format-1-model"))
    assert model.uid == "RSCModel_94dbd4d25670"
    assert_includes(params_of(model), RELEASED["ml"]["params"] | STORED_PARAMS)
    assert rule_list(model) == PAPER_RULES
    manifest = json.loads((FIXTURES / "format-1-model/data/_manifest.json").read_text())
    assert_includes(asdict(model.summary), {name: manifest[name] for name in RELEASED["members"]["Summary"]})
    predictions = model.transform(events_frame(spark, NEW_ROWS)).select("sequence", "next").collect()
    assert sorted(map(tuple, predictions)) == [(7, ["b", "c"]), (7, ["b", "c"]), (8, [])]


def read_output(folder):
    """Give a folder's manifest and rows, after checking that the manifest lists exactly its Parquet files."""
    manifest = json.loads((folder / "_manifest.json").read_text())
    assert manifest["files"] == {part.name: part.stat().st_size for part in folder.glob("*.parquet")}
    return manifest, pq.read_table(folder)


@pytest.mark.parametrize("kind", STORED_OUTPUTS)
def test_a_stored_output_is_complete_and_is_recognised_by_its_kind(kind):
    manifest, table = read_output(FIXTURES / f"format-1-{kind}")
    assert (manifest["format_version"], manifest["kind"], manifest["rows"]) == (1, kind, len(table))
    with pytest.raises(rsc.InputError, match=f"holds {kind}"):
        rsc.load(FIXTURES / f"format-1-{kind}")


@pytest.mark.parametrize("kind", STORED_OUTPUTS)
def test_overwrite_replaces_a_stored_output_with_the_same_rows(kind, tmp_path):
    command, rows = STORED_OUTPUTS[kind]
    folder = shutil.copytree(FIXTURES / f"format-1-{kind}", tmp_path / kind)
    stored_manifest, stored = read_output(folder)
    pyarrow.csv.write_csv(events_table(rows), tmp_path / "events.csv")
    arguments = [FIXTURES / "format-1", tmp_path / "events.csv", "-o", folder, "--engine", "local", "--overwrite"]
    main([*command, *map(str, arguments)])

    manifest, today = read_output(folder)
    assert manifest["files"].keys().isdisjoint(stored_manifest["files"])
    exact = [name for name in stored.column_names if name != "lift"]
    assert today.select(exact) == stored.select(exact)
    if "lift" in stored.column_names:  # The release rounded it three times, and today it is the nearest double.
        assert today["lift"].to_pylist() == pytest.approx(stored["lift"].to_pylist(), rel=1e-15, abs=0)
    may_change = ("files", "version", "format_version")
    assert_includes(manifest, {key: value for key, value in stored_manifest.items() if key not in may_change})
