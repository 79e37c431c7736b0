"""The two timed duties of Table VIII: pricing delegated links and adapting owned flows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.exchange import Exchange
from hostapps.protocols.overlay_price.messages import ALARM, BODY, CENSUS, QUEUE_REPORT
from hostapps.protocols.overlay_price.notices import Assignment, Delegation, Duplex, Hop, Ownership
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.preferences import utility_of
from hostapps.protocols.overlay_price.pricing import (
    FlowOwner,
    FlowReport,
    LinkDelegate,
    LinkPrice,
    flow_owner,
    link_delegate,
)
from hostapps.protocols.overlay_price.probing.arrivals import Arrivals
from hostapps.protocols.overlay_price.probing.tracking import Tracker

_BROKEN = FlowReport(0.0, planned_mbps=2.0**-100)
"""The report of a flow that has nothing to carry, or no way to carry it."""
_EXPIRED = LinkPrice(0.0, headroom=math.inf)


@dataclass
class _Link:
    duty: Delegation
    delegate: LinkDelegate
    tracker: Tracker
    flows: tuple[int, ...]
    owners: tuple[Address, ...]
    priced_hop: Hop | None


class Adaptation:
    def __init__(
        self,
        io: HostIO,
        peers: Peers,
        exchange: Exchange,
        step: float | None,
        new_tracker: Callable[[], Tracker],
    ) -> None:
        self._io = io
        self._peers = peers
        self._exchange = exchange
        self._step = step
        self._new_tracker = new_tracker
        self._links: dict[int, _Link] = {}
        self._flows: dict[int, tuple[Ownership, FlowOwner]] = {}
        self._stale_flows: set[int] = set()
        self._stale_links: set[int] = set()
        self._unpriced_mbps: dict[int, float] = {}
        """Each flow's rate when one of its prices expired."""

    def assign(self, assignment: Assignment) -> None:
        known = {c.hop: c for link in self._links.values() for c in link.tracker.channels}
        for number in self._links.keys() - {duty.link for duty in assignment.delegations}:
            self._show_price(self._links[number], None, 0.0)
        self._links = {duty.link: self._delegate(duty) for duty in assignment.delegations}
        for link in self._links.values():
            link.tracker.assign(link.duty, known)
        self._flows = {duty.flow: (duty, self._owner(duty)) for duty in assignment.ownerships}

        flows = {flow for link in self._links.values() for flow in link.flows}
        flows.update(duty.flow for duty in assignment.sendings)
        for duty in assignment.ownerships:
            flows.update((duty.parent_flow or duty.flow, *duty.child_flows))
        links = {link for duty in assignment.ownerships for link in duty.links}
        self._exchange.keep_only(flows, links)
        self._stale_flows, self._stale_links = set(), set()

    def expire(self, now: float) -> None:
        self._stale_flows, self._stale_links = self._exchange.stale(now)

    def update(self, now: float) -> None:
        exchange = self._exchange
        for number, link in self._links.items():  # Link Price Update
            flows = self._reports(link.flows)
            planned_mbps = link.tracker.update(flows, now)
            price = link.delegate.update(planned_mbps, flows)
            exchange.publish_link(number, planned_mbps, price, link.owners, now)
            self._show_price(link, link.tracker.narrowest_hop, price.price)
        for number, (duty, owner) in self._flows.items():  # Stream Rate Update
            links, ceiling_mbps = self._prices(duty, owner)
            parent = exchange.flows.get(duty.parent_flow or 0)
            is_broken = parent == _BROKEN or any(map(self._peers.is_lost, duty.lifelines))
            if len(links) == len(duty.links) and not is_broken:
                owner.update(links, parent, self._reports(duty.child_flows), ceiling_mbps)
            report = _BROKEN if is_broken else owner.report
            exchange.publish_flow(number, ceiling_mbps, report, duty.listeners, now)
            if is_broken:
                continue  # The flow may have a new owner by now, who shows its rate.
            self._io.report_rate(duty.session, report.rate_mbps, duty.receiver)
            if duty.parent_flow:
                relay_price = owner.relay_price
                self._io.report(
                    "relay_price", relay_price, session=duty.session, host=duty.receiver
                )

    def _reports(self, flows: tuple[int, ...]) -> dict[int, FlowReport]:
        reports = self._exchange.flows
        return {
            flow: report
            for flow in flows
            if (report := reports.get(flow, _BROKEN)) != _BROKEN and flow not in self._stale_flows
        }

    def _prices(self, duty: Ownership, owner: FlowOwner) -> tuple[dict[int, LinkPrice], float]:
        """The prices on a flow's route, and the most that the flow may send."""
        prices = self._exchange.links
        links = {link: prices[link] for link in duty.links if link in prices}
        ceiling_mbps = min(map(self._exchange.planned_mbps.__getitem__, links), default=0.0)
        if self._stale_links.isdisjoint(links):
            self._unpriced_mbps.pop(duty.flow, None)
            return links, ceiling_mbps
        # Nobody watches such a link any more, so the flow takes no more of it than it had.
        links.update(dict.fromkeys(self._stale_links & links.keys(), _EXPIRED))
        had_mbps = self._unpriced_mbps.setdefault(duty.flow, owner.report.rate_mbps)
        return links, min(ceiling_mbps, had_mbps)

    def on_queue_report(self, datagram: Datagram, now: float) -> None:
        link, near, far, is_there, is_last, duplex = QUEUE_REPORT.unpack_from(
            datagram.payload, BODY
        )
        if duplex not in tuple(Duplex):
            self._io.count("dropped_out_of_range")
        elif link in self._links and not is_there:
            self._links[link].tracker.take_no_queue((near, far), now)
        elif link in self._links:
            self._links[link].tracker.take_queue((near, far), is_last, Duplex(duplex), now)

    def on_census_answer(self, datagram: Datagram, now: float) -> None:
        link, flow = CENSUS.unpack_from(datagram.payload, BODY)
        arrivals = Arrivals(*ALARM.unpack_from(datagram.payload, BODY + CENSUS.size))
        if not arrivals.is_sound:
            self._io.count("dropped_out_of_range")
        elif link in self._links and flow in self._links[link].flows:
            self._links[link].tracker.take_arrivals(flow, arrivals, now)

    def _delegate(self, duty: Delegation) -> _Link:
        flows = tuple(passenger.flow for passenger in duty.passengers)
        owners = tuple(sorted({passenger.owner for passenger in duty.passengers}))
        for hop, _, _ in duty.channels:
            self._io.report("delegate", 1, link=hop)
        if old := self._links.get(duty.link):
            return _Link(duty, old.delegate, old.tracker, flows, owners, old.priced_hop)
        delegate = link_delegate(self._step, self._exchange.links.get(duty.link))
        return _Link(duty, delegate, self._new_tracker(), flows, owners, None)

    def _owner(self, duty: Ownership) -> FlowOwner:
        if duty.flow in self._flows:
            return self._flows[duty.flow][1]
        wish = duty.preference
        return flow_owner(utility_of(wish), wish.min_mbps, wish.max_mbps or math.inf, self._step)

    def _show_price(self, link: _Link, hop: Hop | None, price: float) -> None:
        """A merged link's price stands on its narrowest hop. A price of 0 is shown only once."""
        if link.priced_hop and (hop != link.priced_hop or not price):
            self._io.report("link_price", 0.0, link=link.priced_hop)
        link.priced_hop = hop if price else None
        if link.priced_hop:
            self._io.report("link_price", price, link=hop)
