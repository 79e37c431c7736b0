"""The two timed duties of Table VIII: pricing delegated links and adapting owned flows.

In each interval a host first updates the price of every link that it is the delegate of, and then
the rate of every flow that it owns. `exchange` supplies the inputs and sends the results, and
`pricing` does the arithmetic.

The paper does not cover failures. Here a flow is *broken* if its other end or its parent's owner is
lost, or its parent flow is broken; it then claims no capacity. A report or a price *expires* when
its author is gone. An expired report is left out. An expired price counts as 0, but the flows on
that link may not grow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.exchange import Exchange
from hostapps.protocols.overlay_price.notices import Assignment, Delegation, Duplex, Hop, Ownership
from hostapps.protocols.overlay_price.packets import (
    ALARM,
    ARRIVAL_REQUEST,
    BODY_OFFSET,
    QUEUE_REPORT,
)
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
"""The report of a broken flow. The tiny plan tells it from a flow that has yet to make a plan, and
is a power of 2 so that it still compares equal after travelling as a float32."""
_EXPIRED = LinkPrice(0.0, headroom=math.inf)
"""Stands in for an expired price. It limits nothing: the flow's ceiling does that."""


@dataclass
class _DelegatedLink:
    """A link that this host prices (`delegate`) and whose capacity it follows (`tracker`)."""

    duty: Delegation
    delegate: LinkDelegate
    tracker: Tracker
    flows: tuple[int, ...]
    owners: tuple[Address, ...]
    priced_hop: Hop | None
    """The hop on which the run's results show the price, or None while the price is 0."""


class Adaptation:
    """One host's link delegates and flow owners. `step` is γ, or None under `auto`."""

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
        self._links: dict[int, _DelegatedLink] = {}
        self._flows: dict[int, tuple[Ownership, FlowOwner]] = {}
        self._stale_flows: set[int] = set()
        self._stale_links: set[int] = set()
        self._frozen_mbps: dict[int, float] = {}
        """The cap on each flow that has an expired price: its rate when that happened."""

    def assign(self, assignment: Assignment) -> None:
        """Take new duties from the server. Links and flows that stay here keep their state."""
        known = {c.hop: c for link in self._links.values() for c in link.tracker.channels}
        for number in self._links.keys() - {duty.link for duty in assignment.delegations}:
            self._record_price(self._links[number], None, 0.0)
        self._links = {duty.link: self._link_for(duty) for duty in assignment.delegations}
        for link in self._links.values():
            link.tracker.assign(link.duty, known)
        self._flows = {duty.flow: (duty, self._owner_for(duty)) for duty in assignment.ownerships}

        # The records that these duties need.
        flows = {flow for link in self._links.values() for flow in link.flows}
        flows.update(duty.flow for duty in assignment.sendings)
        for duty in assignment.ownerships:
            flows.update((duty.parent_flow or duty.flow, *duty.child_flows))
        links = {link for duty in assignment.ownerships for link in duty.links}
        self._exchange.keep_only(flows, links)
        self._stale_flows, self._stale_links = set(), set()

    def expire(self, now: float) -> None:
        """Note which reports and prices have expired, for the updates that follow."""
        self._stale_flows, self._stale_links = self._exchange.stale(now)

    def update(self, now: float) -> None:
        """Update and publish every price and then every rate, once."""
        self._update_prices(now)
        self._update_rates(now)

    def _update_prices(self, now: float) -> None:
        """Link Price Update, in Table VIII."""
        exchange = self._exchange
        for number, link in self._links.items():
            flows = self._reports(link.flows)
            capacity_mbps = link.tracker.update(flows, now)
            price = link.delegate.update(capacity_mbps, flows)
            exchange.publish_link(number, capacity_mbps, price, link.owners, now)
            self._record_price(link, link.tracker.narrowest_hop, price.price)

    def _update_rates(self, now: float) -> None:
        """Stream Rate Update, in Table VIII. A flow waits until all its links have sent a price."""
        exchange = self._exchange
        for number, (duty, owner) in self._flows.items():
            links, ceiling_mbps = self._prices(duty, owner)
            parent = exchange.flows.get(duty.parent_flow or 0)
            is_broken = parent == _BROKEN or any(map(self._peers.is_lost, duty.monitored_peers))
            if len(links) == len(duty.links) and not is_broken:
                owner.update(links, parent, self._reports(duty.child_flows), ceiling_mbps)
            report = _BROKEN if is_broken else owner.report
            exchange.publish_flow(number, ceiling_mbps, report, duty.listeners, now)
            if is_broken:
                continue  # The flow may have a new owner by now, who reports its rate.
            self._io.report_rate(duty.session, report.rate_mbps, duty.receiver)
            if duty.parent_flow:
                relay_price = owner.relay_price
                self._io.report(
                    "relay_price", relay_price, session=duty.session, host=duty.receiver
                )

    def _reports(self, flows: tuple[int, ...]) -> dict[int, FlowReport]:
        """The reports of these flows, except those that are missing, broken or expired."""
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
        ceiling_mbps = min(map(self._exchange.capacity_mbps.__getitem__, links), default=0.0)
        if self._stale_links.isdisjoint(links):
            self._frozen_mbps.pop(duty.flow, None)
            return links, ceiling_mbps
        # Nobody watches such a link any more, so the flow takes no more of it than it had.
        links.update(dict.fromkeys(self._stale_links & links.keys(), _EXPIRED))
        frozen_mbps = self._frozen_mbps.setdefault(duty.flow, owner.report.rate_mbps)
        return links, min(ceiling_mbps, frozen_mbps)

    def on_queue_report(self, datagram: Datagram, now: float) -> None:
        """Tell a link's tracker that a sender has found a queue there, or that it has gone."""
        link, near, far, is_queued, is_last, duplex = QUEUE_REPORT.unpack_from(
            datagram.payload, BODY_OFFSET
        )
        if duplex not in tuple(Duplex):
            self._io.count("dropped_out_of_range")
        elif link in self._links and not is_queued:
            self._links[link].tracker.take_no_queue((near, far), now)
        elif link in self._links:
            self._links[link].tracker.take_queue((near, far), is_last, Duplex(duplex), now)

    def on_arrival_report(self, datagram: Datagram, now: float) -> None:
        """Tell a link's tracker what arrives at the receiver of one of its flows."""
        link, flow = ARRIVAL_REQUEST.unpack_from(datagram.payload, BODY_OFFSET)
        arrivals = Arrivals(
            *ALARM.unpack_from(datagram.payload, BODY_OFFSET + ARRIVAL_REQUEST.size)
        )
        if not arrivals.is_sound:
            self._io.count("dropped_out_of_range")
        elif link in self._links and flow in self._links[link].flows:
            self._links[link].tracker.take_arrivals(flow, arrivals, now)

    def _link_for(self, duty: Delegation) -> _DelegatedLink:
        """The state for a delegation: carried over, or new and starting at the last price heard."""
        flows = tuple(link_flow.flow for link_flow in duty.link_flows)
        owners = tuple(sorted({link_flow.owner for link_flow in duty.link_flows}))
        for hop, _, _ in duty.channels:
            self._io.report("delegate", 1, link=hop)
        if old := self._links.get(duty.link):
            return _DelegatedLink(duty, old.delegate, old.tracker, flows, owners, old.priced_hop)
        delegate = link_delegate(self._step, self._exchange.links.get(duty.link))
        return _DelegatedLink(duty, delegate, self._new_tracker(), flows, owners, None)

    def _owner_for(self, duty: Ownership) -> FlowOwner:
        """The flow's present owner object, or a new one."""
        if duty.flow in self._flows:
            return self._flows[duty.flow][1]
        preference = duty.preference
        return flow_owner(
            utility_of(preference), preference.min_mbps, preference.max_mbps or math.inf, self._step
        )

    def _record_price(self, link: _DelegatedLink, hop: Hop | None, price: float) -> None:
        """Record a merged link's price in the run's results, on the given hop.

        The hop that had the price before is set to 0. A price that stays 0 is not recorded again.
        """
        if link.priced_hop and (hop != link.priced_hop or not price):
            self._io.report("link_price", 0.0, link=link.priced_hop)
        link.priced_hop = hop if price else None
        if link.priced_hop:
            self._io.report("link_price", price, link=hop)
