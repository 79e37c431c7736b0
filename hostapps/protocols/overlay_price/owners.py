"""A host's duty as the owner of flows: Stream Rate Update, in Table VIII.

`exchange` supplies the prices and sends the results, `pricing` does the arithmetic, and
`tracking.throttle` trims the rate by the queues that the flow meets.

The paper does not cover failures. Here a flow is *broken* if its other end or its parent's owner is
lost, or its parent flow is broken; it then claims no capacity. A price *expires* when its author is
gone. It then counts as 0, but the flows on that link may not grow.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from hostapps.agent import HostConfig, HostIO
from hostapps.protocols.overlay_price.exchange import BROKEN, Exchange
from hostapps.protocols.overlay_price.notices import Ownership
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.preferences import utility_of
from hostapps.protocols.overlay_price.pricing import FlowOwner, FlowReport, LinkPrice, flow_owner
from hostapps.protocols.overlay_price.pricing.roles import MAX_MBPS
from hostapps.protocols.overlay_price.streams import Streams
from hostapps.protocols.overlay_price.tracking.throttle import FlowState, Throttle, padding_factor

_EXPIRED = LinkPrice(0.0, headroom=math.inf)
"""Stands in for an expired price. It limits nothing: the flow's ceiling does that."""


@dataclass
class _Flow:
    duty: Ownership
    owner: FlowOwner
    throttle: Throttle
    is_surveyed: bool = False
    """True from the end of the set-up, whose trains have measured the route, to its first rate."""
    frozen_mbps: float | None = None
    """While a price has expired: the flow's rate when that happened."""


class Owners:
    """The flows that one host owns. `step` is γ, or None under `auto`."""

    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        peers: Peers,
        exchange: Exchange,
        streams: Streams,
        step: float | None,
    ) -> None:
        self._io = io
        self._config = config
        self._peers = peers
        self._exchange = exchange
        self._streams = streams
        self._step = step
        self._flows: dict[int, _Flow] = {}

    def assign(self, duties: Iterable[Ownership]) -> None:
        """Take new duties from the server. Flows that stay here keep their state."""
        self._flows = {duty.flow: self._flow_for(duty) for duty in duties}

    def start(self) -> None:
        for flow in self._flows.values():
            flow.is_surveyed = True

    def update(self, now: float) -> None:
        """Update and publish every rate. A flow waits until all its links have sent a price."""
        exchange = self._exchange
        for number, flow in self._flows.items():
            duty, owner = flow.duty, flow.owner
            links, ceiling_mbps = self._prices(flow)
            has_prices = len(links) == len(duty.links)
            target_s = sum(exchange.offers[link].target_s for link in links)
            if not self._io.fluid:
                if flow.is_surveyed and has_prices:
                    flow.throttle.start_at(ceiling_mbps if ceiling_mbps < MAX_MBPS / 2 else 0.0)
                flow.is_surveyed &= not has_prices
                flow.throttle.update(self._streams.arrivals(duty), target_s, self._peers.pace, now)
                ceiling_mbps = min(ceiling_mbps, flow.throttle.ceiling_mbps)
            parent = exchange.flows.get(duty.parent_flow or 0)
            is_broken = parent == BROKEN or any(map(self._peers.is_lost, duty.monitored_peers))
            if has_prices and not is_broken:
                owner.update(links, parent, exchange.reports(duty.child_flows), ceiling_mbps)
            report = BROKEN if is_broken else owner.report
            state = self._state(flow, report, ceiling_mbps, target_s)
            exchange.publish_flow(number, state, report, duty.listeners, now)
            if is_broken:
                continue  # The flow may have a new owner by now, who reports its rate.
            # Under `paper`, show what the published rule asks for.
            rate_mbps = report.rate_mbps if self._step else state.send_mbps
            self._io.report_rate(duty.session, rate_mbps, duty.receiver)
            if duty.parent_flow:
                relay_price = owner.relay_price
                self._io.report(
                    "relay_price", relay_price, session=duty.session, host=duty.receiver
                )

    def _state(
        self, flow: _Flow, report: FlowReport, ceiling_mbps: float, target_s: float
    ) -> FlowState:
        send_mbps = min(report.rate_mbps, ceiling_mbps)
        if self._io.fluid:
            return FlowState(send_mbps)
        most_mbps = report.rate_mbps if self._step else flow.duty.preference.max_mbps or math.inf
        arrivals = self._streams.arrivals(flow.duty)
        padded = padding_factor(target_s, self._config.utilization)
        return FlowState(
            min(flow.throttle.allows_mbps(send_mbps), most_mbps),
            padded * arrivals.sent_mbps,
            padded * arrivals.arrived_mbps,
            flow.throttle.queue_s,
            target_s,
            arrivals.is_overloaded,
        )

    def _prices(self, flow: _Flow) -> tuple[dict[int, LinkPrice], float]:
        """The prices on a flow's route, and the most that its links allow it."""
        exchange = self._exchange
        links = {link: exchange.links[link] for link in flow.duty.links if link in exchange.links}
        ceiling_mbps = min((exchange.offers[link].capacity_mbps for link in links), default=0)
        if exchange.expired_links.isdisjoint(links):
            flow.frozen_mbps = None
            return links, ceiling_mbps
        # Nobody watches such a link any more, so the flow takes no more of it than it had.
        links.update(dict.fromkeys(exchange.expired_links & links.keys(), _EXPIRED))
        if flow.frozen_mbps is None:
            flow.frozen_mbps = flow.owner.report.rate_mbps
        return links, min(ceiling_mbps, flow.frozen_mbps)

    def _flow_for(self, duty: Ownership) -> _Flow:
        if flow := self._flows.get(duty.flow):
            flow.duty = duty
            return flow
        preference = duty.preference
        owner = flow_owner(
            utility_of(preference), preference.min_mbps, preference.max_mbps or math.inf, self._step
        )
        return _Flow(duty, owner, Throttle(self._config.frame_bytes))
