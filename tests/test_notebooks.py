import runpy
from types import SimpleNamespace

import pytest

import rsc_spark as rsc
from tests.support.cases import rule_list
from tests.support.processes import SHOP
from tests.support.spark_fixtures import ROOT, require_spark


def test_the_databricks_notebook_reads_a_table_and_writes_one(spark):
    rsc.read(SHOP[0], spark).write.saveAsTable("notebook_events")
    values, shown = {"events_table": "notebook_events", "rules_table": "notebook_rules", "min_support": "10"}, []

    def add(name, default, *_):
        values.setdefault(name, default)

    dbutils = SimpleNamespace(widgets=SimpleNamespace(text=add, dropdown=add, get=values.__getitem__))
    given = {"spark": spark, "dbutils": dbutils, "display": shown.append}
    result = runpy.run_path(str(ROOT / "notebooks/databricks_mine_rules.py"), given)["result"]
    written = SimpleNamespace(rules=spark.read.table("notebook_rules"))
    assert sorted(rule_list(written)) == sorted(rule_list(result)) != []
    assert shown == [result.rules]


@pytest.mark.spark
def test_the_walk_through_runs_and_gives_the_figures_that_it_shows(tmp_path):
    require_spark()
    import nbclient
    import nbformat

    def verdict(notebook):
        (cell,) = [cell for cell in notebook.cells if "def score" in cell.source]
        return cell.outputs[-1]["data"]["text/html"].partition("<tbody>")[2]

    notebook = nbformat.read(ROOT / "notebooks/walk_through.ipynb", 4)
    stored = verdict(notebook)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert verdict(notebook) == stored != ""
