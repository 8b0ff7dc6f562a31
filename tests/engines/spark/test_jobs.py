import pyarrow as pa
import pytest

import rsc_spark as rsc


@pytest.fixture(params=["spark", "connect"])
def session(request, spark):
    return request.getfixturevalue(request.param)


@pytest.fixture
def jobs(spark):
    from rsc_spark.engines.spark import jobs

    return jobs


def test_a_table_comes_back_from_spark_as_it_went(session, jobs):
    table = pa.table({"item": ["a", None, "c"], "steps": [[1], [], [2, 3]]})
    back = jobs.collect(jobs.to_frame(session, table, rows_per_chunk=2))
    assert back.to_pylist() == table.to_pylist()


def test_an_executors_input_error_is_raised_as_itself(session, jobs):
    def refuse(batches):
        raise rsc.InputError("line 3 is bad: “x”")

    with pytest.raises(rsc.InputError, match=r"^line 3 is bad: “x”$"), jobs.job_description(session, "a test"):
        jobs.map_batches(session.range(1, numPartitions=1), refuse, "id long").count()


def test_another_release_on_the_executors_is_named(spark, jobs, monkeypatch):
    monkeypatch.setattr(jobs, "release_id", lambda: "0.0.1")
    with (
        pytest.raises(rsc.RscError, match=r"Executors have .* the driver 0\.0\.1"),
        jobs.job_description(spark, "a test"),
    ):
        jobs.map_batches(spark.range(1, numPartitions=1), iter, "id long").count()


def test_jobs_are_named_and_the_users_description_is_restored(spark, jobs):
    context = spark.sparkContext
    context.setJobDescription("mine, the user's")
    with jobs.job_description(spark, "count items"):
        assert context.getLocalProperty("spark.job.description") == "rsc-spark: count items"
    assert context.getLocalProperty("spark.job.description") == "mine, the user's"
    context.setJobDescription(None)


def test_routes_reach_every_partition(spark):
    from rsc_spark.engines.spark.partitioning import partition_routes

    routes = spark.createDataFrame([(route,) for route in partition_routes(7)], "route int").repartition(7, "route")
    assert dict(routes.selectExpr("spark_partition_id()", "route").collect()) == dict(enumerate(partition_routes(7)))
