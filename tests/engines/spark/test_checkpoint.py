"""A checkpoint is reused only when it is whole, and only by its own run."""

import shutil

import pytest

import rsc_spark as rsc
from rsc_spark import tuning
from rsc_spark.data import codec
from rsc_spark.pipeline import counting, search_pass
from rsc_spark.pipeline.warm_start import FirstThreshold
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_frame, rule_list


@pytest.mark.parametrize(
    ("engine", "task_memory"), [("spark", 200), pytest.param("connect", None, marks=pytest.mark.slow)]
)
def test_a_checkpoint_serves_only_its_own_data_and_options(spark, request, monkeypatch, tmp_path, engine, task_memory):
    session = request.getfixturevalue(engine)
    options = {**PAPER_OPTIONS, "checkpoint_dir": tmp_path / "saved", "task_memory": task_memory}
    assert rule_list(rsc.mine(events_frame(session, PAPER_ROWS), **options)) == PAPER_RULES
    for module, name in ((search_pass, "run_task"), (counting, "_run_on_projected"), (counting, "_scan")):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("the search ran again"))
    reordered = events_frame(session, PAPER_ROWS[::-1]).repartition(3)
    assert rule_list(rsc.mine(reordered, **options, timeout=600)) == PAPER_RULES
    with pytest.raises(rsc.InputError, match=r"other options \(min_support\)"):
        rsc.mine(reordered, **options, min_support=2)
    with pytest.raises(rsc.InputError, match="other data"):
        rsc.mine(events_frame(session, [(s, -order, item, u) for s, order, item, u in PAPER_ROWS]), **options)


def test_a_folder_of_other_files_is_no_checkpoint(spark, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(rsc.InputError, match="not a checkpoint"):
        rsc.mine(events_frame(spark, PAPER_ROWS), **PAPER_OPTIONS, checkpoint_dir=tmp_path)


@pytest.mark.slow
def test_every_kind_of_damage_is_noticed_and_computed_again(spark, tmp_path, monkeypatch):
    from rsc_spark.engines.spark.checkpoint import FolderCheckpoint

    # The rules are then saved in waves, of one task each.
    monkeypatch.setattr(tuning, "MAX_RULES_ON_DRIVER", 0)
    monkeypatch.setattr(FolderCheckpoint, "wave_size", lambda *_: 1)

    def mined():
        return rule_list(rsc.mine(events_frame(spark, PAPER_ROWS), top_k=4, partitions=8, checkpoint_dir=tmp_path))

    assert mined() == PAPER_RULES
    waves = sorted(tmp_path.glob("wave-*"))
    assert len(waves) >= 4
    parts = [max(wave.glob("*.parquet"), key=lambda part: part.stat().st_size) for wave in waves]
    parts[0].unlink()
    parts[1].write_bytes(parts[1].read_bytes()[:-20])
    shutil.copy(parts[2], waves[2] / "part-99999-speculative.parquet")
    (waves[3] / "_done").write_bytes(b"")
    results = list(tmp_path.glob("result-*"))
    assert results
    for result in results:
        result.write_bytes(result.read_bytes()[:32] + codec.encode(FirstThreshold(10**6, True)))
    with pytest.warns(rsc.RscWarning, match="is damaged") as warnings:
        assert mined() == PAPER_RULES
    assert sum("is damaged" in str(warning.message) for warning in warnings) == 4 + len(results)


def test_a_wave_grows_with_partitions(spark, tmp_path):
    from rsc_spark.engines.spark.checkpoint import FolderCheckpoint
    from rsc_spark.options.definitions import Options

    checkpoint = FolderCheckpoint(spark, Options(top_k=1, checkpoint_dir=str(tmp_path)), "data")
    assert [checkpoint.wave_size(partitions) for partitions in (1, 4, 16, 8000)] == [1, 2, 8, 4000]


@pytest.mark.slow
def test_sequences_that_pruning_empties_still_make_other_data(spark, tmp_path):
    """They change the lift, though the pruned database is the same."""
    rows = [(copy, step, item, 1) for copy in range(4) for step, item in enumerate("ab")]
    rows += [(10 + nth, 0, f"rare{nth}", 1) for nth in range(30)]
    options = {
        "min_utility": 4,
        "min_support": 2,
        "min_lift": 5,
        "task_memory": 200,
        "checkpoint_dir": tmp_path / "saved",
    }
    assert rsc.mine(events_frame(spark, rows), **options).summary.rules == 1
    with pytest.raises(rsc.InputError, match="of other data"):
        rsc.mine(events_frame(spark, rows[:-20]), **options)
