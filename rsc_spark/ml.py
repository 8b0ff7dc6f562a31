"""`RSC` and `RSCModel`: mining and recommending as a `pyspark.ml` Estimator and Model.

Every option of `rsc.mine` is a param in camelCase, with a getter and a setter: `min_support` is `minSupport`,
`getMinSupport()` and `setMinSupport(30)`. FPGrowth's `itemsCol` and `numPartitions` are other names for
`itemCol` and `partitions`.
"""

from __future__ import annotations

import difflib
import json
import time
from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from typing import TYPE_CHECKING, Any, TypeVar

from pyspark.ml import Estimator, Model
from pyspark.ml.param import Param, Params
from pyspark.ml.util import DefaultParamsReader, MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrame, SparkSession

from rsc_spark.api.evaluate import UseOptions, recommend
from rsc_spark.api.mine import mine
from rsc_spark.api.result import Result, load
from rsc_spark.engines.spark.predictions import with_predictions
from rsc_spark.errors import InputError
from rsc_spark.options import validators
from rsc_spark.options.definitions import Options, to_json_value
from rsc_spark.output.manifest import Summary
from rsc_spark.readers.dataframes import is_spark

__all__ = ["RSC", "RSCModel"]

_P = TypeVar("_P", bound="_RSCParams")
_FPGROWTH_NAMES = {"itemsCol": "itemCol", "numPartitions": "partitions"}
# name -> default, check, help
_OWN_PARAMS: dict[str, tuple[Any, validators.Validator, str]] = {
    "predictionCol": ("prediction", validators.column, "Column that transform adds: the recommended items."),
    "k": (5, validators.integer(1), "Most items recommended to a sequence."),
    "includeSeen": (False, validators.boolean, "Also recommend items that the sequence already holds."),
}


def _camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.title() for word in rest)


def _params_of(options: Iterable[Field]) -> dict[str, tuple[Any, Callable[[Any], Any], str]]:
    """Each param's default, converter and help. Values are kept in the form that JSON can hold."""

    def converter(name: str, checked_by: validators.Validator) -> Callable[[Any], Any]:
        def convert(value: Any) -> Any:
            value = None if value is None else checked_by(name, value)
            return value if checked_by is validators.lookup else to_json_value(name, value)

        return convert

    listed = {_camel(each.name): (each.default, each.metadata["check"], each.metadata["help"]) for each in options}
    return {
        name: (default, converter(name, checked_by), summary)
        for name, (default, checked_by, summary) in (listed | _OWN_PARAMS).items()
    }


# In process only, and Spark has its own tasks.
_OPTIONS = [option for option in fields(Options) if option.name != "threads"]
_PARAMS = _params_of(_OPTIONS)


class _RSCParams(Params, MLReadable, MLWritable):
    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{name: default for name, (default, _, _) in _PARAMS.items()})

    def setParams(self: _P, **params: Any) -> _P:
        for name in params:
            if name not in _PARAMS and name not in _FPGROWTH_NAMES:
                nearest = difflib.get_close_matches(name, list(_PARAMS), n=1)
                hint = f"Did you mean {nearest[0]}?" if nearest else "explainParams() lists them."
                raise InputError(f"There is no param {name!r}. {hint}")
        return self._set(**{_FPGROWTH_NAMES.get(name, name): value for name, value in params.items()})

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader:
        return _Reader(cls)

    def _options(self) -> dict[str, Any]:
        return {option.name: self.getOrDefault(_camel(option.name)) for option in _OPTIONS}

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def _add_accessors(name: str, param: str) -> None:
    title = name[0].upper() + name[1:]
    setattr(_RSCParams, f"get{title}", lambda self: self.getOrDefault(param))
    setattr(_RSCParams, f"set{title}", lambda self, value: self._set(**{param: value}))
    if name != param:
        setattr(_RSCParams, name, property(lambda self: self.getParam(param)))


for _name, (_, _convert, _summary) in _PARAMS.items():
    setattr(_RSCParams, _name, Param(Params._dummy(), _name, _summary, _convert))
    _add_accessors(_name, _name)
for _name, _param in _FPGROWTH_NAMES.items():
    _add_accessors(_name, _param)


class RSC(Estimator, _RSCParams):
    """Mines high-utility sequential rules. Unlike FPGrowth's, `minSupport` is a count of sequences."""

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self.setParams(**params)

    def _fit(self, dataset: DataFrame) -> RSCModel:
        return self._copyValues(RSCModel(mine(_checked(dataset), **self._options())))


class RSCModel(Model, _RSCParams):
    """Mined rules. `RSCModel(result)` makes one from what `rsc.mine` or `rsc.load` gave."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self._result = result
        mined = result.summary.options
        self._set(**{_camel(option.name): mined[option.name] for option in _OPTIONS if option.name in mined})

    @property
    def result(self) -> Result:
        """For `rsc.evaluate`, `rsc.explain` and `rsc.report`."""
        return self._result

    @property
    def summary(self) -> Summary:
        return self._result.summary

    @property
    def rules(self) -> DataFrame:
        """The rules, best first."""
        return self._result.rules

    associationRules = rules

    def _transform(self, dataset: DataFrame) -> DataFrame:
        """Every row, with the items recommended to its sequence, best first. The list may be empty."""
        options, mined = self._options(), self.summary.options
        names = {option.name for option in fields(UseOptions)}
        changed = {
            name: value
            for name, value in options.items()
            if name in names and to_json_value(name, value) != mined.get(name)
        }

        def advise(frame: DataFrame, sequence_col: str) -> DataFrame:
            given = changed | {"sequence_col": sequence_col}
            return recommend(self._result, frame, self.getK(), include_seen=self.getIncludeSeen(), **given)

        settings = UseOptions.from_keywords({name: options[name] for name in names & set(options)})
        return with_predictions(_checked(dataset), settings, self.getPredictionCol(), advise)


def _checked(dataset: Any) -> DataFrame:
    if not is_spark(dataset):
        raise InputError(f"Expected a Spark DataFrame; got {type(dataset).__name__}. For other tables use rsc.mine.")
    return dataset


class _Writer(MLWriter):
    """Spark ML's layout, written with the DataFrame API alone: `metadata`, and for a model its result in `data`."""

    def __init__(self, instance: _RSCParams) -> None:
        super().__init__()
        self._instance = instance

    def save(self, path: str) -> None:
        """Spark's own would delete the folder first, and with it the rules of a model that was loaded from it."""
        stage = self._instance
        frame = stage.result._frame if isinstance(stage, RSCModel) else None
        spark = frame.sparkSession if frame is not None else self._sparkSession or SparkSession.active()
        text = _metadata(stage, spark)
        if isinstance(stage, RSCModel):
            stage.result.write(f"{path}/data", overwrite=self.shouldOverwrite)
        writer = spark.createDataFrame([(text,)], "value string").coalesce(1).write
        writer.mode("overwrite" if self.shouldOverwrite else "error").text(f"{path}/metadata")


def _metadata(stage: _RSCParams, spark: SparkSession) -> str:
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


class _Reader(MLReader):
    def __init__(self, kind: type[_RSCParams]) -> None:
        super().__init__()
        self._kind = kind

    def load(self, path: str) -> Any:
        spark = self._sparkSession or SparkSession.active()
        metadata = json.loads(spark.read.text(f"{path}/metadata").collect()[0][0])
        if metadata["class"].rpartition(".")[2] != self._kind.__name__:
            raise InputError(f"{path} holds a {metadata['class']}, not a {self._kind.__name__}.")
        stage = self._kind(load(f"{path}/data", spark)) if issubclass(self._kind, RSCModel) else self._kind()
        stage._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(stage, metadata)
        return stage
