"""Makes runs on one machine take turns at putting a result in place."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator

from rsc_spark.output.file_systems import Location


@contextlib.contextmanager
def locked(folder: Location) -> Iterator[None]:
    """Wait for a lock on a local folder. The system frees it if the process dies, so none is ever left behind.

    Nothing is locked if the folder does not exist, or if its file system has no such locks.
    """
    with contextlib.ExitStack() as held:
        if sys.platform != "win32" and folder.uri.startswith("file:"):
            import fcntl

            with contextlib.suppress(OSError):
                while True:
                    descriptor = os.open(folder.path, os.O_RDONLY)
                    held.callback(os.close, descriptor)
                    fcntl.flock(descriptor, fcntl.LOCK_EX)
                    # The run that held the lock may have removed the folder, and another may have made it again.
                    if os.path.samestat(os.fstat(descriptor), os.stat(folder.path)):  # noqa: PTH116
                        break
        yield
