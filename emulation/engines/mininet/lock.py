"""One Mininet run at a time on a machine, so that runs do not disturb each other.

The lock is the name of an abstract Unix socket. It has no file and no owner, so it holds between
users, and the kernel frees it however its holder ends. Nothing can connect to it.
"""

import errno
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAME = "\0faircast-mininet-turn"
_POLL_S = 0.1


@contextmanager
def mininet_turn(waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold the machine's lock. `waiting` is called while another has it, and may raise."""
    from emulation.engines.mininet.machine import require_linux

    require_linux()
    with socket.socket(socket.AF_UNIX) as lock:
        while not _taken(lock):
            waiting()
            time.sleep(_POLL_S)
        yield


def _taken(lock: socket.socket) -> bool:
    try:
        lock.bind(_NAME)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return False
    return True
