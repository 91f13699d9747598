"""How Ctrl-C and SIGTERM end a command: soon, with no worker and no scratch folder left.

The signal's handler ends the workers and raises `Stopped`. But Python runs a handler only between two calls into
compiled code, and one such call can take a minute. So a thread watches too, and ends the process if that is late.
"""

import os
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

SIGNALS = (signal.SIGINT, signal.SIGTERM)
MOVING_FILES = threading.Lock()  # while it is held, the watcher waits
_GRACE = 2.0  # seconds that the command has to end by itself
_ENDED = 0  # sent to the watcher in place of a signal's number
_scratch_folders: set[str] = set()


class Stopped(BaseException):
    """Not a KeyboardInterrupt, which a search would catch, to go on with its best run so far."""


def exit_status(number: int) -> int:
    """Says that a signal ended the command, and returns the status that shells use for that."""
    print("ncs: interrupted", file=sys.stderr, flush=True)
    return 128 + number


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".ncs-", dir=parent, ignore_cleanup_errors=True) as name:
        _scratch_folders.add(name)
        yield Path(name)


def _descendants() -> set[psutil.Process]:
    return set(psutil.Process().children(recursive=True))


def _end_workers(spared: set[psutil.Process]) -> None:
    """By SIGTERM, which joblib's trackers outlive, to remove what the workers leave."""
    for process in _descendants() - spared:
        with suppress(psutil.Error):
            process.terminate()


def _watch(signals: socket.socket, ended: threading.Event, spared: set[psutil.Process]) -> None:
    number = None
    while number not in (*SIGNALS, _ENDED):
        number = signals.recv(1)[0]
    if ended.wait(_GRACE):
        return
    with MOVING_FILES:
        _end_workers(spared)
        for name in list(_scratch_folders):
            shutil.rmtree(name, ignore_errors=True)
        os._exit(exit_status(number))


@contextmanager
def _watched(spared: set[psutil.Process]) -> Iterator[None]:
    reader, writer = socket.socketpair()
    ended = threading.Event()
    watcher = threading.Thread(target=_watch, args=(reader, ended, spared), daemon=True)
    with reader, writer:
        writer.setblocking(False)
        before = signal.set_wakeup_fd(writer.fileno())  # it gets each signal's number at once
        watcher.start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
            ended.set()
            writer.send(bytes([_ENDED]))
            watcher.join()


@contextmanager
def stoppable() -> Iterator[None]:
    """Within it, either signal raises `Stopped` with the signal's number."""
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield
        return
    spared = _descendants()
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        if not received:  # a second signal must not cut the cleaning up short
            received.append(number)
            _end_workers(spared)
            raise Stopped(number)

    before = {number: signal.signal(number, stop) for number in SIGNALS}
    try:
        with _watched(spared):
            yield
    except Exception:
        if received:  # the error only follows from the workers' end
            raise Stopped(received[0]) from None
        raise
    finally:
        if received:
            _end_workers(spared)
        for number, handler in before.items():
            signal.signal(number, handler)
