import pyarrow as pa
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_OPTIONS, PAPER_ROWS, PAPER_RULES, events_frame, events_table, rule_list
from tests.support.results import BASKET_ROWS

NEWCOMERS = [(7, 0, "a", 1), (7, 1, "e", 1), (8, 0, "f", 1)]
PREDICTIONS = [(7, ["b", "c"]), (7, ["b", "c"]), (8, [])]


def predictions(frame):
    return sorted((row.sequence, row.prediction) for row in frame.collect())


def test_a_pipeline_fits_transforms_saves_and_loads(spark, tmp_path):
    from pyspark.ml import Pipeline, PipelineModel
    from pyspark.ml.feature import SQLTransformer

    from rsc_spark.ml import RSC

    doubled = SQLTransformer(statement="SELECT *, 2 * utility AS worth FROM __THIS__")
    pipeline = Pipeline(stages=[doubled, RSC(utilityCol="worth", minUtilityRatio=0.1)])
    pipeline.save(str(tmp_path / "pipeline"))
    model = Pipeline.load(str(tmp_path / "pipeline")).fit(events_frame(spark, PAPER_ROWS))
    model.save(str(tmp_path / "model"))
    loaded = PipelineModel.load(str(tmp_path / "model"))
    assert rule_list(loaded.stages[1]) == [(x, y, 2 * u, s, sx) for x, y, u, s, sx in PAPER_RULES]
    assert predictions(loaded.transform(events_frame(spark, NEWCOMERS))) == PREDICTIONS


@pytest.mark.slow
def test_over_connect_a_model_fits_transforms_saves_and_loads(connect, tmp_path):
    from rsc_spark.ml import RSC, RSCModel

    RSC(minUtilityRatio=0.1).fit(events_frame(connect, PAPER_ROWS)).write().save(str(tmp_path / "model"))
    model = RSCModel.read().session(connect).load(str(tmp_path / "model"))
    assert predictions(model.transform(events_frame(connect, NEWCOMERS))) == PREDICTIONS


def test_lists_of_items_get_a_prediction_a_row_as_with_fpgrowth(spark):
    from rsc_spark.ml import RSCModel

    model = RSCModel(rsc.mine(events_table(PAPER_ROWS), **PAPER_OPTIONS)).setItemsCol("items").setK(1)
    frame = spark.createDataFrame([(1, ["a", "e"]), (2, ["f"]), (3, ["a", "e"])], "sequence int, items array<string>")
    assert predictions(model.transform(frame)) == [(1, ["b"]), (2, []), (3, ["b"])]


def test_params_are_checked_and_named_in_camel_case(spark):
    from rsc_spark.ml import RSC

    miner = RSC(minSupport=3, numPartitions=8).setMaxGap("7d")
    assert (miner.getMinSupport(), miner.getPartitions(), miner.getMaxGap()) == (3, 8, "7d")
    assert miner.copy({miner.minSupport: 4}).getMinSupport() == 4
    with pytest.raises(rsc.InputError, match="Did you mean minConfidence"):
        RSC(min_confidence=0.5)
    with pytest.raises(rsc.InputError, match="between 0 and 1"):
        miner.setMinConfidence(2)


@pytest.mark.slow
def test_a_model_with_itemsets_and_measures_is_saved_applied_and_written_to_a_table(spark, tmp_path, request):
    from rsc_spark.ml import RSC, RSCModel

    RSC(topK=5, itemsets=True, measures=True).fit(events_frame(spark, BASKET_ROWS)).save(str(tmp_path / "model"))
    model = RSCModel.load(str(tmp_path / "model"))
    expected = rsc.mine(events_table(BASKET_ROWS), top_k=5, itemsets=True, measures=True).rules.to_pylist()
    assert (model.result.to_arrow().to_pylist(), model.getItemsets(), len(expected)) == (expected, True, 2)
    newcomers = events_frame(spark, [(7, 0, "mat", 1), (8, 0, "gas", 1)])
    assert predictions(model.transform(newcomers)) == [(7, ["stove"]), (8, [])]
    request.addfinalizer(lambda: spark.sql("DROP TABLE IF EXISTS rules_with_sets"))
    model.result.write_table("rules_with_sets")
    written = spark.read.table("rules_with_sets").collect()
    assert sorted((row.asDict() for row in written), key=lambda rule: -rule["utility"]) == expected


def test_a_model_of_a_result_that_did_not_keep_its_external_utility_transforms(spark):
    from rsc_spark.ml import RSCModel

    prices = pa.table({"item": list("abcdef"), "price": [1] * 6})
    model = RSCModel(rsc.mine(events_table(PAPER_ROWS), external_utility=prices, **PAPER_OPTIONS))
    assert predictions(model.transform(events_frame(spark, NEWCOMERS))) == PREDICTIONS


@pytest.mark.slow
def test_a_model_uses_its_external_utility_where_that_chooses_the_events(spark):
    from rsc_spark.ml import RSC

    miner = RSC(topK=1, repeats="max", externalUtility={"a": 2, "b": 3})
    model = miner.fit(events_frame(spark, [(0, 0, "a", 1), (0, 1, "b", 1)]))
    assert predictions(model.transform(events_frame(spark, [(7, 0, "a", 1)]))) == [(7, ["b"])]


@pytest.mark.slow
def test_transform_gives_each_row_the_prediction_of_its_session(spark):
    from rsc_spark.engines.spark.jobs import to_frame
    from rsc_spark.ml import RSCModel

    columns = {"user": ["u"] * 3, "shop": [1] * 3, "order": [0, 1, 50], "line": [1] * 3, "item": list("aba")}
    options = {"sequence_col": ["user", "shop"], "order_col": ["order", "line"], "session_gap": 9, "utility_col": None}
    model = RSCModel(rsc.mine(pa.table(columns), top_k=1, min_confidence=0, **options))
    found = model.transform(to_frame(spark, pa.table(columns), 1))
    assert found.columns == [*columns, "prediction"]
    assert sorted((row.order, row.prediction) for row in found.collect()) == [(0, []), (1, []), (50, ["b"])]
    lists = pa.table({"order": [[0, 1, 50]], "line": [[1] * 3], "item": [list("aba")]})
    assert [row.prediction for row in model.transform(to_frame(spark, lists)).collect()] == [["b"]]
