"""A lock with which sweeps and reproductions make one Mininet run at a time.

Runs beside each other compete for the processors, and may then not be valid.

The lock is the name of an abstract Unix socket. It has no file and no owner, so it holds between
all users of one network namespace, and the kernel frees it however its holder ends. Nothing can
connect to it.
"""

import errno
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from emulation.engines.mininet.machine import require_linux

_NAME = "\0faircast-mininet-turn"
_POLL_S = 0.1
"""How often to try for the lock: short beside a run, and too seldom to disturb one."""


@contextmanager
def mininet_lock(waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold the machine's lock. `waiting` is called while another process has it, and may raise."""
    require_linux()
    with socket.socket(socket.AF_UNIX) as lock:
        while not _try_acquire(lock):
            waiting()
            time.sleep(_POLL_S)
        yield


def _try_acquire(lock: socket.socket) -> bool:
    try:
        lock.bind(_NAME)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return False
    return True
