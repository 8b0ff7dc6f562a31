"""A digest of the package's code, since two builds of one version may differ."""

from __future__ import annotations

import hashlib
from importlib import resources


def hash_sources(*packages: str) -> str:
    digest, folders = hashlib.sha256(), list(map(resources.files, packages))
    while folders:
        for entry in sorted(folders.pop().iterdir(), key=lambda entry: entry.name):
            if entry.is_dir():
                folders.append(entry)
            elif entry.name.endswith(".py"):
                digest.update(entry.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
