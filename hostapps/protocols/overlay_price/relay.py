"""The stream itself: made at the source, thinned and passed on at each host."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from hostapps import wire
from hostapps.agent import Address, HostIO
from hostapps.pacing import Pacer
from hostapps.protocols.overlay_price.messages import BODY, RELAYED, Kind
from hostapps.protocols.overlay_price.notices import Crossing, Sending
from hostapps.protocols.overlay_price.probing.arrivals import Arrivals
from hostapps.units import bytes_per_s

CONTENT = BODY + wire.STREAM.size + RELAYED.size
"""Where a data packet's piggybacked records start, and after them its content."""

_BURST_S = 0.1
_BURST_FRAMES = 3
"""Credit that a branch may save, so that uneven arrivals do not cost it packets."""
_BRAKE_S = 1.0
_BASE_LAYER_DEBT_S = 0.5
"""How long the base layer may wait for credit. The layers above make way for it."""


class Branch:
    """One child's share of the stream, held to its rate by a token bucket."""

    def __init__(self, duty: Sending, now: float) -> None:
        self.duty = duty
        self.rate_mbps = 0.0
        self.asked_mbps = 0.0
        self.slowness = 1.0
        self.is_muted = False
        """Nothing is sent to a child that does not answer."""
        self.sequence = 0
        self.due_s = now
        """When the packet that was last admitted is paid for."""
        self.located_s = -math.inf
        self.alarm: Arrivals | None = None
        self.sightings = 0
        """How often in a row its stream was found to queue."""
        self.queues_at: tuple[Crossing, ...] = ()
        self._brake_until_s = now
        self._bytes_per_s = self._brake_bytes_per_s = 0.0
        self._credit_bytes = 0.0
        self._credited_s = now

    def set_rate(self, rate_mbps: float, now: float) -> None:
        self._credit_bytes += (now - self._credited_s) * self._bytes_per_s
        self._credited_s = now
        self.rate_mbps = rate_mbps
        self._bytes_per_s = bytes_per_s(rate_mbps)

    def brake(self, rate_mbps: float, now: float) -> None:
        """Stay below a rate for a moment, whatever the flow's owner asks."""
        self._brake_bytes_per_s = bytes_per_s(rate_mbps)
        self._brake_until_s = now + _BRAKE_S

    def is_braked(self, now: float) -> bool:
        return now < self._brake_until_s

    def admits(self, frame_bytes: int, layer: int, layers: int, now: float) -> bool:
        rate = self._bytes_per_s
        if now < self._brake_until_s:
            rate = min(rate, self._brake_bytes_per_s)
        credit_bytes = self._credit_bytes + (now - self._credited_s) * rate
        credit_bytes = min(credit_bytes, rate * _BURST_S + frame_bytes * _BURST_FRAMES)
        debt_bytes = rate * _BASE_LAYER_DEBT_S * (1 - layer / (layers - 1)) if layers > 1 else 0.0
        is_admitted = rate > 0 and credit_bytes >= -debt_bytes
        if is_admitted:
            self.due_s = max(self.due_s, now + max(0.0, -credit_bytes) / rate)
        self._credit_bytes = credit_bytes - frame_bytes if is_admitted else credit_bytes
        self._credited_s = now
        return is_admitted


class Relay:
    """A host's branches of one session."""

    def __init__(
        self, io: HostIO, session: int, frame_bytes: int, riders: Callable[[Address, int], bytes]
    ) -> None:
        self.branches: dict[int, Branch] = {}
        """By flow."""
        self._order: deque[Branch] = deque()
        self._io = io
        self._session = session
        self._riders = riders
        self._padding = bytes(frame_bytes - wire.FRAME_OVERHEAD_BYTES - CONTENT)
        self._pacer = Pacer(io.call_at, frame_bytes, self._generate)
        self.generates = False
        """Whether this host makes the stream up, as fast as its fastest child takes it."""

    def assign(self, duties: list[Sending], now: float) -> None:
        kept = {(duty.flow, duty.destination) for duty in duties}
        for flow in [
            f for f, old in self.branches.items() if (f, old.duty.destination) not in kept
        ]:
            self.set_rate(flow, 0.0, now)
            del self.branches[flow]
        for duty in duties:
            branch = self.branches.setdefault(duty.flow, Branch(duty, now))
            if branch.duty.crossings != duty.crossings:
                branch.sightings = 0  # New delegates have yet to hear of them.
            branch.duty = duty
        self._order = deque(self.branches.values())

    def set_rate(self, flow: int, rate_mbps: float, now: float) -> None:
        branch = self.branches[flow]
        if self._io.fluid:
            branch.rate_mbps = rate_mbps
            self._io.fluid.stream(self._session, branch.duty.destination, rate_mbps)
            return
        branch.set_rate(rate_mbps, now)
        if self.generates:
            self._pacer.set_rate(max(other.rate_mbps for other in self.branches.values()), now)

    def forward(self, content: bytes | None, layer: int, layers: int, now: float) -> None:
        """Offer one packet to every child. A made-up stream has no content, only its size."""
        size = len(self._padding if content is None else content)
        frame_bytes = wire.FRAME_OVERHEAD_BYTES + CONTENT + size
        # In turns, since a full queue always drops the last packet of a burst.
        self._order.rotate()
        for branch in self._order:
            if not branch.admits(frame_bytes, layer, layers, now):
                continue
            if layers > 1:
                # A key frame in a low layer waits here, or its burst would overflow a link.
                self._io.call_at(branch.due_s, partial(self._send, branch, content, layer, layers))
            else:
                self._send(branch, content, layer, layers, now)

    def _send(
        self, branch: Branch, content: bytes | None, layer: int, layers: int, now: float
    ) -> None:
        records = b""
        if content is None:
            records = self._riders(branch.duty.receiver, len(self._padding))
            content = self._padding[len(records) :]
        branch.sequence = (branch.sequence + 1) & 0xFFFFFFFF
        head = wire.HEADER.pack(Kind.DATA, layer, self._session)
        stream = wire.STREAM.pack(branch.sequence, int(now * 1e6) & 0xFFFFFFFF)
        relayed = RELAYED.pack(layers, len(records))
        self._io.send(head + stream + relayed + records + content, branch.duty.destination)

    def _generate(self, now: float) -> None:
        self.forward(None, 0, 1, now)
