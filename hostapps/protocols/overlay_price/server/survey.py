"""First probing, while no stream runs: which links to probe, from where, and what that shows.

1. Each flow's whole route, which finds its narrowest hop and so the most that it can carry.
2. Each link that several flows could fill together, with all their senders at once. That shows
   a link which any one of them sees only through a narrower one.
3. Each link that flows cross both ways, from both sides at once, to see if it is shared.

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
    Probe,
    Probed,
)
from hostapps.protocols.overlay_price.server.duties import Duties
from hostapps.protocols.overlay_price.server.links import LinkMap, MergedLink, merge, physical
from hostapps.protocols.overlay_price.server.tree import Flow

_PROBES_AT_ONCE = 3
_BEYOND_PARENT = 2.0
"""No flow outruns its parent, so a route need not be loaded much beyond that."""


@dataclass(eq=False)
class _Job:
    link: MergedLink
    is_both_ways: bool = False

    def __post_init__(self) -> None:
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

    def take(self, result: Probed, now: float) -> None:
        job = self._running.pop(result.probe, None)
        if job is None:
            return
        passed_mbps: dict[Hop, float] = defaultdict(float)
        full: set[Hop] = set()
        routes = [flow.hops[:ttl] for flow, ttl in job.link.ttls.items()]
        passages = list(zip(routes, result.passages, strict=False))
        for hops, passage in passages:
            for hop in (hops[place] for place in passage.queued_hops if place < len(hops)):
                # Each direction passed alone, so a queue under both is a shared one.
                is_shared = job.is_both_ways and physical(hop) in job.link.channels
                self._links.learn_duplex(hop, Duplex.SHARED if is_shared else passage.duplex)
        thinned_later: set[Hop] = set()
        for hops, passage in passages:
            channels = [self._links.channel(hop) for hop in hops]
            last = max((place for place in passage.queued_hops if place < len(hops)), default=0)
            thinned_later.update(channels[:last])
            if last in passage.queued_hops:
                full.add(channels[last])
            for channel in channels:
                passed_mbps[channel] += passage.passed_mbps
        for channel, total_mbps in passed_mbps.items():
            known = self._links.capacities.get(channel)
            if channel in full - thinned_later and not (known and known.exact):
                self._links.capacities[channel] = Capacity(total_mbps, True)
            self._links.learn_at_least(channel, total_mbps)
        flow = next(iter(job.link.ttls))
        if flow not in self._most_mbps:
            most_mbps = result.passages[0].passed_mbps if result.passages else 0.0
            self._most_mbps[flow] = min(most_mbps, self._limit_mbps(flow) or math.inf)
        self.advance(now)

    def _plan_stages(self) -> Iterator[list[_Job]]:
        links = self._links
        yield [_Job(MergedLink([], {flow: len(flow.hops)})) for flow in self._flows]
        yield [_Job(link) for link in merge(self._flows, links.channel) if len(link.ttls) > 1]
        used = {hop for flow in self._flows for hop in flow.hops}
        undecided = {hop for hop in used if hop[::-1] in used and not links.duplex(hop)}
        both_ways = merge(self._flows, lambda hop: physical(hop) if hop in undecided else hop)
        yield [_Job(link, True) for link in both_ways if not undecided.isdisjoint(link.channels)]

    def _is_ready(self, job: _Job) -> bool:
        return all(flow.parent is None or flow.parent in self._most_mbps for flow in job.link.ttls)

    def _limit_mbps(self, flow: Flow) -> float | None:
        limits = [flow.join.preference.max_mbps]
        if flow.parent:
            limits.append(_BEYOND_PARENT * self._most_mbps[flow.parent])
        return min(filter(None, limits), default=None)

    def _order(self, job: _Job) -> Probe | None:
        """The probe for a job, unless what is known already answers it."""
        flows, capacities = job.link.ttls, self._links.capacities
        known_mbps = 0.0
        if job.link.channels:
            limits = [self._most_mbps[flow] for flow in flows]
            if not all(limits):
                return None
            known = [capacities.get(channel, Capacity(0.0, False)) for channel in job.link.channels]
            known_mbps = max(max(limits), min(known).mbps)
            if not job.is_both_ways and (
                any(capacity.exact for capacity in known) or known_mbps >= sum(limits)
            ):
                return None
        feeders = tuple(
            Feeder(
                flow.sender,
                flow.destination,
                ttl,
                self._most_mbps[flow] if job.link.channels else self._limit_mbps(flow),
            )
            for flow, ttl in flows.items()
        )
        round_trip_s = max(flow.round_trip_s for flow in flows)
        return Probe(next(self._numbers), feeders, known_mbps, round_trip_s)
