"""Judges whether text that is not UTF-8 is really Windows-1252, in which nearly any bytes can be decoded.

Western text has an accented letter or a sign here and there among plain letters. Other scripts give whole words of
them. The judgement never chooses another encoding, because a few short names are too little evidence for that.
"""

from __future__ import annotations

import itertools
import re

from rsc_spark.ingest.readers.text_lines import NAME_THE_ENCODING, WINDOWS_1252, BadLine, excerpt

_ENOUGH_RUNS = 20_000
_RUN = re.compile(rb"[\x80-\xff]+")
_FOREIGN = re.compile(
    rb"(?<![A-Za-z])([\xa1-\xfe])(?!\1)[\xa1-\xfe](?![A-Za-z\x80-\xff])"  # One Chinese or Korean character.
    rb"|(?<=[A-Za-z])[\xa3\xa5\xb3\xb9\xbf][\x80-\xff]?[a-z]"  # A Polish letter, which becomes a sign inside a word.
    rb"|\x83"  # Japanese katakana.
    rb"|[\xc2\xc3][\x80-\xbf]|\xe2\x80"  # UTF-8, in a file that is damaged elsewhere.
)


class WesternEvidence:
    """Counts the characters beyond ASCII, and those of them that Western text would not have."""

    def __init__(self) -> None:
        self._runs = self._characters = self._foreign = 0
        self._example = (0, "")

    def add(self, chunk: bytes, first_line: int) -> None:
        """Look at a chunk that was decoded as Windows-1252."""
        if self._runs >= _ENOUGH_RUNS or chunk.isascii():
            return
        raw = chunk.decode().encode(WINDOWS_1252)
        for run in itertools.islice(_RUN.finditer(raw), _ENOUGH_RUNS - self._runs):
            self._runs += 1
            self._characters += len(run[0])
            letters = {byte for byte in run[0] if byte >= 0xC0}
            if (letters and len(set(run[0]) - set(b"\x80\x85\x92\x93\x94\xa0\xab\xbb")) > 2) or _FOREIGN.match(
                raw, run.start()
            ):
                if not self._foreign:
                    text = raw[run.start() : raw.find(b"\n", run.start())].decode(WINDOWS_1252)
                    self._example = (first_line + raw.count(b"\n", 0, run.start()), text)
                self._foreign += len(run[0])

    def check(self) -> None:
        if self._foreign * 3 > self._characters:
            line, text = self._example
            raise BadLine(
                line, f"the text is not UTF-8, and as Windows-1252 it would read {excerpt(text)}. {NAME_THE_ENCODING}"
            )
