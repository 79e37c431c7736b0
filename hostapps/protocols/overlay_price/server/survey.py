"""First probing, while no stream runs: which links to probe, from where, and what that shows.

1. Each flow's whole route, which finds the most that it can carry, and where it queues.
2. Each such hop again, with load that ends there.
3. Each link that several flows could fill together, with all their senders at once. That shows
   a link which any one of them sees only through a narrower one.
4. Each link that flows cross both ways, from both sides at once, to see if it is shared.

A link that all its flows cannot fill cannot bind either, and stays known as "at least".
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from hostapps.agent import Address, Timer
from hostapps.protocols.overlay_price.notices import (
    Capacity,
    Duplex,
    Feeder,
    Hop,
    Notice,
    Passage,
    Probe,
    Probed,
)
from hostapps.protocols.overlay_price.server.duties import Duties
from hostapps.protocols.overlay_price.server.links import LinkMap, MergedLink, merge, physical
from hostapps.protocols.overlay_price.server.tree import Flow

_PROBES_AT_ONCE = 3
_SQUEEZED = 0.97
_BEYOND_PARENT = 2.0
"""No flow outruns its parent, so a route need not be loaded much beyond that."""


@dataclass(eq=False)
class _Job:
    link: MergedLink
    is_both_ways: bool = False

    def __post_init__(self) -> None:
        self.limits_mbps: list[float | None] = []
        self.touched = {physical(hop) for flow in self.link.ttls for hop in flow.hops}


class Survey:
    def __init__(
        self,
        flows: Sequence[Flow],
        links: LinkMap,
        duties: Duties,
        post: Callable[[Notice, Address, float], None],
        numbers: Iterator[int],
        done: Timer,
    ) -> None:
        self.is_whole = True
        self._flows = flows
        self._links = links
        self._duties = duties
        self._post = post
        self._numbers = numbers
        self._done = done
        self._stages = self._plan_stages()
        self._waiting: list[_Job] = []
        self._running: dict[int, _Job] = {}
        self._most_mbps: dict[Flow, float] = {}
        self._suspects: dict[Hop, tuple[Flow, int]] = {}

    def advance(self, now: float) -> None:
        """Start the probes that cannot disturb those under way."""
        while not self._running and not self._waiting:
            stage = next(self._stages, None)
            if stage is None:
                self._done(now)
                return
            self._waiting = stage
        for job in list(self._waiting):
            busy = self._running.values()
            if len(busy) == _PROBES_AT_ONCE:
                return
            if self._is_ready(job) and all(job.touched.isdisjoint(other.touched) for other in busy):
                self._waiting.remove(job)
                if probe := self._order(job):
                    self._running[probe.probe] = job
                    self._post(probe, self._duties.choose_delegate(job.link), now)
        if not self._running:
            self.advance(now)

    def cut_short(self) -> None:
        """Start no more probes. Those under way must end first, or they would disturb the next."""
        self.is_whole = False
        self._waiting, self._stages = [], iter(())

    def take(self, result: Probed, now: float) -> None:
        job = self._running.pop(result.probe, None)
        if job is None:
            return
        if len(result.passages) == len(job.link.ttls):
            self._learn(job, result.passages)
        flow = next(iter(job.link.ttls))
        if flow not in self._most_mbps:
            most_mbps = result.passages[0].passed_mbps if result.passages else 0.0
            self._most_mbps[flow] = min(most_mbps, job.limits_mbps[0] or math.inf)
        self.advance(now)

    def _learn(self, job: _Job, passages: Sequence[Passage]) -> None:
        links = self._links
        loads = [
            (flow, flow.hops[:ttl], passage)
            for (flow, ttl), passage in zip(job.link.ttls.items(), passages, strict=True)
        ]
        aimed_at = {physical(channel) for channel in job.link.channels}
        is_squeezed = job.is_both_ways and self._is_squeezed(job, passages)
        full: set[Hop] = set()
        for flow, hops, passage in loads:
            place = max(passage.queued_hops, default=len(hops))
            if place >= len(hops):
                continue  # No queue, or one behind the load's end, which only its markers met.
            duplex = passage.duplex
            if job.is_both_ways and physical(hops[place]) in aimed_at:
                if not is_squeezed and duplex != Duplex.FULL:
                    continue  # Two full directions look like one shared queue.
                duplex = Duplex.SHARED if is_squeezed else duplex
            links.learn_duplex(hops[place], duplex, is_certain=True)
            # A slightly narrower hop further on would hide in the queue that this one shows.
            if place == len(hops) - 1 or (len(loads) > 1 and physical(hops[place]) in aimed_at):
                full.add(links.channel(hops[place]))
            elif len(loads) == 1:
                self._suspects.setdefault(hops[place], (flow, place + 1))
        passed_mbps: dict[Hop, float] = defaultdict(float)
        for _, hops, passage in loads:
            for hop in hops:
                passed_mbps[links.channel(hop)] += passage.passed_mbps
        for channel, total_mbps in passed_mbps.items():
            if channel in full and not links.capacity(channel).exact:
                links.capacities[channel] = Capacity(total_mbps, True, by_trains=True)
            links.learn_at_least(channel, total_mbps)

    def _is_squeezed(self, job: _Job, passages: Sequence[Passage]) -> bool:
        """Whether a direction got less through than it is known to carry alone."""
        offered_mbps: dict[Hop, float] = defaultdict(float)
        passed_mbps: dict[Hop, float] = defaultdict(float)
        for flow, passage in zip(job.link.ttls, passages, strict=True):
            hop = next(hop for hop in flow.hops if physical(hop) == job.link.channels[0])
            offered_mbps[hop] += self._most_mbps[flow]
            passed_mbps[hop] += passage.passed_mbps
        return any(
            passed_mbps[hop] < _SQUEEZED * min(mbps, self._links.capacity(hop).mbps)
            for hop, mbps in offered_mbps.items()
        )

    def _plan_stages(self) -> Iterator[list[_Job]]:
        links = self._links
        yield [_Job(MergedLink([], {flow: len(flow.hops)})) for flow in self._flows]
        suspects = self._suspects.items()
        yield [_Job(MergedLink([hop], {flow: ttl})) for hop, (flow, ttl) in suspects]
        yield [_Job(link) for link in merge(self._flows, links.channel) if len(link.ttls) > 1]
        used = {hop for flow in self._flows for hop in flow.hops}
        undecided = {hop for hop in used if hop[::-1] in used and not links.duplex(hop)}
        both_ways = merge(self._flows, lambda hop: physical(hop) if hop in undecided else hop)
        yield [_Job(link, True) for link in both_ways if not undecided.isdisjoint(link.channels)]

    def _is_ready(self, job: _Job) -> bool:
        return all(flow.parent is None or flow.parent in self._most_mbps for flow in job.link.ttls)

    def _order(self, job: _Job) -> Probe | None:
        """The probe for a job, unless what is known already answers it."""
        flows = job.link.ttls
        known = [self._links.capacity(channel) for channel in job.link.channels]
        known_mbps = 0.0
        if not known:
            (flow,) = flows
            fed_mbps = _BEYOND_PARENT * self._most_mbps[flow.parent] if flow.parent else None
            limits = filter(None, (flow.join.preference.max_mbps, fed_mbps))
            job.limits_mbps = [min(limits, default=None)]
        else:
            most_mbps = [self._most_mbps[flow] for flow in flows]
            known_mbps = max(*most_mbps, min(known).mbps)
            can_fill = len(flows) == 1 or known_mbps < sum(most_mbps)
            is_open = can_fill and not any(capacity.exact for capacity in known)
            if not all(most_mbps) or not (is_open or job.is_both_ways):
                return None
            job.limits_mbps = [None] if len(flows) == 1 else list(most_mbps)
        feeders = tuple(
            Feeder(flow.sender, flow.destination, ttl, limit_mbps)
            for (flow, ttl), limit_mbps in zip(flows.items(), job.limits_mbps, strict=True)
        )
        round_trip_s = max(flow.round_trip_s for flow in flows)
        return Probe(next(self._numbers), feeders, known_mbps, round_trip_s)
