"""`RSC` and `RSCModel`: mining and recommending as a `pyspark.ml` Estimator and Model.

Every option of `rsc.mine` is a param in camelCase, with a getter and a setter: `min_support` is `minSupport`,
`getMinSupport()` and `setMinSupport(30)`. FPGrowth's `itemsCol` and `numPartitions` are other names for
`itemCol` and `partitions`. Type checkers see the keywords of `RSC` and `setParams`, but not the getters and setters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import Field, fields
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal, TypeVar, cast

from pyspark import keyword_only
from pyspark.ml import Estimator, Model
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
from rsc_spark.options.keywords import Columns, Items, Number, PathLike, explain_unknown_keywords
from rsc_spark.output.manifest import Summary

__all__ = ["RSC", "RSCModel"]

_P = TypeVar("_P", bound="_RSCParams")
_F = TypeVar("_F", bound=Callable[..., Any])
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


def _params_of(options: Iterable[Field]) -> dict[str, tuple[Any, Callable[[Any], Any], str]]:
    """Each param's default, converter and help. Values are kept in the form that JSON can hold."""

    def converter(name: str, validator: validators.Validator) -> Callable[[Any], Any]:
        def convert(value: Any) -> Any:
            value = None if value is None else validator(name, value)
            return value if validator is validators.lookup else to_json_value(name, value)

        return convert

    listed = {_camel(each.name): (each.default, each.metadata["validator"], each.metadata["help"]) for each in options}
    return {
        name: (default, converter(name, validator), summary)
        for name, (default, validator, summary) in (listed | _TRANSFORM_PARAMS).items()
    }


# `threads` applies only to the in-process engine.
_OPTIONS = [option for option in fields(Options) if option.name != "threads"]
_PARAMS = _params_of(_OPTIONS)


def _keyword_only(method: _F) -> _F:
    """Spark ML's way to tell which keywords were given: they are in `self._input_kwargs`."""
    return cast(_F, keyword_only(method))


class _RSCParams(Params, MLReadable, MLWritable):
    _input_kwargs: dict[str, Any]

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{name: default for name, (default, _, _) in _PARAMS.items()})

    @explain_unknown_keywords
    @_keyword_only
    def setParams(
        self: _P,
        *,
        sequenceCol: str | Columns = "sequence",
        orderCol: Columns | None = "order",
        itemCol: str | Columns = "item",
        utilityCol: Columns | None = "utility",
        shape: Literal["events", "baskets", "sequences"] | None = None,
        itemSeparator: str | None = None,
        externalUtility: Any = None,
        exclude: Items | None = None,
        repeats: Literal["keep", "max", "first"] = "keep",
        onInvalid: Literal["error", "drop"] = "error",
        onMissingUtility: Literal["invalid", "zero"] = "invalid",
        onNegativeUtility: Literal["invalid", "zero"] = "invalid",
        utilityDecimals: int = 6,
        decimalMark: Literal[".", ","] | None = None,
        dateOrder: Literal["dmy", "mdy", "ymd"] | None = None,
        timeFormat: str | None = None,
        timeUnit: Literal["s", "ms", "us", "ns"] | None = None,
        sessionGap: Number | timedelta | None = None,
        maxGap: Number | timedelta | None = None,
        maxStepGap: int | None = None,
        minGap: Number | timedelta | None = None,
        maxSpan: Number | timedelta | None = None,
        minUtility: Number | None = None,
        minUtilityRatio: Number | None = None,
        topK: int | None = None,
        minConfidence: Number = 0.6,
        minSupport: int = 1,
        minLength: int = 2,
        maxLength: int | None = None,
        maxAntecedent: int | None = None,
        maxConsequent: int | None = None,
        targets: Items | None = None,
        starts: Items | None = None,
        itemsets: bool = False,
        distinctItems: bool = True,
        measures: bool = False,
        minLift: Number | None = None,
        minImprovement: Number | None = None,
        closed: bool = False,
        maxRules: int | None = 50_000_000,
        timeout: Number | timedelta | None = None,
        timeBudget: Number | timedelta | None = None,
        variant: Literal["tuned", "rsc", "rscn", "rscp", "rscr"] = "tuned",
        partitions: int | None = None,
        checkpointDir: PathLike | None = None,
        taskMemory: int | str | None = None,
        predictionCol: str = "prediction",
        k: int = 5,
        includeSeen: bool = False,
        live: bool = False,
        itemsCol: str = "item",
        numPartitions: int | None = None,
    ) -> _P:
        """Set the params that are given, and leave the others as they are. `RSC` describes them."""
        return self._set(**{_FPGROWTH_NAMES.get(name, name): value for name, value in self._input_kwargs.items()})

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


for _name, (_, _convert, _summary) in _PARAMS.items():
    setattr(_RSCParams, _name, Param(Params._dummy(), _name, _summary, _convert))
    _add_accessors(_name, _name)
for _name, _param in _FPGROWTH_NAMES.items():
    _add_accessors(_name, _param)


class RSC(Estimator["RSCModel"], _RSCParams):
    """Mines high-utility sequential rules. Unlike FPGrowth's, `minSupport` is a count of sequences.

    Args:
        sequenceCol: Column or columns that identify the sequence of an event, such as a customer id.
        orderCol: Column or columns that put the events of a sequence in order. With none, the rows are in order, and
            each is a step.
        itemCol: Column or columns that hold the item, or a list of items.
        utilityCol: Column or columns whose product is the utility of an event, such as quantity and price. With none,
            each row is worth 1.
        shape: What a row is: one event (events), one step with a list of items (baskets) or a whole sequence
            (sequences). It is detected if not given.
        itemSeparator: Text that splits a cell into a list of items, such as the > in 'ad > mail > buy'.
        externalUtility: A table of each item and its value. The utility of an event is multiplied by the value of its
            item.
        exclude: Items whose rows are left out of the input.
        repeats: Which events to use when an item occurs more than once in a sequence: all of them (keep), the most
            valuable (max) or the earliest (first).
        onInvalid: What to do with invalid rows: stop the run (error), or count them and leave them out (drop).
        onMissingUtility: Whether a row with a blank utility is invalid (invalid), or is counted and kept at utility 0
            (zero).
        onNegativeUtility: Whether a row with a negative utility is invalid (invalid), or is counted and kept at
            utility 0 (zero).
        utilityDecimals: Maximum number of decimal places in a utility.
        decimalMark: Decimal mark of numbers in text, '.' or ','. It is detected if not given.
        dateOrder: Order of day, month and year in a date such as 03/04/2024: dmy, mdy or ymd. It is detected if not
            given.
        timeFormat: The strptime pattern of the first order column, such as %d/%m/%Y or %Y%m%d. It is detected if not
            given.
        timeUnit: Unit of the first order column, if its numbers are times: s, ms, us or ns. It is detected if not
            given.
        sessionGap: Cut a sequence wherever the next step is more than this far away, such as 30min. Each piece counts
            as a sequence.
        maxGap: Maximum distance between consecutive items of a rule: a number in the units of the order column, or a
            length of time such as 7d.
        maxStepGap: Maximum number of steps between consecutive items of a rule. With 1 they must be adjacent.
        minGap: Minimum distance between consecutive items of a rule, in the units of max_gap.
        maxSpan: Maximum distance from the first item of a rule to its last, in the units of max_gap.
        minUtility: Minimum utility of a rule.
        minUtilityRatio: Minimum utility of a rule, as a share of the total utility of the input.
        topK: Find only this many rules, those of the highest utility.
        minConfidence: Minimum confidence of a rule, from 0 to 1.
        minSupport: Minimum number of sequences that contain a rule.
        minLength: Minimum number of items in a rule.
        maxLength: Maximum number of items in a rule.
        maxAntecedent: Maximum number of items in the antecedent, which is before the arrow.
        maxConsequent: Maximum number of items in the consequent, which is after the arrow.
        targets: The only items allowed in the consequent.
        starts: The only items that a rule may start with.
        itemsets: Let a rule have sets of items that occur in one step, as in {tent, mat}, stove -> gas.
        distinctItems: Whether a rule has each item only once. If not, there are rules such as a -> a.
        measures: Add the columns consequent_support, lift and improvement.
        minLift: Minimum lift: the confidence of a rule divided by the share of all sequences that contain its
            consequent.
        minImprovement: Minimum amount by which the confidence of a rule exceeds that of every rule with the same
            consequent and one item fewer in the antecedent.
        closed: Keep only closed rules. A rule is dropped if a longer rule that contains it has equal support and at
            least its confidence and utility.
        maxRules: Fail with no result if more than this many rules qualify.
        timeout: Fail with no result after this many seconds, or a length of time such as 10min.
        timeBudget: Search longer and longer rules for this many seconds, or a length of time such as 2min, and give
            the exact result for the greatest max_length that was finished.
        variant: Pruning strategy: tuned, the paper's rsc, or its ablations rscn, rscp and rscr. All give the same
            rules.
        partitions: Number of tasks that the search is split into. The default depends on the number of cores.
        checkpointDir: Folder where a Spark run saves its progress, so that the same run can resume from it.
        taskMemory: Bytes of data that one Spark task may hold. The default is 64m.
        predictionCol: Column of recommended items that transform adds.
        k: Maximum recommendations per sequence.
        includeSeen: Also recommend items that the sequence already contains.
        live: Leave out the rules whose gap or span has already run out.
        itemsCol: FPGrowth's name for itemCol.
        numPartitions: FPGrowth's name for partitions.
    """

    @explain_unknown_keywords
    @_keyword_only
    def __init__(
        self,
        *,
        sequenceCol: str | Columns = "sequence",
        orderCol: Columns | None = "order",
        itemCol: str | Columns = "item",
        utilityCol: Columns | None = "utility",
        shape: Literal["events", "baskets", "sequences"] | None = None,
        itemSeparator: str | None = None,
        externalUtility: Any = None,
        exclude: Items | None = None,
        repeats: Literal["keep", "max", "first"] = "keep",
        onInvalid: Literal["error", "drop"] = "error",
        onMissingUtility: Literal["invalid", "zero"] = "invalid",
        onNegativeUtility: Literal["invalid", "zero"] = "invalid",
        utilityDecimals: int = 6,
        decimalMark: Literal[".", ","] | None = None,
        dateOrder: Literal["dmy", "mdy", "ymd"] | None = None,
        timeFormat: str | None = None,
        timeUnit: Literal["s", "ms", "us", "ns"] | None = None,
        sessionGap: Number | timedelta | None = None,
        maxGap: Number | timedelta | None = None,
        maxStepGap: int | None = None,
        minGap: Number | timedelta | None = None,
        maxSpan: Number | timedelta | None = None,
        minUtility: Number | None = None,
        minUtilityRatio: Number | None = None,
        topK: int | None = None,
        minConfidence: Number = 0.6,
        minSupport: int = 1,
        minLength: int = 2,
        maxLength: int | None = None,
        maxAntecedent: int | None = None,
        maxConsequent: int | None = None,
        targets: Items | None = None,
        starts: Items | None = None,
        itemsets: bool = False,
        distinctItems: bool = True,
        measures: bool = False,
        minLift: Number | None = None,
        minImprovement: Number | None = None,
        closed: bool = False,
        maxRules: int | None = 50_000_000,
        timeout: Number | timedelta | None = None,
        timeBudget: Number | timedelta | None = None,
        variant: Literal["tuned", "rsc", "rscn", "rscp", "rscr"] = "tuned",
        partitions: int | None = None,
        checkpointDir: PathLike | None = None,
        taskMemory: int | str | None = None,
        predictionCol: str = "prediction",
        k: int = 5,
        includeSeen: bool = False,
        live: bool = False,
        itemsCol: str = "item",
        numPartitions: int | None = None,
    ) -> None:
        super().__init__()
        self.setParams(**self._input_kwargs)

    def _fit(self, dataset: DataFrame) -> RSCModel:
        return self._copyValues(RSCModel(mine(_require_frame(dataset), **self._options())))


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
