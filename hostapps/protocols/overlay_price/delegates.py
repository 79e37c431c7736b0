"""A host's duty as the delegate of links: Link Price Update, in Table VIII.

`exchange` supplies the flows' reports and sends the results, `tracking` finds each capacity, and
`pricing` does the arithmetic.
"""

import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial

from hostapps.agent import Datagram, HostConfig, HostIO
from hostapps.protocols.overlay_price.exchange import Exchange
from hostapps.protocols.overlay_price.notices import Channel, Delegation, Hop, physical
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, FINDING, SCAN_ORDER, Kind, header
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.pricing import FlowReport, LinkDelegate, link_delegate
from hostapps.protocols.overlay_price.pricing.roles import MAX_MBPS
from hostapps.protocols.overlay_price.tracking.capacity import CapacityTracker, Offer
from hostapps.protocols.overlay_price.tracking.duplex import Duplex, Scan
from hostapps.protocols.overlay_price.tracking.trains import Measurement

_FLUID_GAP_S = 3.0
"""How often a fluid simulation's link model is asked, at about the pace of real measurements."""
_FLUID_MARGIN = 0.007
"""What a fluid simulation leaves free, in place of the control traffic that it does not carry."""
_SHOWN_CHANGE = 0.01
"""A capacity is written to the run's results again when it has changed by this share."""


@dataclass
class _Link:
    duty: Delegation
    delegate: LinkDelegate
    tracker: CapacityTracker
    scans: int = 0
    fluid_due_s: float = -math.inf
    fluid: tuple[float, Hop] | None = None
    """In a fluid simulation: the capacity of the narrowest channel, and its hop."""
    shown: tuple[float, float] = (0.0, 0.0)
    """As last written to the results: the capacity or 0, and the most that the link has carried."""
    priced: Hop | None = None
    """Where the results show the price, or None while the price is 0."""


class Delegates:
    """The links that one host measures and prices. `step` is γ, or None under `auto`."""

    def __init__(
        self, io: HostIO, config: HostConfig, peers: Peers, exchange: Exchange, step: float | None
    ) -> None:
        self._io = io
        self._config = config
        self._peers = peers
        self._exchange = exchange
        self._step = step
        self._links: dict[int, _Link] = {}
        self._duplex: dict[Hop, Duplex] = {}
        """For each physical link that flows cross both ways."""

    def assign(self, duties: Iterable[Delegation]) -> None:
        """Take new duties from the server. What this host knows of a channel carries over."""
        old = self._links
        self._links = {duty.link: self._link_for(duty) for duty in duties}
        channels = {c: link.tracker for link in self._links.values() for c in link.duty.channels}
        known, self._duplex = self._duplex, {}
        for hop, is_both_ways in channels:
            three = Channel(hop), Channel(hop[::-1]), Channel(hop, True)
            if is_both_ways and all(channel in channels for channel in three):
                self._duplex[hop] = known.get(hop) or Duplex()
                self._duplex[hop].trackers = {channel: channels[channel] for channel in three}
        for number, link in old.items():
            if self._links.get(number) is not link:
                self._show_price(link, 0.0)

    def _link_for(self, duty: Delegation) -> _Link:
        """A join splits merged links, and a capacity must go with the channel that has it."""
        for channel in duty.channels:
            self._io.report("delegate", 1, link=channel.hop)
        same = self._links.get(duty.link)
        heirs = [link for link in self._links.values() if link.tracker.channel in duty.channels]
        heir = min(heirs, key=lambda link: link.tracker.capacity_mbps, default=None)
        if same and (heir is same or not (heir or same.tracker.channel)):
            same.duty, same.fluid_due_s = duty, -math.inf
            return same
        if heir:
            price = self._exchange.links.get(heir.duty.link)
            return _Link(duty, link_delegate(self._step, price), deepcopy(heir.tracker))
        price = None if same else self._exchange.links.get(duty.link)
        capacity_mbps, config = math.inf, self._config
        if price and price.price:  # The link was full under its last delegate.
            capacity_mbps = self._exchange.offers[duty.link].capacity_mbps / config.utilization
        tracker = CapacityTracker(config.frame_bytes, config.utilization, capacity_mbps or math.inf)
        return _Link(duty, link_delegate(self._step, price), tracker)

    def update(self, now: float) -> None:
        """Update and publish every price."""
        exchange = self._exchange
        for number, link in self._links.items():
            reports = exchange.reports(flow.flow for flow in link.duty.flows)
            offer = (
                self._ask_model(link, now) if self._io.fluid else self._track(link, reports, now)
            )
            price = link.delegate.update(offer.capacity_mbps, reports)
            if not price.price:
                offer = Offer(offer.capacity_mbps)  # A link that is not full keeps no queue.
            owners = dict.fromkeys(flow.owner for flow in link.duty.flows)
            exchange.publish_link(number, offer, price, owners, now)
            self._show_price(link, price.price)

    def on_finding(self, datagram: Datagram, now: float) -> None:
        """Take what the sender of a flow on a link has measured."""
        finding = FINDING.unpack_from(datagram.payload, BODY_OFFSET)
        number, flow, measurement, index, *values = finding
        link = self._links.get(number)
        senders = {f.flow: f.sender for f in link.duty.flows} if link else {}
        if not link or senders.get(flow) != datagram.source:
            self._io.count("dropped_unauthorized")
            return
        is_known = measurement <= max(Measurement) and index < len(link.duty.channels)
        if not (is_known and all(0 <= value < MAX_MBPS for value in values)):
            self._io.count("dropped_out_of_range")
            return
        channel, tracker = link.duty.channels[index], link.tracker
        duplex = self._duplex.get(physical(channel.hop))
        if measurement == Measurement.SCAN:
            scan = Scan(*values)
            tracker.blame.take(duplex.weigh(channel, scan) if duplex else scan.one_way(channel))
            return
        # Trains come before the streams. A later claim may be damaged, and would hold for ever.
        if duplex and measurement == Measurement.SPLIT and not tracker.carried_mbps:
            duplex.is_split = True
        if channel.is_both_ways == (measurement == Measurement.SHARED):
            tracker.guess(channel, values[0])
            self._show_capacity(link)
        if duplex and measurement == Measurement.CAPACITY and not channel.is_both_ways:
            opposite = Channel(channel.hop[::-1])  # It may be shared, and must not be flooded.
            duplex.trackers[opposite].guess(opposite, values[0])

    def _track(self, link: _Link, reports: Mapping[int, FlowReport], now: float) -> Offer:
        states, tracker = self._exchange.flow_states, link.tracker
        is_complete = len(reports) == len(link.duty.flows)
        tracker.update([states[flow] for flow in reports], is_complete, self._peers.pace, now)
        is_suspect = False
        for channel in link.duty.channels:
            if duplex := self._duplex.get(physical(channel.hop)):
                duplex.settle(channel)
            is_suspect |= not (duplex and duplex.rules_out(channel))
        if reports and is_suspect and tracker.wants_scan(bool(link.priced), self._peers.pace, now):
            self._io.count("link_measurements")
            flows = [flow for flow in link.duty.flows if flow.flow in reports]
            flow = flows[link.scans % len(flows)]  # In turn, as some routes are less noisy.
            link.scans += 1
            order = SCAN_ORDER.pack(link.duty.link, flow.flow, states[flow.flow].queue_s)
            self._peers.send(header(Kind.SCAN) + order, flow.sender, now)
        self._show_capacity(link)
        return tracker.offer(now)

    def _ask_model(self, link: _Link, now: float) -> Offer:
        """In a fluid simulation there are no packets to time, and the link model answers."""
        assert self._io.fluid
        if now >= link.fluid_due_s or not link.fluid:
            link.fluid_due_s = now + _FLUID_GAP_S
            self._io.count("link_measurements")
            capacities = [(self._io.fluid.measure(c.hop)[0], c.hop) for c in link.duty.channels]
            link.fluid = min(capacities)
            for capacity_mbps, hop in capacities:
                self._io.report("probed_mbps", capacity_mbps, link=hop)
        return Offer(link.fluid[0] * min(self._config.utilization, 1 - _FLUID_MARGIN))

    def _show_capacity(self, link: _Link) -> None:
        """Write the capacity to the run's results. Other channels get a lower bound."""
        tracker = link.tracker
        shown = tracker.capacity_mbps if tracker.is_found else 0.0, tracker.carried_mbps
        if not all(map(partial(math.isclose, rel_tol=_SHOWN_CHANGE), shown, link.shown)):
            link.shown = shown
            for channel in link.duty.channels:
                is_own = channel == tracker.channel
                if tracker.is_found and is_own:
                    self._io.report("probed_mbps", shown[0], link=channel.hop)
                elif tracker.carried_mbps and (is_own or not channel.is_both_ways):
                    self._io.report("probed_at_least_mbps", tracker.carried_mbps, link=channel.hop)
        elif link.priced and tracker.is_found and tracker.channel:
            # Again, or a shared link would show the lower bound for one of its directions.
            self._io.report("probed_mbps", link.shown[0], link=tracker.channel.hop)

    def _show_price(self, link: _Link, price: float) -> None:
        """Write a price to the run's results. One that stays 0 is not written again."""
        channel = link.tracker.channel or link.duty.channels[0]
        hop = link.fluid[1] if link.fluid else channel.hop
        if link.priced and (hop != link.priced or not price):
            self._io.report("link_price", 0.0, link=link.priced)
        link.priced = hop if price else None
        if link.priced:
            self._io.report("link_price", price, link=hop)
