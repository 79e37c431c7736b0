"""Notices what a live run's commands do that its scenario, and so its optimum, does not know.

That is traffic of their own, such as iperf's, and changes to a node's queues or interfaces that
were made with `tc` or `ip` in place of an event.
"""

import contextlib
import math
import socket
import struct
from collections import Counter
from collections.abc import Iterator

from emulation.engines.mininet.network.builder import Network
from emulation.engines.mininet.process.programs import FIRST_TCP_PORT
from hostapps import wire
from hostapps.sockets import netlink
from hostapps.sockets.ring import ETH_P_IP, Instruction, Ring
from hostapps.units import mbps
from topologies.model.changes import Hop

_ETH_P_ALL = 0x0003
"""Only a socket for all protocols sees a frame before tc redirects it."""
_RING_SLOTS = 16_384
"""Holds the headers of 160,000 frames a second between two samples: more than a run can carry."""
_IP_LENGTH_AT = slice(2, 4)

# Classic BPF. The last two offsets are the kernel's own facts of a frame (<linux/filter.h>).
_LOAD_HALF, _LOAD_BYTE, _RETURN = 0x28, 0x30, 0x06
_IF_EQUAL, _IF_AT_LEAST, _IF_ANY_BIT = 0x15, 0x35, 0x45
_FRAGMENT_AT, _PROTOCOL_AT, _ETHERTYPE_AT, _DIRECTION_AT = 6, 9, 0xFFFFF000, 0xFFFFF004
_FRAGMENT_OFFSET_BITS = 0x1FFF
_ICMP_UNREACHABLE, _ICMP_TIME_EXCEEDED = 3, 11

# From <linux/netlink.h>, <linux/rtnetlink.h> and <linux/if.h>.
_SOL_NETLINK, _NETLINK_NO_ENOBUFS = 270, 5  # A full socket loses notifications without an error.
_RTMGRP_LINK_AND_TC = 0x1 | 0x8
_RTM_NEWLINK = 16
_LINK_FLAGS = struct.Struct("=8xI")  # ifinfomsg
_IFF_UP = 0x1
_NOTICE_BYTES = 256
"""Enough for a notification's headers, which are all that is read."""


class OtherTraffic:
    """Counts the frames on each link that are not the agents', cross traffic or a TCP flow's.

    It must be made in the middle namespace, through which all links of a live run pass.
    """

    def __init__(self, network: Network) -> None:
        layout = network.layout
        accept = _other_traffic_filter(len(layout.deployment.scenario.tcp_flows))
        self._ring = Ring(
            wire.IP_BYTES, _RING_SLOTS, accept=accept, strip_ethernet=True, ethertype=_ETH_P_ALL
        )
        self._hops = {
            socket.if_nametoindex(near.middle): (near.node, far.node)
            for link in layout.links
            for near, far in link.directions()
        }
        self._second = 0
        self._bytes: Counter[Hop] = Counter()
        """In that second of the run."""
        self._first_second: int | None = None
        self._peak: tuple[int, Hop] = (0, ("", ""))

    def warning(self, time_s: float) -> str | None:
        """Count the frames since the last call. If there were any, describe all so far."""
        if math.floor(time_s) != self._second:
            self._second, self._bytes = math.floor(time_s), Counter()
        frames = [frame for frame in self._ring.take(_RING_SLOTS) if frame[1] in self._hops]
        if not frames:
            return None
        for header, interface, _ in frames:
            frame_bytes = int.from_bytes(header[_IP_LENGTH_AT]) + wire.ETHERNET_BYTES
            self._bytes[self._hops[interface]] += frame_bytes
        if self._first_second is None:
            self._first_second = self._second
        self._peak = max(self._peak, *((size, hop) for hop, size in self._bytes.items()))
        peak_bytes, (a, b) = self._peak
        return (
            f"the optimum does not know of the traffic that commands sent between "
            f"{self._first_second} and {self._second + 1} s: up to {mbps(peak_bytes, 1.0):.2g} "
            f"Mbit/s, from {a!r} to {b!r}"
        )


def _other_traffic_filter(tcp_flows: int) -> list[Instruction]:
    """The BPF program that takes the IP header of each arriving frame that is not the run's own."""
    first_port, end_port = FIRST_TCP_PORT, FIRST_TCP_PORT + tcp_flows
    source_port_at, destination_port_at = wire.IP_BYTES, wire.IP_BYTES + 2
    # A line is a label, a code, where to go on if true and if false ("": next line), a constant.
    lines = [
        ("", _LOAD_HALF, "", "", _DIRECTION_AT),
        ("", _IF_EQUAL, "skip", "", socket.PACKET_OUTGOING),
        ("", _LOAD_HALF, "", "", _ETHERTYPE_AT),
        ("", _IF_EQUAL, "", "skip", ETH_P_IP),
        ("", _LOAD_HALF, "", "", _FRAGMENT_AT),  # Later fragments have no ports to go by.
        ("", _IF_ANY_BIT, "skip", "", _FRAGMENT_OFFSET_BITS),
        ("", _LOAD_BYTE, "", "", _PROTOCOL_AT),
        ("", _IF_EQUAL, "udp", "", socket.IPPROTO_UDP),
        ("", _IF_EQUAL, "tcp", "", socket.IPPROTO_TCP),
        ("", _IF_EQUAL, "skip", "", socket.IPPROTO_IGMP),
        ("", _IF_EQUAL, "", "take", socket.IPPROTO_ICMP),
        ("", _LOAD_BYTE, "", "", wire.IP_BYTES),  # Agents' probes are, and draw, ICMP errors.
        ("", _IF_EQUAL, "skip", "", _ICMP_UNREACHABLE),
        ("", _IF_EQUAL, "skip", "take", _ICMP_TIME_EXCEEDED),
        ("udp", _LOAD_HALF, "", "", destination_port_at),
        ("", _IF_EQUAL, "skip", "take", wire.PORT),
        ("tcp", _LOAD_HALF, "", "", source_port_at),
        ("", _IF_AT_LEAST, "", "to", first_port),
        ("", _IF_AT_LEAST, "", "skip", end_port),
        ("to", _LOAD_HALF, "", "", destination_port_at),
        ("", _IF_AT_LEAST, "", "take", first_port),
        ("", _IF_AT_LEAST, "take", "skip", end_port),
        ("take", _RETURN, "", "", wire.IP_BYTES),
        ("skip", _RETURN, "", "", 0),
    ]
    labels = [line[0] for line in lines]

    def distance(index: int, label: str) -> int:
        return labels.index(label) - index - 1 if label else 0

    return [
        (code, distance(index, if_true), distance(index, if_false), constant)
        for index, (_, code, if_true, if_false, constant) in enumerate(lines)
    ]


class OtherChanges:
    """Listens to the kernel's notifications of changed queues and of interfaces that go down."""

    def __init__(self, network: Network) -> None:
        self._sockets = {}
        for node in network.layout.nodes:
            with network.namespace(node).entered():
                listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
            listener.bind((0, _RTMGRP_LINK_AND_TC))
            listener.setsockopt(_SOL_NETLINK, _NETLINK_NO_ENOBUFS, 1)
            listener.setblocking(False)
            self._sockets[node] = listener

    def changed_nodes(self) -> list[str]:
        """The nodes on which there was such a change since the last call."""
        return [node for node, listener in self._sockets.items() if sum(_are_changes(listener))]


def _are_changes(listener: socket.socket) -> Iterator[bool]:
    """Read all notifications that wait, and say of each whether it tells of a change."""
    with contextlib.suppress(BlockingIOError):
        while notice := listener.recv(_NOTICE_BYTES):
            _, kind, _, sequence, _ = netlink.HEADER.unpack_from(notice)
            if kind == _RTM_NEWLINK:  # An interface that is still up was, say, opened by tcpdump.
                yield not _LINK_FLAGS.unpack_from(notice, netlink.HEADER.size)[0] & _IFF_UP
            else:  # The kernel also tells of each reading by a `QueueReader`, which has no number.
                yield sequence != 0
