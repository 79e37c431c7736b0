"""A node's links for multicast: packets in and out beneath the kernel's own forwarding.

A *port* is one of these links, and is named by the address of the neighbour that it leads to.

in:   all interfaces --> BPF filter --> one `Ring` --> wait out `delay_s` --> the node
out:  the node --> add Ethernet header --> `through` --> the interface's packet sockets
"""

import contextlib
import math
import socket
from bisect import bisect_right
from collections.abc import Callable, Mapping
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from hostapps import wire
from hostapps.agent import Address, LinkCounters
from hostapps.sockets.loop import GRACE_S, Loop
from hostapps.sockets.ring import ETH_P_IP, Ring
from hostapps.sockets.socket_pool import EnterNamespace, SocketPool, open_link_socket

Arrival = tuple[float, bytes, Address]
"""When an IP packet arrived, its bytes, and its port."""

Send = Callable[[bytes], None]

_MAX_READS = 512
"""Frames read in one go. More would save wake-ups under a flood, but hold up the timers."""

# Opcodes of classic BPF (linux/bpf_common.h).
_LOAD_BYTE = 0x30
_LOAD_SHORT = 0x28
_AND = 0x54
_JUMP_IF_EQUAL = 0x15
_RETURN = 0x06
_OUR_MULTICAST = (
    (_LOAD_BYTE, 0, 0, 16),  # The first byte of the destination address.
    (_AND, 0, 0, 0xF0),
    (_JUMP_IF_EQUAL, 0, 5, 0xE0),  # Refuse unless it is in 224.0.0.0/4.
    (_LOAD_BYTE, 0, 0, 9),  # The IP protocol.
    (_JUMP_IF_EQUAL, 0, 3, socket.IPPROTO_UDP),
    (_LOAD_SHORT, 0, 0, wire.IP_BYTES + 2),  # The UDP destination port.
    (_JUMP_IF_EQUAL, 0, 1, wire.PORT),
    (_RETURN, 0, 0, 0xFFFF),  # Accept the whole packet.
    (_RETURN, 0, 0, 0),  # Refuse.
)
_IDLE = LinkCounters(0, 0, 0)
_ARRIVAL_TIME = itemgetter(0)


class Attachment(NamedTuple):
    """The link to one neighbour."""

    interface: str
    counters: Callable[[], LinkCounters]
    delay_s: float = 0.0
    """Propagation delay that this end must add, by holding each packet that arrives."""
    through: Callable[[Send], Send] = lambda send: send
    """Wraps the function that sends a frame, so that a shaper can be put in front of it."""


class MulticastPorts:
    """Sends and receives the sessions' IP packets on each of a node's links.

    Args:
        loop: Serves the ring.
        attachments: The link at each port. A port that is missing here is a link that nothing uses:
            packets sent to it vanish, and its counters stay at 0.
        largest_frame_bytes: The largest frame that can arrive.
        slots: How many frames can wait to be read.
        enter_namespace: Enters the node's network namespace, for sockets that are opened later.

    Attributes:
        received: The number of packets delivered so far.
    """

    def __init__(
        self,
        loop: Loop,
        attachments: Mapping[Address, Attachment],
        largest_frame_bytes: int,
        slots: int = 1024,
        enter_namespace: EnterNamespace = contextlib.nullcontext,
    ) -> None:
        self.received = 0
        self._loop = loop
        self._attachments = attachments
        self._inputs = {
            socket.if_nametoindex(attachment.interface): (port, attachment.delay_s)
            for port, attachment in attachments.items()
        }
        self._ring = Ring(largest_frame_bytes, slots, accept=_OUR_MULTICAST, strip_ethernet=True)
        self._enter_namespace = enter_namespace
        self._senders: dict[Address, SocketPool] = {}
        """Each is opened when it is first used, as closing a packet socket takes milliseconds."""
        self._outputs: dict[tuple[Address, bytes], tuple[Send, bytes]] = {}
        self._held: list[Arrival] = []
        """Packets that are waiting out their link's delay."""
        self._wake_s = math.inf
        self._deliver: Callable[[list[Arrival]], None] = lambda arrivals: None

    def listen(self, deliver: Callable[[list[Arrival]], None]) -> None:
        """Pass the packets that arrive to `deliver`, in batches, oldest first."""
        self._deliver = deliver
        self._loop.watch(self._ring, self._receive)

    def send(self, port: Address, packet: bytes) -> None:
        """Put an IP packet for a group on the link at `port`."""
        group = packet[16:20]  # The destination address.
        try:
            send, ethernet_header = self._outputs[port, group]
        except KeyError:
            send, ethernet_header = self._open_output(port, group)
        send(ethernet_header + packet)

    def counters(self, port: Address) -> LinkCounters:
        attachment = self._attachments.get(port)
        return attachment.counters() if attachment else _IDLE

    def dropped(self) -> int:
        """Packets lost in this node's own ring and sockets, and not on a link."""
        return self._ring.dropped() + sum(sender.dropped for sender in self._senders.values())

    def _open_output(self, port: Address, group: bytes) -> tuple[Send, bytes]:
        """The function that sends a group's frames on a port, and their Ethernet header."""
        if (attachment := self._attachments.get(port)) is None:
            return lambda frame: None, b""
        if port not in self._senders:
            open_socket = partial(open_link_socket, attachment.interface)
            self._senders[port] = SocketPool(open_socket, self._enter_namespace)
        sender = self._senders[port]
        # A group's Ethernet address is 01:00:5e and its lowest 23 bits (RFC 1112, Sec. 6.4).
        destination = b"\x01\x00\x5e%c%b" % (group[1] & 0x7F, group[2:])
        source = sender.socket_name()[-1]
        header = destination + source + ETH_P_IP.to_bytes(2)
        output = self._outputs[port, group] = attachment.through(sender.send), header
        return output

    def _receive(self, now: float) -> None:
        """Read the ring, deliver the packets whose delay is over, and set a timer for the rest."""
        loop, held, inputs = self._loop, self._held, self._inputs
        offset_s, slowdown = loop.clock.wall_offset_s(), loop.clock.slowdown
        for packet, interface, wall_s in self._ring.take(_MAX_READS):
            if interface in inputs:
                port, delay_s = inputs[interface]
                held.append(((wall_s - offset_s) / slowdown + delay_s, packet, port))
        held.sort(key=_ARRIVAL_TIME)
        now = loop.now()
        if due := bisect_right(held, now, key=_ARRIVAL_TIME):
            arrivals = held[:due]
            del held[:due]
            self.received += due
            if now - arrivals[0][0] > GRACE_S:
                loop.lag.record(arrivals[0][0], now)
            self._deliver(arrivals)
        if held and held[0][0] < self._wake_s:
            self._wake_s = held[0][0]
            loop.call_batched(self._wake_s, self._wake)

    def _wake(self, now: float) -> None:
        if now >= self._wake_s:
            self._wake_s = math.inf
            self._receive(now)
