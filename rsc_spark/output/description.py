"""What the terminal, the report and notebooks say about the rows of any kind of output."""

from __future__ import annotations

from dataclasses import dataclass, field

from rsc_spark.errors import InputError
from rsc_spark.formatting import format_amount, format_count
from rsc_spark.output.manifest import EVALUATION, MANIFEST, RECOMMENDATIONS, RULES, Manifest, Summary

_SETTINGS = ("timing", "baseline", "k", "include_seen", "live")  # The options of `evaluate` and `recommend`.


@dataclass(frozen=True)
class Description:
    """The facts about an output, besides its rows. Only mined and discovered rules have a `summary`."""

    kind: str
    rows: int
    version: str
    settings: Manifest = field(default_factory=dict)
    sequences: int | None = None
    dropped_rows: dict[str, int] = field(default_factory=dict)
    zeroed_rows: dict[str, int] = field(default_factory=dict)
    delay_unit: str | None = None
    item_names: dict[str, str] = field(default_factory=dict)
    summary: Summary | None = None

    @classmethod
    def of_summary(cls, summary: Summary) -> Description:
        shared = ("version", "sequences", "dropped_rows", "zeroed_rows", "delay_unit", "item_names")
        facts = {name: getattr(summary, name) for name in shared}
        return cls(RULES, summary.rules, settings=summary.options, summary=summary, **facts)

    @classmethod
    def of_manifest(cls, manifest: Manifest, folder_name: str) -> Description:
        """Describe a stored output. Only the count of rows is required, as release 0.1.0 stored little else."""
        kind = manifest["kind"]
        if kind == RULES:
            return cls.of_summary(Summary.from_json(manifest, folder_name))
        if kind not in (EVALUATION, RECOMMENDATIONS):
            raise InputError(f"{folder_name} holds {kind}, which this release cannot show. Upgrade rsc-spark.")
        if not isinstance(manifest.get("rows"), int):
            raise InputError(f"{MANIFEST} in {folder_name} is damaged: it has no count of rows.")
        optional = ("sequences", "dropped_rows", "zeroed_rows", "delay_unit", "item_names")
        facts = {name: manifest[name] for name in optional if name in manifest}
        settings = {name: manifest[name] for name in _SETTINGS if manifest.get(name) is not None}
        return cls(kind, manifest["rows"], str(manifest.get("version")), settings, **facts)

    @property
    def noun(self) -> str:
        return "recommendation" if self.kind == RECOMMENDATIONS else "rule"

    @property
    def is_discovery(self) -> bool:
        return self.summary is not None and self.summary.tested_rules is not None

    def headline(self, shown: int, sort: str | None = None) -> str:
        """What there is, and which part of it is displayed: `shown` rows, in the order of the column `sort`."""
        text = format_count(self.rows, self.noun)
        if 0 < shown < self.rows:
            text = f"The {'first' if sort or self.kind == RECOMMENDATIONS else 'best'} {shown:,} of {text}"
        if self.summary:
            text += _how_discovered(self.summary) if self.is_discovery else _how_mined(self.summary)
        elif self.sequences is not None:
            text += f", measured on {format_count(self.sequences, 'sequence')}."
        elif "k" in self.settings:
            text += f", at most {self.settings['k']} for each sequence."
        else:
            text += "."
        return text + (f" They are sorted by {sort}." if sort and shown > 1 else "")

    def caveats(self) -> list[str]:
        """A sentence for each thing that the rows leave out."""
        sentences = []
        if self.summary and (length := self.summary.complete_length):
            sentences.append(
                f"The search stopped early: the result is exact for rules of up to {length} items, and longer rules "
                "were not searched."
            )
        for template, counts in (("Dropped {}", self.dropped_rows), ("Kept {} at utility 0", self.zeroed_rows)):
            if total := sum(counts.values()):
                causes = ", ".join(f"{rows:,} {cause.replace('_', ' ')}" for cause, rows in counts.items() if rows)
                sentences.append(f"{template.format(format_count(total, 'row'))}: {causes}.")
        return sentences


def _how_mined(summary: Summary) -> str:
    options = summary.options
    limits = [f"utility >= {format_amount(summary.min_utility)}", f"confidence >= {options.get('min_confidence')}"]
    for name in ("lift", "improvement"):
        if options.get(f"min_{name}") is not None:
            limits.append(f"{name} >= {options[f'min_{name}']}")
    return f" with {_listed(limits)}, {_source(summary)}."


def _how_discovered(summary: Summary) -> str:
    options = summary.options
    chosen = [f"{name} {options[name]}" for name in ("min_support", "min_confidence", "max_length") if name in options]
    tested = format_count(summary.tested_rules or 0, "rule")
    return (
        f" that beat chance, {_source(summary)}. {tested} {'was' if summary.tested_rules == 1 else 'were'} tested on "
        f"{format_count(summary.held_out_sequences or 0, 'held-out sequence')} against the {options.get('baseline')} "
        f"baseline, for an adjusted lift >= {options.get('min_adjusted_lift')} at a false discovery rate of "
        f"{options.get('fdr')}. The candidates were chosen with {_listed(chosen).replace(' None', ' none')}."
    )


def _source(summary: Summary) -> str:
    sequences, events = format_count(summary.sequences, "sequence"), format_count(summary.events, "event")
    return f"from {sequences} ({events}, total utility {format_amount(summary.total_utility)})"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
