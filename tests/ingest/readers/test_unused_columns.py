"""The commands keep the values of only the columns that they use, and time limits stop the reading."""

import pyarrow as pa
import pytest

from rsc_spark import LimitError
from rsc_spark.ingest.readers.column_names import MALFORMED_COLUMN
from rsc_spark.ingest.readers.read_options import ReadOptions
from rsc_spark.ingest.readers.read_table import read_table
from rsc_spark.time_checks import checking_time
from tests.support import file_forms as forms
from tests.support.file_forms import save

ROW = {"User Id": "7", "note": "long", "a.b": "x"}
FILES = {
    "csv": "User Id,note,a.b\n7,long,x\n",
    "jsonl": forms.json_lines([ROW]),
    "parquet": forms.parquet({name: [value] for name, value in ROW.items()}),
}


@pytest.mark.parametrize("ending", FILES)
@pytest.mark.parametrize(("used", "kept"), [(["user_id", "a.b", "absent"], {"User Id": "7", "a.b": "x"}), ([], {})])
def test_other_columns_keep_only_their_names(tmp_path, ending, used, kept):
    save(tmp_path, {f"day={day}/a.{ending}": FILES[ending] for day in (1, 2)})
    table = read_table([str(tmp_path)], options=ReadOptions(only_columns=used))
    assert table.to_pylist() == [dict.fromkeys([*ROW, "day"]) | kept] * 2
    assert table["note"].type == pa.null()


def test_malformed_rows_are_still_marked(tmp_path):
    save(tmp_path, {"a.csv": "id,note\n1,a\n2,b\n3,c,d\n"})
    table = read_table([str(tmp_path)], options=ReadOptions(only_columns=["id"]))
    assert "line 4 has 3 fields" in table[MALFORMED_COLUMN].drop_null()[0].as_py()


@pytest.mark.parametrize("ending", FILES)
def test_a_time_limit_stops_reading_before_the_last_file(tmp_path, ending):
    save(tmp_path, {f"{n}.{ending}": FILES[ending] for n in range(9)} | {f"9.{ending}": '"\n{damaged'})
    checks = iter(range(5))

    def check():
        if next(checks, None) is None:
            raise LimitError("The time is up.")

    with checking_time(check), pytest.raises(LimitError):
        read_table([str(tmp_path)])
