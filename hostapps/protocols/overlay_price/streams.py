"""A host's place in the trees of all its sessions: whom it receives from, and whom it sends to."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from hostapps import wire
from hostapps.agent import Address, Datagram, HostConfig, HostIO
from hostapps.protocols.overlay_price.notices import Assignment, Ownership, Silent
from hostapps.protocols.overlay_price.packets import (
    ARRIVAL_REPORT,
    BODY_OFFSET,
    MARKER,
    OVERLAY_DATA,
    Kind,
    header,
)
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.relay import CONTENT_OFFSET, Branch, Relay
from hostapps.protocols.overlay_price.tracking.arrivals import ArrivalMeter, Arrivals
from hostapps.protocols.overlay_price.tracking.throttle import FlowState, padding_factor
from hostapps.units import mbps

_REPORT_BYTES = wire.FRAME_OVERHEAD_BYTES + BODY_OFFSET + ARRIVAL_REPORT.size
_HEARTBEAT_SHARE = 0.002
"""The share of a flow's rate that its receiver spends on reports that bring no news."""
_MIN_HEARTBEAT_S = 0.2
_MAX_HEARTBEAT_S = 3.0
"""Fast flows need no more reports than this, and the slowest must still be missed in time."""
_REPORTED_CHANGE = 0.005
"""A rate that has changed by less than this share is no news."""
_OVERLOAD_FACTOR = 1.1
"""In an overload a sender keeps within this times what arrives. It is a little above the owner's
limit, and so acts only where that has not come through."""
_FLOOD_FACTOR, _FLOOD_COPIES, _COPIES_S = 1.25, 2, 0.06
"""If that much more is sent than arrives, the way back may be overflowing too. So the report has
this many copies, at random moments within this time."""
_QUIET_HEARTBEATS = 2.0
"""A child is pinged after this many heartbeats' time. It is short, since the stream to a dead child
wastes capacity, and repair starts with the parent's report."""
_QUIET_PARENT_S = 1.0
"""The same for a parent. It is longer, so that the gaps of a slow stream seldom cost a ping."""


def _heartbeat_s(rate_mbps: float) -> float:
    """The longest time between two reports of a flow at this rate."""
    budget_mbps = max(_HEARTBEAT_SHARE * rate_mbps, mbps(_REPORT_BYTES, _MAX_HEARTBEAT_S))
    return max(_MIN_HEARTBEAT_S, mbps(_REPORT_BYTES, 1) / budget_mbps)


@dataclass
class _Incoming:
    """One stream from a parent, and the last report on it."""

    meter: ArrivalMeter = field(default_factory=ArrivalMeter)
    reported: Arrivals = field(default_factory=Arrivals)
    reported_s: float = -math.inf
    stated_mbps: float = 0.0
    """The rate in its latest packet."""


class Streams:
    """Passes arriving data to the session's `Relay`, and stops streams to children who are lost.

    `reports_news` is true where senders own the flows, and so need more than a heartbeat.
    `piggyback` is as for `Relay`.
    """

    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        peers: Peers,
        reports_news: bool,
        piggyback: Callable[[Address, int], bytes],
    ) -> None:
        sessions = {entry.session for entry in config.sources}
        sessions.update(entry.session for entry in config.subscriptions)
        self._reports_news = reports_news
        self.relays = {s: Relay(io, s, config.frame_bytes, piggyback) for s in sorted(sessions)}
        """By session."""
        self.senders: dict[int, Address] = {}
        """The parent in each session that this host receives."""
        self._incoming: dict[tuple[int, Address], _Incoming] = {}
        """By session and sender."""
        self._io = io
        self._config = config
        self._peers = peers
        self._branches: dict[int, Branch] = {}
        """The branches of all relays, by flow."""

    def assign(self, assignment: Assignment, now: float) -> None:
        """Take new parents and children from the server."""
        for session, relay in self.relays.items():
            relay.assign([duty for duty in assignment.sendings if duty.session == session], now)
        self._branches = {f: b for r in self.relays.values() for f, b in r.branches.items()}
        self.senders = dict(assignment.receivings)
        self._incoming = {
            key: self._incoming.get(key) or _Incoming() for key in assignment.receivings
        }
        for session, sender in assignment.receivings:
            self._io.report("parent", sender, session=session, host=self._config.address)

    def follow(self, flow: int, state: FlowState, now: float) -> None:
        """Send a flow as its owner asks, if this host is the flow's sender."""
        if branch := self._branches.get(flow):
            branch.requested_mbps = state.send_mbps
            branch.padding = padding_factor(state.target_s, self._config.utilization) - 1
            self._apply_rate(branch, now)

    def arrivals(self, duty: Ownership) -> Arrivals:
        """The latest measurement of a flow that this host owns, as its sender or its receiver."""
        if branch := self._branches.get(duty.flow):
            return branch.arrivals
        incoming = self._incoming.get((duty.session, self.senders.get(duty.session, 0)))
        return incoming.meter.arrivals if incoming else Arrivals()

    def _apply_rate(self, branch: Branch, now: float) -> None:
        rate_mbps = 0.0 if branch.is_paused else branch.requested_mbps
        if branch.arrivals.is_overloaded:  # The same queue may be dropping the owner's FRRs.
            rate_mbps = min(rate_mbps, _OVERLOAD_FACTOR * branch.arrivals.arrived_mbps)
        if branch.rate_mbps != rate_mbps:
            self.relays[branch.duty.session].set_rate(branch.duty.flow, rate_mbps, now)

    def children_served_within(self, span_s: float) -> set[Address]:
        """The children whose rate brings them a data packet within this time."""
        min_mbps = mbps(self._config.frame_bytes, span_s)
        return {b.duty.receiver for b in self._branches.values() if b.rate_mbps > min_mbps}

    def on_data(self, datagram: Datagram, has_content: bool, now: float) -> int:
        """Relay a packet from a parent, and return the size in bytes of its piggybacked records."""
        payload = datagram.payload
        _, layer, session = wire.HEADER.unpack_from(payload)
        sequence, sent_us = wire.STREAM.unpack_from(payload, BODY_OFFSET)
        layers, record_bytes, rate_mbps = OVERLAY_DATA.unpack_from(
            payload, BODY_OFFSET + wire.STREAM.size
        )
        incoming = self._incoming.get((session, datagram.source))
        if not (
            incoming and session in self.relays and layer < layers and 0 < rate_mbps < math.inf
        ):
            return int(record_bytes)
        relay = self.relays[session]
        incoming.stated_mbps = rate_mbps
        relay.fed_mbps = rate_mbps * (1 - incoming.meter.random_loss)
        content = payload[CONTENT_OFFSET + record_bytes :] if has_content else None
        relay.forward(content, layer, layers, now)
        frame_bytes = len(payload) + wire.FRAME_OVERHEAD_BYTES
        if incoming.meter.take(sequence, sent_us, rate_mbps, frame_bytes, datagram.arrived_s):
            self._report(session, datagram.source, incoming, now)
        return int(record_bytes)

    def on_marker(self, datagram: Datagram) -> None:
        """Show a parent's marker to the meter of its stream."""
        _, _, session = wire.HEADER.unpack_from(datagram.payload)
        if incoming := self._incoming.get((session, datagram.source)):
            _, _, sent_us = MARKER.unpack_from(datagram.payload, BODY_OFFSET)
            incoming.meter.take_marker(sent_us, datagram.arrived_s)

    def _report(self, session: int, sender: Address, incoming: _Incoming, now: float) -> None:
        """Tell a parent what arrives, if that is news or a heartbeat is due."""
        arrivals, reported = incoming.meter.arrivals, incoming.reported
        # The parent expects heartbeats by the rate that it sends, however little of it arrives.
        is_due = now >= incoming.reported_s + _heartbeat_s(incoming.stated_mbps)
        if not is_due and (self._reports_news or arrivals.is_overloaded or reported.is_overloaded):
            is_same = partial(math.isclose, rel_tol=_REPORTED_CHANGE)
            is_due = not all(map(is_same, arrivals, reported))
        if not is_due:
            return
        incoming.reported, incoming.reported_s = arrivals, now
        report = header(Kind.ARRIVALS, session) + ARRIVAL_REPORT.pack(*arrivals)
        self._io.send(report, sender)
        if arrivals.is_overloaded and arrivals.sent_mbps > _FLOOD_FACTOR * arrivals.arrived_mbps:
            for _ in range(_FLOOD_COPIES):
                at_s = now + self._io.random.uniform(0, _COPIES_S)
                self._io.call_at(at_s, lambda _: self._io.send(report, sender))

    def on_arrivals(self, datagram: Datagram, now: float) -> None:
        """Take a child's report."""
        _, _, session = wire.HEADER.unpack_from(datagram.payload)
        arrivals = Arrivals(*ARRIVAL_REPORT.unpack_from(datagram.payload, BODY_OFFSET))
        if not (min(arrivals) >= 0 and sum(arrivals) < math.inf):
            self._io.count("dropped_out_of_range")
            return
        for branch in self._branches.values():
            if (branch.duty.session, branch.duty.receiver) == (session, datagram.source):
                branch.arrivals = arrivals
                if arrivals.is_overloaded:
                    self._peers.expect_drops(now)
                self._apply_rate(branch, now)

    def check_liveness(self, now: float) -> list[Silent]:
        """Ping quiet parents and children, and pause or resume each child's stream.

        Returns a notice for the server about each child that was lost since the last check.
        """
        peers = self._peers
        for (session, sender), incoming in self._incoming.items():
            self._report(session, sender, incoming, now)  # A starved child is alive all the same.
            peers.call_if_quiet(sender, _QUIET_PARENT_S * peers.slowness, now)
        silent = []
        for branch in self._branches.values():
            duty = branch.duty
            rate_mbps = math.inf if self._io.fluid else branch.rate_mbps or branch.requested_mbps
            quiet_s = _QUIET_HEARTBEATS * _heartbeat_s(rate_mbps)
            peers.call_if_quiet(duty.destination, quiet_s, now)
            if branch.is_paused != peers.is_lost(duty.destination):
                branch.is_paused = not branch.is_paused
                if branch.is_paused:
                    silent.append(Silent(duty.session, duty.receiver))
                self._apply_rate(branch, now)
        return silent
