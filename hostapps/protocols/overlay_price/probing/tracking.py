"""How a delegate follows its link's capacity while streams run.

Down: when the streams meet a standing queue, their senders find the hop and report what got
through, and the sum of that is what the hop has to give. Up: now and then a short train on top
of the streams tests whether a full link would take more. A hop that was never seen full gets a
growing allowance instead, so the streams themselves find its capacity.
"""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from statistics import fmean
from typing import NamedTuple

from hostapps.agent import HostConfig, HostIO
from hostapps.protocols.overlay_price.notices import (
    Capacity,
    Delegation,
    Duplex,
    Hop,
    Measured,
    Passenger,
    Train,
    TrainResult,
)
from hostapps.protocols.overlay_price.pricing import FlowReport
from hostapps.protocols.overlay_price.probing.search import BUCKET_S, RunTrains
from hostapps.units import bytes_per_s

_HEADROOM = 0.006
"""The least share of a link that is left free, so that queues drain."""
_GATHER_S = 0.3
"""The wait for the other flows' reports of a queue."""
_REPORT_LIFE_S = 1.0
_DRAIN_S = 3.0
_SHORT_QUEUE_S = 0.02
_DRAIN_AFTER_S = 0.6
_MAX_DRAIN_SHARE = 0.1
_AGREEMENT = 0.02
_ALARM = 0.1
"""A smaller change waits for a second estimate that agrees."""
_RECURRENCE_S = 5.0
_NEWS = 0.04
"""A smaller change is control traffic or noise, and not a new capacity."""
_SIGNS_OF_DUPLEX = 3
_ALLOWANCE_GROWTH = 1.5
_GROWTH_WAIT_S = 0.4
_PROOF_S = 3.0
"""How long a load must last to count as carried."""
_TEST_EXCESSES = (0.035, 0.12, 0.45)
_TEST_GAP_S = 3.0
_TEST_SHARES = (0.005, 0.008)
"""The share of a link that tests may take, with little headroom and with more."""


class Queueing(NamedTuple):
    arrived_s: float
    queue_s: float
    sent_mbps: float
    passed_mbps: float
    is_last: bool
    """False: the flow queues again further on, and `passed_mbps` is only an upper bound."""


class ChannelEstimate:
    """What a delegate believes of one capacity: a hop, or both hops of a shared link."""

    def __init__(
        self, hop: Hop, duplex: Duplex, capacity: Capacity | None, guess_mbps: float
    ) -> None:
        self.hop = hop
        self.duplex = duplex
        self.capacity = capacity or Capacity(0.0, False)
        self.available_mbps = self.capacity.mbps or guess_mbps
        if capacity and not capacity.exact:
            self.available_mbps *= _ALLOWANCE_GROWTH
        self.drain_share = 0.0
        self.queued_s = -float("inf")
        self._reports: dict[int, Queueing] = {}
        self._judge_at_s: float | None = None
        self._signs: deque[Duplex] = deque(maxlen=_SIGNS_OF_DUPLEX)
        self._unjudged: set[int] = set()
        self._before_alarm_mbps = 0.0
        self._called_off_s = -float("inf")
        self._last_mbps = 0.0

    def take(self, flow: int, report: Queueing) -> None:
        self._reports[flow] = report
        self._unjudged.add(flow)
        self.queued_s = report.arrived_s
        if self._judge_at_s is None:
            self._judge_at_s = report.arrived_s + _GATHER_S

    def is_persuaded(self, duplex: Duplex) -> bool:
        """Take one sign of the link's duplex; say whether enough in a row contradict our view."""
        if duplex != Duplex.UNKNOWN:
            self._signs.append(duplex)
        if duplex == self.duplex or self._signs.count(duplex) < _SIGNS_OF_DUPLEX:
            return False
        self._signs.clear()
        return True

    def judge(self, rates_mbps: Mapping[int, float], now: float) -> bool:
        """Act on the reports of a queue, and say whether they confirmed a measurement."""
        if now > self.queued_s + _DRAIN_AFTER_S:
            self.drain_share = 0.0
        if now > self.queued_s + _REPORT_LIFE_S:
            self._last_mbps = 0.0
            self._call_off_alarm(now)
        if self._judge_at_s is None:
            return False
        if now < self._judge_at_s and not self._unjudged.issuperset(rates_mbps):
            return False
        self._judge_at_s = None
        self._unjudged.clear()
        self._reports = reports = {
            flow: report
            for flow, report in self._reports.items()
            if flow in rates_mbps and report.arrived_s > now - _REPORT_LIFE_S
        }
        silent_mbps = sum(rate for flow, rate in rates_mbps.items() if flow not in reports)
        sent_mbps = sum(report.sent_mbps for report in reports.values())
        passed_mbps = sum(report.passed_mbps for report in reports.values())
        if not reports or silent_mbps > 2 * sent_mbps:
            return False  # Most of the load met no queue, so it stood in the other direction.
        queue_s = fmean(report.queue_s for report in reports.values())
        overflow = max(0.0, 1 - passed_mbps / sent_mbps) if queue_s < _SHORT_QUEUE_S else 0.0
        self.drain_share = min(_MAX_DRAIN_SHARE, max(queue_s / _DRAIN_S, overflow / 2))
        estimate_mbps = passed_mbps * (1 + silent_mbps / sent_mbps)
        if not all(report.is_last for report in reports.values()):
            self.available_mbps = min(self.available_mbps, estimate_mbps)
            return False
        if passed_mbps > 1.01 * sent_mbps and self._last_mbps:
            # While a queue drains, other traffic takes more than it will afterwards.
            estimate_mbps = max(estimate_mbps, self.available_mbps)
        last_mbps, self._last_mbps = self._last_mbps, estimate_mbps
        if abs(last_mbps / estimate_mbps - 1) < _AGREEMENT:
            self.available_mbps = (last_mbps + estimate_mbps) / 2
            self._before_alarm_mbps = 0.0
            return True
        if abs(estimate_mbps / self.available_mbps - 1) > _ALARM or not self.capacity.exact:
            self._before_alarm_mbps = self._before_alarm_mbps or self.available_mbps
            self.available_mbps = estimate_mbps
        return False

    def _call_off_alarm(self, now: float) -> None:
        """A queue that left no two like estimates was a passing one, unless it recurs."""
        if self._before_alarm_mbps:
            if now > self._called_off_s + _RECURRENCE_S and self.capacity.exact:
                self.available_mbps = self._before_alarm_mbps
            self._before_alarm_mbps, self._called_off_s = 0.0, now


class Tracker:
    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        run_trains: RunTrains,
        announce: Callable[[Measured, float], None],
    ) -> None:
        self.channels: list[ChannelEstimate] = []
        self.narrowest_hop: Hop | None = None
        self._io = io
        self._config = config
        self._run_trains = run_trains
        self._announce = announce
        self._passengers: tuple[Passenger, ...] = ()
        self._loads: deque[tuple[float, float]] = deque()
        self._test_at_s: float | None = None
        self._last_gain = 0.0

    def assign(self, duty: Delegation, known: Mapping[Hop, ChannelEstimate]) -> None:
        """What this host has measured itself is newer than what the server knows."""
        self._passengers = duty.passengers
        self._loads.clear()
        self.channels = []
        for hop, duplex, capacity in duty.channels:
            channel = known.get(hop)
            if channel is None or (channel.duplex == Duplex.SHARED) != (duplex == Duplex.SHARED):
                channel = ChannelEstimate(hop, duplex, capacity, duty.guess_mbps)
                self._show(channel)
            self.channels.append(channel)

    def take(self, hop: Hop, flow: int, report: Queueing, duplex: Duplex, now: float) -> None:
        for channel in self.channels:
            if hop == channel.hop or (channel.duplex == Duplex.SHARED and hop[::-1] == channel.hop):
                channel.take(flow, report)
                if channel.is_persuaded(duplex):
                    self._announce(Measured(hop, channel.capacity, duplex), now)

    def update(self, flows: Mapping[int, FlowReport], now: float) -> float:
        """Take the flows' reports, and give the capacity to plan for."""
        rates_mbps = {flow: report.rate_mbps for flow, report in flows.items()}
        load_mbps = sum(rates_mbps.values())
        self._loads.append((now, load_mbps))
        for channel in self.channels:
            if channel.judge(rates_mbps, now):
                self._revise(channel, Capacity(channel.available_mbps, True), now)
        if now < max(channel.queued_s for channel in self.channels) + _REPORT_LIFE_S:
            self._loads.clear()
        elif not all(channel.capacity.exact for channel in self.channels):
            self._grow_allowances(now)
        while len(self._loads) > 1 and self._loads[1][0] < now - _PROOF_S:
            self._loads.popleft()
        narrowest = self._find_narrowest()
        planned_mbps = self._planned_mbps(narrowest)
        if self._test_at_s is None:
            self._test_at_s = now + _TEST_GAP_S * self._io.random.uniform(1, 1.5)
        if now >= self._test_at_s and narrowest.capacity.exact:
            steady_mbps = self._steady_mbps(0.8, now)
            if 0.97 * planned_mbps < steady_mbps and load_mbps < 1.02 * planned_mbps:
                self._test(rates_mbps, narrowest.available_mbps, 0, 0.0, now)
        return planned_mbps

    def _find_narrowest(self) -> ChannelEstimate:
        narrowest = min(self.channels, key=self._planned_mbps)
        self.narrowest_hop = narrowest.hop
        return narrowest

    def _planned_mbps(self, channel: ChannelEstimate) -> float:
        share = min(self._config.utilization, 1 - _HEADROOM - channel.drain_share)
        return share * channel.available_mbps

    def _steady_mbps(self, span_s: float, now: float) -> float:
        """The least load of the last stretch, if no queue was reported in it."""
        if not self._loads or self._loads[0][0] > now - span_s:
            return 0.0
        return min(load_mbps for at_s, load_mbps in self._loads if at_s >= now - span_s)

    def _grow_allowances(self, now: float) -> None:
        recent_mbps = self._steady_mbps(_GROWTH_WAIT_S, now) / self._config.utilization
        carried_mbps = self._steady_mbps(_PROOF_S, now)
        for channel in self.channels:
            if not channel.capacity.exact:
                allowance_mbps = _ALLOWANCE_GROWTH * min(recent_mbps, channel.available_mbps)
                if allowance_mbps > channel.available_mbps:
                    channel.available_mbps = allowance_mbps
                if carried_mbps > channel.capacity.mbps:
                    self._revise(channel, Capacity(carried_mbps, False), now)

    def _test(
        self,
        rates_mbps: Mapping[int, float],
        available_mbps: float,
        stage: int,
        spent_bytes: float,
        now: float,
    ) -> None:
        """Fill the link's headroom and a little more, and see how much the train stretches."""
        self._test_at_s = float("inf")
        load_mbps, fastest_mbps = sum(rates_mbps.values()), max(rates_mbps.values())
        fast = [p for p in self._passengers if rates_mbps.get(p.flow, 0) > fastest_mbps / 2]
        carrier = self._io.random.choice(fast or self._passengers)
        frame_bytes, capacity_bytes = self._config.frame_bytes, bytes_per_s(available_mbps)
        duration_s = max(0.3, 90 * frame_bytes / capacity_bytes) / (1, 2, 3)[stage]
        rate_mbps = max(0.0, available_mbps - load_mbps) + _TEST_EXCESSES[stage] * available_mbps
        lead_bytes = round(capacity_bytes * BUCKET_S) + frame_bytes if stage == 0 else 0
        train_bytes = bytes_per_s(rate_mbps) * duration_s
        filler_bytes = min(frame_bytes, max(100, round(train_bytes / 7)))
        train = Train(
            0, carrier.destination, carrier.ttl, lead_bytes, rate_mbps, duration_s, filler_bytes
        )
        spent_bytes += lead_bytes + train_bytes
        judge = partial(self._judge_test, rates_mbps, available_mbps, stage, spent_bytes, train)
        self._io.count("link_measurements")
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
        passed_mbps = (load_mbps + train.rate_mbps) / max(stretch, 1.0) if stretch else 0.0
        has_room = passed_mbps > tested_mbps * (1 + 0.85 * _TEST_EXCESSES[stage])
        has_dropped = self._steady_mbps(train.duration_s, now) < 0.985 * load_mbps
        if has_room and not has_dropped and stage + 1 < len(_TEST_EXCESSES):
            self._test(rates_mbps, tested_mbps, stage + 1, spent_bytes, now)
            return
        if has_dropped:
            passed_mbps = 0.0
        # One test is good to about 2%, so a small gain must show twice.
        gain = passed_mbps / tested_mbps - 1
        last_gain, self._last_gain = self._last_gain, gain
        if gain < _NEWS:
            passed_mbps = tested_mbps * (1 + (gain + last_gain) / 2)
        if gain >= _NEWS or min(gain, last_gain) > _HEADROOM:
            self._last_gain = 0.0
            for channel in self.channels:
                if channel.available_mbps < passed_mbps:
                    channel.available_mbps = passed_mbps
                    self._revise(channel, Capacity(passed_mbps, not has_room), now)
        share = _TEST_SHARES[self._config.utilization < 0.98]
        capacity_bytes = bytes_per_s(max(tested_mbps, passed_mbps))
        self._test_at_s = now + max(_TEST_GAP_S, spent_bytes / (share * capacity_bytes))

    def _revise(self, channel: ChannelEstimate, capacity: Capacity, now: float) -> None:
        old = channel.capacity
        if capacity.exact != old.exact or abs(capacity.mbps - old.mbps) > _NEWS * old.mbps:
            channel.capacity = capacity
            self._show(channel)
            self._announce(Measured(channel.hop, capacity, Duplex.UNKNOWN), now)

    def _show(self, channel: ChannelEstimate) -> None:
        if channel.capacity.mbps:
            metric = "probed_mbps" if channel.capacity.exact else "probed_at_least_mbps"
            self._io.report(metric, channel.capacity.mbps, link=channel.hop)


class ModelTracker(Tracker):
    """In a fluid simulation there are no packets to time, and the link model answers."""

    _planned: float | None = None
    _asked_s = 0.0

    def assign(self, duty: Delegation, known: Mapping[Hop, ChannelEstimate]) -> None:
        super().assign(duty, known)
        self._planned = None

    def update(self, flows: Mapping[int, FlowReport], now: float) -> float:
        if self._planned is None or now > self._asked_s + _TEST_GAP_S:
            assert self._io.fluid
            self._asked_s = now
            self._io.count("link_measurements")
            for channel in self.channels:
                channel.available_mbps, _ = self._io.fluid.measure(channel.hop)
                self._revise(channel, Capacity(channel.available_mbps, True), now)
            self._planned = self._planned_mbps(self._find_narrowest())
        return self._planned
