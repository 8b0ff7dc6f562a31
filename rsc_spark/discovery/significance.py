"""From the counts of a baseline to expected supports, p-values and q-values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rsc_spark.data.arrays import Int64Array
from rsc_spark.matching.chance_counts import ANTECEDENT_SUPPORT, CHANCE, EXPECTED, HITS, ONE, SUPPORT, TRIALS
from rsc_spark.output.column_sets import EVIDENCE

# A rule that holds is expected at least as often as one peer in 32 would make it, so that its adjusted lift is finite.
MIN_EXPECTED = 1 / 32


class Evidence(NamedTuple):
    """How one rule fares against a baseline."""

    support: int
    antecedent_support: int
    expected: float
    # This is the logarithm of the p-value, which still ranks rules when the p-value itself is too small for a double.
    log_p: float

    @property
    def adjusted_lift(self) -> float:
        return self.support / self.expected if self.expected else math.nan

    @property
    def excess(self) -> float:
        return self.support - self.expected


def evidence_of(counts: Int64Array) -> list[Evidence]:
    """The hits are a sum of trials of unequal chances. A binomial of the same mean has the heavier upper tail."""
    return [
        Evidence(
            row[SUPPORT],
            row[ANTECEDENT_SUPPORT],
            max(row[EXPECTED] / ONE, MIN_EXPECTED if row[SUPPORT] else 0),
            log_binomial_tail(row[HITS], row[TRIALS], row[CHANCE] / ONE),
        )
        for row in counts.tolist()
    ]


def log_binomial_tail(hits: int, trials: int, mean: float) -> float:
    """Return the log of the chance of this many hits or more. It is taken as 1 unless they are above the mean."""
    if hits <= mean + 1e-6:
        return 0.0
    chance, misses = mean / trials, trials - hits
    log_first = _log_choose(trials, hits) + hits * math.log(chance) + misses * math.log1p(-chance)
    return _log_sum(
        log_first, ((trials - count) / (count + 1) * chance / (1 - chance) for count in range(hits, trials))
    )


def log_hypergeometric_tail(hits: int, draws: int, marked: int, total: int) -> float:
    """Fisher's exact test: the log of the chance that this many or more of the draws are marked."""
    if hits * total <= draws * marked:
        return 0.0
    log_first = _log_choose(marked, hits) + _log_choose(total - marked, draws - hits) - _log_choose(total, draws)
    ratios = (
        (marked - count) * (draws - count) / ((count + 1) * (total - marked - draws + count + 1))
        for count in range(hits, min(draws, marked))
    )
    return _log_sum(log_first, ratios)


def _log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)


def _log_sum(log_first: float, ratios: Iterable[float]) -> float:
    """Add up falling probabilities, given the first and the ratio of each to the one before."""
    term = total = 1.0
    for ratio in ratios:
        term *= ratio
        total += term
        if term < 1e-13 * total:
            break
    return min(log_first + math.log(total), 0.0)


def q_values(log_ps: Sequence[float]) -> NDArray[np.float64]:
    """Benjamini and Hochberg's adjustment: the least false discovery rate at which each test is accepted."""
    p_values = np.array(list(map(math.exp, log_ps)))
    order, adjusted = np.argsort(-p_values), np.empty(len(p_values))
    adjusted[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return adjusted


def significance_table(evidence: list[Evidence]) -> pa.Table:
    """Return the EVIDENCE of rules that were tested together. The adjusted lift is null where nothing is expected."""
    log_ps = [each.log_p for each in evidence]
    columns = [
        [each.expected for each in evidence],
        [each.adjusted_lift for each in evidence],
        list(map(math.exp, log_ps)),
    ]
    return pa.table([pa.array(each, pa.float64(), from_pandas=True) for each in (*columns, q_values(log_ps))], EVIDENCE)


def with_columns(table: pa.Table, more: pa.Table) -> pa.Table:
    return pa.table([*table.columns, *more.columns], [*table.column_names, *more.column_names])


def with_significance(rules: pa.Table, counts: Int64Array) -> pa.Table:
    return with_columns(rules, significance_table(evidence_of(counts)))
