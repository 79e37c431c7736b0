"""Processes forked from the warm supervisor, each with a connection back to it."""

import contextlib
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Collection
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

from emulation.errors import RunError


class Worker:
    """Runs `work(connection)`. It ends when the run does, unless it fails first."""

    def __init__(
        self, title: str, work: Callable[[Connection], None], keep_open: Collection[int]
    ) -> None:
        self.title = title
        self.connection, far = Pipe()
        sys.stdout.flush()
        self._id = os.fork()
        if self._id == 0:
            _work_and_exit(work, far, keep_open)
        far.close()

    def fileno(self) -> int:
        return self.connection.fileno()

    def tell(self, *message: object) -> None:
        with contextlib.suppress(ConnectionError):  # `hear` will say how it died.
            self.connection.send(message)

    def hear(self) -> tuple[Any, ...]:
        """Its next message. A failure or a death stops the run."""
        try:
            message: tuple[Any, ...] = self.connection.recv()
        except (EOFError, ConnectionError):
            status = self.wait()
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise RunError(f"{self.title} ended unexpectedly ({how})") from None
        if message[0] == "failed":
            raise RunError(f"{self.title} failed:\n{message[1]}")
        if message[0] == "stopped":
            raise RunError(message[1])
        return message

    def kill(self) -> None:
        os.kill(self._id, signal.SIGKILL)

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self._id, 0)[1])


def open_descriptors() -> set[int]:
    listed = [int(entry.name) for entry in Path("/proc/self/fd").iterdir()]
    return {number for number in listed if Path(f"/proc/self/fd/{number}").exists()}


def processor_times_s() -> tuple[float, float]:
    """How long this process has run, and how long it has waited for a processor."""
    try:
        with open("/proc/self/schedstat", "rb", buffering=0) as statistics:  # noqa: PTH123
            waited_s = int(statistics.read(64).split()[1]) * 1e-9
    except OSError:
        waited_s = 0.0
    return time.process_time(), waited_s


def _work_and_exit(
    work: Callable[[Connection], None], connection: Connection, keep_open: Collection[int]
) -> NoReturn:
    try:
        # `select` takes only descriptors below 1024, so free the supervisor's and move down.
        first = 0
        for kept in (*sorted({*keep_open, connection.fileno()}), os.sysconf("SC_OPEN_MAX")):
            if first < kept:
                os.closerange(first, kept)
            first = kept + 1
        with connection:
            moved = Connection(os.dup(connection.fileno()))
        connection = moved
        work(connection)
    except RunError as error:
        connection.send(("stopped", str(error)))
    except BaseException:
        connection.send(("failed", traceback.format_exc().rstrip()))
    finally:
        os._exit(0)
