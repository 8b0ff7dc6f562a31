"""The flags that say how a table becomes sequences."""

import json
from contextlib import nullcontext
from pathlib import Path

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark.cli import commands, main
from rsc_spark.engines.choice import engine_for_session
from tests.support.expected_warnings import prints_warning

LOG = "user,visit,time,page,stage\nu1,1,2,home,in\nu1,1,1,pay,in\nu2,1,3,none,out\n"


@pytest.fixture
def mine(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYSPARK_GATEWAY_PORT", raising=False)
    Path("log.csv").write_text(LOG)

    def call(flags):
        usual = "mine log.csv -o out --overwrite --json --no-utility --top-k 9 --sequence-col user --item-col page"
        main(f"{usual} {flags}".split())
        out, err = capsys.readouterr()
        rules = [(*rule["antecedent"], *rule["consequent"]) for rule in rsc.load("out").rules.to_pylist()]
        return rules, json.loads(out)["options"], err

    return call


def test_a_repeated_column_flag_makes_a_compound(mine):
    rules, options, _ = mine("--order-col time --sequence-col visit --item-col stage")
    assert (rules, options["sequence_col"]) == ([("pay / in", "home / in")], ["user", "visit"])


@prints_warning("--top-k takes one value")
def test_another_repeated_flag_is_warned_of(mine):
    _, options, err = mine("--order-col time --top-k 3")
    assert (options["top_k"], options["item_col"]) == (3, "page")
    assert "--top-k takes one value, and was given 2" in err


@pytest.mark.parametrize("flags", ["--no-order", "--order-col none", "--no-order --config options.toml"])
def test_the_rows_can_give_the_order(mine, flags):
    Path("options.toml").write_text('order_col = "time"')
    rules, options, _ = mine(flags)
    assert (rules, options["order_col"]) == ([("home", "pay")], None)


def test_none_unsets_a_list_of_items(mine):
    Path("options.toml").write_text('targets = ["pay"]\nexclude = ["none"]')
    rules, options, _ = mine("--order-col time --config options.toml --targets none")
    assert (rules, options["targets"], options["exclude"]) == ([("pay", "home")], None, ["none"])


@prints_warning("No rule beats chance")
def test_none_unsets_the_thresholds_that_discover_can_choose(cli):
    Path("events.csv").write_text("sequence,order,item\n" + "".join(f"{n},1,a\n{n},2,b\n" for n in range(40)))
    Path("options.toml").write_text("min_support = 77\nmin_confidence = 0.77")
    flags = "--no-utility --json --config options.toml --min-support none --min-confidence none"
    code, out, _ = cli("discover", "events.csv", *flags.split())
    assert code == 0
    options = json.loads(out)["options"]
    assert options["min_support"] != 77 and options["min_confidence"] != 0.77


def test_a_relative_external_utility_is_the_same_file_from_another_folder(mine, tmp_path, monkeypatch):
    Path("other").mkdir()
    for folder, price in ((tmp_path, 2), (tmp_path / "other", 100)):
        (folder / "prices.csv").write_text(f"item,price\nhome,{price}\npay,3\nnone,1\n")
    mine("--order-col time --external-utility prices.csv")
    monkeypatch.chdir("other")
    assert rsc.evaluate(rsc.load("../out"), rsc.read("../log.csv"))["utility"].to_pylist() == [5]


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        ("", [None, None, None]),
        ("--header", [True, None, None]),
        ("--no-header --encoding gbk --sheet May", [False, "gbk", "May"]),
    ],
)
def test_the_flags_of_files_are_unset_unless_given(flags, values):
    given = commands.commands["inspect"].make_context("inspect", flags.split()).params
    assert [given[name] for name in ("header", "encoding", "sheet")] == values


@prints_warning("599 rare keys")
def test_a_rare_key_that_a_flag_or_the_result_names_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ({"sequence": n // 2, "order": n, "item": "ab"[n % 2], "cart": {f"sku{n}": 5}} for n in range(600))
    Path("a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    main(["mine", "a.jsonl", "-o", "out", "--top-k", "1", "--utility-col", "cart.sku7", "--on-missing-utility", "zero"])
    main(["evaluate", "out", "a.jsonl", "-o", "again"])
    assert rsc.load("out").rules["utility"].to_pylist() == rsc.read("again/*.parquet")["utility"].to_pylist() == [5]
    with pytest.warns(rsc.RscWarning, match="599 rare keys"):
        assert rsc.read("a.jsonl", keep_keys=["cart.sku7"])["cart.sku7"].drop_null().to_pylist() == [5]


@prints_warning("--sheet is unused", "No rules qualify")
def test_a_flag_of_files_is_warned_of_once_for_a_catalog_table(cli, monkeypatch):
    catalog = pytest.importorskip("rsc_spark.engines.spark.output.catalog")
    engine = engine_for_session(None)
    monkeypatch.setattr(type(engine), "session", None, raising=False)
    monkeypatch.setattr("rsc_spark.cli.engine_choice.open_engine", lambda _: nullcontext(engine))
    monkeypatch.setattr(catalog, "read_table", lambda *_: pa.table({"sequence": [1], "order": [1], "item": ["a"]}))
    code, _, err = cli("mine", "--table", "events", "--sheet", 2, "--no-utility", "--top-k", 1, "-o", "out")
    assert (code, err.count("--sheet")) == (0, 1)


def test_an_error_lists_the_columns_that_were_not_read(mine, capsys):
    with pytest.raises(SystemExit):
        mine("--order-col tim")
    assert "Did you mean 'time'? The columns are: 'user', 'visit', 'time', 'page', 'stage'" in capsys.readouterr().err
