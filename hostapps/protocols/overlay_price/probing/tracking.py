"""How a delegate follows its link's capacity while streams run.

Down: when a stream meets a standing queue, its sender finds the hop and tells the delegate, who
asks the receivers what arrives (see `estimate`). Up: now and then a short train on top of the
streams tests whether a full link would take more. A hop that was never seen full gets a growing
allowance instead, so the streams themselves find its capacity.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

from hostapps.agent import HostConfig, HostIO
from hostapps.protocols.overlay_price.notices import (
    Capacity,
    Delegation,
    Duplex,
    DuplexSeen,
    Hop,
    Measured,
    Notice,
    Train,
    TrainResult,
)
from hostapps.protocols.overlay_price.packets import ARRIVAL_REQUEST, Kind, header
from hostapps.protocols.overlay_price.peers import Peers, slowness
from hostapps.protocols.overlay_price.pricing import FlowReport
from hostapps.protocols.overlay_price.probing.arrivals import Arrivals
from hostapps.protocols.overlay_price.probing.estimate import (
    NEWS,
    ChannelEstimate,
)
from hostapps.protocols.overlay_price.probing.search import BUCKET_S, RunTrains
from hostapps.units import bytes_per_s

_HEADROOM = 0.007
"""The least share of a link that is left free, for control traffic and for queues to drain."""
_CONTROL_MBPS = 0.008
_MOST_HEADROOM = 0.06
"""On a slow link, that traffic needs more: about this rate for each flow, up to this share."""
_ARRIVAL_REQUEST_GAP_S = 0.5
_GATHER_S = 0.3
"""The wait for the other receivers' reports."""
_REPORT_LIFE_S = 1.1
_TELL_GAP_S = 1.0
_GROWTH_WAIT_S = 0.4
_PROOF_S = 3.0
"""How long a load must last to count as carried."""
_TEST_EXCESSES = (0.035, 0.12, 0.45)
_ROOM = (0.6, 0.8, 0.8)
"""If this much of a test's excess got through, the next and stronger test follows."""
_TEST_GAP_S = 3.0
_STANDING_S = 0.005
_TEST_SHARES = (0.005, 0.008)
"""The share of a link that tests may take, with little headroom and with more."""


class Tracker:
    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        peers: Peers,
        run_trains: RunTrains,
        announce: Callable[[Notice, float], None],
    ) -> None:
        self.channels: list[ChannelEstimate] = []
        self.narrowest_hop: Hop | None = None
        self._io = io
        self._config = config
        self._peers = peers
        self._run_trains = run_trains
        self._announce = announce
        self._duty = Delegation(0, (), (), 0.0)
        self._shown: dict[Hop, Capacity] = {}
        self._loads: deque[tuple[float, float]] = deque()
        self._arrivals: dict[int, tuple[float, Arrivals]] = {}
        self._unjudged: dict[int, float] = {}
        self._arrival_request_s = self._told_s = -math.inf
        self._test_at_s: float | None = None
        self._was_screened = self._has_shown_more = False

    def assign(self, duty: Delegation, known: Mapping[Hop, ChannelEstimate]) -> None:
        """What this host has measured itself is newer than what the server knows."""
        if duty.link_flows != self._duty.link_flows:
            self._loads.clear()
            self._arrivals.clear()
        self._duty = duty
        self.channels = []
        for hop, duplex, capacity in duty.channels:
            channel = known.get(hop)
            if channel is None or (channel.duplex == Duplex.SHARED) != (duplex == Duplex.SHARED):
                channel = ChannelEstimate(hop, duplex, capacity, duty.guess_mbps)
            channel.duplex = duplex
            self.channels.append(channel)
            self._show(channel)

    def take_queue(self, hop: Hop, is_last: bool, duplex: Duplex, now: float) -> None:
        if channel := self._channel(hop):
            if not self._queued():
                self._arrivals.clear()
                self._unjudged.clear()
            channel.note_queue(is_last, now)
            self._ask_receivers(now)
            if channel.is_persuaded(duplex):
                self._announce(DuplexSeen(hop, duplex), now)

    def take_no_queue(self, hop: Hop, now: float) -> None:
        """A flow that queued here has found its queue elsewhere."""
        if (channel := self._channel(hop)) and len(self._duty.link_flows) == 1:
            channel.end_queue(now)

    def _channel(self, hop: Hop) -> ChannelEstimate | None:
        for channel in self.channels:
            if hop == channel.hop or (channel.duplex == Duplex.SHARED and hop[::-1] == channel.hop):
                return channel
        return None

    def take_arrivals(self, flow: int, arrivals: Arrivals, now: float) -> None:
        self._arrivals[flow] = now, arrivals
        self._unjudged.setdefault(flow, now)

    def update(self, flows: Mapping[int, FlowReport], now: float) -> float:
        """Take the flows' reports, and give the capacity to plan for."""
        rates_mbps = {flow: report.rate_mbps for flow, report in flows.items()}
        load_mbps = sum(rates_mbps.values())
        self._loads.append((now, load_mbps))
        while len(self._loads) > 1 and self._loads[1][0] < now - _PROOF_S:
            self._loads.popleft()
        if queued := self._queued():
            self._loads.clear()
            self._follow_queues(queued, rates_mbps, now)
        elif not all(channel.capacity.exact for channel in self.channels):
            self._grow_allowances(now)
        self._tell_changes(now)
        narrowest, planned_mbps = self._plan()
        if self._test_at_s is None:
            self._test_at_s = now + _TEST_GAP_S * self._io.random.uniform(1, 2)
        if now >= self._test_at_s and narrowest.capacity.exact:
            is_full = self._steady_mbps(0.8, now) > 0.97 * planned_mbps
            if is_full and load_mbps < 1.02 * planned_mbps:
                self._test_unless_queued(rates_mbps, narrowest.capacity.mbps, now)
        return planned_mbps

    def _queued(self) -> list[ChannelEstimate]:
        return [channel for channel in self.channels if channel.queued_until_s > -math.inf]

    def _plan(self) -> tuple[ChannelEstimate, float]:
        narrowest = min(self.channels, key=lambda channel: channel.available_mbps)
        self.narrowest_hop = narrowest.hop
        available_mbps, headroom = narrowest.available_mbps, _HEADROOM
        if available_mbps and not (narrowest.is_draining or self._io.fluid):
            control_mbps = _CONTROL_MBPS * len(self._duty.link_flows) / slowness(available_mbps)
            headroom = max(headroom, min(_MOST_HEADROOM, control_mbps / available_mbps))
        return narrowest, available_mbps * min(self._config.utilization, 1 - headroom)

    def _ask_receivers(self, now: float) -> None:
        if now > self._arrival_request_s + _ARRIVAL_REQUEST_GAP_S:
            self._arrival_request_s = now
            for link_flow in self._duty.link_flows:
                body = ARRIVAL_REQUEST.pack(self._duty.link, link_flow.flow)
                arrival_request = header(Kind.ARRIVAL_REQUEST, link_flow.session) + body
                self._peers.send(arrival_request, link_flow.receiver, now)

    def _follow_queues(
        self, queued: list[ChannelEstimate], rates_mbps: Mapping[int, float], now: float
    ) -> None:
        is_complete = self._unjudged.keys() >= rates_mbps.keys()
        if is_complete or now > min(self._unjudged.values(), default=now) + _GATHER_S:
            self._unjudged.clear()
            arrivals = self._fresh_arrivals(now)
            for channel in queued if arrivals else ():
                channel.judge(arrivals, rates_mbps, now)
        for channel in queued:
            if now > channel.queued_until_s:
                channel.end_queue(now)
        if self._queued():
            self._ask_receivers(now)

    def _fresh_arrivals(self, now: float) -> dict[int, Arrivals]:
        entries = self._arrivals.items()
        return {flow: report for flow, (at_s, report) in entries if at_s > now - _REPORT_LIFE_S}

    def _steady_mbps(self, span_s: float, now: float) -> float:
        """The least load of the last stretch, if no queue was reported in it."""
        if not self._loads or self._loads[0][0] > now - span_s:
            return 0.0
        since_s = max(at_s for at_s, _ in self._loads if at_s <= now - span_s)
        return min(load_mbps for at_s, load_mbps in self._loads if at_s >= since_s)

    def _grow_allowances(self, now: float) -> None:
        recent_mbps = self._steady_mbps(_GROWTH_WAIT_S, now) / self._config.utilization
        carried_mbps = self._steady_mbps(_PROOF_S, now)
        for channel in self.channels:
            if not channel.capacity.exact:
                channel.allow_more(recent_mbps, now)
                if carried_mbps > channel.capacity.mbps:
                    channel.capacity = Capacity(carried_mbps, False)

    def _test_unless_queued(
        self, rates_mbps: Mapping[int, float], capacity_mbps: float, now: float
    ) -> None:
        """While all flows stand in a queue the link is full, and a test would only add to it."""
        arrivals = self._fresh_arrivals(now)
        if any(report.queue_s < _STANDING_S for report in arrivals.values()):
            self._test(rates_mbps, capacity_mbps, 0, 0.0, now)
        elif arrivals.keys() >= rates_mbps.keys():
            self._test_at_s = now + _TEST_GAP_S / 2
        else:
            self._ask_receivers(now)

    def _test(
        self,
        rates_mbps: Mapping[int, float],
        capacity_mbps: float,
        stage: int,
        spent_bytes: float,
        now: float,
    ) -> None:
        """Fill the link's headroom and a little more, and see how much the train stretches."""
        self._test_at_s = math.inf
        load_mbps, fastest_mbps = sum(rates_mbps.values()), max(rates_mbps.values())
        link_flows = self._duty.link_flows
        fast = [p for p in link_flows if rates_mbps.get(p.flow, 0) > fastest_mbps / 2]
        carrier = self._io.random.choice(fast or link_flows)
        if not self._was_screened:  # The fewer links before this one, the fewer can be in the way.
            carrier = min((carrier, *fast), key=lambda link_flow: link_flow.ttl)
        frame_bytes, capacity_bytes = self._config.frame_bytes, bytes_per_s(capacity_mbps)
        duration_s = max(0.3, 90 * frame_bytes / capacity_bytes) / (stage + 1) ** 1.5
        rate_mbps = max(0.0, capacity_mbps - load_mbps) + _TEST_EXCESSES[stage] * capacity_mbps
        lead_bytes = round(capacity_bytes * BUCKET_S) + frame_bytes // 2 if stage == 0 else 0
        train_bytes = bytes_per_s(rate_mbps) * duration_s
        filler_bytes = min(frame_bytes, max(100, round(train_bytes / 7)))
        train = Train(
            0, carrier.destination, carrier.ttl, lead_bytes, rate_mbps, duration_s, filler_bytes
        )
        if stage > 0:
            train = train._replace(tail_s=duration_s / 4, locates=True)
        spent_bytes += lead_bytes + train_bytes
        judge = partial(self._judge_test, rates_mbps, capacity_mbps, stage, spent_bytes, train)
        self._io.count("link_measurements")
        self._ask_receivers(now)
        self._run_trains([(carrier.sender, train)], judge, now)

    def _judge_test(
        self,
        rates_mbps: Mapping[int, float],
        tested_mbps: float,
        stage: int,
        spent_bytes: float,
        train: Train,
        results: list[TrainResult],
        now: float,
    ) -> None:
        stretch = results[0].stretch if results else 0.0
        load_mbps = sum(rates_mbps.values())
        is_sound = stretch > 0 and self._steady_mbps(train.duration_s, now) > 0.985 * load_mbps
        # A flow can carry less than it was granted, if its sender has no more to give.
        arrivals = self._fresh_arrivals(now)
        load_mbps = sum(
            min(rate, 1.02 * arrivals[flow].sent_mbps) if flow in arrivals else rate
            for flow, rate in rates_mbps.items()
        )
        stretch = max(stretch, 1.0)
        # What comes back over this link after it has been stretched here is stretched twice.
        fed = {(p.session, p.receiver) for p in self._duty.link_flows}
        relayed = (p.flow for p in self._duty.link_flows if (p.session, p.sender) in fed)
        load_mbps -= sum(rates_mbps.get(flow, 0.0) for flow in relayed) * (1 - 1 / stretch)
        passed_mbps = (load_mbps + train.rate_mbps) / stretch if is_sound else 0.0
        has_room = passed_mbps > tested_mbps * (1 + _ROOM[stage] * _TEST_EXCESSES[stage])
        # A full link before this one lets only part of the train through.
        places = results[0].passage.queued_hops if is_sound else ()
        own_places = range(train.ttl - len(self.channels), train.ttl)
        is_screened = bool(places) and not any(place in own_places for place in places)
        self._was_screened = is_screened or not is_sound
        for channel in self.channels:
            channel.note_test(is_sound)
        # One train is good to a few percent, so the next and stronger one must bear it out.
        # If that one is the last, only a second test can.
        goes_on = has_room and not is_screened and stage + 1 < len(_TEST_EXCESSES)
        shows_more = stage > 0 and passed_mbps > (1 + NEWS) * tested_mbps
        is_doubted = shows_more and stage == 1 and not goes_on and not self._has_shown_more
        if not goes_on:
            self._has_shown_more = is_doubted
        if shows_more and not is_doubted:
            for channel in self.channels:
                if channel.available_mbps < passed_mbps:
                    channel.allowance_mbps = passed_mbps
                    is_exact = channel.capacity.exact and not is_screened
                    is_exact &= stage == 1 or stretch > 1 + NEWS / 2
                    channel.capacity = Capacity(passed_mbps, is_exact)
        if goes_on:
            self._test(rates_mbps, tested_mbps, stage + 1, spent_bytes, now)
            return
        share = _TEST_SHARES[self._config.utilization < 0.98]
        capacity_bytes = bytes_per_s(max(tested_mbps, passed_mbps))
        gap_s = max(_TEST_GAP_S, spent_bytes / (share * capacity_bytes))
        self._test_at_s = now + (_TELL_GAP_S if is_doubted else gap_s) * self._io.random.uniform(
            0.9, 1.2
        )

    def _tell_changes(self, now: float) -> None:
        """The server keeps the figures for the link's next delegate."""
        if now < self._told_s + _TELL_GAP_S:
            return
        changed = []
        for channel in self.channels:
            new, old = channel.capacity, self._shown[channel.hop]
            if new.exact != old.exact or abs(new.mbps - old.mbps) > old.mbps * NEWS / 4:
                self._show(channel)
                changed.append((channel.hop, new))
        if changed:
            if self._test_at_s and self._test_at_s < math.inf:
                # A test soon shows whether a new figure is too low.
                self._test_at_s = min(self._test_at_s, now + _TELL_GAP_S)
            self._told_s = now
            self._announce(Measured(tuple(changed)), now)

    def _show(self, channel: ChannelEstimate) -> None:
        capacity = channel.capacity
        if capacity.mbps and capacity != self._shown.get(channel.hop):
            metric = "probed_mbps" if capacity.exact else "probed_at_least_mbps"
            self._io.report(metric, capacity.mbps, link=channel.hop)
        self._shown[channel.hop] = capacity


class ModelTracker(Tracker):
    """In a fluid simulation there are no packets to time, and the link model answers."""

    _planned_mbps = 0.0
    _asked_s = -math.inf

    def assign(self, duty: Delegation, known: Mapping[Hop, ChannelEstimate]) -> None:
        super().assign(duty, known)
        self._asked_s = -math.inf

    def update(self, flows: Mapping[int, FlowReport], now: float) -> float:
        if now > self._asked_s + _TEST_GAP_S:
            assert self._io.fluid
            self._asked_s = now
            self._io.count("link_measurements")
            for channel in self.channels:
                channel.capacity = Capacity(self._io.fluid.measure(channel.hop)[0], True)
            self._tell_changes(now)
            _, self._planned_mbps = self._plan()
        return self._planned_mbps
