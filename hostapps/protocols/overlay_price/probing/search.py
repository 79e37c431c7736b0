"""A delegate's first probing: train after train, until it knows what gets through."""

import math
from collections.abc import Callable, Sequence
from statistics import median

from hostapps.agent import Address
from hostapps.protocols.overlay_price.notices import Passage, Probe, Train, TrainResult
from hostapps.units import bytes_per_s, mbps

RunTrains = Callable[
    [Sequence[tuple[Address, Train]], Callable[[list[TrainResult], float], None], float], None
]
"""Have senders run trains at once, and hear their results; none if a sender never answers."""

BUCKET_S = 0.005
"""As much as a shaper is assumed to let through in a burst."""
_BURST_S = 0.01
_FIRST_BURST_FRAMES = 10
_TRAIN_S = 0.15
_TRAIN_FRAMES = 16
_FILLERS_PER_TRAIN = 64
_SMALLEST_FILLER_BYTES = 100
_QUEUE_S = 0.02
_LEAST_QUEUE_SHARE = 0.2
_FIRST_CLIMB = 0.17
_AGREEMENT = 0.012
_MAX_ESTIMATES = 5
_MAX_TRAINS = 30


class Search:
    """Bursts of growing size give a lone feeder a rough rate. Longer trains, each a little faster
    than what got through before, then measure while the queue grows and before it overflows.
    """

    def __init__(
        self,
        probe: Probe,
        frame_bytes: int,
        run_trains: RunTrains,
        done: Callable[[tuple[Passage, ...], float], None],
    ) -> None:
        self._probe = probe
        self._frame_bytes = frame_bytes
        self._run_trains = run_trains
        self._done = done
        self._limits_mbps = [feeder.limit_mbps or math.inf for feeder in probe.feeders]
        self._rates_mbps: list[float] = []
        self._queue_share = 1.0
        """Lowered when the queue proves too short for the usual train."""
        self._excess = 0.0
        self._climb = _FIRST_CLIMB
        self._rough_mbps = 0.0
        self._estimates: list[tuple[Passage, ...]] = []
        self._trains_left = _MAX_TRAINS

    def start(self, now: float) -> None:
        if not self._probe.known_mbps:
            self._burst(mbps(_FIRST_BURST_FRAMES * self._frame_bytes, _BURST_S), now)
        elif len(self._limits_mbps) == 1:
            self._rough_mbps = self._probe.known_mbps
            self._train([self._rough_mbps], now)
        else:
            share = min(1.0, 1.1 * self._probe.known_mbps / sum(self._limits_mbps))
            self._train([limit * share for limit in self._limits_mbps], now)

    def _burst(self, rate_mbps: float, now: float) -> None:
        (feeder,), (limit_mbps,) = self._probe.feeders, self._limits_mbps

        def judge(results: list[TrainResult], now: float) -> None:
            if not results:
                self._done((), now)
            elif 0 < results[0].passage.passed_mbps < rate_mbps / 1.2:
                self._rough_mbps = results[0].passage.passed_mbps
                self._train([self._rough_mbps], now)
            elif results[0].stretch == 0:
                # Too short a queue even for this burst: climb from below instead.
                self._train([rate_mbps / 8], now)
            elif rate_mbps < 1.5 * limit_mbps:
                self._burst(3 * rate_mbps, now)
            else:
                self._train([limit_mbps], now)

        burst = Train(0, feeder.destination, feeder.ttl, 0, rate_mbps, _BURST_S, self._frame_bytes)
        self._run_trains([(feeder.sender, burst)], judge, now)

    def _train(self, expected_mbps: list[float], now: float) -> None:
        """Offer each feeder's expected rate, and as much more as builds a modest queue."""
        self._trains_left -= 1
        if self._trains_left < 0:
            self._finish(now)
            return
        expected_mbps = list(map(min, expected_mbps, self._limits_mbps))
        total_bytes_per_s = bytes_per_s(sum(expected_mbps))
        frame_s = self._frame_bytes / total_bytes_per_s
        overlap_s = 5 * self._probe.round_trip_s if len(expected_mbps) > 1 else 0.0
        duration_s = max(_TRAIN_S, _TRAIN_FRAMES * frame_s, overlap_s)
        queue_s = self._queue_share * (_QUEUE_S + frame_s)
        self._excess = queue_s / duration_s
        self._rates_mbps = [rate * (1 + self._excess) for rate in expected_mbps]
        filler_bytes = round(total_bytes_per_s * duration_s / _FILLERS_PER_TRAIN)
        # Queues count packets, so a short one holds more of a train in full frames.
        filler_bytes = round(filler_bytes / self._queue_share**2)
        filler_bytes = min(self._frame_bytes, max(_SMALLEST_FILLER_BYTES, filler_bytes))
        tail_s = 2 * queue_s + 2 * frame_s + overlap_s / 5
        fastest = max(range(len(expected_mbps)), key=expected_mbps.__getitem__)
        orders = []
        for index, feeder in enumerate(self._probe.feeders):
            lead_bytes = round(total_bytes_per_s * BUCKET_S) + self._frame_bytes // 2
            train = Train(
                0,
                feeder.destination,
                feeder.ttl,
                lead_bytes if index == fastest else 0,
                self._rates_mbps[index],
                duration_s,
                filler_bytes,
                tail_s,
                locates=index == fastest,
            )
            orders.append((feeder.sender, train))
        self._run_trains(orders, self._judge, now)

    def _judge(self, results: list[TrainResult], now: float) -> None:
        if not results:
            self._finish(now)
            return
        offered_mbps = [rate / (1 + self._excess) for rate in self._rates_mbps]
        if any(result.stretch == 0 for result in results):
            self._queue_share = max(_LEAST_QUEUE_SHARE, 0.6 * self._queue_share)
            self._climb = self._excess / 2
            self._train([0.93 * rate for rate in offered_mbps], now)
            return
        passages = []
        expected_mbps = []
        is_limited = True
        for result, rate_mbps, limit_mbps in zip(
            results, offered_mbps, self._limits_mbps, strict=True
        ):
            passage = result.passage
            if result.stretch > 1 + self._excess / 3:
                expected_mbps.append(passage.passed_mbps)
            else:
                passage = passage._replace(queued_hops=())
                is_limited &= rate_mbps >= 0.999 * limit_mbps
                expected_mbps.append(rate_mbps * (1 + self._excess + self._climb))
            passages.append(passage)
        is_located = any(result.passage.queued_hops for result in results)
        is_stretched = (
            max(results, key=lambda r: r.passage.passed_mbps).stretch > 1 + self._excess / 2
        )
        if is_stretched and not is_located and self._queue_share > _LEAST_QUEUE_SHARE:
            # The markers that look for the queue were lost, so it was about to overflow.
            self._queue_share = max(_LEAST_QUEUE_SHARE, 0.6 * self._queue_share)
            is_limited = False
        if is_limited:
            self._estimates.append(tuple(passages))
        if is_limited and self._is_certain():
            self._finish(now)
        else:
            self._train(expected_mbps, now)

    def _is_certain(self) -> bool:
        """Whether the latest estimate confirms an earlier one, or needs no confirming."""
        *earlier, latest = (_total_mbps(passages) for passages in self._estimates)
        others = (*earlier, self._rough_mbps)
        all_passed = latest > 0.98 * sum(self._rates_mbps)
        if all_passed or any(abs(other / latest - 1) < _AGREEMENT for other in others):
            self._estimates = self._estimates[-1:]
            return True
        return len(self._estimates) >= _MAX_ESTIMATES

    def _finish(self, now: float) -> None:
        passages: tuple[Passage, ...] = ()
        if self._estimates:
            middle_mbps = median(map(_total_mbps, self._estimates))
            passages = min(self._estimates, key=lambda p: abs(_total_mbps(p) - middle_mbps))
        self._done(passages, now)


def _total_mbps(passages: Sequence[Passage]) -> float:
    return sum(passage.passed_mbps for passage in passages)
