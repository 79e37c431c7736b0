"""A pool of sockets for sending, so that a link's queue fills before the sockets do.

The kernel charges a packet to its socket until it leaves the queue, and without privilege a
socket's buffer holds as few as 180 packets. With one socket, a longer queue would never fill, and
one full link would stop the node from sending on its other links. So when a socket is full, another
takes over.
"""

import contextlib
import errno
import socket
from collections import deque
from collections.abc import Callable
from typing import Any

BUFFER_BYTES = 1 << 22
"""The buffer asked for on every socket: generous, as the kernel cuts it down to `net.core.wmem_max`
or `rmem_max`."""
LOST_IN_NETWORK = frozenset(
    {errno.ENOBUFS, errno.ENETUNREACH, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ECONNREFUSED}
)
"""Errors for a full queue or a missing route: losses in the network, and not in the node."""
_MAX_SOCKETS = 256
"""Bounds the file descriptors of one pool, and still lets 46,000 packets or more be queued."""

EnterNamespace = Callable[[], contextlib.AbstractContextManager[None]]
"""Enters the node's network namespace, for a process that serves several nodes."""


def open_link_socket(interface: str) -> socket.socket:
    """A packet socket that sends whole Ethernet frames on an interface, and receives nothing.

    It is bound, as naming the interface at each send would cost one more system call.
    """
    opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    opened.bind((interface, 0))
    return opened


def open_raw_socket() -> socket.socket:
    """A socket that sends whole IP packets, which the kernel routes. It needs CAP_NET_RAW."""
    opened = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    opened.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
    return opened


class SocketPool:
    """A pool of send-only sockets of one kind, which grows when all of them are full.

    Args:
        open_socket: Opens one more socket.
        enter_namespace: Enters the network namespace in which to open it.

    Attributes:
        dropped: Packets for which no socket had room, with the pool at its largest.
    """

    def __init__(
        self,
        open_socket: Callable[[], socket.socket],
        enter_namespace: EnterNamespace = contextlib.nullcontext,
    ) -> None:
        self._enter_namespace = enter_namespace
        self.dropped = 0
        self._open_socket = open_socket
        self._sockets = deque([self._open()])

    def send(self, packet: bytes, destination: tuple[str, int] | None = None) -> None:
        """Send without blocking. A bound socket needs no `destination`."""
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
        """The sockets' `getsockname()`. For a packet socket, it ends in the Ethernet address."""
        return self._sockets[0].getsockname()

    def close(self) -> None:
        for each in self._sockets:
            each.close()

    def _open(self) -> socket.socket:
        with self._enter_namespace():
            opened = self._open_socket()
        opened.setblocking(False)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BUFFER_BYTES)
        return opened
