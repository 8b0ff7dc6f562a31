"""Splits a column's name, such as `CUSTOMERNAME` or `Bestelldatum`, into words, and gives their meanings."""

from __future__ import annotations

import functools
import re
import unicodedata

from rsc_spark.ingest.columns.unit_names import named_unit
from rsc_spark.ingest.guessing.vocabulary import WORDS

UNKNOWN = "unknown"
_ENDINGS = ("", "s", "es", "n", "en", "а", "я")  # noqa: RUF001  Plurals, German joints and the Russian genitive.
_LONGEST_NAME = 80
# XES puts "case:" before every attribute of a case, and calls the name of anything "concept:name".
_XES_NAMES = {"caseconceptname": {"case", "id", "standard"}, "conceptname": {"activity", "standard"}}


def _fold(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\N{LATIN SMALL LETTER DOTLESS I}", "i"))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


_MEANINGS = {_fold(word): meaning for meaning, words in WORDS.items() for word in words.split()}


def meanings_of(name: str) -> frozenset[str]:
    """Return the keys of `WORDS` for the words in this name, and `UNKNOWN` if it has any other word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:_LONGEST_NAME])
    words = re.findall(r"[^\W\d_]+", _fold(spaced))
    if standard := _XES_NAMES.get("".join(words)):
        return frozenset(standard)
    found = {meaning for word in words for meaning in _whole_word(word) or _part_of_word(word)}
    if found == {UNKNOWN} and len(words) == 1 and (unit := named_unit(name)) in (*WORDS, "clock"):
        found = {"time" if unit == "clock" else str(unit)}  # An abbreviation such as `dd`, which `mine` knows.
    if "date" in found:
        found.add("time")
    if re.search(r"\btime (on|in|to)\b(?! (?:s|ms|sec|seconds|millis|utc)\b) ", " ".join(words)):
        found.add("duration")
    if name.startswith("case:") or {"status", "rating"} & found:
        found.add("property")
    if {"price", "cost"} & found and {"unit"} & set(words):
        found = found - {"property", "cost"} | {"price"}
    return frozenset(found - {"joint"})


@functools.lru_cache(4096)
def _whole_word(word: str) -> tuple[str, ...]:
    """Return the meanings of a word that consists entirely of known words, and otherwise nothing."""
    for cut in range(len(word), 0, -1):
        head, rest = word[:cut], word[cut:]
        if (meaning := _MEANINGS.get(head)) is None:
            continue
        if not rest:
            return (meaning,)
        if meaning == "joint" or (head.isascii() and cut < 3 and meaning != "id"):
            continue
        for tail in (rest.removeprefix(ending) for ending in _ENDINGS if rest.startswith(ending)):
            if not tail or (_whole_word(tail) and _whole_word(tail) != ("joint",)) or tail == "at":
                return (meaning, *_whole_word(tail))
    return ()


def _part_of_word(word: str) -> tuple[str, ...]:
    """Return the meanings of a known beginning and end. Short words would match by chance, except in Asian scripts."""
    shortest = 2 if unicodedata.east_asian_width(word[0]) == "W" else 5
    cuts = range(len(word) - 1, shortest - 1, -1)
    head = next((_MEANINGS[word[:cut]] for cut in cuts if word[:cut] in _MEANINGS), UNKNOWN)
    tail = next((_MEANINGS[word[-cut:]] for cut in cuts if word[-cut:] in _MEANINGS), UNKNOWN)
    return UNKNOWN, "time" if word.startswith("time") else head, word[-4:] if word.endswith(("time", "date")) else tail
