"""Ctrl-C, and a scheduler's SIGTERM, end a command within seconds whatever it is doing."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Iterator

MESSAGE = "Interrupted."
_GRACE_SECONDS = 3


@contextlib.contextmanager
def watched() -> Iterator[threading.Event]:
    """Yield an event that an interrupt sets.

    An interrupt raises KeyboardInterrupt, so that the command can tidy up. But Python raises it only between
    calls of native code, and Numba's compiler may swallow it, so a thread ends the process if it lingers.
    That is safe, since output is published by a rename.
    """
    interrupted, over = threading.Event(), threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return
    sender, receiver = socket.socketpair()
    sender.setblocking(False)

    def watch() -> None:
        with receiver:
            while number := receiver.recv(1):
                if number[0] in (signal.SIGINT, signal.SIGTERM):
                    interrupted.set()
                    if not over.wait(_GRACE_SECONDS):
                        with contextlib.suppress(OSError):
                            os.write(2, f"\n{MESSAGE}\n".encode())
                        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    previous_socket = signal.set_wakeup_fd(sender.fileno())
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield interrupted
    finally:
        over.set()
        signal.signal(signal.SIGTERM, previous_handler or signal.SIG_DFL)
        signal.set_wakeup_fd(previous_socket)
        sender.close()
