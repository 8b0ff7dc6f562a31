"""The commands keep the order of the rows of files on Spark, for `--ties rows`."""

import gzip
import random
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from tests.support.seeds import slow_except
from tests.support.spark_fixtures import setting


def write_part(path, rows):
    text = "sequence,order,item\n" + "".join(f"{row['sequence']},{row['order']},{row['item']}\n" for row in rows)
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path, row_group_size=20)
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("part.csv", text)
    else:
        path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())


@pytest.mark.parametrize("ending", slow_except(["csv", "csv.gz", "zip", "parquet"], "csv"))
def test_tied_rows_keep_their_order_across_files_and_splits(spark, cli, tmp_path, ending):
    rng = random.Random(ending)
    (tmp_path / "in").mkdir()
    for number, size in enumerate((30, 400)):  # Spark starts with the larger file.
        rows = [
            {"sequence": rng.randrange(90), "order": rng.randrange(2), "item": rng.choice("abc")} for _ in range(size)
        ]
        write_part(tmp_path / "in" / f"{number}.{ending}", rows)
    question = ("--no-utility", "--ties", "rows", "--max-step-gap", 1, "--top-k", 99, "--min-confidence", 0)
    question += ("--max-length", 3)
    with setting(spark, "spark.sql.files.maxPartitionBytes", "1500"):
        for engine in ("local", "spark"):
            code, _, errors = cli("mine", "in", "-o", engine, *question, "--engine", engine)
            assert code == 0, errors
        assert cli("evaluate", "local", "in", "-o", "again", "--engine", "spark")[0] == 0
    wanted = rsc.load("local").rules
    assert len(wanted) > 6
    assert rsc.load("spark").rules.to_pylist() == wanted.to_pylist()
    assert sorted(pq.read_table("again")["support"].to_pylist()) == sorted(wanted["support"].to_pylist())
