import re
import runpy
from types import SimpleNamespace

import pytest

import rsc_spark as rsc
from rsc_spark.pipeline.task_rounds import TaskRounds
from tests.support.cases import rule_list
from tests.support.processes import SHOP
from tests.support.spark_fixtures import ROOT, require_spark


def run_databricks_notebook(spark, request):
    """Return the notebook's result, and what it displayed."""
    names = {"events_table": "notebook_events", "rules_table": "notebook_rules"}
    request.addfinalizer(lambda: [spark.sql(f"DROP TABLE IF EXISTS {name}") for name in names.values()])
    rsc.read(SHOP[0], spark).write.saveAsTable("notebook_events")
    values, shown = names | {"min_support": "10"}, []

    def display(frame):
        frame.collect()
        shown.append(frame)

    def add(name, default, *_):
        values.setdefault(name, default)

    dbutils = SimpleNamespace(widgets=SimpleNamespace(text=add, dropdown=add, get=values.__getitem__))
    given = {"spark": spark, "dbutils": dbutils, "display": display}
    return runpy.run_path(str(ROOT / "notebooks/databricks_mine_rules.py"), given)["result"], shown


@pytest.mark.slow
def test_the_databricks_notebook_reads_a_table_and_writes_one(spark, request):
    result, shown = run_databricks_notebook(spark, request)
    written = SimpleNamespace(rules=spark.read.table("notebook_rules"))
    assert sorted(rule_list(written)) == sorted(rule_list(result)) != []
    assert shown == [result.rules]


@pytest.mark.slow
def test_the_databricks_notebook_searches_once_where_persist_is_refused(spark, request, monkeypatch, no_persist):
    planned, on_spark, wave = [], [], TaskRounds._run_wave

    def counted(rounds, tasks, spec):
        planned.append(len(tasks))
        on_spark.append(not rounds._placement.workers.shares_memory)
        return wave(rounds, tasks, spec)

    monkeypatch.setattr(TaskRounds, "_run_wave", counted)
    result, _ = run_databricks_notebook(spark, request)
    result.write_table("notebook_rules", overwrite=True)  # as when the last cell is run again
    assert spark.read.table("notebook_rules").count() == result.summary.rules > 0
    assert no_persist.value == sum(planned) > 0
    assert sum(on_spark) <= 1


@pytest.mark.slow
@pytest.mark.spark
def test_the_walk_through_runs_and_gives_the_figures_that_it_shows(tmp_path):
    require_spark()
    import nbclient
    import nbformat

    def verdict(notebook):
        cells = [cell for cell in notebook.cells if "def score" in cell.source or "def recall" in cell.source]
        bodies = (cell.outputs[-1]["data"]["text/html"].partition("<tbody>")[2] for cell in cells)
        return [sorted(re.findall("<tr>.*?</tr>", body, re.DOTALL)) for body in bodies]  # Old pandas sorts the rows.

    notebook = nbformat.read(ROOT / "notebooks/walk_through.ipynb", 4)
    stored = verdict(notebook)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert verdict(notebook) == stored
    assert list(map(bool, stored)) == [True, True]
