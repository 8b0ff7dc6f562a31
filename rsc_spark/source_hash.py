"""A digest of the package's code, since two builds of one version may differ."""

from __future__ import annotations

import hashlib
from collections.abc import Collection
from importlib import resources


def hash_sources(package: str, skipped: Collection[str] = ()) -> str:
    """Hash the package's Python files, except those in its folders that are named in `skipped`."""
    root = resources.files(package)
    digest, folders = hashlib.sha256(), [root]
    while folders:
        folder = folders.pop()
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
            if entry.is_dir() and not (folder is root and entry.name in skipped):
                folders.append(entry)
            elif entry.name.endswith(".py"):
                digest.update(entry.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
