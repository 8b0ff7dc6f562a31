"""The `cli` fixture, which runs a command in this process, in an empty folder."""

import pytest

from rsc_spark.cli import main
from tests.support.processes import RUNAWAY


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYSPARK_GATEWAY_PORT", raising=False)
    (tmp_path / "runaway.txt").write_text(RUNAWAY)

    def call(*words):
        try:
            main(list(map(str, words)))
            code = 0
        except SystemExit as ending:
            code = ending.code
        out, err = capsys.readouterr()
        assert "Traceback" not in err
        return code, out, err

    return call
