"""`RSC` and `RSCModel`: mining and recommending as a `pyspark.ml` Estimator and Model.

Every option of `rsc.mine` is a param in camelCase, with a getter and a setter: `min_support` is `minSupport`,
`getMinSupport()` and `setMinSupport(30)`. FPGrowth's `itemsCol` and `numPartitions` are other names for
`itemCol` and `partitions`. Type checkers see the keywords of `RSC` and `setParams`, but not the getters and setters.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar, cast

try:
    from pyspark.ml import Estimator, Model
except ImportError:
    from rsc_spark.engines.spark.failures import require_distutils

    require_distutils()
    raise
from pyspark.ml.param import Param, Params
from pyspark.ml.util import MLReadable, MLReader, MLWritable, MLWriter
from pyspark.sql import DataFrame

from rsc_spark.api.load import load
from rsc_spark.api.mine import mine
from rsc_spark.api.recommend import recommend, recommend_options
from rsc_spark.api.result import Result
from rsc_spark.engines.choice import engine_for_table
from rsc_spark.errors import InputError
from rsc_spark.ingest.readers.dataframes import is_spark
from rsc_spark.ml.predictions import with_predictions
from rsc_spark.ml.saved_stages import StageReader, StageWriter
from rsc_spark.options import validators
from rsc_spark.options.definitions import MatchOptions, Options, to_json_value
from rsc_spark.options.signatures import Keyword, keywords_of, takes_options, with_descriptions
from rsc_spark.options.typed_keywords import StageKeywords
from rsc_spark.output.manifest import Summary

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["RSC", "RSCModel"]

_P = TypeVar("_P", bound="_RSCParams")
_FPGROWTH_NAMES = {"itemsCol": "itemCol", "numPartitions": "partitions"}
# The params that are not options of `mine`, each with its default, validator and description.
_TRANSFORM_PARAMS: dict[str, tuple[Any, validators.Validator, str]] = {
    "predictionCol": ("prediction", validators.column, "Column of recommended items that transform adds."),
    "k": (5, validators.integer(1), "Maximum recommendations per sequence."),
    "includeSeen": (False, validators.boolean, "Also recommend items that the sequence already contains."),
    "live": (False, validators.boolean, "Leave out the rules whose gap or span has already run out."),
}


def _camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.title() for word in rest)


def _converter(name: str, validator: validators.Validator) -> Callable[[Any], Any]:
    """A param's value is validated, and kept in the form that JSON can hold."""

    def convert(value: Any) -> Any:
        value = None if value is None else validator(name, value)
        return value if validator is validators.lookup else to_json_value(name, value)

    return convert


# `threads` applies only to the in-process engine.
_OPTIONS = [option for option in fields(Options) if option.name != "threads"]
_PARAMS = {
    _camel(option.name): (option.default, option.metadata["validator"], option.metadata["help"]) for option in _OPTIONS
} | _TRANSFORM_PARAMS
_KEYWORDS = {_camel(name): keyword for name, keyword in keywords_of(Options).items() if name != "threads"}
_KEYWORDS |= {name: Keyword(default, description) for name, (default, _, description) in _TRANSFORM_PARAMS.items()}
_KEYWORDS |= {
    name: Keyword(_KEYWORDS[param].default, f"FPGrowth's name for {param}.") for name, param in _FPGROWTH_NAMES.items()
}


class _RSCParams(Params, MLReadable, MLWritable):
    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{name: default for name, (default, _, _) in _PARAMS.items()})

    @takes_options(StageKeywords, _KEYWORDS)
    def setParams(self: _P, **params: Unpack[StageKeywords]) -> _P:
        """Set the params that are given, and leave the others as they are. `RSC` describes them."""
        return self._set(**{_FPGROWTH_NAMES.get(name, name): value for name, value in params.items()})

    def write(self) -> MLWriter:
        return StageWriter(self)

    @classmethod
    def load(cls: type[_P], path: str) -> _P:
        """Read a stage that `save` wrote, in this release or an earlier one."""
        return cast(_P, cls.read().load(path))

    @classmethod
    def read(cls) -> MLReader:
        return StageReader(cls)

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


for _name, (_, _validator, _description) in _PARAMS.items():
    setattr(_RSCParams, _name, Param(Params._dummy(), _name, _description, _converter(_name, _validator)))
    _add_accessors(_name, _name)
for _name, _param in _FPGROWTH_NAMES.items():
    _add_accessors(_name, _param)


class RSC(Estimator["RSCModel"], _RSCParams):
    """Mines high-utility sequential rules. Unlike FPGrowth's, `minSupport` is a count of sequences.

    Args:
    """

    @takes_options(StageKeywords, _KEYWORDS)
    def __init__(self, **params: Unpack[StageKeywords]) -> None:
        super().__init__()
        self.setParams(**params)

    def _fit(self, dataset: DataFrame) -> RSCModel:
        model = self._copyValues(RSCModel(mine(_require_frame(dataset), **self._options())))
        if isinstance(full_path := model.summary.options["external_utility"], str):
            model.setParams(externalUtility=full_path)
        return model


RSC.__doc__ = with_descriptions(RSC.__doc__, _KEYWORDS)


class RSCModel(Model, _RSCParams):
    """Mined rules. `RSCModel(result)` makes one from what `rsc.mine` or `rsc.load` gave."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self._result = result
        mined = result.summary.options
        self._set(**{_camel(option.name): mined[option.name] for option in _OPTIONS if option.name in mined})

    @property
    def result(self) -> Result:
        """The rules as a `Result`, which `rsc.evaluate`, `rsc.explain` and `rsc.report` take."""
        return self._result

    @property
    def summary(self) -> Summary:
        """The summary of the run that found the rules."""
        return self._result.summary

    @property
    def rules(self) -> DataFrame:
        """The rules, best first."""
        return self._result.rules

    associationRules = rules

    def write(self) -> MLWriter:
        return StageWriter(self, self._result.write, self._result._output.engine.session)

    @classmethod
    def read(cls) -> MLReader:
        return StageReader(cls, load)

    def _transform(self, dataset: DataFrame) -> DataFrame:
        """Every row, with the items recommended to its sequence, best first. The list may be empty."""
        changed = self._changed_options()

        def recommendations(frame: DataFrame, sequence_col: str, shape: str) -> DataFrame:
            given: dict[str, Any] = changed | {"sequence_col": sequence_col, "shape": shape}
            given |= {"include_seen": self.getIncludeSeen(), "live": self.getLive()}
            return recommend(self._result, frame, self.getK(), **given)

        columns = engine_for_table(_require_frame(dataset)).columns(dataset)
        settings = recommend_options(self._result, changed, columns)
        return with_predictions(dataset, settings, self.getPredictionCol(), recommendations)

    def _changed_options(self) -> dict[str, Any]:
        """The params that `recommend` must be given, because it cannot inherit them from the result."""
        options, defaults = self._options(), MatchOptions().to_json()
        mined = defaults | self.summary.options
        changed = {
            name: value
            for name, value in options.items()
            if name in defaults and to_json_value(name, value) != mined[name]
        }
        lookup, note = options["external_utility"], mined["external_utility"]
        if isinstance(note, Mapping) and not isinstance(lookup, str | None):
            # Of a mapping or table, the result keeps only a note of its type. A model that `fit` did not make has that
            # note as its param. The values are needed only where they choose the events.
            changed.pop("external_utility", None)
            if options["repeats"] == "max" and not (isinstance(lookup, Mapping) and lookup == note):
                changed["external_utility"] = lookup
        return changed


def _require_frame(dataset: Any) -> DataFrame:
    if not is_spark(dataset):
        raise InputError(f"Expected a Spark DataFrame; got {type(dataset).__name__}. For other tables use rsc.mine.")
    return dataset
