"""A host's place in the trees of all its sessions: whom it receives from, and whom it sends to."""

from collections.abc import Callable

from hostapps import wire
from hostapps.agent import Address, Datagram, HostConfig, HostIO
from hostapps.protocols.overlay_price.congestion import ArrivalReporter, QueueLocator
from hostapps.protocols.overlay_price.notices import Assignment, Silent
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, OVERLAY_DATA
from hostapps.protocols.overlay_price.peers import Peers, slowness
from hostapps.protocols.overlay_price.probing.paths import Path
from hostapps.protocols.overlay_price.relay import CONTENT_OFFSET, Branch, Relay
from hostapps.units import mbps

_QUIET_CHILD_S = 0.3
"""A child is pinged after this much silence. It is short, since the stream to a dead child wastes
capacity, and repair starts with the parent's report."""
_QUIET_PARENT_S = 1.0
"""The same for a parent. It is longer, so that the gaps of a slow stream seldom cost a ping."""
_RESUME_SHARE = 0.25
"""A child that answers again gets this share of its rate at first, in case it was the stream that
had crowded out its answers."""


class Streams:
    """Passes arriving data to the session's `Relay`, and stops streams to children who are lost.

    `paths` holds the routes that this host has traced. `piggyback` is as for `Relay`.
    """

    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        peers: Peers,
        paths: dict[Address, Path],
        piggyback: Callable[[Address, int], bytes],
    ) -> None:
        sessions = {entry.session for entry in config.sources}
        sessions.update(entry.session for entry in config.subscriptions)
        self.relays = {s: Relay(io, s, config.frame_bytes, piggyback) for s in sorted(sessions)}
        """By session."""
        self.senders: dict[int, Address] = {}
        """The parent in each session that this host receives."""
        self.arrival_reporter = ArrivalReporter(io, peers)
        self._queue_locator = QueueLocator(peers, paths)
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
        self.arrival_reporter.assign(assignment.receivings)
        for session, sender in assignment.receivings:
            self._io.report("parent", sender, session=session, host=self._config.address)

    def set_rate(self, flow: int, rate_mbps: float, ceiling_mbps: float, now: float) -> None:
        """Send a flow at the rate that its owner asks for, if this host is the flow's sender."""
        if branch := self._branches.get(flow):
            branch.requested_mbps, branch.slowness = rate_mbps, slowness(ceiling_mbps)
            self._apply_rate(branch, now)

    def _apply_rate(self, branch: Branch, now: float) -> None:
        rate_mbps = 0.0 if branch.is_paused else branch.requested_mbps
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
        layers, record_bytes = OVERLAY_DATA.unpack_from(payload, BODY_OFFSET + wire.STREAM.size)
        is_from_parent = self.arrival_reporter.expects(session, datagram.source)
        if is_from_parent and session in self.relays and layer < layers:
            content = payload[CONTENT_OFFSET + record_bytes :] if has_content else None
            self.relays[session].forward(content, layer, layers, now)
            self.arrival_reporter.on_data(session, sequence, sent_us, datagram, now)
        return int(record_bytes)

    def on_alarm(self, datagram: Datagram, now: float) -> None:
        self._queue_locator.on_alarm(datagram, self._branches.values(), now)

    def check_liveness(self, now: float) -> list[Silent]:
        """Ping quiet parents and children, and pause or resume each child's stream.

        Returns a notice for the server about each child that was lost since the last check.
        """
        peers = self._peers
        for sender in self.senders.values():
            peers.call_if_quiet(sender, _QUIET_PARENT_S * peers.slowness, now)
        silent = []
        for branch in self._branches.values():
            duty = branch.duty
            peers.call_if_quiet(duty.destination, _QUIET_CHILD_S * branch.slowness, now)
            if branch.is_paused != peers.is_lost(duty.destination):
                branch.is_paused = not branch.is_paused
                self._apply_rate(branch, now)
                if branch.is_paused:
                    silent.append(Silent(duty.session, duty.receiver))
                else:
                    branch.throttle(_RESUME_SHARE * branch.rate_mbps, now)
        return silent
