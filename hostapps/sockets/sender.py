"""Sending that only a link's own queue can refuse.

The kernel charges a packet to its socket until it leaves the queue, and without privilege a
socket's buffer holds as few as 180 packets. A longer queue would never fill, and one full link
would silence a node's others. So when a socket is full, another takes over.
"""

import contextlib
import errno
import socket
from collections import deque
from collections.abc import Callable
from typing import Any

BUFFER_BYTES = 1 << 22
"""Asked of every socket. The kernel grants at most `net.core.wmem_max` or `rmem_max`."""
LOST_IN_NETWORK = frozenset(
    {errno.ENOBUFS, errno.ENETUNREACH, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ECONNREFUSED}
)
"""A full queue or a missing route: the network's doing, as a loss further on would be."""
_MAX_SOCKETS = 256

AtHome = Callable[[], contextlib.AbstractContextManager[None]]
"""Enters the node's network namespace, for a process that serves several nodes."""


def open_link_socket(interface: str) -> socket.socket:
    """For whole frames. It is bound, as naming the interface would cost a system call a frame."""
    opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    opened.bind((interface, 0))
    return opened


def open_raw_socket() -> socket.socket:
    """For whole IP packets."""
    opened = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    opened.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
    return opened


class Sender:
    """As many send-only sockets of one kind as the packets in the queues need."""

    def __init__(
        self, open_socket: Callable[[], socket.socket], at_home: AtHome = contextlib.nullcontext
    ) -> None:
        self._at_home = at_home
        self.dropped = 0
        """Packets for which even the last socket had no room."""
        self._open_socket = open_socket
        self._sockets = deque([self._open()])

    def send(self, packet: bytes, destination: tuple[str, int] | None = None) -> None:
        sockets = self._sockets
        full = 0
        while True:
            try:
                if destination:
                    sockets[0].sendto(packet, destination)
                else:
                    sockets[0].send(packet)
            except BlockingIOError:
                full += 1
                if full < len(sockets):
                    sockets.rotate(-1)
                    continue
                if len(sockets) < _MAX_SOCKETS:
                    sockets.appendleft(self._open())
                    continue
                self.dropped += 1
            except OSError as error:
                if error.errno not in LOST_IN_NETWORK:
                    raise
            return

    def socket_name(self) -> Any:
        return self._sockets[0].getsockname()

    def close(self) -> None:
        for each in self._sockets:
            each.close()

    def _open(self) -> socket.socket:
        with self._at_home():
            opened = self._open_socket()
        opened.setblocking(False)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES)
        return opened
