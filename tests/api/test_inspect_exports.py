"""Made-up exports in the layouts that people bring."""

import csv
import random
import shlex
from datetime import datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pytest

import rsc_spark as rsc
from rsc_spark.cli import main
from rsc_spark.ingest.guessing.sampling import sample_size

PRICES = {"tent": 99.5, "stove": 40.25, "gas": 5.75, "mat": 20.5, "peg": 1.25, "lamp": 12.1}
ROLES = ("sequence_col", "order_col", "item_col", "utility_col")


def lines():
    """Twelve people place four orders of two lines each."""
    rng, rows = random.Random(1), []
    for person in range(12):
        for visit in range(4):
            when = datetime(2024, 3, 13, 20) + timedelta(days=person + 3 * visit, hours=-3 * visit, minutes=person)
            basket = [(item, rng.randint(1, 4)) for item in rng.sample(sorted(PRICES), 2)]
            total = f"{sum(PRICES[item] * count for item, count in basket):.2f}"
            rows += [
                {
                    "row": len(rows) + line,
                    "line": line,
                    "twice": f"e{(len(rows) + line) % 80}",
                    "person": f"p{person}",
                    "rare": f"p{person}" if person < 2 else "(not set)",
                    "number": 100 + person,
                    "email": f"p{person}@example.com",
                    "order": f"#{person}-{visit}",
                    "moment": f"{when}",
                    "later": f"{when + timedelta(days=2)}",
                    "date": f"{when:%d.%m.%Y}",
                    "compact": f"{when:%Y%m%d}",
                    "hanzi": f"{when.year}年{when.month}月{when.day}日",
                    "year": when.year,
                    "month": when.month,
                    "day": when.day,
                    "clock": f"{when:%H:%M}",
                    "epoch": int((when - datetime(1970, 1, 1)).total_seconds()) * 10**6,
                    "item": item,
                    "code": 500 + sorted(PRICES).index(item),
                    "count": count,
                    "price": f"{PRICES[item]:.2f}",
                    "value": f"{PRICES[item] * count:.2f}",
                    "total": total,
                    "once": "" if line else total,
                    "same": "7",
                    "blank": "",
                }
                for line, (item, count) in enumerate(basket)
            ]
    return rows


def export(layout):
    """A table from a layout such as "Email=email, Qty=count", which gives each column's name and content."""
    columns = dict(each.split("=") for each in layout.split(", "))
    return pa.table({name: [str(row[content]) for row in lines()] for name, content in columns.items()})


def write(table, path, encoding="utf-8"):
    with Path(path).open("w", newline="", encoding=encoding) as file:
        csv.writer(file).writerows([table.column_names, *(row.values() for row in table.to_pylist())])


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (
            "Name=order, Email=email, Total=once, Fulfilled at=later, Created at=moment, Lineitem quantity=count, "
            "Lineitem name=item, Lineitem price=price, Lineitem sku=blank",
            ("Email", "Created at", "Lineitem name", ["Lineitem quantity", "Lineitem price"]),
        ),
        (
            "customer=person, date=moment, sku=item, amount=total, qty=count, price=price",
            ("customer", "date", "sku", ["qty", "price"]),
        ),
        ("customer=person, date=moment, sku=item, amount=total", ("customer", "date", "sku", None)),
        ("customer=person, date=moment, sku=item, amount=same", ("customer", "date", "sku", None)),
        ("customer=person, date=moment, sku=item, value=row", ("customer", "date", "sku", None)),
        ("session=order, quantity=count, item_name=item, price=value", ("session", None, "item_name", ["price"])),
        ("order=order, user=person, date=moment, sku=item", ("user", "date", "sku", None)),
        (
            "event_id=twice, event_date=compact, event_timestamp=epoch, event_name=item, user_id=rare, "
            "user_pseudo_id=person",
            ("user_pseudo_id", "event_timestamp", "event_name", None),
        ),
        (
            "user_id=same, product_id=row, session=person, page=item, year=year, month=month, day=day",
            ("session", ["year", "month", "day"], "page", None),
        ),
        (
            "article=code, case:concept:name=person, concept:name=item, time:timestamp=moment",
            ("case:concept:name", "time:timestamp", "concept:name", None),
        ),
        (
            "STOP=later, START=moment, PATIENT=person, ENCOUNTER=order, DESCRIPTION=item, BASE_COST=price",
            ("PATIENT", "START", "DESCRIPTION", ["BASE_COST"]),
        ),
        (
            "Kundennummer=number, Lieferdatum=later, Bestelldatum=date, Uhrzeit=clock, Artikelbezeichnung=item, "
            "Menge=count, Einzelpreis=price",
            ("Kundennummer", ["Bestelldatum", "Uhrzeit"], "Artikelbezeichnung", ["Menge", "Einzelpreis"]),
        ),
        (
            "订单号=order, 客户编号=number, 下单日期=hanzi, 商品名称=item, 金额=value",
            ("客户编号", "下单日期", "商品名称", ["金额"]),
        ),
        (  # Finnish is not in the vocabulary.
            "rivi=row, tuote=item, asiakas=number, päivä=date, kello=clock, määrä=count, hinta=price, yhteensä=value",
            ("asiakas", ["päivä", "kello"], "tuote", ["yhteensä"]),
        ),
        ("patient=person, encounter=order, seq_num=line, icd9_code=code", ("encounter", "seq_num", "icd9_code", None)),
        ("1=number, 2=code, 3=count, 4=epoch", ("1", "4", "2", None)),
    ],
)
def test_columns_are_judged_by_names_and_values(layout, expected):
    table = export(layout)
    found = rsc.inspect(table)
    assert tuple(found.options[role] for role in ROLES) == expected
    assert found.invalid_rows == {}
    assert rsc.mine(table, **found.options).summary.rules > 0


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("customer=same, date=date, product=item", "--sequence-col.*The same in every row: 'customer'"),
        ("customer=person, date=date, product=row", "--item-col.*Different in every row: 'product'"),
        ("customer=person, date=date, product=blank", "--item-col.*Empty: 'product'"),
        ("y=number, date=date, product=item", "--sequence-col"),
    ],
)
def test_a_role_that_no_column_suits_is_asked_for(layout, message):
    with pytest.raises(rsc.InputError, match=message):
        rsc.inspect(export(layout))


def test_runners_up_and_doubts_are_shown():
    found = rsc.inspect(export("user=person, session=order, time=moment, sku=code, description=item, total=total"))
    assert found.runners_up["sequence_col"] == ["session"]
    assert "item_col: description" in str(found)
    assert "'total' is not used as the utility, since it looks like the total of an order" in str(found)


@pytest.mark.parametrize(
    ("columns", "flags", "utility"),
    [
        ({"path": ["ad > buy", "ad > mail > buy"]}, "--item-col path --no-utility --item-separator '>'", 4),
        (
            {"user": [1, 1, 2, 2], "day": [1, 2, 1, 2], "items": ["a;b", "c", "b;a", "c"], "prices": ["1;2", "3"] * 2},
            "--order-col day --item-col items --utility-col prices --item-separator ';'",
            9,
        ),
        ({"user_id": [1, 2], "pages": [["a", "b"]] * 2}, "--sequence-col user_id --item-col pages --no-utility", 4),
        ({"user": [1, 1, 2, 2], "page": list("abab")}, "--no-order", 4),
        ({"user": [1, 1, 2, 2], "page": list("abab"), "ts": [17 * 10**11, 18 * 10**11] * 2}, "--time-unit ms", 4),
        ({"case": [1, 1, 2, 2], "task": list("abab"), "cost": [5, None] * 2}, "--on-missing-utility zero", 10),
        ({"user": [1, 1, 2, 2], "sku": list("abab"), "profit": [5, -1] * 2}, "--on-negative-utility zero", 10),
    ],
)
def test_the_options_that_the_data_needs_are_suggested(columns, flags, utility):
    found = rsc.inspect(pa.table(columns))
    assert flags in found.command
    assert found.invalid_rows == {}
    assert max(rsc.mine(pa.table(columns), **found.options).rules["utility"].to_pylist()) == utility


def test_a_rating_is_not_taken_for_the_item_of_a_small_file():
    table = pa.table({"1": [1, 1, 2, 2], "2": [50, 60] * 2, "3": [4, 5, 3, 4], "4": range(880000000, 880000004)})
    assert "--sequence-col 1 --order-col 4 --item-col 2 --no-utility --time-unit s" in rsc.inspect(table).command


@pytest.mark.parametrize("rows", [0, 1, 30])
def test_columns_of_other_types_are_passed_over(rows):
    cells = [
        None,
        True,
        b"\xff",
        {"a": 1},
        [{"a": 1}],
        [[[1]]],
        timedelta(1),
        float("inf"),
        float("nan"),
        "1e999",
        2**63 - 1,
    ]
    others = {f"{name}{at}": pa.array([cell] * 30) for at, cell in enumerate(cells) for name in ("x", "price", "ts")}
    table = export("user=person, date=moment, sku=item").slice(0, 30)
    table = pa.table({name: table[name].combine_chunks().dictionary_encode() for name in table.column_names} | others)
    options = rsc.inspect(table.slice(0, rows), **({"utility_col": None} if rows < 30 else {})).options
    assert tuple(options[role] for role in ROLES) == ("user", "date", "sku", None)


def test_dropping_most_rows_is_said():
    table = pa.table({"user": [1, 1, None, None, None], "time": [1, 2, 3, 4, 5], "page": list("ababa")})
    with pytest.warns(rsc.RscWarning, match="drops 3 of 5 rows.*most of the input.*missing sequence"):
        assert "drops 3 of 5 rows" in str(rsc.inspect(table))


def test_doubtful_ids_items_and_exclusions_are_warned_of_once():
    items = ["T-shirt", "t shirt", "1.5 l", "15 l"]
    table = pa.table({"user": ["a", "a", "(not set)", "(not set)"], "sku": items, "profit": [1, -1, 2, 3]})
    with pytest.warns(rsc.RscWarning) as caught:
        rsc.inspect(table, exclude="sock")
    messages = [str(each.message) for each in caught]
    parts = ("'(not set)'", "different items: 'T-shirt' and 't shirt'. If", "not in the data: 'sock'")
    assert [sum(part in message for message in messages) for part in parts] == [1, 1, 1]


def test_the_command_repeats_what_was_given_and_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(export("Клиент=person, Товар=item"), "a b.csv", "cp1251")
    main(["inspect", "a b.csv", "--encoding", "cp1251", "--header", "--no-order", "--exclude", "peg"])
    command = capsys.readouterr().out.splitlines()[-1]
    assert all(part in command for part in ("--header --encoding cp1251", "--no-order", "--exclude peg"))
    main(shlex.split(command)[1:])
    assert rsc.load("rules").summary.items == len(PRICES) - 1


@pytest.mark.parametrize("rows", ["", "1,soon,a,1\n1,later,b,1\n"])
def test_no_command_is_suggested_if_no_row_can_be_read(tmp_path, capsys, rows):
    (tmp_path / "log.csv").write_text("sequence,order,item,utility\n" + rows)
    with pytest.raises(SystemExit) as stopped:
        main(["inspect", str(tmp_path / "log.csv")])
    assert (stopped.value.code, capsys.readouterr().out) == (2, "")


def test_a_column_by_which_a_large_table_is_sorted_is_not_taken_for_constant():
    rows = range(3 * sample_size(3))
    table = pa.table(
        {"user": [row % 500 for row in rows], "time": rows, "page": [f"p{3 * row // len(rows)}" for row in rows]}
    )
    assert rsc.inspect(table, repeats="first").options["item_col"] == "page"


def test_an_id_whose_repeats_are_outside_the_sample_is_still_the_id():
    rows = range(2 * sample_size(3) + 2)
    pages = [f"p{row % 7}" for row in rows]
    users = [row // 2 if row >= len(rows) - 4 else -row for row in rows]
    assert rsc.inspect(pa.table({"user": users, "time": rows, "page": pages})).options["sequence_col"] == "user"


def test_named_columns_are_found_in_a_very_wide_table():
    found = rsc.inspect(export(", ".join([*(f"x{at}=blank" for at in range(250)), "user=person, date=date, sku=item"])))
    assert tuple(found.options[role] for role in ROLES) == ("user", "date", "sku", None)
    assert "Only 200 columns were judged" in str(found)


@pytest.mark.slow
def test_spark_judges_from_a_bounded_sample_of_all_rows(spark):
    from rsc_spark.engines.choice import engine_for_session

    size = sample_size(4)
    columns = ["id % 500 as `user.id`", "id as time", f"id div {size} as page", "map(1, 2) as extras"]
    frame = spark.range(5 * size, numPartitions=2).selectExpr(*columns)
    sample = engine_for_session(spark).sample(frame)
    assert len(sample) <= 2 * size
    assert len(sample["page"].unique()) == 5
    options = rsc.inspect(frame, repeats="first").options
    assert tuple(options[role] for role in ROLES) == ("user.id", "time", "page", None)
