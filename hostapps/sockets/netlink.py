"""A queue's counters, asked of the kernel directly: running `tc` takes a thousand times longer."""

import os
import socket
import struct
from collections.abc import Iterator

from hostapps.agent import LinkCounters

HEADER = struct.Struct("=IHHII")
"""nlmsghdr: length, type, flags, sequence, port."""
REQUEST, ECHO, DUMP = 0x1, 0x8, 0x300

_ERROR, _DONE = 2, 3
_ATTRIBUTE = struct.Struct("=HH")
_RTM_GETQDISC = 38
_TC_MESSAGE = struct.Struct("=4xiIII")  # interface, handle, parent, info
_TC_H_ROOT = 0xFFFFFFFF
_TCA_STATS = 3
_TC_STATS = struct.Struct("=Q4xI16xI")  # bytes, drops, backlog


def ask(link: socket.socket, kind: int, flags: int, body: bytes) -> Iterator[bytes]:
    """The bodies of the answers to one request."""
    link.send(HEADER.pack(HEADER.size + len(body), kind, REQUEST | flags, 0, 0) + body)
    while True:
        data = link.recv(32768)
        while data:
            length, answer_kind, *_ = HEADER.unpack_from(data)
            if answer_kind in (_ERROR, _DONE):
                if code := -struct.unpack_from("=i", data, HEADER.size)[0]:
                    raise OSError(code, os.strerror(code))
                return
            yield data[HEADER.size : length]
            data = data[(length + 3) & ~3 :]
        if not flags & DUMP:
            return


def attribute(body: bytes, offset: int, wanted: int) -> bytes:
    """One of the attributes that start at `offset`, or nothing if it is absent."""
    while offset < len(body):
        length, kind = _ATTRIBUTE.unpack_from(body, offset)
        if kind == wanted:
            return body[offset + _ATTRIBUTE.size : offset + length]
        offset += (length + 3) & ~3
    return b""


class QueueReader:
    """Reads root queues of the network namespace in which it was made, from anywhere."""

    def __init__(self) -> None:
        self._link = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)

    def read(self, interface_index: int) -> LinkCounters:
        request = _TC_MESSAGE.pack(interface_index, 0, _TC_H_ROOT, 0)
        (answer,) = ask(self._link, _RTM_GETQDISC, ECHO, request)
        statistics = attribute(answer, _TC_MESSAGE.size, _TCA_STATS)
        sent_bytes, dropped_packets, backlog_bytes = _TC_STATS.unpack_from(statistics)
        return LinkCounters(sent_bytes, backlog_bytes, dropped_packets)
