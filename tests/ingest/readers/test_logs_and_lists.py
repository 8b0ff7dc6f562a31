"""Access logs, and lines of unequal length."""

import gzip

import pytest

import rsc_spark as rsc
from rsc_spark import InputError, RscWarning
from tests.support.expected_warnings import may_warn
from tests.support.file_forms import save, zipped

VISIT = '192.0.2.7 - - [03/Feb/2023:23:59:01 -0530] "GET /mats?size=2 HTTP/1.1" 200 77'
VISIT_ROW = {
    "client": "192.0.2.7",
    "login": None,
    "time": "2023-02-03T23:59:01-05:30",
    "method": "GET",
    "path": "/mats",
    "query": "size=2",
    "status": "200",
    "bytes": "77",
    "referrer": None,
    "agent": None,
}
PATHS = [["map", "tent", "pay"], ["tent"], ["map", "mat", "tent", "pay"], ["mat", "pay"], ["map", "tent"]]


@pytest.fixture
def read(tmp_path):
    return lambda name, content, **options: rsc.read(f"{save(tmp_path, {name: content})}/{name}", **options).to_pylist()


def lines(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("line", "differences"),
    [
        (VISIT, {}),
        (
            VISIT + r' "http://a.test/?q=1,2" "Go \"fast\"; x"',
            {"referrer": "http://a.test/?q=1,2", "agent": r"Go \"fast\"; x"},
        ),
        (VISIT + ' "-" "curl" "198.51.100.1" 0.003', {"agent": "curl", "extra": '"198.51.100.1" 0.003'}),
        ("shop.test:443 " + VISIT, {"server": "shop.test:443"}),
        (VISIT.replace("192.0.2.7", "192.0.2.7, 10.0.0.1"), {}),
        (VISIT.replace("192.0.2.7 - -", "::1 - Ann Lee"), {"client": "::1", "login": "Ann Lee"}),
        (VISIT.replace("/mats?size=2 HTTP/1.1", "/camp mats"), {"path": "/camp mats", "query": None}),
        (VISIT.replace("200 77", "304 -"), {"status": "304", "bytes": None}),
        (VISIT.replace("GET /mats?size=2 HTTP/1.1", r"\x16\x03"), dict.fromkeys(["method", "path", "query"])),
        (VISIT.replace("03/Feb/2023:23:59:01 -0530", "2023-02-03T23:59:01Z"), {"time": "2023-02-03T23:59:01Z"}),
    ],
)
def test_a_line_of_an_access_log_gives_its_fields(read, line, differences):
    assert read("access_log", f"{line}\r\n\r\n") == [VISIT_ROW | differences]


def test_rotated_logs_are_mined_in_the_order_of_their_times(engine, tmp_path):
    def visit(path, time):
        return VISIT.replace("/mats", path).replace("23:59:01 -0530", time) + "\n"

    files = {
        "access.log": visit("/pay", "08:00:00 -0500"),
        "access.log.1": visit("/tents", "12:00:00 +0000"),
        "access.log-20230203.gz": gzip.compress(visit("/home", "13:00:00 +0200").encode()),
    }
    columns = {"sequence_col": "client", "order_col": "time", "item_col": "path", "utility_col": None}
    rules = engine.mine(rsc.read(save(tmp_path, files)), min_utility=3, max_length=3, **columns).to_arrow()
    assert {(*rule["antecedent"], *rule["consequent"]) for rule in rules.to_pylist()} == {("/home", "/tents", "/pay")}


def test_another_kind_of_line_in_a_log_is_an_invalid_row(read):
    rows = read("a.log", f'0" 200 1\n{VISIT}\n\nrestarting\n')
    assert [row["client"] for row in rows] == [None, "192.0.2.7", None]
    assert rows[2]["_malformed_row"].endswith("a.log, line 4 is not a line of an access log: 'restarting'")


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", ", "])
def test_lines_of_unequal_length_are_sequences(read, delimiter):
    with pytest.warns(RscWarning, match="Each line is read as one sequence"):
        rows = read("a.csv", lines(PATHS, delimiter))
    assert rows == [{"sequence": number, "item": items} for number, items in enumerate(PATHS)]


def test_lists_may_have_ids_and_a_numbered_header_and_be_zipped(read):
    text = lines([["visit", "p1", "p2", "p3", "p4"], *([f"v{n}", *items] for n, items in enumerate(PATHS))])
    with pytest.warns(RscWarning, match="first cell is taken for its id. The line of 'visit', 'p1'.* header"):
        rows = read("a.zip", zipped({"a.csv": text}))
    assert rows == [{"sequence": f"v{number}", "item": items} for number, items in enumerate(PATHS)]


@may_warn("Each line is read as one sequence")
def test_lists_can_be_asked_for(read):
    def items(text, **options):
        return [row["item"] for row in read("a.txt", text, format="lists", **options)]

    assert items('pages\na,"b, c",,\n\nd,,e\n', header=True) == [["a", "b, c"], ["d", None, "e"]]
    assert items("1 2  3 \n2\n") == [["1", "2", "3"], ["2"]]
    with pytest.raises(InputError, match=r"line 2: .*Close each quote"):
        items('a,b\nc,"d\ne,f\n')
    with pytest.raises(InputError, match=r"line 1: the lines differ in length.*--format lists"):
        read("a.csv", lines(PATHS), format="csv")


@pytest.mark.parametrize("first", ["pages", "help,jobs,terms"])
def test_lists_below_a_line_that_may_be_a_header_are_refused(read, first):
    with pytest.raises(InputError, match=r"line 1: the lines below differ in length.*--format lists"):
        read("a.csv", f"{first}\n{lines(PATHS)}")


@may_warn("There is no header")
@may_warn("Skipped as a title")
@pytest.mark.parametrize(
    "text",
    [
        "user,page,note\nann,map,fine\nann,tent,good,cheap\nbob,map,good,big,cheap\nbob,tent,cheap,good\n",
        "ann,1,map\nann,2,tent,mat\nbob,1,mat,map,tent\nbob,2,tent\ncat,1,mat,tent\n",
        "1,1,2,3\n1,2,3,1\n2,1,1\n2,2,3\n3,1,2,2\n",
        "from,to\nmap,tent\ntent,map\ntent,mat,map\nmap,mat\n",
    ],
)
def test_a_table_with_damaged_rows_is_not_taken_for_lists(read, text):
    assert any(row["_malformed_row"] for row in read("a.csv", text))
