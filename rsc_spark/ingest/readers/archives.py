"""Opens zip archives, and limits how far an archive or a document may expand. Nothing is unpacked to disk."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rsc_spark.errors import InputError

if TYPE_CHECKING:
    from zipfile import ZipFile

MAX_UNPACKED_BYTES = 2 << 30
MAX_EXPANSION = 200  # Real exports shrink to between a third and a fiftieth of their size.
ALWAYS_ALLOWED_BYTES = 64 << 20
MAX_MEMBERS = 10_000


def looks_like_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def unpacked_limit(packed: int) -> int:
    """Return the bytes that a file of this size may hold. One that is read whole has MAX_UNPACKED_BYTES too."""
    return max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * packed)


def check_size(path: str, packed: int, unpacked: int) -> None:
    limit = min(MAX_UNPACKED_BYTES, unpacked_limit(packed))
    if unpacked > limit:
        raise InputError(
            f"{path} holds more than {limit >> 20:,} MiB, which is the limit for an archive or a document of its "
            "size. Unpack or divide it, or save it as CSV or Parquet."
        )


def limited(pieces: Iterable[bytes], path: str, packed: int) -> Iterator[bytes]:
    """Pass on the unpacked pieces of a file of `packed` bytes, and raise once they exceed its limit."""
    total = 0
    for piece in pieces:
        total += len(piece)
        check_size(path, packed, total)
        yield piece


@contextmanager
def opened_zip(path: str, content: bytes) -> Iterator[ZipFile]:
    """Open an archive that is within the limits. `zipfile` never gives more of a member than its declared size."""
    import lzma
    import zipfile
    import zlib

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            if len(members) > MAX_MEMBERS:
                raise InputError(f"{path} holds more files than the limit of {MAX_MEMBERS:,}. Unpack it.")
            if any(member.flag_bits & 1 for member in members):
                raise InputError(f"{path} is protected by a password. Unpack it first.")
            check_size(path, len(content), sum(member.file_size for member in members))
            yield archive
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        EOFError,
        NotImplementedError,
        OSError,
        ValueError,
    ) as error:
        raise InputError(f"Cannot read {path} as a zip archive ({error}). Unpack it, or fetch it again.") from None
