"""A small netlink client (netlink(7)), and a reader of a queue's counters that is built on it.

The kernel is asked directly because running `tc` takes a thousand times longer.
"""

import os
import socket
import struct
from collections.abc import Iterator

from hostapps.agent import LinkCounters

# From linux/netlink.h.
HEADER = struct.Struct("=IHHII")  # nlmsghdr: length, type, flags, sequence, sender's ID
REQUEST = 0x1  # NLM_F_REQUEST
ECHO = 0x8  # NLM_F_ECHO
DUMP = 0x300  # NLM_F_DUMP
_NLMSG_ERROR = 2
_NLMSG_DONE = 3
_ATTRIBUTE = struct.Struct("=HH")  # nlattr: length, type

# From linux/rtnetlink.h and linux/pkt_sched.h.
_RTM_GETQDISC = 38
_TC_MESSAGE = struct.Struct("=4xiIII")  # tcmsg: interface, handle, parent, info
_TC_H_ROOT = 0xFFFFFFFF
_TCA_STATS = 3
_TC_STATS = struct.Struct("=QII16xI")  # tc_stats: bytes, packets, drops, backlog

_RECEIVE_BYTES = 32768
"""The kernel packs the answers of a dump into datagrams of up to this size."""


def _aligned(length: int) -> int:
    """Messages and attributes are padded to a multiple of four bytes."""
    return (length + 3) & ~3


def ask(connection: socket.socket, kind: int, flags: int, body: bytes) -> Iterator[bytes]:
    """Send one request on the netlink socket `connection`, and yield the body of each answer.

    Raises:
        OSError: If the kernel answers with an error.
    """
    connection.send(HEADER.pack(HEADER.size + len(body), kind, REQUEST | flags, 0, 0) + body)
    while True:
        data = connection.recv(_RECEIVE_BYTES)
        while data:
            length, answer_kind, *_ = HEADER.unpack_from(data)
            if answer_kind in (_NLMSG_ERROR, _NLMSG_DONE):
                if code := -struct.unpack_from("=i", data, HEADER.size)[0]:
                    raise OSError(code, os.strerror(code))
                return
            yield data[HEADER.size : length]
            data = data[_aligned(length) :]
        if not flags & DUMP:
            return


def attribute(body: bytes, offset: int, wanted: int) -> bytes:
    """The value of the attribute of type `wanted`, among those from `offset` on; b"" if absent."""
    while offset < len(body):
        length, kind = _ATTRIBUTE.unpack_from(body, offset)
        if kind == wanted:
            return body[offset + _ATTRIBUTE.size : offset + length]
        offset += _aligned(length)
    return b""


class QueueReader:
    """Reads the queues of the network namespace in which it was made, even from another one."""

    def __init__(self) -> None:
        self._connection = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def read(self, interface_index: int) -> LinkCounters:
        """The counters of an interface's root queueing discipline."""
        return self.read_with_packets(interface_index)[0]

    def read_with_packets(self, interface_index: int) -> tuple[LinkCounters, int]:
        """As `read`, with the number of packets sent, which wraps at 2^32."""
        request = _TC_MESSAGE.pack(interface_index, 0, _TC_H_ROOT, 0)
        (answer,) = ask(self._connection, _RTM_GETQDISC, ECHO, request)
        statistics = attribute(answer, _TC_MESSAGE.size, _TCA_STATS)
        sent_bytes, sent_packets, dropped_packets, backlog_bytes = _TC_STATS.unpack_from(statistics)
        return LinkCounters(sent_bytes, backlog_bytes, dropped_packets), sent_packets
