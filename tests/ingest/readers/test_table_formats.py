"""No spelling of a path reads the files of a Delta, Iceberg or Hudi table as plain files, on either engine."""

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsc_spark as rsc
from tests.support.spark_fixtures import setting

ROWS = pa.table({"item": ["a", "b", "c", "d"], "day": [1, 1, 2, 2]})
ODD_NAME = "env=a,b {c} [d] 100%"


def put(path, text=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text) if text else pq.write_table(ROWS, path)


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    root = tmp_path_factory.mktemp("lake")
    for name, partitions in (("shop/parted", ["day"]), ("flat", None), ("odd/table", None)):
        deltalake.write_deltalake(root / name, ROWS, partition_by=partitions)
        deltalake.DeltaTable(root / name).delete("item = 'a'")
    (root / "odd/table").rename(root / "odd" / ODD_NAME)
    put(root / "iceberg/data/day=1/a.parquet")
    put(root / "iceberg/metadata/00001-abc.metadata.json", "{}")
    put(root / "hudi/2024/03/a.parquet")
    put(root / "hudi/.hoodie/hoodie.properties", "hoodie.table.name=events")
    put(root / "plain/day=1/a.parquet")
    put(root / "plain/metadata/notes.json", "{}")
    put(root / "hudi/items.csv", "item,day\na,1\n")
    return root


@pytest.fixture
def read(request, lake):
    """Reads a path below the lake."""
    if request.param == "local":
        yield lambda path: rsc.read(f"{lake}/{path}")
    elif request.param == "hadoop":
        spark = request.getfixturevalue("spark")
        with setting(spark, "fs.viewfs.mounttable.lake.link./data", lake.as_uri()):
            yield lambda path: rsc.read(f"viewfs://lake/data/{path}", spark)
    else:
        request.getfixturevalue("spark")
        yield lambda path: rsc.read(f"{lake}/{path}", request.getfixturevalue(request.param))


ON_EVERY_ENGINE = pytest.mark.parametrize(
    "read",
    [
        "local",
        pytest.param("spark", marks=pytest.mark.spark),
        *(pytest.param(name, marks=[pytest.mark.spark, pytest.mark.slow]) for name in ("hadoop", "connect")),
    ],
    indirect=True,
)


@ON_EVERY_ENGINE
def test_a_table_is_refused_from_any_file_folder_or_glob(read, lake):
    one_file = next(lake.glob("shop/parted/day=1/*.parquet")).relative_to(lake)
    cases = {
        "parted is a Delta": ["shop", "shop/parted", "shop/parted/day=1", "shop/parted/day=*", one_file],
        "flat is a Delta": ["flat/*.parquet", "flat/*"],
        "100% is a Delta": ["odd"],
        "iceberg is an Iceberg": ["iceberg", "iceberg/data/day=1"],
        "hudi is a Hudi": ["hudi/2024/*/a.parquet"],
    }
    for message, paths in cases.items():
        for path in paths:
            with pytest.raises(rsc.InputError, match=f"{message} table.*--table"):
                read(path)


@ON_EVERY_ENGINE
def test_files_that_are_no_part_of_a_table_are_read(read):
    for path in ("plain/day=1", "hudi/items.csv"):
        table = read(path)
        assert table.schema.names == ["item", "day"]


def test_links_and_relative_paths_do_not_hide_a_table(lake, tmp_path, monkeypatch):
    (tmp_path / "folder").symlink_to(lake / "shop/parted/day=1")
    (tmp_path / "file.parquet").symlink_to(next(lake.glob("flat/*.parquet")))
    monkeypatch.chdir(lake / "shop/parted/day=2")
    for path in (tmp_path / "folder", tmp_path / "file.parquet", ".", "*.parquet", lake / "shop/**/*.parquet"):
        with pytest.raises(rsc.InputError, match="Delta table"):
            rsc.read(path)


def test_looking_above_many_folders_takes_no_job(spark, tmp_path):
    from rsc_spark.engines.spark.input.cluster_listing import ClusterListing

    paths = [f"viewfs://many/data/day={day}/a.parquet" for day in range(250)]
    for day in range(250):
        (tmp_path / f"day={day}").mkdir()
    next_job = spark.sparkContext._jsc.sc().dagScheduler().numTotalJobs
    with setting(spark, "fs.viewfs.mounttable.many.link./data", tmp_path.as_uri()):
        before = next_job()
        ClusterListing(spark)._refuse_tables(paths)
        assert next_job() == before
        put(tmp_path / "day=99/_delta_log/0.json", "{}")
        with pytest.raises(rsc.InputError, match="day=99 is a Delta table"):
            ClusterListing(spark)._refuse_tables(paths)


@pytest.mark.slow
def test_a_folder_above_that_is_out_of_reach_gives_a_warning_and_hides_no_table_below_it(
    spark, connect, lake, monkeypatch
):
    from rsc_spark.engines.spark.input.cluster_listing import ClusterListing

    logs_in = ClusterListing._logs_in

    def restricted(listing, folders):
        if f"file:{lake}" in folders:
            raise rsc.InputError("Spark cannot list it") from OSError("Access denied")
        return logs_in(listing, folders)

    monkeypatch.setattr(ClusterListing, "_logs_in", restricted)
    with pytest.warns(rsc.RscWarning, match=f"cannot look into file:{lake}/ .*Access denied"):
        assert rsc.read(lake / "plain/day=1", connect).count() == 4
    with pytest.raises(rsc.InputError, match="Delta table"):
        rsc.read(lake / "shop/parted/day=1", connect)
