"""The commands, as a user meets them."""

import csv
import json
import runpy
import shlex
import signal
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_RULES, assert_matches_expected, rule_list
from tests.support.expected_warnings import prints_warning
from tests.support.processes import COMMAND, RUNAWAY, SHOP, finished, run, started, wait_for
from tests.support.results import contents, result_of
from tests.support.spark_fixtures import ROOT


def test_mine_prints_rules_on_standard_output_and_the_rest_elsewhere(cli):
    code, out, err = cli("mine", *SHOP, "-o", "rules")
    assert code == 0
    assert "tent -> sleeping bag" in out
    assert "Wrote" in err
    assert cli("show", "rules")[1] == out
    assert json.loads(cli("show", "rules", "--json")[1])["options"]["min_support"] == 10


def test_flags_win_over_the_config_file(cli):
    manifest = json.loads(
        cli("mine", *SHOP, "-o", "rules", "--json", "--min-utility-ratio", 0.1, "--min-support", 3)[1]
    )
    assert [manifest["options"][name] for name in ("min_utility", "min_support", "item_col")] == [None, 3, "product"]


def test_an_existing_output_is_refused_before_the_input_is_read(cli, tmp_path):
    cli("mine", *SHOP, "-o", "rules")
    before = contents(tmp_path / "rules")
    code, _, err = cli("mine", "absent.csv", "-o", "rules", "--top-k", 1)
    assert (code, "--overwrite" in err, contents(tmp_path / "rules")) == (2, True, before)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--min-confidence", 1.4], "min_confidence must be between 0 and 1; got 1.4"),
        (["--item-col", "prodct"], "Did you mean 'product'?"),
        (["--max-gap", 7], "needs a unit"),
        (["--engine", "local", "--master", "local"], "needs Spark"),
        (["--min-suport", 3], "--min-support"),
    ],
)
def test_a_mistake_is_named_with_exit_code_2(cli, words, message):
    code, out, err = cli("mine", *SHOP, "-o", "rules", *words)
    assert (code, out) == (2, "")
    assert message in err


@prints_warning("No rules qualify")
def test_no_rules_is_done_and_says_what_to_loosen(cli):
    code, _, err = cli("mine", *SHOP, "-o", "rules", "--min-utility", 10**9)
    assert (code, rsc.load("rules").summary.rules) == (0, 0)
    assert "lower min_utility" in err


@prints_warning("min_utility is an amount", "No rules qualify")
def test_a_share_given_as_an_amount_hints_at_the_ratio(cli):
    cli("generate", "-o", "events.parquet", "--sequences", 200)
    assert (
        "--min-utility-ratio 0.01"
        in cli("mine", "events.parquet", "-o", "r", "--min-utility", 0.01, "--min-support", 9)[2]
    )


@prints_warning("A single sequence is worth")
@pytest.mark.parametrize("limit", [["--max-rules", 1000], ["--timeout", 0.3, "--max-rules", "none"]])
def test_a_limit_stops_a_runaway_search_with_exit_code_3_and_no_result(cli, tmp_path, limit):
    code, _, err = cli("mine", "runaway.txt", "-o", "rules", "--min-utility", 5, *limit)
    assert (code, (tmp_path / "rules").exists()) == (3, False)
    assert "exponentially many rules" in err
    assert f"({limit[0]})" in err


@prints_warning("A single sequence is worth")
def test_top_k_warns_too_once_single_sequences_count(cli):
    assert "exponentially many rules" in cli("mine", "runaway.txt", "-o", "rules", "--top-k", 3)[2]
    assert "exponentially" not in cli("mine", "runaway.txt", "-o", "short", "--top-k", 3, "--max-length", 3)[2]


def test_ctrl_c_ends_a_search_and_leaves_no_result(tmp_path):
    (tmp_path / "runaway.txt").write_text(RUNAWAY)
    flags = ["-o", "rules", "--min-utility", 5, "--max-rules", "none", "--timeout", 20]
    with started([*COMMAND, "mine", "runaway.txt", *flags], tmp_path) as process:
        wait_for(lambda: "Warning" in (tmp_path / "stderr").read_text(), process)
        process.send_signal(signal.SIGINT)
        code, _, err = finished(process, tmp_path)
    assert (code, err.splitlines()[-1], (tmp_path / "rules").exists()) == (1, "Interrupted.", False)


def test_help_needs_neither_arrow_nor_numba(tmp_path):
    blocked = "import sys; sys.modules.update(numba=None, pyarrow=None); from rsc_spark.cli import main; main()"
    code, out, _ = run([sys.executable, "-c", blocked, "mine", "--help"], tmp_path)
    assert (code, "--min-utility-ratio" in out) == (0, True)


def test_items_are_inert_in_the_terminal_and_can_have_names(cli, tmp_path):
    result_of([(("[bold]", "\x1b[31m"), ("b",), 1.0, 1, 1)]).write("rules")
    (tmp_path / "names.csv").write_text("code,name\nb,Bread\n")
    assert r"[bold], \x1b[31m -> Bread" in cli("show", "rules", "--names", "names.csv")[1]


def test_evaluate_recommend_and_explain_work_on_a_written_result(cli):
    cli("mine", *SHOP, "-o", "rules")
    best = rule_list(rsc.load("rules"))[0]
    assert cli("evaluate", "rules", SHOP[0], "-o", "measured")[0] == 0
    assert pq.read_table("measured").select(range(6)).to_pylist() == rsc.load("rules").rules.to_pylist()
    assert cli("recommend", "rules", SHOP[0], "-o", "advice", "-k", 1)[0] == 0
    assert set(pq.read_table("advice")["rank"].to_pylist()) == {1}
    explained = json.loads(cli("explain", "rules", SHOP[0], "--json")[1])
    assert (explained["utility"], len(explained["occurrences"])) == best[2:4]


def test_every_format_of_generate_holds_the_same_seeded_sequences(cli):
    found = []
    for name, seed in (("a.parquet", 1), ("b.txt", 1), ("c.csv", 1), ("d.parquet", 2)):
        assert cli("generate", "-o", name, "--sequences", 500, "--seed", seed)[0] == 0
        result = rsc.mine(rsc.read(name), min_utility_ratio=0.005, min_support=5)
        found.append({(str(list(map(int, x + y))), len(x), *figures) for x, y, *figures in rule_list(result)})
    assert found[0] == found[1] == found[2] != found[3]
    assert 25 < result.summary.events / 500 < 29
    assert cli("generate", "-o", "a.parquet")[0] == 2


def test_export_writes_each_format(cli, tmp_path):
    result_of().write("rules")
    for name in ("r.csv", "r.jsonl", "r.txt", "r.txt"):
        assert cli("export", "rules", name)[0] == 0
    assert (tmp_path / "r.csv").read_text().splitlines()[1] == '"c|e","b",16,1,1,1'
    assert (tmp_path / "r.txt").read_text().splitlines()[3] == "a ==> c #SUP: 3 #CONF: 0.75 #UTIL: 13"
    lines = (tmp_path / "r.jsonl").read_text().splitlines()
    assert list(map(json.loads, lines)) == rsc.load("rules").rules.to_pylist()
    assert len(lines) == len(PAPER_RULES)


def test_export_keeps_items_as_text_and_other_files_whole(cli, tmp_path):
    items = ["=1+1", "+1", "-1", "@SUM(1)", " =2", 'a"b,\nc', "a|b"]
    result_of([((item,), ("x",), 9.0 - at, 1, 1) for at, item in enumerate(items)]).write("rules")
    for name in ("r.csv", "r.jsonl", "r.txt"):
        cli("export", "rules", name)
    with (tmp_path / "r.csv").open(newline="") as file:
        cells = [row["antecedent"] for row in csv.DictReader(file)]
    assert cells == [*(f"'{item}" for item in items[:5]), 'a"b,\nc', r"a\|b"]
    assert [json.loads(line)["antecedent"][0] for line in (tmp_path / "r.jsonl").read_text().splitlines()] == items
    assert len((tmp_path / "r.txt").read_text().splitlines()) == len(items)
    assert (cli("export", "rules", "runaway.txt")[0], (tmp_path / "runaway.txt").read_text()) == (2, RUNAWAY)


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("r.csv", lambda text: "antecedent,consequent,utility,my_notes\na,b,1,ask Ann\n"),
        ("r.csv", lambda text: text.replace("0.75\n", "0.75,ask Ann\n")),
        ("r.csv", lambda text: text + text.partition("\n")[2] * 20_000 + "ask Ann\n"),
        ("r.jsonl", lambda text: text.replace("0.75}", '0.75, "note": "ask Ann"}')),
        ("r.jsonl", lambda text: '{"antecedent": "the war", "year": 1914}\n'),
        ("r.txt", lambda text: text + "ask Ann"),
        ("r.txt", lambda text: "1 ==> 2 #SUP: 3 #CONF: 0.75\n"),
        ("r.txt", lambda text: "1 ==> 2 #SUP: 3 #CONF: 1.0 #UTIL: 40.0\n"),
    ],
)
def test_export_replaces_a_file_that_only_resembles_an_export_only_with_overwrite(cli, tmp_path, name, edit):
    result_of().write("rules")
    cli("export", "rules", name)
    exported = (tmp_path / name).read_text()
    (tmp_path / name).write_text(edit(exported))
    code, _, err = cli("export", "rules", name)
    assert (code, "--overwrite" in err, (tmp_path / name).read_text() == edit(exported)) == (2, True, True)
    assert (cli("export", "rules", name, "--overwrite")[0], (tmp_path / name).read_text()) == (0, exported)


@pytest.mark.parametrize("name", ["r.csv", "r.jsonl", "r.txt"])
def test_export_recognises_its_own_files_whatever_the_items_and_figures(cli, monkeypatch, name):
    monkeypatch.setattr("rsc_spark.output.export._CHUNK_BYTES", 200)
    items = ["=1", 'a"b,\nc', "a|b\\", "Äpfel", "two words", "", "{"]
    utilities = [1e22, 1.5e15, 100.0, 10.25, 1 / 3, 1e-7, 0.0]
    rules = [((item, "x"), (item,), utility, 1, 3) for item, utility in zip(items, utilities, strict=True)]
    result_of(rules).write("words")
    result_of([((-1, 2), (3,), 4.0, 1, 1)], pa.int64()).write("numbers")
    result_of([]).write("none")
    assert [cli("export", folder, name)[0] for folder in ("words", "numbers", "none", "words")] == [0] * 4


def test_the_command_that_inspect_suggests_finds_rules(cli):
    code, out, _ = cli("inspect", SHOP[0])
    assert (code, "quantity x price" in out) == (0, True)
    assert cli(*shlex.split(out.splitlines()[-1])[1:])[0] == 0
    (discover,) = [line for line in out.splitlines() if "rsc-spark discover" in line]
    assert cli(*shlex.split(discover)[1:])[0] == 0
    assert rsc.load("rules").summary.rules > 10


@pytest.mark.slow
def test_online_retail_explains_its_invalid_rows(cli, data_dir):
    columns = "--sequence-col CustomerID --order-col InvoiceDate --item-col StockCode"
    flags = f"{columns} --utility-col Quantity --utility-col UnitPrice --top-k 1".split()
    code, _, err = cli("mine", data_dir / "online-retail", "-o", "rules", *flags)
    assert code == 2
    assert all(text in err for text in ("135,080 rows have no CustomerID", "8,905 rows", "--on-invalid drop"))


@pytest.mark.slow
def test_remote_mines_over_spark_connect(connect_url, data_dir, tmp_path):
    flags = ["-o", tmp_path / "rules", "--min-utility", 17500, "--remote", connect_url]
    code, _, err = run([*COMMAND, "mine", data_dir / "spmf/kosarak10k.txt", *flags], tmp_path)
    assert code == 0, err
    assert_matches_expected(rsc.load(tmp_path / "rules"), data_dir, "kosarak10k-17500")


def test_the_databricks_job_mines_a_table_into_a_table(spark, cli, tmp_path):
    rsc.read(SHOP[0], spark).write.saveAsTable("job_events")
    values = {
        "${var.events_table}": "job_events",
        "${var.rules_table}": "job_rules",
        "${var.checkpoints}": tmp_path,
        "{{job.run_id}}": 1,
    }
    text = (ROOT / "conf/databricks/databricks.yml").read_text().partition("parameters:")[2].partition("\n\n")[0]
    for name, value in values.items():
        text = text.replace(name, str(value))
    assert cli(*(line.strip().removeprefix("- ") for line in text.strip().splitlines()))[0] == 0
    assert spark.read.table("job_rules").where("antecedent = array('tent')").count() > 0


@pytest.mark.slow
def test_the_scoring_job_agrees_with_the_call_in_process(spark, cli, monkeypatch):
    cli("mine", *SHOP, "-o", "rules")
    monkeypatch.setattr(sys, "argv", ["job", "rules", str(SHOP[0]), "-o", "advice"])
    runpy.run_path(str(ROOT / "jobs/score_sequences.py"), run_name="__main__")
    scored = pq.read_table("advice").sort_by([("sequence", "ascending"), ("rank", "ascending")])
    assert scored.to_pylist() == rsc.recommend(rsc.load("rules"), rsc.read(SHOP[0])).to_pylist() != []
