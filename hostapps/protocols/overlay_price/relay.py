"""The data path of one session: a host offers each packet that it gets to each of its children.

                           ┌─► Branch: token bucket ─► child
    parent ─► Relay.forward┤
                           └─► Branch: token bucket ─► child

A branch drops what exceeds its flow's rate, so a child never gets more than its parent did. A
source that generates its stream paces each branch by itself, so its children's packets leave apart.

A branch that is as fast as the stream passes every packet, and gains no tokens meanwhile. With a
full bucket it would ignore a small cut in its rate for seconds, and the rates would swing.

A layered stream must lose its top layers first. So a lower layer may overdraw the bucket, the base
layer furthest, while the top layer passes only if the bucket is not in debt. A packet that
overdraws is delayed until its tokens have accrued, which keeps the branch to its rate.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from hostapps import wire
from hostapps.agent import Address, HostIO
from hostapps.pacing import Pacer
from hostapps.protocols.overlay_price.notices import Sending
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, OVERLAY_DATA, Kind
from hostapps.protocols.overlay_price.tracking.arrivals import Arrivals
from hostapps.units import bytes_per_s

CONTENT_OFFSET = BODY_OFFSET + wire.STREAM.size + OVERLAY_DATA.size
"""Where a data packet's piggybacked records start, and after them its content."""

_BURST_S = 0.1
_BURST_FRAMES = 3
"""The bucket's depth is that time at the branch's rate, plus this many frames for slow branches.
Less would drop packets that merely arrive unevenly, and more would pass on longer bursts."""
_BASE_LAYER_DEBT_S = 0.5
"""How far the base layer may overdraw, as time at the branch's rate. It bounds both the burst that
survives, such as a key frame, and the delay that the branch adds."""


class Branch:
    """One child's share of the stream, held to its rate by a token bucket."""

    def __init__(self, duty: Sending, now: float) -> None:
        self.duty = duty
        self.requested_mbps = 0.0
        """What the flow's owner asks for."""
        self.rate_mbps = 0.0
        """The bucket's rate: the requested one, less in an overload, or 0 while paused."""
        self.arrivals = Arrivals()
        """The child's latest report."""
        self.pacer: Pacer | None = None
        self.is_paused = False
        """True while the child does not answer."""
        self.padding = self.owed_frames = 0.0
        """The frames of filler for each data packet, and the fraction of one that is due."""
        self.sequence = 0
        self.due_s = now
        """When the packet that was last admitted has its tokens, and may be sent."""
        self._bytes_per_s = 0.0
        self._tokens_bytes = self._accrued_bytes = 0.0
        """After the last frame, and what has accrued since then at earlier rates."""
        self._refilled_s = now

    def set_rate(self, rate_mbps: float, now: float) -> None:
        """Change the bucket's rate, keeping the tokens that accrued at the old one."""
        self._accrued_bytes += (now - self._refilled_s) * self._bytes_per_s
        self._refilled_s = now
        self.rate_mbps = rate_mbps
        self._bytes_per_s = bytes_per_s(rate_mbps)

    def hold_tokens(self, now: float) -> None:
        """Let the time since the last frame pass without adding any tokens."""
        self._refilled_s, self._accrued_bytes = now, 0.0

    def admits(self, frame_bytes: int, layer: int, layers: int, now: float) -> bool:
        """Whether a frame may pass. If so, take its tokens and set `due_s`. Layer 0 is the base."""
        rate = self._bytes_per_s
        tokens_bytes = self._tokens_bytes + self._accrued_bytes + (now - self._refilled_s) * rate
        tokens_bytes = min(tokens_bytes, rate * _BURST_S + frame_bytes * _BURST_FRAMES)
        debt_bytes = rate * _BASE_LAYER_DEBT_S * (1 - layer / (layers - 1)) if layers > 1 else 0.0
        is_admitted = rate > 0 and tokens_bytes >= -debt_bytes
        if is_admitted:
            self.due_s = max(self.due_s, now + max(0.0, -tokens_bytes) / rate)
        self._tokens_bytes = tokens_bytes - frame_bytes if is_admitted else tokens_bytes
        self.hold_tokens(now)
        return is_admitted


class Relay:
    """A host's branches of one session.

    `piggyback(child, max_bytes)` gives the records that the next packet to a child should carry.
    """

    def __init__(
        self,
        io: HostIO,
        session: int,
        frame_bytes: int,
        piggyback: Callable[[Address, int], bytes],
    ) -> None:
        self.branches: dict[int, Branch] = {}
        """By flow."""
        self._order: deque[Branch] = deque()
        self._io = io
        self._session = session
        self._piggyback = piggyback
        self._padding = bytes(frame_bytes - wire.FRAME_OVERHEAD_BYTES - CONTENT_OFFSET)
        self._frame_bytes = frame_bytes
        self.fed_mbps = math.inf
        """The rate that the parent's packets state, less their random loss, or for a generator
        its line rate. No branch is faster, even if a damaged FRR asks for that."""
        self.is_generator = False
        """Whether this host is the source and generates the stream's packets itself."""

    def assign(self, duties: list[Sending], now: float) -> None:
        """Have one branch for each duty. A flow with the same destination keeps its branch."""
        kept = {(duty.flow, duty.destination) for duty in duties}
        ended = [f for f, old in self.branches.items() if (f, old.duty.destination) not in kept]
        for flow in ended:
            self.set_rate(flow, 0.0, now)
            del self.branches[flow]
        for duty in duties:
            self.branches.setdefault(duty.flow, Branch(duty, now)).duty = duty
        self._order = deque(self.branches.values())

    def set_rate(self, flow: int, rate_mbps: float, now: float) -> None:
        """Set a branch's rate. A fluid simulation has no packets, and is told the rate instead."""
        branch = self.branches[flow]
        if self._io.fluid:
            branch.rate_mbps = rate_mbps
            self._io.fluid.stream(self._session, branch.duty.destination, rate_mbps)
            return
        branch.set_rate(rate_mbps, now)
        if self.is_generator:
            if branch.pacer is None:
                emit = partial(self._send, branch, None, 0, 1)
                branch.pacer = Pacer(self._io.call_at, self._frame_bytes, emit)
            branch.pacer.set_rate(min(rate_mbps, self.fed_mbps), now)

    def forward(self, content: bytes | None, layer: int, layers: int, now: float) -> None:
        """Offer one packet to every child. `content` is None for a generated stream's padding."""
        size = len(self._padding if content is None else content)
        frame_bytes = wire.FRAME_OVERHEAD_BYTES + CONTENT_OFFSET + size
        # Children take turns to be last, since a full queue drops the last packet of a burst.
        self._order.rotate()
        for branch in self._order:
            if branch.rate_mbps >= self.fed_mbps:
                branch.hold_tokens(now)
            elif not branch.admits(frame_bytes, layer, layers, now):
                continue
            if layers > 1:
                # A key frame in a low layer waits here, or its burst would overflow a link.
                self._io.call_at(branch.due_s, partial(self._send, branch, content, layer, layers))
            else:
                self._send(branch, content, layer, layers, now)

    def _send(
        self, branch: Branch, content: bytes | None, layer: int, layers: int, now: float
    ) -> None:
        """Send one data packet. Records take the place of padding, so only that can carry any."""
        records = b""
        if content is None:
            records = self._piggyback(branch.duty.receiver, len(self._padding))
            content = self._padding[len(records) :]
        branch.sequence = (branch.sequence + 1) & 0xFFFFFFFF
        head = wire.HEADER.pack(Kind.DATA, layer, self._session)
        stream = wire.STREAM.pack(branch.sequence, int(now * 1e6) & 0xFFFFFFFF)
        overlay_data = OVERLAY_DATA.pack(layers, len(records), min(branch.rate_mbps, self.fed_mbps))
        self._io.send(head + stream + overlay_data + records + content, branch.duty.destination)
        if branch.padding:
            frames, branch.owed_frames = divmod(branch.owed_frames + branch.padding, 1)
            for _ in range(int(frames)):
                self._io.send_filler(self._frame_bytes, branch.duty.destination, wire.DEFAULT_TTL)
