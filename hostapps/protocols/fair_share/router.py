"""The router: water-filling on each link (Section II-B), and the marks that convey its result.

A link's inputs are its available capacity, and each session's floor and demand. Those come from
the pilots of a single-rate session, and from the subscriptions of a multirate one. Ten times a
second the router finds the water level at which the sessions just fill the link (Eqs. 7 to 9):

    Σ max(floor, min(level, demand)) = available capacity

A session's share is that level, or its floor if that is higher. The level is computed anew each
time, and not from the sessions' measured rates, so it has no gain to tune.

The router also thins multirate streams, merges subscriptions, and steers reports (feedback.py).
Under `auto` it sheds data ahead of a long queue. A *port* is one of its links, named by the
neighbour's address, or `LOCAL` for the host on its own node.
"""

import math
from dataclasses import dataclass

from hostapps import wire
from hostapps.agent import LOCAL, Address, RouterConfig, RouterIO
from hostapps.multicast import HOLD_S, MulticastRouter, Refusal, get_ecn, mark, set_ecn
from hostapps.multicast.router import Ports
from hostapps.protocols.fair_share.media import Streams, streams_within
from hostapps.protocols.fair_share.options import FairShareOptions
from hostapps.protocols.fair_share.packets import (
    ALL_STREAMS,
    FORMAT,
    DataFields,
    Kind,
    Pilot,
    RateRequest,
    fastest,
    is_valid_pilot,
)
from hostapps.protocols.fair_share.paper import marking_probability
from hostapps.water_filling import water_level
from hostapps.wire import PAYLOAD_OFFSET

_FILL_INTERVAL_S = 0.1
"""The time between water-fillings: well within a round, so that reports rest on fresh shares."""
_FULL_DEMAND_RATIO = 0.9
"""Demands of this fraction of the available capacity count as all of it. A lone session's demand is
the capacity that its last pilot saw, which may have been lower while a queue drained."""
_RESUBSCRIBE_TOLERANCE = 0.003
"""A merged subscription that changes by less than this fraction waits for the next pilot."""
_EMPTY_REQUEST = RateRequest(0.0, 0.0, 0.0)
"""Stands for a multirate branch that has not subscribed yet, and so gets no data."""
_DATA = FORMAT.fields(DataFields)
_STANDS_FOR = FORMAT.field(DataFields, "stands_for")
_PILOT = FORMAT.fields(Pilot)
_LAYER_OFFSET = PAYLOAD_OFFSET + wire.HEADER.offsets["layer"]


@dataclass(slots=True)
class LinkFlow:
    """All that a router knows of one session on one link."""

    floor_mbps: float = 0.0
    demand_mbps: float = 0.0
    share_mbps: float = math.inf
    """The most that the link would give, which can be more than the demand."""
    mark_probability: float = 0.0
    """Used under `tuning: paper` only."""
    request: RateRequest | None = None
    """Multirate: what the receivers below subscribe to."""
    streams: Streams = ()
    """Replicated media: those of the wanted streams that fit."""
    unanswered_pilot: bytearray | None = None
    """Multirate: the last pilot, while no receiver below has subscribed. No data flows until one
    does, so the pilot is sent again at each water-filling."""


class FairShareRouter(MulticastRouter[FairShareOptions]):
    """The router agent, under both tunings."""

    format = FORMAT

    def __init__(self, config: RouterConfig, options: FairShareOptions, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.flows: dict[Address, dict[int, LinkFlow]] = {port: {} for port in (LOCAL, *self.links)}
        """By port and session. A session that comes in over a shared link is a flow on it too."""
        self.subscribed: dict[int, RateRequest] = {}
        """What each multirate session last asked of the router above."""
        self._live_until_s: dict[int, float] = {}
        """Soft state: a session with no data or pilots until then is left out of the filling."""
        self._is_auto = options.tuning == "auto"

    def start(self, now: float) -> None:
        super().start(now)
        for link in self.links.values():
            link.sample(now)
        # A random phase keeps the routers from changing their shares in unison.
        self.io.call_at(now + _FILL_INTERVAL_S * self.io.random.uniform(0.5, 1), self._fill_links)

    # Water-filling and marking.

    def _fill_links(self, now: float) -> None:
        for port, link in self.links.items():
            if self.flows[port]:
                is_limiting = self._is_auto and self._is_limiting(port)
                link.sample(now, is_limiting=is_limiting, yields=True)
                self._fill(port, now)
                self._repeat_pilots(port)
        self.io.call_at(now + _FILL_INTERVAL_S, self._fill_links)

    def _is_limiting(self, port: Address) -> bool:
        """Whether the sessions demand all of a link, though they may be using little of it."""
        demand_mbps = sum(flow.demand_mbps for flow in self.flows[port].values())
        return demand_mbps >= _FULL_DEMAND_RATIO * self.links[port].available_mbps

    def _fill(self, port: Address, now: float) -> None:
        """Water-fill one link, and update the share of each session on it."""
        available_mbps = self.links[port].available_mbps
        live_flows = (
            (flow.floor_mbps, flow.demand_mbps)
            for session, flow in self.flows[port].items()
            if now < self._live_until_s.get(session, -math.inf)
        )
        level_mbps = min(water_level(available_mbps, live_flows), available_mbps)
        for flow in self.flows[port].values():
            flow.share_mbps = max(level_mbps, flow.floor_mbps)
            if not self._is_auto:
                share_mbps = min(flow.share_mbps, flow.demand_mbps)  # Eq. 8
                flow.mark_probability = marking_probability(share_mbps, self.options)
            if flow.request and flow.request.streams:
                flow.streams = streams_within(flow.request.streams, flow.share_mbps)
        if any(self.config.upstream[session] != port for session in self.flows[port]):
            self.io.report("fair_share_mbps", level_mbps, link=(self.config.address, port))

    def _send_marked(
        self, port: Address, packet: bytearray, flow: LinkFlow, threshold_mbps: float
    ) -> None:
        """Send a packet, marked if the share calls for it. `packet` itself ends up unchanged."""
        if self._is_auto:
            marks = flow.share_mbps < threshold_mbps
        else:
            marks = self.io.random.random() < flow.mark_probability
        if marks:
            ecn = get_ecn(packet)
            mark(packet)
            self.send(port, packet)
            set_ecn(packet, ecn)
        else:
            self.send(port, packet)

    # Down the tree.

    def on_data(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        threshold_mbps, label_mbps, stands_for = _DATA.read(packet)
        if not (threshold_mbps >= 0 and label_mbps >= 0):
            return self.io.count(Refusal.OUT_OF_RANGE)
        self._live_until_s[session] = now + HOLD_S
        for port in ports:
            flow = self.flows[port][session]
            if flow.streams:
                layer = packet[_LAYER_OFFSET]
                is_wanted = any(layer <= stream <= stands_for for stream, _ in flow.streams)
            else:
                is_wanted = flow.request is None or label_mbps < flow.request.share_mbps
            if not is_wanted or self._sheds(port, packet, now):
                continue
            if flow.streams and flow.streams[-1][0] <= stands_for:
                # The best replicated stream that fits stands in for the better ones that do not.
                _STANDS_FOR.write(packet, ALL_STREAMS)
                self._send_marked(port, packet, flow, threshold_mbps)
                _STANDS_FOR.write(packet, stands_for)
            else:
                self._send_marked(port, packet, flow, threshold_mbps)
        return None

    def _sheds(self, port: Address, packet: bytearray, now: float) -> bool:
        """Under `auto`, whether to drop a data packet so that the marks meet no long queue."""
        return self._is_auto and port != LOCAL and self.links[port].sheds(packet, now)

    def on_control(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        kind = packet[PAYLOAD_OFFSET]
        if kind == Kind.PILOT:
            self._on_pilot(session, packet, ports, now)
        else:
            for port in ports if kind == Kind.OPEN_REPORT else (self._designated_port(ports),):
                self.send(port, packet)

    def _on_pilot(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        """Note the session's floor and demand, and pass the pilot on with the least capacity."""
        fields = _PILOT.read(packet)
        if not is_valid_pilot(fields):
            return self.io.count(Refusal.OUT_OF_RANGE)
        threshold, floor, demand, narrowest, interval_s, multirate = fields
        self._live_until_s[session] = now + interval_s + HOLD_S
        upstream = self.config.upstream[session]
        if upstream != LOCAL and self.config.ports[upstream].shared:
            self.flows[upstream][session] = LinkFlow(floor, demand)
        for port in ports:
            flow = self.flows[port][session]
            if multirate:
                flow.request = flow.request or _EMPTY_REQUEST
            else:
                flow.floor_mbps, flow.demand_mbps = floor, demand
                flow.request, flow.streams = None, ()  # A stray subscription must not outlive this.
            capacity = math.inf if port == LOCAL else self.links[port].available_mbps
            rates = flow.floor_mbps, flow.demand_mbps, min(narrowest, capacity)
            _PILOT.write(packet, threshold, *rates, interval_s, multirate)
            self._send_marked(port, packet, flow, threshold)
            flow.unanswered_pilot = packet.copy() if flow.request == _EMPTY_REQUEST else None
        if multirate:
            self._subscribe(session, refresh=True)
        return None

    def _repeat_pilots(self, port: Address) -> None:
        for flow in self.flows[port].values():
            if pilot := flow.unanswered_pilot:
                self._send_marked(port, pilot, flow, _PILOT.read(pilot)[0])

    # Up the tree.

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        """Merge a subscription, or forward a report.

        An open report goes to every other port. A zone report turns towards this fork's designated
        receiver, unless it comes from there or this node is the source: then it goes upstream.
        """
        kind = packet[PAYLOAD_OFFSET]
        request = RateRequest.unpack(packet[PAYLOAD_OFFSET:])
        upstream, branches = self.config.upstream[session], self.branches(session)
        if request is None:
            self.io.count(Refusal.OUT_OF_RANGE)
        elif kind == Kind.SUBSCRIPTION:
            flow = self.flows[port][session]
            flow.request, flow.floor_mbps = request, request.floor_mbps
            if request != _EMPTY_REQUEST:
                flow.unanswered_pilot = None
            flow.demand_mbps = max(request.demand_mbps, sum(rate for _, rate in request.streams))
            flow.streams = streams_within(request.streams, flow.share_mbps)
            self._subscribe(session)
        elif kind == Kind.OPEN_REPORT:
            for other in (upstream, *branches):
                if other != port:
                    self.send(other, packet)
        else:
            designated = self._designated_port(branches)
            self.send(upstream if upstream == LOCAL or port == designated else designated, packet)

    def _designated_port(self, branches: Ports) -> Address:
        """The port towards a fork's designated receiver.

        That is this node's own host if it is a member. Otherwise it is the widest branch, where
        the zone's reports take the least from the data.
        """
        if LOCAL in branches:
            return LOCAL
        return max(branches, key=lambda port: self.config.ports[port].capacity_mbps)

    def _subscribe(self, session: int, refresh: bool = False) -> None:
        """Send the branches' merged subscription upstream, if it has changed or on `refresh`."""
        flows = [self.flows[port][session] for port in self.branches(session)]
        if requests := [f.request._replace(streams=f.streams) for f in flows if f.request]:
            request = fastest(requests)
            previous = self.subscribed.get(session, _EMPTY_REQUEST)
            if refresh or request.differs_from(previous, _RESUBSCRIBE_TOLERANCE):
                self.subscribed[session] = request
                self.send_upstream(session, request.pack(Kind.SUBSCRIPTION, session))

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        is_multirate = session in self.subscribed
        self.flows[port][session] = LinkFlow(request=_EMPTY_REQUEST if is_multirate else None)

    def on_branch_removed(self, session: int, port: Address, now: float) -> None:
        del self.flows[port][session]
        self._subscribe(session)
        if not self.branches(session):
            self.subscribed.pop(session, None)
            self._live_until_s.pop(session, None)
            self.flows[self.config.upstream[session]].pop(session, None)
