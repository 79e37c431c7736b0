"""The supervisor's child processes, each with a connection back to it.

They are forked, so that none has to import Scapy and the protocol again.
"""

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
    """A child process that runs `work(connection)`, as its parent sees it.

    `title` names it in error messages. It closes all descriptors but those in `keep_open`. Messages
    in both directions are tuples that start with a word for their kind.
    """

    def __init__(
        self, title: str, work: Callable[[Connection], None], keep_open: Collection[int]
    ) -> None:
        self.title = title
        self.connection, far = Pipe()
        sys.stdout.flush()
        self._pid = os.fork()
        if self._pid == 0:
            _work_and_exit(work, far, keep_open)
        far.close()

    def fileno(self) -> int:
        return self.connection.fileno()

    def send(self, *message: object) -> None:
        with contextlib.suppress(ConnectionError):  # `receive` will say how it died.
            self.connection.send(message)

    def receive(self) -> tuple[Any, ...]:
        """Wait for its next message. Raises `RunError` if it has failed or died."""
        try:
            message: tuple[Any, ...] = self.connection.recv()
        except (EOFError, ConnectionError):
            status = self.wait()
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise RunError(f"{self.title} ended unexpectedly ({how})") from None
        if message[0] == "exception":
            raise RunError(f"{self.title} failed:\n{message[1]}")
        if message[0] == "run_error":
            raise RunError(message[1])
        return message

    def kill(self) -> None:
        os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> int:
        """Wait for it to end. Returns its exit status, or minus the number of the fatal signal."""
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])


def open_descriptors() -> set[int]:
    """This process's open descriptors, without the one that was opened to list them."""
    listed = [int(entry.name) for entry in Path("/proc/self/fd").iterdir()]
    return {number for number in listed if Path(f"/proc/self/fd/{number}").exists()}


def processor_times_s() -> tuple[float, float]:
    """How long this process has run, and how long it has waited for a processor."""
    try:
        with open("/proc/self/schedstat", "rb", buffering=0) as statistics:  # noqa: PTH123
            # The second of its three numbers is the time on the run queue, in nanoseconds.
            waited_s = int(statistics.read(64).split()[1]) * 1e-9
    except OSError:
        waited_s = 0.0
    return time.process_time(), waited_s


def _work_and_exit(
    work: Callable[[Connection], None], connection: Connection, keep_open: Collection[int]
) -> NoReturn:
    """The child's side: do the work, and report any exception to the parent."""
    try:
        # `select` takes only descriptors below 1024. Close those that were the supervisor's, and
        # then move the connection down to a low number.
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
        connection.send(("run_error", str(error)))
    except BaseException:
        connection.send(("exception", traceback.format_exc().rstrip()))
    finally:
        os._exit(0)
