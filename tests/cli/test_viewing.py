"""Looking at every kind of output with show, export, report and explain."""

import csv
import json
import random
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from rsc_spark.engines.choice import as_output_table
from rsc_spark.formatting import format_figure
from rsc_spark.output.column_sets import sort_order
from rsc_spark.output.rule_table import COLUMNS
from tests.support.cases import events_table
from tests.support.expected_warnings import prints_warning
from tests.support.results import BASKET_ROWS, discovery_of, result_of
from tests.support.spark_fixtures import ROOT

FIXTURES = ROOT / "tests/fixtures"
ALL_RULES = ["-o", "rules", "--overwrite", "--no-utility", "--top-k", 20, "--min-confidence", 0]
# Everyone starts at H. Three in four buy P after A, and three in ten after B.
SHOPPERS = ["H A P"] * 3 + ["H A"] + ["H B P"] * 6 + ["H B"] * 14


def write_events(sequences, name="events.csv"):
    """A sequence is its items, each with `@order` unless it is simply the next step."""
    rows = [
        f"c{n},{word.partition('@')[2] or at},{word.partition('@')[0]}\n"
        for n, words in enumerate(sequences)
        for at, word in enumerate(words.split())
    ]
    Path(name).write_text("sequence,order,item\n" + "".join(rows))
    return name


def rows(outcome):
    """The rows of a printed table, with single spaces."""
    code, out, err = outcome
    assert code == 0, err
    return [" ".join(line.split()) for line in out.rpartition("\n\n")[0].splitlines()[2:]]


def test_rules_are_ranked_and_exported_by_lift(cli):
    cli("mine", write_events(SHOPPERS), *ALL_RULES, "--targets", "P")
    printed = rows(cli("evaluate", "rules", "events.csv", "-o", "measured", "--sort", "lift"))
    assert printed[:3] == ["A -> P 6 3 0.750 2.00", "H, A -> P 9 3 0.750 2.00", "H -> P 18 9 0.375 1.00"]
    assert rows(cli("show", "measured", "--sort", "lift")) == printed
    cli("export", "measured", "best.csv", "--sort", "lift", "-n", 1)
    assert Path("best.csv").read_text().splitlines()[1:] == ['"A","P",6,3,4,0.75,9,2']


def test_min_improvement_drops_a_rule_that_adds_nothing(cli):
    outcome = cli("mine", write_events(SHOPPERS), *ALL_RULES, "--targets", "P", "--min-improvement", 0.01)
    assert rows(outcome) == ["A -> P 6 3 0.750 2.00 0.375"]
    assert "and improvement >= 0.01" in outcome[1]


@pytest.mark.parametrize(
    ("sequences", "flags", "rule"),
    [
        (["T T", "T T", "T"], ["--no-distinct-items"], "T -> T 4 2 0.667"),
        (["a b@6 c@12", "a b@2 c@4"], ["--max-span", 7], "a, b -> c 3 1 0.500"),
        (["a b@1", "a b@9"], ["--min-gap", 5], "a -> b 2 1 0.500"),
    ],
)
def test_repeats_and_windows_are_mined_and_explained(cli, sequences, flags, rule):
    printed = rows(cli("mine", write_events(sequences), *ALL_RULES, *flags))
    text, utility, support, _ = rule.rsplit(" ", 3)
    out = cli("explain", "rules", "events.csv", "--rule", printed.index(rule) + 1)[1]
    assert f"{text} occurs in {support} sequence" in out
    assert f"with utility {utility}." in out


def test_evaluate_prints_delays_without_writing(cli, tmp_path):
    cli("mine", write_events(["ad@2024-01-01 buy@2024-01-03", "ad@2024-01-01 buy@2024-01-11"]), *ALL_RULES)
    before = set(tmp_path.iterdir())
    assert rows(cli("evaluate", "rules", "events.csv", "--timing")) == ["ad -> buy 4 2 1.000 1.00 6 days 9.2 days"]
    assert set(tmp_path.iterdir()) == before


def test_live_leaves_out_a_rule_that_can_no_longer_come_true(cli):
    cli("mine", write_events(["home offer"] * 2), *ALL_RULES, "--max-step-gap", 1)
    now = write_events(["home help terms"], "now.csv")
    assert rows(cli("recommend", "rules", now)) == ["c0 1 offer 2.00 home -> offer"]
    assert cli("recommend", "rules", now, "--live")[1].startswith("0 recommendations")


@pytest.mark.parametrize("command", ["evaluate", "recommend"])
def test_item_names_carry_into_what_is_written(cli, command):
    result_of(item_names={"a": "Apple"}, options={"utility_col": None}).write("rules")
    Path("names.csv").write_text("item,name\nc,Cheese\n")
    cli(command, "rules", write_events(["a"]), "-o", "written", "--names", "names.csv")
    assert "Apple -> Cheese" in cli("show", "written")[1]


@pytest.mark.parametrize(("kind", "count"), [("1", 4), ("1-evaluation", 4), ("1-recommendations", 3), ("2", 4)])
def test_every_stored_output_is_shown_exported_and_reported(cli, kind, count):
    folder = FIXTURES / f"format-{kind}"
    assert len(rows(cli("show", folder, "--sort", "consequent"))) == count
    assert [cli("export", folder, name)[0] for name in ("r.csv", "r.jsonl") * 2] == [0] * 4
    assert len(Path("r.jsonl").read_text().splitlines()) == count
    assert cli("report", folder, "-o", "page.html")[0] == 0


def test_an_unknown_sort_column_is_refused_with_advice_and_before_the_work(cli):
    for words, advice in [
        (["show", FIXTURES / "format-1", "--sort", "lift"], "--measures"),
        (["export", FIXTURES / "format-1", "r.csv", "--sort", "suport"], "Did you mean 'support'?"),
        (["report", FIXTURES / "format-1-recommendations", "-o", "r.html", "--sort", "lift"], "sequence, rank, item"),
        (["evaluate", FIXTURES / "format-1", "absent.csv", "--sort", "median_delay"], "--timing"),
    ]:
        code, _, err = cli(*words)
        assert (code, "Cannot sort by" in err, advice in err) == (2, True, True)


def test_the_summary_states_what_was_left_out(cli):
    result_of(complete_length=3, dropped_rows={"no_item": 2}, zeroed_rows={"negative_utility": 1}).write("rules")
    out = cli("show", "rules")[1]
    assert "exact for rules of up to 3 items" in out
    assert out.endswith("Dropped 2 rows: 2 no item.\nKept 1 row at utility 0: 1 negative utility.\n")


def test_a_discovery_says_what_was_tested_and_chosen(cli):
    discovery_of().write("found")
    outcome = cli("show", "found", "--sort", "q_value", "-n", 1)
    assert rows(outcome) == ["item 1, mat -> stove 8,997 40 0.755 5.00 4e-11 8.3 days 16.7 days"]
    assert "1,234 rules were tested on 3 held-out sequences against the peers baseline" in outcome[1]
    assert "min_support 12, min_confidence 0.1 and max_length 3" in outcome[1]


@pytest.mark.parametrize(("width", "left_out"), [(100, None), (70, "p90_delay, median_delay")])
def test_a_discovery_fits_the_terminal(cli, monkeypatch, width, left_out):
    discovery_of().write("found")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setenv("TERM", "xterm")
    _, out, err = cli("show", "found")
    lines = [line for line in out.splitlines() if "item 1, mat -> stove" in line]
    assert [len(line) <= width for line in lines] == [True]
    assert f"too narrow for {left_out}." in err if left_out else "16.7 days" in lines[0]


@pytest.mark.parametrize(
    ("column", "value", "unit", "text"),
    [
        ("median_delay", 0.25, "seconds", "250 ms"),
        ("median_delay", 59.0, "seconds", "59 s"),
        ("median_delay", 129600.0, "seconds", "36 h"),
        ("median_delay", 1.0, "days", "1 day"),
        ("p90_delay", 1234.56, None, "1,235"),
        ("p90_delay", 0.004, None, "0.004"),
        ("p_value", 0.0312, None, "0.031"),
        ("q_value", 0.0, None, "<1e-300"),
        ("lift", None, None, "-"),
    ],
)
def test_a_figure_is_rounded_for_reading(column, value, unit, text):
    assert format_figure(column, value, unit) == text


def mine_sets(renamed):
    events = events_table([(n, at, renamed.get(item, item), worth) for n, at, item, worth in BASKET_ROWS])
    pq.write_table(events, "events.parquet")
    rsc.mine(events, top_k=5, itemsets=True, measures=True).write("rules")


def test_explain_names_a_set_with_braces(cli):
    mine_sets({"mat": "mat, red"})
    for flags in ([], ["--antecedent", '{tent , "mat, red"}', "--consequent", "stove"]):
        out = cli("explain", "rules", "events.parquet", *flags)[1]
        assert "} -> stove occurs in 2 sequences, with utility 18." in out
    for wrong in ("{tent", "{}", "{tent,}", '{"tent}'):
        code, _, err = cli("explain", "rules", "events.parquet", "--antecedent", wrong, "--consequent", "stove")
        assert (code, "Cannot read the set" in err) == (2, True)


@prints_warning("Braces were read as part of an item")
@prints_warning("The table has .* of the rules' .* items")
def test_without_itemsets_braces_are_part_of_an_item(cli):
    cli("mine", write_events(["{a} b"]), *ALL_RULES)
    words = ["explain", "rules", "events.csv", "--consequent", "b", "--antecedent"]
    assert "occurs in 1 sequence" in cli(*words, "{a}")[1]
    assert "mined without --itemsets" in cli(*words, "{a, c}")[2]


def test_export_writes_sets_unambiguously(cli):
    mine_sets({"mat": "m{a},|t"})
    assert [cli("export", "rules", name)[0] for name in ("r.csv", "r.jsonl", "r.txt") * 2] == [0] * 6
    first = next(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert (first["antecedent"], first["consequent"]) == (r"{m\{a\}\,\|t,tent}", "{stove}")
    assert list(map(json.loads, Path("r.jsonl").read_text().splitlines())) == rsc.load("rules").rules.to_pylist()
    assert Path("r.txt").read_text().startswith('{"m{a},|t",tent} ==> {stove} #SUP: 2 #CONF: 0.66')


@pytest.mark.parametrize("name", ["r.csv", "r.jsonl", "r.txt"])
def test_an_export_of_any_kind_is_recognised_until_it_is_edited(cli, name):
    result_of(options={"utility_col": None}).write("rules")
    discovery_of().write("found")
    cli("evaluate", "rules", write_events(["a c"]), "-o", "measured", "--timing")  # It has undefined figures.
    cli("recommend", "rules", write_events(["a"]), "-o", "advice")
    for folder in ("found", "measured", *(["advice"] if name != "r.txt" else [])):
        assert [cli("export", folder, name)[0] for _ in range(2)] == [0, 0]
        exported = Path(name).read_text()
        Path(name).write_text(exported[:-1] + ",1\n")
        assert cli("export", "rules", name)[0] == 2
        Path(name).write_text(exported)
    assert "only rules" in cli("export", "advice", "advice.txt")[2]


def test_a_file_with_a_lift_column_of_the_users_own_is_no_export(cli):
    Path("r.csv").write_text(",".join(COLUMNS) + ',lift\n"a","b",1,1,1,1,2\n')
    assert cli("export", FIXTURES / "format-1-evaluation", "r.csv")[0] == 2


def random_evaluation(has_sets):
    """Rules in no order, with many ties and nulls."""
    generator, found = random.Random(0), {}
    for _ in range(60):
        sides = [
            [sorted(generator.sample("abc", generator.randint(1, 2 if has_sets else 1))) for _ in range(length)]
            for length in (generator.randint(1, 3), 1)
        ]
        sides = sides if has_sets else [[item for (item,) in side] for side in sides]
        support, figure = generator.randint(1, 2), generator.choice([None, 0.5, 2.0])
        values = [*sides, float(generator.randint(1, 2)), support, 2, support / 2, figure, figure]
        found[str(sides)] = dict(zip([*COLUMNS, "lift", "q_value"], values, strict=True))
    return list(found.values())


def in_order(rules, column):
    def length(rule):
        return sum(map(len, rule["antecedent"] + rule["consequent"]))

    keys = {
        None: lambda rule: 0,
        "consequent": lambda rule: rule["consequent"],
        "lift": lambda rule: (rule["lift"] is None, -(rule["lift"] or 0), length(rule)),
        "q_value": lambda rule: (rule["q_value"] is None, rule["q_value"] or 0),
    }
    best_first = sorted(rules, key=lambda r: (-r["utility"], -r["support"], r["antecedent"], r["consequent"]))
    return sorted(best_first, key=keys[column])


@pytest.mark.parametrize("has_sets", [False, True])
@pytest.mark.parametrize("column", [None, "consequent", "lift", "q_value"])
def test_sorting_in_batches_agrees_with_sorting_everything(column, has_sets):
    rules = random_evaluation(has_sets)
    output = as_output_table(pa.Table.from_batches(pa.Table.from_pylist(rules).to_batches(4)))
    for count in (0, 1, 7, 1000, None):
        found = output.sorted_by(sort_order(column, output.columns), count).read_all()
        assert found.to_pylist() == in_order(rules, column)[:count]


@pytest.mark.slow
def test_spark_sorts_and_shows_as_the_in_process_engine_does(spark, cli):
    from rsc_spark.engines.spark.jobs import to_frame

    rules = random_evaluation(has_sets=True)
    frame = to_frame(spark, pa.Table.from_pylist(rules))
    output = as_output_table(frame)
    for column, count in (("lift", None), ("q_value", 50), ("consequent", 50)):
        found = output.sorted_by(sort_order(column, output.columns), count).read_all()
        assert found.to_pylist() == in_order(rules, column)[:count]
    for kind, column in (("evaluation", "lift"), ("recommendations", "score")):
        words = ["show", FIXTURES / f"format-1-{kind}", "--sort", column]
        assert cli(*words, "--engine", "spark")[1] == cli(*words)[1] != ""
    events = to_frame(spark, events_table(BASKET_ROWS))
    with pytest.warns(rsc.RscWarning, match="none of the rules' 4 items"):
        rsc.report(rsc.evaluate(result_of(), events), "page.html")
    assert "4 rules, measured on 4 sequences." in Path("page.html").read_text()
    code, _, err = cli("recommend", FIXTURES / "format-1", "absent.csv", "--output-table", "absent_schema.advice")
    assert (code, "there is no schema absent_schema" in err) == (2, True)


@pytest.mark.parametrize("kind", [pa.binary(), pa.binary(2)])
@pytest.mark.parametrize("file", ["next.csv", "next.jsonl"])
def test_binary_sequence_ids_are_exported(cli, kind, file):
    ids = pa.array([b"c1", b"c1", b"c2", b"\xff\x01"], kind)
    pq.write_table(pa.table({"sequence": ids, "order": [1, 2, 1, 1], "item": list("abaa")}), "events.parquet")
    assert cli("mine", "events.parquet", *ALL_RULES)[0] == 0
    assert cli("recommend", "rules", "events.parquet", "-o", "next")[0] == 0
    assert cli("export", "next", file)[0] == 0
    lines = Path(file).read_text().splitlines()
    exported = csv.DictReader(lines) if file.endswith("csv") else map(json.loads, lines)
    assert [row["sequence"] for row in exported] == ["c2", "ff01"]
