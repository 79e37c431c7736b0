"""A sender's part in tracking: it measures its flows' routes, and tells the links' delegates.

A *scan* sends markers to both ends of a link and to the receiver, all at once. A queue lengthens
the RTT of every marker that crosses it, so the link's wait is the step in extra RTT across it:

    sender ───── r1 ───── r2 ───── receiver
    extra RTT     0      40 ms      40 ms        the queue is between r1 and r2

"Extra" is over the least that was seen. The step may be on the way there or back. The receiver's
answer also says when its marker arrived, which splits the whole extra RTT between the two ways.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

from hostapps.agent import Datagram, HostIO
from hostapps.protocols.overlay_price.notices import RouteLink, Sending
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, FINDING, SCAN_ORDER, Kind, header
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.probing.markers import Markers, Volley
from hostapps.protocols.overlay_price.tracking.arrivals import IDLE_SAMPLES, LONG_QUEUE_S, jitter_s
from hostapps.protocols.overlay_price.tracking.trains import Measurement, Trains, TrainSender

_PATIENCE_S = 3.0
"""How long a scan's answers are awaited. A flow is slowed before its queue gets longer."""
_FIRST_SCANS_S = 0.35
"""A new route is scanned several times within this, before its stream can make a queue."""
_MAX_TRAINS = 5
"""The routes that one host measures in the set-up. More would share most of their links."""
_MAX_FINDING_S = 0.3
"""The set-up waits no longer for their findings to arrive. A late one still counts."""
_STALE_SCANS, _STALE_MARGIN_S = 4, 0.015
"""If so many scans in a row wait that much longer on the way there than twice the stream's wait,
the route's delays have changed, and its least times are measured afresh."""
_ONE_WAY = -1
"""The key of the one-way time among the RTTs, whose keys are hops."""


@dataclass
class _Route:
    duty: Sending
    trains: Trains | None = None
    least_s: dict[int, float] = field(default_factory=dict)
    idle_one_ways_s: list[float] = field(default_factory=list)
    stale_scans: int = 0


class Scanner:
    """One host's routes. `on_trains_done(now)` is called whenever one has been measured.

    Attributes:
        unmeasured: The number of routes whose trains have not ended.
    """

    def __init__(
        self,
        io: HostIO,
        peers: Peers,
        markers: Markers,
        on_trains_done: Callable[[float], None],
    ) -> None:
        self.unmeasured = 0
        self._io = io
        self._peers = peers
        self._markers = markers
        self._on_trains_done = on_trains_done
        self._routes: dict[int, _Route] = {}
        self._train_sender: TrainSender | None = None
        """Only in the set-up. Running streams would spoil trains, and be disturbed by them."""

    def set_up(self, frame_bytes: int, now: float) -> None:
        self._train_sender = TrainSender(self._io, self._markers, frame_bytes, now)

    def assign(self, duties: Iterable[Sending], now: float) -> None:
        """Take the flows to send. One whose route is unchanged keeps what is known of it."""
        old, self._routes = self._routes, {}
        for duty in () if self._io.fluid else duties:
            route = old.get(duty.flow)
            if not route or route.duty._replace(links=duty.links) != duty:
                route = self._new_route(duty, now)
            elif route.duty != duty:  # The new delegates need a moment to get their duties.
                at_s = now + _FIRST_SCANS_S
                self._io.call_at(at_s, partial(self._tell_trains, route))
            route.duty = duty
            if route.trains:  # Another session's flows may have come to cross the route.
                route.trains.duty = duty
            self._routes[duty.flow] = route

    def start(self, now: float) -> None:
        """End the set-up. The network is idle now, so this scan finds the least times."""
        self._train_sender = None
        for route in self._routes.values():
            self._scan(route, None, 0.0, now)
            self._tell_trains(route, now)

    def on_order(self, datagram: Datagram, now: float) -> None:
        """Scan a link, if its delegate asks."""
        number, flow, queue_s = SCAN_ORDER.unpack_from(datagram.payload, BODY_OFFSET)
        route = self._routes.get(flow)
        for link in route.duty.links if route else ():
            if route and (link.link, link.delegate) == (number, datagram.source):
                self._scan(route, link, queue_s, now)
                return
        self._io.count("dropped_unauthorized")

    def _new_route(self, duty: Sending, now: float) -> _Route:
        route = _Route(duty)
        for index in range(IDLE_SAMPLES):
            at_s = now + (index + self._io.random.random()) * _FIRST_SCANS_S / IDLE_SAMPLES
            self._io.call_at(at_s, partial(self._scan, route, None, 0.0))
        if self._train_sender and self.unmeasured < _MAX_TRAINS:
            self.unmeasured += 1
            done = partial(self._end_trains, route)
            route.trains = Trains(self._train_sender, duty, done, self._peers.pace, now)
            self._io.call_at(now + _FIRST_SCANS_S, route.trains.go_on)
        return route

    def _end_trains(self, route: _Route, now: float) -> None:
        def finish(now: float) -> None:
            self.unmeasured -= 1
            self._on_trains_done(now)

        self._tell_trains(route, now)
        # The delegates should have the findings before their first prices.
        wait_s = min(_MAX_FINDING_S, self._peers.timeout_s(route.duty.destination, now))
        self._io.call_at(now + wait_s, finish)

    def _tell_trains(self, route: _Route, now: float) -> None:
        found = route.trains.capacities_mbps() if route.trains else {}
        for link in route.duty.links:
            known = [(found[hop], channel) for channel, hop in enumerate(link.hops) if hop in found]
            if route.trains and known:
                capacity_mbps, channel = min(known)
                measurement = route.trains.measurement(link.hops[channel])
                self._tell(route, link, (measurement, channel, capacity_mbps, 0.0, 0.0), now)

    def _scan(self, route: _Route, link: RouteLink | None, queue_s: float, now: float) -> None:
        """Scan one link, or with None every hop. `queue_s` is the wait that the stream meets."""
        duty, last = route.duty, len(route.duty.ttls) - 1
        hops = link.hops if link else range(last)
        ends = sorted({last, *hops, *(hop - 1 for hop in hops if hop)})

        def take(volley: Volley, now: float) -> None:
            if not volley.echoes[-1].is_from_destination:
                return
            echoes = zip(ends, volley.echoes, strict=True)
            times_s = {end: e.round_trip_s for end, e in echoes if e.round_trip_s is not None}
            times_s[_ONE_WAY] = volley.echoes[-1].one_way_s
            for end, time_s in times_s.items():
                route.least_s[end] = min(time_s, route.least_s.get(end, math.inf))
            if not link:
                route.idle_one_ways_s.append(times_s[_ONE_WAY])
            elif len(times_s) > len(ends):
                extras_s = {end: time_s - route.least_s[end] for end, time_s in times_s.items()}
                noise_s = jitter_s(route.idle_one_ways_s or [0.0])
                if max(extras_s.values()) < _PATIENCE_S:  # Or an answer was damaged.
                    finding = Measurement.SCAN, *_locate(link, extras_s, last, noise_s)
                    self._tell(route, link, finding, now)
                is_stale = extras_s[_ONE_WAY] > 2 * (queue_s + noise_s) + _STALE_MARGIN_S
                is_stale &= queue_s < LONG_QUEUE_S  # Or the queue may be growing fast.
                route.stale_scans = route.stale_scans + 1 if is_stale else 0
                if route.stale_scans == _STALE_SCANS:
                    route.least_s.clear()
                    self._scan(route, None, 0.0, now)

        ttls = [duty.ttls[end] for end in ends]
        self._markers.scan(duty.destination, ttls, take, _PATIENCE_S, now, duty.session)

    def _tell(self, route: _Route, link: RouteLink, finding: tuple[float, ...], now: float) -> None:
        body = FINDING.pack(link.link, route.duty.flow, *finding)
        self._peers.send(header(Kind.FINDING) + body, link.delegate, now)


def _locate(
    link: RouteLink, extras_s: Mapping[int, float], last: int, noise_s: float
) -> tuple[int, float, float, float]:
    """The channel with the greatest step, and the fields of a `Scan`, from a scan's extra times."""

    def level_s(hop: int) -> float:
        """A queue delays the markers to all later hops too, so a passing rise is only jitter."""
        return min(s for end, s in extras_s.items() if end >= hop) if hop >= 0 else 0.0

    steps_s = [level_s(hop) - level_s(hop - 1) for hop in link.hops]
    waits_s = sum(steps_s), extras_s[_ONE_WAY], extras_s[last] - extras_s[_ONE_WAY]
    step_s, there_s, back_s = (max(0.0, wait_s - noise_s) for wait_s in waits_s)
    return steps_s.index(max(steps_s)), step_s, there_s, back_s
