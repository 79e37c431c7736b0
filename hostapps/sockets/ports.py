"""A node's links for multicast: packets in and out beneath the kernel's own forwarding."""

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
from hostapps.sockets.sender import AtHome, Sender, open_link_socket

Arrival = tuple[float, bytes, Address]
"""When an IP packet arrived, its bytes, and its port."""

Send = Callable[[bytes], None]

_BATCH = 512
_OUR_MULTICAST = (
    (0x30, 0, 0, 16),  # Load the first byte of the destination.
    (0x54, 0, 0, 0xF0),
    (0x15, 0, 5, 0xE0),
    (0x30, 0, 0, 9),  # Load the protocol.
    (0x15, 0, 3, socket.IPPROTO_UDP),
    (0x28, 0, 0, wire.IP_BYTES + 2),  # Load the destination port.
    (0x15, 0, 1, wire.PORT),
    (0x06, 0, 0, 0xFFFF),  # Accept.
    (0x06, 0, 0, 0),  # Refuse.
)
_IDLE = LinkCounters(0, 0, 0)
_TIME = itemgetter(0)


class Attachment(NamedTuple):
    """The link to one neighbour."""

    interface: str
    counters: Callable[[], LinkCounters]
    delay_s: float = 0.0
    """Delay that the link has left to this end: a packet counts as arrived only after it."""
    through: Callable[[Send], Send] = lambda send: send
    """What frames pass on their way out."""


class MulticastPorts:
    """A port without an attachment is a link that nothing uses: it stays idle."""

    def __init__(
        self,
        loop: Loop,
        attachments: Mapping[Address, Attachment],
        largest_frame_bytes: int,
        slots: int = 1024,
        at_home: AtHome = contextlib.nullcontext,
    ) -> None:
        self.received = 0
        self._loop = loop
        self._attachments = attachments
        self._inlets = {
            socket.if_nametoindex(attachment.interface): (port, attachment.delay_s)
            for port, attachment in attachments.items()
        }
        self._ring = Ring(largest_frame_bytes, slots, accept=_OUR_MULTICAST, strip_ethernet=True)
        self._senders = {
            port: Sender(partial(open_link_socket, attachment.interface), at_home)
            for port, attachment in attachments.items()
        }
        self._outlets: dict[tuple[Address, bytes], tuple[Send, bytes]] = {}
        self._held: list[Arrival] = []
        self._wake_s = math.inf
        self._deliver: Callable[[list[Arrival]], None] = lambda arrivals: None

    def listen(self, deliver: Callable[[list[Arrival]], None]) -> None:
        self._deliver = deliver
        self._loop.watch(self._ring, self._receive)

    def send(self, port: Address, packet: bytes) -> None:
        way = port, packet[16:20]
        send, ethernet_header = self._outlets.get(way) or self._open_outlet(*way)
        send(ethernet_header + packet)

    def counters(self, port: Address) -> LinkCounters:
        attachment = self._attachments.get(port)
        return attachment.counters() if attachment else _IDLE

    def dropped(self) -> int:
        return self._ring.dropped() + sum(sender.dropped for sender in self._senders.values())

    def _open_outlet(self, port: Address, group: bytes) -> tuple[Send, bytes]:
        if (sender := self._senders.get(port)) is None:
            return lambda frame: None, b""
        destination = b"\x01\x00\x5e%c%b" % (group[1] & 0x7F, group[2:])  # RFC 1112
        header = destination + sender.socket_name()[-1] + ETH_P_IP.to_bytes(2)
        outlet = self._outlets[port, group] = self._attachments[port].through(sender.send), header
        return outlet

    def _receive(self, now: float) -> None:
        loop, held, inlets = self._loop, self._held, self._inlets
        lead_s = loop.wall_clock.lead_s()
        for packet, interface, wall_s in self._ring.take(_BATCH):
            if interface in inlets:
                port, delay_s = inlets[interface]
                held.append((wall_s - lead_s + delay_s, packet, port))
        held.sort(key=_TIME)
        now = loop.now()
        if due := bisect_right(held, now, key=_TIME):
            arrivals = held[:due]
            del held[:due]
            self.received += due
            if now - arrivals[0][0] > GRACE_S:
                loop.lag.note(arrivals[0][0], now)
            self._deliver(arrivals)
        if held and held[0][0] < self._wake_s:
            self._wake_s = held[0][0]
            loop.call_with_packets(self._wake_s, self._wake)

    def _wake(self, now: float) -> None:
        if now >= self._wake_s:
            self._wake_s = math.inf
            self._receive(now)
