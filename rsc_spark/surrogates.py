"""Python text can hold lone surrogates, which stand for bytes that were not decoded. UTF-8 and Arrow cannot."""

from __future__ import annotations

from rsc_spark.errors import InputError


def escaped(text: str) -> str:
    """Write each surrogate as its escape sequence, as `repr` does."""
    return text.encode(errors="backslashreplace").decode()


def surrogate_problem(holder: str, text: str, fix: str) -> str:
    return (
        f"{holder} has a surrogate character, which is not valid Unicode, in {text[:200]!r}. "
        f"That usually comes from decoding text in the wrong encoding. {fix}"
    )


def refuse_surrogates(holder: str, text: str, fix: str = "Remove or replace the character.") -> str:
    """Return the text, or raise an error that names its `holder`."""
    if escaped(text) != text:
        raise InputError(surrogate_problem(holder, text, fix))
    return text
