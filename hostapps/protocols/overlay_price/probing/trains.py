"""One train of probe load, as its sender runs it.

A token bucket adds no delay to a single packet, so capacity shows only under load. The load's
TTL ends just past the link in question, which hides narrower links behind it. Markers inside
the train go on to the flow's receiver. While a link is full they arrive further apart than they
were sent, by the ratio of the load to the capacity.
"""

from collections.abc import Callable
from itertools import combinations
from statistics import median

from hostapps.agent import HostIO
from hostapps.pacing import Pacer
from hostapps.protocols.overlay_price.notices import Passage, Train, TrainResult
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, MARKER
from hostapps.protocols.overlay_price.probing.markers import Echo, Markers
from hostapps.protocols.overlay_price.probing.paths import NO_QUEUES, Path, Queues
from hostapps.units import bytes_per_s, mbps
from hostapps.wire import FRAME_OVERHEAD_BYTES

_TIMED_MARKERS = 7
_UNTIMED_SHARE = 0.2
"""The start of a train, in which the other feeders' load may not have arrived yet."""
_MARKER_FRAME_BYTES = FRAME_OVERHEAD_BYTES + BODY_OFFSET + MARKER.size
_ASK_AGAIN_S = 0.25
_GIVE_UP_S = 30.0
_CALM_S = 0.5


class TrainRun:
    def __init__(
        self,
        io: HostIO,
        markers: Markers,
        path: Path,
        train: Train,
        done: Callable[[TrainResult, float], None],
    ) -> None:
        self._io = io
        self._markers = markers
        self._path = path
        self._train = train
        self._done = done
        self._volley = markers.open(self._finish_if_answered)
        self._pacer = Pacer(io.call_at, train.filler_bytes, self._send_filler)
        self._timed: list[tuple[Echo, int]] = []
        """Markers, each with the bytes sent before it."""
        self._sent_bytes = 0
        self._fillers = 0
        self._queues = None if train.locates else NO_QUEUES
        self._ended_s = 0.0
        per_s = bytes_per_s(train.rate_mbps) / train.filler_bytes
        self._last_timed = max(_TIMED_MARKERS, round(per_s * train.duration_s))
        self._last = self._last_timed + round(per_s * train.tail_s)
        gap = max(1.0, (1 - _UNTIMED_SHARE) * self._last_timed / (_TIMED_MARKERS - 1))
        self._timed_after = {self._last_timed - round(n * gap) for n in range(_TIMED_MARKERS)}

    def start(self, frame_bytes: int, now: float) -> None:
        train = self._train
        for _ in range(-(-train.lead_bytes // frame_bytes)):
            self._io.send_filler(frame_bytes, train.destination, train.ttl)
        self._pacer.set_rate(train.rate_mbps, now)

    def _send_filler(self, now: float) -> None:
        train = self._train
        self._io.send_filler(train.filler_bytes, train.destination, train.ttl)
        self._sent_bytes += train.filler_bytes
        self._fillers += 1
        if self._fillers in self._timed_after:
            echo = self._volley.send(train.destination, now, answered=False)
            self._timed.append((echo, self._sent_bytes))
            self._sent_bytes += _MARKER_FRAME_BYTES
        if self._fillers == self._last_timed and train.locates:
            self._path.find_queues(self._take_queues, train.tail_s / 2, now, at_once=True)
        if self._fillers == self._last:
            self._pacer.set_rate(0, now)
            self._ended_s = now
            self._ask(now)

    def _ask(self, now: float) -> None:
        """Queues are first in, first out: once this is answered, the train is through."""
        if now > self._ended_s + _GIVE_UP_S:
            self._finish(now)
        elif not self._is_answered():
            self._volley.send(self._train.destination, now)
            self._io.call_at(now + _ASK_AGAIN_S + self._path.round_trip_s, self._ask)

    def _is_answered(self) -> bool:
        return any(echo.responder for echo in self._volley.echoes)

    def _take_queues(self, queues: Queues, now: float) -> None:
        self._queues = queues
        self._finish_if_answered(now)

    def _finish_if_answered(self, now: float) -> None:
        if self._queues is not None and self._is_answered():
            self._finish(now)

    def _finish(self, now: float) -> None:
        if not self._markers.close(self._volley):
            return
        arrivals = [
            (echo.sent_s, sent_bytes, echo.sent_s + echo.one_way_s)
            for echo, sent_bytes in self._timed
            if echo.one_way_s is not None
        ]
        # Losses at the end are the mark of a queue that overflowed, after which delay is flat.
        overflowed = all(echo.one_way_s is None for echo, _ in self._timed[-2:])
        stretch = passed_mbps = 0.0
        # A queue that drains further on would hide the one that the train builds.
        is_calm = self._path.troubled_s < self._timed[0][0].sent_s - _CALM_S
        if len(arrivals) >= _TIMED_MARKERS - 2 and is_calm and not overflowed:
            stretch = _slope([(sent_s, arrived_s) for sent_s, _, arrived_s in arrivals])
            # By bytes, so that a late timer at the sender does not count.
            passed_mbps = mbps(1, _slope([(size, arrived_s) for _, size, arrived_s in arrivals]))
        queues = self._queues or NO_QUEUES
        passage = Passage(passed_mbps, tuple(queues.waits_s), queues.duplex)
        self._done(TrainResult(self._train.train, stretch, passage), now)


def _slope(points: list[tuple[float, float]]) -> float:
    """The median over the far-apart pairs, which shrugs off one late marker. Always positive."""
    least_span = max(1e-9, 0.45 * (points[-1][0] - points[0][0]))
    slopes = [
        (y_b - y_a) / (x_b - x_a)
        for (x_a, y_a), (x_b, y_b) in combinations(points, 2)
        if x_b - x_a >= least_span
    ]
    return max(1e-15, median(slopes or [1.0]))
