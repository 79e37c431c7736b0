"""A lock with which `sweep`, `evaluate` and `reproduce` make one Mininet run at a time.

Simultaneous runs compete for the processors. One that falls behind real time gives wrong rates, and
marks itself not valid. A single `faircast run` does not take the lock.

To hold the lock is to bind a Unix socket to an abstract name (unix(7)). Such a name has no file and
no permissions, so all users of a network namespace, usually the whole machine, share the lock. The
kernel frees it however its holder ends. The socket never listens, so nothing can connect to it.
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
    """Hold the lock. `waiting` is called after each failed try, and may raise to give up."""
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
