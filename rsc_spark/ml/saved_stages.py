"""Saves and loads `RSC` and `RSCModel` in Spark ML's layout, with the DataFrame API alone.

A stage's folder has its class and params in `metadata`. A model's also has its result in `data`.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from typing import Any

from pyspark.ml.param import Params
from pyspark.ml.util import DefaultParamsReader, MLReader, MLWriter
from pyspark.sql import SparkSession

from rsc_spark.errors import InputError


class StageWriter(MLWriter):
    def __init__(
        self, stage: Params, write_data: Callable[[str, bool], None] | None = None, spark: SparkSession | None = None
    ) -> None:
        """A model gives `write_data(path, overwrite)`, and the session of its rules if they are on Spark."""
        super().__init__()
        self._stage, self._write_data, self._own_session = stage, write_data, spark

    def save(self, path: str) -> None:
        """Spark's own `save` deletes the folder first, and with it the rules of a model that was loaded from there."""
        spark = self._own_session or self._sparkSession or SparkSession.active()
        text = _metadata(self._stage, spark)
        if self._write_data:
            self._write_data(f"{path}/data", self.shouldOverwrite)
        writer = spark.createDataFrame([(text,)], "value string").coalesce(1).write
        writer.mode("overwrite" if self.shouldOverwrite else "error").text(f"{path}/metadata")


def _metadata(stage: Params, spark: SparkSession) -> str:
    metadata = {
        "class": f"{type(stage).__module__}.{type(stage).__name__}",
        "timestamp": int(time.time() * 1000),
        "sparkVersion": spark.version,
        "uid": stage.uid,
        "paramMap": {param.name: stage.getOrDefault(param) for param in stage.params if stage.isSet(param)},
        "defaultParamMap": {},
    }
    try:
        return json.dumps(metadata)
    except TypeError:
        raise InputError("To be saved, externalUtility must be a file's path or a dict of plain numbers.") from None


class StageReader(MLReader):
    def __init__(self, kind: type[Params], load_data: Callable[[str, SparkSession], Any] | None = None) -> None:
        """A model gives `load_data(path, spark)`, which returns the argument of its constructor."""
        super().__init__()
        self._kind: Any = kind
        self._load_data = load_data

    def load(self, path: str) -> Any:
        spark = self._sparkSession or SparkSession.active()
        metadata = json.loads(spark.read.text(f"{path}/metadata").collect()[0][0])
        if metadata["class"].rpartition(".")[2] != self._kind.__name__:
            raise InputError(f"{path} holds a {metadata['class']}, not a {self._kind.__name__}.")
        stage = self._kind(self._load_data(f"{path}/data", spark)) if self._load_data else self._kind()
        stage._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(stage, metadata)
        return stage
