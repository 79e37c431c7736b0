"""Water-filling on each link (Section II-B), and the marks that convey its result."""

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
    Wish,
    fastest,
    is_sound_pilot,
)
from hostapps.protocols.fair_share.paper import marking_probability
from hostapps.water_filling import water_level
from hostapps.wire import PAYLOAD_OFFSET

_FILL_EVERY_S = 0.1
_NEWS = 0.003
"""A subscription that changes by less than this share waits for the next pilot."""
_NOTHING = Wish(0.0, 0.0, 0.0)
_DATA = FORMAT.fields(DataFields)
_STANDS_FOR = FORMAT.field(DataFields, "stands_for")
_PILOT = FORMAT.fields(Pilot)
_LAYER = PAYLOAD_OFFSET + wire.HEADER.offsets["layer"]


@dataclass(slots=True)
class Claim:
    """All that a router knows of one session on one link."""

    floor_mbps: float = 0.0
    demand_mbps: float = 0.0
    share_mbps: float = math.inf
    """The most that the link would give, which can be more than the demand."""
    probability: float = 0.0
    """Of a mark, under `tuning: paper`."""
    wish: Wish | None = None
    """Multirate: what the receivers below subscribe to."""
    streams: Streams = ()
    """Replicated media: those of the wanted streams that fit."""


class FairShareRouter(MulticastRouter[FairShareOptions]):
    format = FORMAT

    def __init__(self, config: RouterConfig, options: FairShareOptions, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.claims: dict[Address, dict[int, Claim]] = {port: {} for port in (LOCAL, *self.links)}
        """By port and session. Those that come in over a shared link claim their part too."""
        self.subscribed: dict[int, Wish] = {}
        """What each multirate session last asked of the router above."""
        self._live_until_s: dict[int, float] = {}
        """A session that sends neither data nor pilots has lost its source, and claims nothing."""
        self._by_chance = options.tuning == "paper"

    def start(self, now: float) -> None:
        super().start(now)
        for link in self.links.values():
            link.sample(now)
        self.io.call_at(now + _FILL_EVERY_S * self.io.random.uniform(0.5, 1), self._fill_links)

    # Water-filling and marking.

    def _fill_links(self, now: float) -> None:
        for port, link in self.links.items():
            if self.claims[port]:
                link.sample(now)
                self._fill(port, now)
        self.io.call_at(now + _FILL_EVERY_S, self._fill_links)

    def _fill(self, port: Address, now: float) -> None:
        available_mbps = self.links[port].available_mbps
        live_claims = (
            (claim.floor_mbps, claim.demand_mbps)
            for session, claim in self.claims[port].items()
            if now < self._live_until_s.get(session, -math.inf)
        )
        level_mbps = min(water_level(available_mbps, live_claims), available_mbps)
        for claim in self.claims[port].values():
            claim.share_mbps = max(level_mbps, claim.floor_mbps)
            if self._by_chance:
                share_mbps = min(claim.share_mbps, claim.demand_mbps)  # Eq. 8
                claim.probability = marking_probability(share_mbps, self.options)
            if claim.wish and claim.wish.streams:
                claim.streams = streams_within(claim.wish.streams, claim.share_mbps)
        if any(self.config.upstream[session] != port for session in self.claims[port]):
            self.io.report("fair_share_mbps", level_mbps, link=(self.config.address, port))

    def _send_marked(
        self, port: Address, packet: bytearray, claim: Claim, threshold_mbps: float
    ) -> None:
        if self._by_chance:
            marks = self.io.random.random() < claim.probability
        else:
            marks = claim.share_mbps < threshold_mbps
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
            claim = self.claims[port][session]
            if claim.streams:
                self._replicate(port, packet, claim, threshold_mbps, stands_for)
            elif claim.wish is None or label_mbps < claim.wish.share_mbps:
                self._send_marked(port, packet, claim, threshold_mbps)
        return None

    def _replicate(
        self, port: Address, packet: bytearray, claim: Claim, threshold_mbps: float, stands_for: int
    ) -> None:
        """The best stream that fits on a link stands in for the better ones that do not."""
        if any(packet[_LAYER] <= layer <= stands_for for layer, _ in claim.streams):
            if claim.streams[-1][0] <= stands_for:
                _STANDS_FOR.write(packet, ALL_STREAMS)
            self._send_marked(port, packet, claim, threshold_mbps)
            _STANDS_FOR.write(packet, stands_for)

    def on_control(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        kind = packet[PAYLOAD_OFFSET]
        if kind == Kind.PILOT:
            self._on_pilot(session, packet, ports, now)
        else:
            for port in ports if kind == Kind.OPEN_REPORT else (self._lead(ports),):
                self.send(port, packet)

    def _on_pilot(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        fields = _PILOT.read(packet)
        if not is_sound_pilot(fields):
            return self.io.count(Refusal.OUT_OF_RANGE)
        threshold, floor, demand, narrowest, interval_s, multirate = fields
        self._live_until_s[session] = now + interval_s + HOLD_S
        above = self.config.upstream[session]
        if above != LOCAL and self.config.ports[above].shared:
            self.claims[above][session] = Claim(floor, demand)
        for port in ports:
            claim = self.claims[port][session]
            if multirate:
                claim.wish = claim.wish or _NOTHING
            else:
                claim.floor_mbps, claim.demand_mbps = floor, demand
                claim.wish, claim.streams = None, ()  # A stray subscription must not outlive this.
            capacity = math.inf if port == LOCAL else self.links[port].available_mbps
            own = claim.floor_mbps, claim.demand_mbps, min(narrowest, capacity)
            _PILOT.write(packet, threshold, *own, interval_s, multirate)
            self._send_marked(port, packet, claim, threshold)
        if multirate:
            self._subscribe(session, refresh=True)
        return None

    # Up the tree.

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        kind = packet[PAYLOAD_OFFSET]
        wish = Wish.unpack(packet[PAYLOAD_OFFSET:])
        above, branches = self.config.upstream[session], self.branches(session)
        if wish is None:
            self.io.count(Refusal.OUT_OF_RANGE)
        elif kind == Kind.SUBSCRIPTION:
            claim = self.claims[port][session]
            claim.wish, claim.floor_mbps = wish, wish.floor_mbps
            claim.demand_mbps = max(wish.demand_mbps, sum(rate for _, rate in wish.streams))
            claim.streams = streams_within(wish.streams, claim.share_mbps)
            self._subscribe(session)
        elif kind == Kind.OPEN_REPORT:
            for other in (above, *branches):
                if other != port:
                    self.send(other, packet)
        else:
            lead = self._lead(branches)
            self.send(above if above == LOCAL or port == lead else lead, packet)

    def _lead(self, branches: Ports) -> Address:
        """The way to a fork's designated receiver: its widest link, as that carries the reports."""
        if LOCAL in branches:
            return LOCAL
        return max(branches, key=lambda port: self.config.ports[port].capacity_mbps)

    def _subscribe(self, session: int, refresh: bool = False) -> None:
        claims = [self.claims[port][session] for port in self.branches(session)]
        if wishes := [c.wish._replace(streams=c.streams) for c in claims if c.wish]:
            wish = fastest(wishes)
            if refresh or wish.differs_from(self.subscribed.get(session, _NOTHING), _NEWS):
                self.subscribed[session] = wish
                self.send_upstream(session, wish.pack(Kind.SUBSCRIPTION, session))

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        self.claims[port][session] = Claim(wish=_NOTHING if session in self.subscribed else None)

    def on_branch_removed(self, session: int, port: Address, now: float) -> None:
        del self.claims[port][session]
        self._subscribe(session)
        if not self.branches(session):
            self.subscribed.pop(session, None)
            self._live_until_s.pop(session, None)
            self.claims[self.config.upstream[session]].pop(session, None)
