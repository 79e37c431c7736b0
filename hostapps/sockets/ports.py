"""A router agent's links: multicast packets in and out beneath the kernel's own forwarding."""

import socket
from collections.abc import Callable, Mapping
from typing import NamedTuple

from hostapps.agent import Address, LinkCounters
from hostapps.sockets.loop import GRACE_S, Loop
from hostapps.sockets.ring import ETH_P_IP, Ring
from hostapps.sockets.sender import Sender

_SLOTS = 1024
_BATCH = 512
_MULTICAST_BUT_NOT_IGMP = (
    (0x30, 0, 0, 16),  # Load the first byte of the destination.
    (0x54, 0, 0, 0xF0),
    (0x15, 0, 3, 0xE0),
    (0x30, 0, 0, 9),  # Load the protocol.
    (0x15, 1, 0, socket.IPPROTO_IGMP),
    (0x06, 0, 0, 0xFFFF),  # Accept.
    (0x06, 0, 0, 0),  # Refuse.
)
_IDLE = LinkCounters(0, 0, 0)


class Attachment(NamedTuple):
    """The link to one neighbour."""

    interface: str
    counters: Callable[[], LinkCounters]


class RouterPorts:
    """A port without an attachment is a link that nothing uses: it stays idle."""

    def __init__(
        self, loop: Loop, attachments: Mapping[Address, Attachment], largest_frame_bytes: int
    ) -> None:
        self.received = 0
        self._loop = loop
        self._attachments = attachments
        self._ports = {socket.if_nametoindex(a.interface): port for port, a in attachments.items()}
        self._ring = Ring(
            largest_frame_bytes, _SLOTS, accept=_MULTICAST_BUT_NOT_IGMP, strip_ethernet=True
        )
        self._sender = Sender(socket.AF_PACKET, socket.SOCK_DGRAM, 0)

    def listen(self, on_packet: Callable[[bytes, Address, float], None]) -> None:
        loop, ring, ports = self._loop, self._ring, self._ports

        def receive(now: float) -> None:
            frames = ring.take(_BATCH)
            if frames:
                self.received += len(frames)
                arrived_s = frames[0][2] - loop.wall_clock.lead_s()
                if now - arrived_s > GRACE_S:
                    loop.lag.note(arrived_s, now)
            for packet, interface, _ in frames:
                if interface in ports:
                    on_packet(packet, ports[interface], loop.now())

        loop.watch(ring, receive)

    def send(self, port: Address, packet: bytes) -> None:
        if attachment := self._attachments.get(port):
            group_mac = b"\x01\x00\x5e%c%b" % (packet[17] & 0x7F, packet[18:20])  # RFC 1112
            self._sender.send(packet, (attachment.interface, ETH_P_IP, 0, 0, group_mac))

    def counters(self, port: Address) -> LinkCounters:
        attachment = self._attachments.get(port)
        return attachment.counters() if attachment else _IDLE

    def dropped(self) -> int:
        return self._ring.dropped() + self._sender.dropped
