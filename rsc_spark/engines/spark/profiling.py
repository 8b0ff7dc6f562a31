"""`inspect` on Spark. The driver gets the figures, and one block of sequences to try options on."""

from __future__ import annotations

import pickle

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from rsc_spark.engines.spark import jobs
from rsc_spark.engines.spark.blocks import from_block
from rsc_spark.engines.spark.ingest import corpora, ingested
from rsc_spark.engines.spark.jobs import Batches
from rsc_spark.options.definitions import InputOptions
from rsc_spark.preprocess.data_profile import HEAVIEST, Findings, combined, item_figures, profile_of


def findings_on_spark(frame: DataFrame, options: InputOptions) -> Findings:
    with ingested(frame, options, "inspect the input") as data:
        rows = jobs.mapped(data.blocks, _profiles, "profile binary").collect()
        schema = (
            StructType()
            .add("item", jobs.spark_type(data.facts.item_type))
            .add("utility", "long")
            .add("support", "long")
        )
        sums = [F.sum(name).alias(name) for name in ("utility", "support")]
        items = jobs.mapped(data.blocks, _item_figures, schema).groupBy("item").agg(*sums)
        heaviest = jobs.collect(items.orderBy(F.desc("utility"), "item").limit(HEAVIEST))
        sample = next((from_block(bytes(row[0])) for row in data.blocks.take(1)), None)
        return Findings(data.facts, combined(pickle.loads(row[0]) for row in rows), items.count(), heaviest, sample)


def _profiles(batches: Batches) -> Batches:
    yield jobs.row(profile=pickle.dumps(combined(map(profile_of, corpora(batches)))))


def _item_figures(batches: Batches) -> Batches:
    return map(item_figures, corpora(batches))
