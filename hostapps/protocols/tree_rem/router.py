"""The router: a price for each link, marks on the way down, and merged reports on the way up.

A link normally marks the data that this router sends over it. A shared (half-duplex) link must
have one price for both directions, so its ends also watch the *inbound* data that arrives by it.

A *port* is one of the router's links, named by the neighbour's address. In the ECN bits, ECT means
that a packet is unmarked and CE that it is marked. Under `auto` the router also sheds data ahead of
a long queue, before marking it, so that the marks stay evenly spaced among the packets that go on.
"""

import math
from dataclasses import dataclass

from hostapps.agent import LOCAL, Address, RouterConfig, RouterIO
from hostapps.multicast import MulticastRouter, Refusal, get_ecn, set_ecn
from hostapps.multicast.router import Ports
from hostapps.protocols.tree_rem import auto, paper
from hostapps.protocols.tree_rem.feedback import Aggregator
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import FORMAT, STATE_SLICE, Report, SourceState
from hostapps.units import bytes_per_s
from hostapps.wire import CE, ECT, PAYLOAD_OFFSET

_STATE_SLICE = slice(PAYLOAD_OFFSET + STATE_SLICE.start, PAYLOAD_OFFSET + STATE_SLICE.stop)
"""Where `RemData` lies in the IP packet."""
# A session that has sent nothing for both this long and this many of its packet gaps no longer
# counts as load. The time keeps a fast session through a pause, and the count keeps a slow one
# through a few losses.
_SILENT_S = 0.5
_SILENT_PACKETS = 8


@dataclass
class _LinkSession:
    """What a link keeps for one session that crosses it."""

    marker: auto.Marker | paper.Marker
    inbound: bool
    state: SourceState
    seen_s: float


class PricedLink:
    """One of a router's links, with its price and the sessions that cross it."""

    def __init__(self, router: "RemRouter", port: Address) -> None:
        options = router.options
        is_auto = options.tuning == "auto"
        self.pricing = (
            auto.LinkPrice(router.config.utilization) if is_auto else paper.LinkPrice(options)
        )
        self.sessions: dict[int, _LinkSession] = {}
        self._busy_until_s = -math.inf
        self._marker_class = auto.Marker if is_auto else paper.Marker
        self._router = router
        self._port = port
        self._two_way = False

    def should_mark(
        self, session: int, state: SourceState, ecn: int, now: float, *, inbound: bool
    ) -> bool:
        """Note a data packet, and say whether it gains a mark here."""
        entry = self.sessions.get(session)
        if entry is None:
            marker = self._marker_class(self._router.io.random)
            entry = self.sessions[session] = _LinkSession(marker, inbound, state, now)
        entry.state, entry.seen_s = state, now
        price = self.pricing.price
        if not price or ecn != ECT or not state.price_unit or not self._marks_direction(inbound):
            return False
        return entry.marker.should_mark(paper.marking_probability(price, state.price_unit), state)

    def update(self, now: float) -> None:
        """Sample the link, move its price, and report the price if this end does the marking."""
        router = self._router
        link = router.links[self._port]
        if isinstance(self.pricing, auto.LinkPrice):
            link.sample(now, is_limiting=self.pricing.price > 0, yields=not self.pricing.has_tcp)
        else:
            link.sample(now)
        self.sessions = {
            session: entry
            for session, entry in self.sessions.items()
            if not self._is_silent(entry, now)
        }
        self._two_way = len({entry.inbound for entry in self.sessions.values()}) == 2
        states = self._states()
        self.pricing.update(link, states)
        if isinstance(self.pricing, auto.LinkPrice) and auto.is_busy(link, states):
            self._busy_until_s = now + auto.BUSY_HOLD_S
        if any(self._marks_direction(entry.inbound) for entry in self.sessions.values()):
            ends = (router.config.address, self._port)
            router.io.report("link_price", self.pricing.price, link=ends)

    def annotate(self, session: int, report: Report, now: float) -> Report:
        """Under `auto`, add this link to the `busy_links` and `ceiling_mbps` of a report."""
        if session not in self.sessions or not isinstance(self.pricing, auto.LinkPrice):
            return report
        ceiling_mbps = self.pricing.ceiling_mbps(
            self._router.links[self._port],
            self._states(),
            self.sessions[session].state.rate_mbps,
        )
        return report._replace(
            busy_links=report.busy_links + (now < self._busy_until_s),
            ceiling_mbps=min(report.ceiling_mbps, ceiling_mbps),
        )

    def _states(self) -> list[SourceState]:
        return [entry.state for entry in self.sessions.values()]

    def _marks_direction(self, inbound: bool) -> bool:
        """Whether this end marks the data that goes in the given direction.

        The sending end does, unless data crosses a shared link both ways. Then the end with the
        lower address marks all of it, so that the link has one price.
        """
        return self._router.config.address < self._port if self._two_way else not inbound

    def _is_silent(self, entry: _LinkSession, now: float) -> bool:
        gap_s = self._router.config.frame_bytes / bytes_per_s(entry.state.rate_mbps)
        return now - entry.seen_s > max(_SILENT_S, _SILENT_PACKETS * gap_s)


class RemRouter(MulticastRouter[TreeRemOptions]):
    """The router agent of both tunings."""

    format = FORMAT

    def __init__(self, config: RouterConfig, options: TreeRemOptions, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.priced_links: dict[Address, PricedLink] = {}
        """The links that have carried data."""
        self._aggregators: dict[int, Aggregator] = {}
        self._states: dict[int, tuple[bytearray, SourceState | None]] = {}
        self._shared_upstream = {
            session: port
            for session, port in config.upstream.items()
            if port != LOCAL and config.ports[port].shared
        }

    def start(self, now: float) -> None:
        super().start(now)
        self._update_prices(now)

    def on_data(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        """Copy a data packet to each branch, with the ECN bits that the branch should see."""
        state = self._read_state(session, packet)
        if state is None:
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        arrived_ecn = get_ecn(packet)
        upstream = self._shared_upstream.get(session)
        if upstream and self._link(upstream).should_mark(
            session, state, arrived_ecn, now, inbound=True
        ):
            arrived_ecn = CE
        marked_port = None
        if arrived_ecn == CE and self.options.marks == "sum":
            # The mark stays on one branch, so that one receiver counts it (Fig. 10).
            marked_port = next(iter(self._aggregators[session].branches), ports[0])
        for port in ports:
            ecn = arrived_ecn if marked_port is None or port == marked_port else ECT
            if port != LOCAL:
                link = self._link(port)
                if self.options.tuning == "auto" and self.links[port].sheds(packet, now):
                    continue
                if link.should_mark(session, state, ecn, now, inbound=False):
                    ecn = CE
            set_ecn(packet, ecn)
            self.send(port, packet)

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        report = Report.unpack(packet[PAYLOAD_OFFSET:])
        if report is None:
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        if port in self.priced_links:
            report = self.priced_links[port].annotate(session, report, now)
        if merged := self._aggregators[session].put(port, report, now):
            self.send_upstream(session, merged.pack(session))

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        if session not in self._aggregators:
            self._aggregators[session] = Aggregator(self.options)

    def on_branch_removed(self, session: int, port: Address, now: float) -> None:
        self._aggregators[session].forget(port)
        pruned_ports = [port]
        if not self.branches(session):
            del self._aggregators[session]
            self._states.pop(session, None)
            pruned_ports.append(self.config.upstream[session])
        for link in filter(None, map(self.priced_links.get, pruned_ports)):
            link.sessions.pop(session, None)

    def _read_state(self, session: int, packet: bytearray) -> SourceState | None:
        """The packet's `SourceState`, or None if it is out of range.

        It changes only a few times a round, so the last one is cached.
        """
        fields = packet[_STATE_SLICE]
        cached = self._states.get(session)
        if cached is None or cached[0] != fields:
            cached = self._states[session] = fields, SourceState.unpack(fields)
        return cached[1]

    def _link(self, port: Address) -> PricedLink:
        if port not in self.priced_links:
            self.priced_links[port] = PricedLink(self, port)
        return self.priced_links[port]

    def _update_prices(self, now: float) -> None:
        for link in self.priced_links.values():
            link.update(now)
        period_s = auto.UPDATE_S if self.options.tuning == "auto" else self.options.interval_s
        self.io.call_at(now + period_s, self._update_prices)
