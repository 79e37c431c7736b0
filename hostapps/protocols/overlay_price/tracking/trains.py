"""A first guess at the capacities on a route, by the dispersion of packet trains.

A *train* is a burst of filler, with a marker behind it for each hop. A link spreads the train out,
which delays the markers to all later hops. A token bucket lets the start of any train through
unspread, so two sizes are compared:

    capacity = (frames - frames / 2) × frame size / (RTT behind frames - RTT behind frames / 2)

That is the narrowest link up to the hop, and it is the hop's own if the hop before it saw less.
Other links stay unknown until the streams fill them. Trains double in size until they make a queue
of 20 ms, and their TTL ends them at the hop that is being measured.

Another host's train or a stall can only add delay, so an RTT counts when its two least agree.

Where flows cross a measured link both ways, its directions may share that capacity. So the train is
sent again, and kept standing in the queue by more filler at the link's rate. A marker passes
through, and its answer waits in the same queue a second time only if the link is shared.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from enum import IntEnum
from functools import partial

from hostapps.agent import HostIO, Timer
from hostapps.protocols.overlay_price.notices import Sending
from hostapps.protocols.overlay_price.probing.markers import Markers, Volley
from hostapps.units import mbps

_QUEUE_S = 0.02
"""Long against timing noise, yet a train of twice that fits any usual queue."""
_MIN_FRAMES, _MAX_FRAMES = 4, 4096
"""Half of the first must still empty a token bucket. The second fills 20 ms at 2.5 Gbit/s."""
_AGREEMENT_S = 0.0003
"""Keeps a capacity within 3%, and most are within 0.5%."""
_TRIES = 6
"""Trains of one size to one hop. With jitter or a silent router, more would not agree either."""
_BUCKET_S, _BUCKET_MARGIN = 0.004, 1.2
"""A token bucket lets this much, or one frame, through unspread. If a train's second half adds more
delay than its first by more than that, some other train has been in its way each time."""
_NARROWER = 0.9
"""A hop is narrower than the way to it if that spread the train by less than this share."""
_MAX_TRAINS_S, _MAX_SET_UP_S = 6.0, 8.5
"""Trains end after the first, or when the whole set-up has taken the second. The streams find
whatever is unknown by then."""
_PATIENT_PACE = 2
"""Both grow on paths with over this times the ordinary RTT, where the streams would grow slowly."""
_MAX_UNANSWERED = 3
"""After so many trains in a row, the routers are taken to limit their answers."""
_FIRST_PATIENCE_S, _PATIENCE_S = 1.0, 0.2
"""The wait for answers: while the RTT is unknown, and then beyond it and the train's queue."""
_SLOT_S, _PAUSE_S = 0.03, 0.02
"""A host's trains start at least this far apart, plus a random pause that grows with repeats."""
_FREE_WAIT, _FREE_ANSWERS, _DELAYED_ANSWERS = 0.4, 2, 3
"""An answer is free if it waits less than this share of the queue. The next two numbers make a link
split and shared: a stall can empty the queue, and more often other trains delay an answer."""
_HOLD_PAUSE_S = 0.15
"""The longest pause after a delayed answer. The other end may be testing the same link."""


class Measurement(IntEnum):
    """What a sender's finding holds: a `Scan`, or a link's capacity and what is known of it."""

    SCAN = 0
    CAPACITY = 1
    SPLIT = 2
    """Each direction has its own capacity."""
    SHARED = 3
    """The two directions share it."""


class TrainSender:
    """One host's trains, which take turns. `now` is the start of the set-up."""

    def __init__(self, io: HostIO, markers: Markers, frame_bytes: int, now: float) -> None:
        self.began_s = now
        self.io = io
        self.markers = markers
        self.frame_bytes = frame_bytes
        self._free_s = -math.inf

    def in_turn(self, send: Timer, queue_s: float, now: float) -> None:
        """Call `send` when the trains before it have drained. Its own will take `queue_s`."""
        start_s = max(now, self._free_s) + self.io.random.uniform(0, _PAUSE_S)
        self._free_s = start_s + max(_SLOT_S, queue_s)
        self.io.call_at(start_s, send)


class Trains:
    """Measures the route of one flow, and then calls `done(now)`."""

    def __init__(
        self,
        sender: TrainSender,
        duty: Sending,
        done: Callable[[float], None],
        pace: float,
        now: float,
    ) -> None:
        self._sender = sender
        self.duty = duty
        self._done = done
        stretch = max(1.0, pace / _PATIENT_PACE)
        self._deadline_s = min(
            now + stretch * _MAX_TRAINS_S, sender.began_s + stretch * _MAX_SET_UP_S
        )
        self._unanswered = 0
        self._rtts_s: list[dict[int, list[float]]] = [defaultdict(list) for _ in duty.ttls]
        """For each hop, by the size of the train."""
        self._answer_waits: dict[int, list[float]] = defaultdict(list)
        """For each hop: how long answers waited on the way back, as a share of its queue."""
        self._tries: Counter[tuple[int, int]] = Counter()

    def capacities_mbps(self) -> dict[int, float]:
        """By hop, for the hops that are narrower than all before them."""
        found = {}
        for hop in range(len(self._rtts_s)):
            frames = self._long_train(hop)
            spread_s = self._spread_s(hop, frames)
            is_narrower = not hop or self._spread_s(hop - 1, frames) < _NARROWER * spread_s
            if is_narrower and not self._unsure_trains(hop):
                found[hop] = mbps(frames // 2 * self._sender.frame_bytes, spread_s)
        return found

    def go_on(self, now: float) -> None:
        """Plan the train that the farthest unsettled hop needs. It serves the nearer ones too."""
        wanted = [
            (hop, frames)
            for hop in range(len(self._rtts_s))
            for frames in self._unsure_trains(hop)
            if self._tries[hop, frames] < _TRIES
        ]
        undecided = [
            hop
            for hop in self.capacities_mbps()
            if sum(hop in link.hops for link in self.duty.links) > 1  # Flows cross it both ways.
            and self.measurement(hop) is Measurement.CAPACITY
            and len(self._answer_waits[hop]) < _TRIES
        ]
        is_over = now > self._deadline_s or self._unanswered == _MAX_UNANSWERED
        if is_over or not (wanted or undecided):
            self._done(now)
            return
        if not wanted:
            self._hold_queue(undecided[0], now)
            return
        last, frames = wanted[-1]
        self._tries.update((hop, frames) for hop in range(last + 1))
        half_s = self._least_s(last, frames // 2) - self._least_s(last, 1)
        queue_s = 3 * half_s if half_s > 0 else 0.0  # Twice, and what the bucket has hidden.
        self._sender.in_turn(partial(self._send, last, frames, queue_s), queue_s, now)

    def measurement(self, hop: int) -> Measurement:
        """What is known of the directions of a hop whose capacity has been measured."""
        waits = [wait for wait in self._answer_waits[hop] if wait < math.inf]
        free = sum(wait < _FREE_WAIT for wait in waits)
        if free >= _FREE_ANSWERS:
            return Measurement.SPLIT
        is_shared = len(waits) - free >= _DELAYED_ANSWERS + free
        return Measurement.SHARED if is_shared else Measurement.CAPACITY

    def _hold_queue(self, hop: int, now: float) -> None:
        """Keep a train's queue standing while a marker passes it and its answer comes back."""
        sender, duty, frames = self._sender, self.duty, self._long_train(hop)
        spread_s, rtt_s = self._spread_s(hop, frames), self._least_s(hop, frames)
        gap_s, queue_s = spread_s / (frames // 2), rtt_s - self._least_s(hop, 1)
        before = max(0.0, self._spread_s(hop - 1, frames)) / spread_s if hop else 0.0
        # The marker waits until the queues of earlier links have moved on to this one.
        marker_frame = round(queue_s * before / (1 - before) / gap_s)
        hop_rtt_s = self._least_s(hop, 1) - (self._least_s(hop - 1, 1) if hop else 0.0)
        last_frame = marker_frame + math.ceil((queue_s + max(0.0, hop_rtt_s)) / gap_s)

        def take(volley: Volley, now: float) -> None:
            waits = self._answer_waits[hop]
            waits.append(((volley.echoes[0].round_trip_s or math.inf) - rtt_s) / queue_s)
            pause_s = sender.io.random.uniform(0, _HOLD_PAUSE_S) * (waits[-1] >= _FREE_WAIT)
            sender.io.call_at(now + pause_s, self.go_on)

        def send(index: int, now: float) -> None:
            for _ in range(1 if index else frames):
                sender.io.send_filler(sender.frame_bytes, duty.destination, duty.ttls[hop])
            if index == marker_frame:
                patience_s = 2 * rtt_s + _PATIENCE_S
                sender.markers.scan(duty.destination, [duty.ttls[hop]], take, patience_s, now)

        def start(now: float) -> None:
            for index in range(last_frame + 1):
                sender.io.call_at(now + index * gap_s, partial(send, index))

        sender.in_turn(start, last_frame * gap_s + queue_s, now)

    def _least_s(self, hop: int, frames: int) -> float:
        return min(self._rtts_s[hop][frames], default=math.nan)

    def _spread_s(self, hop: int, frames: int) -> float:
        return self._least_s(hop, frames) - self._least_s(hop, frames // 2)

    def _agrees(self, hop: int, frames: int) -> bool:
        rtts_s = sorted(self._rtts_s[hop][frames])
        return len(rtts_s) > 1 and rtts_s[1] - rtts_s[0] < _AGREEMENT_S

    def _unsure_trains(self, hop: int) -> list[int]:
        """Which of the two sizes that measure a hop must be sent again."""
        frames = self._long_train(hop)
        unsure = [size for size in (frames // 2, frames) if size and not self._agrees(hop, size)]
        if unsure:
            return unsure
        spread_s = self._spread_s(hop, frames)
        bend_s = spread_s - (self._least_s(hop, frames // 2) - self._least_s(hop, 1))
        bucket_s = _BUCKET_MARGIN * max(_BUCKET_S, 2 * spread_s / frames)
        return [] if spread_s > _QUEUE_S / 4 and bend_s < bucket_s else [frames]

    def _long_train(self, hop: int) -> int:
        """The least size that makes a long enough queue up to a hop, or has not been tried."""
        frames = 1
        while self._rtts_s[hop][frames] and frames < _MAX_FRAMES:
            if (
                frames >= _MIN_FRAMES
                and self._least_s(hop, frames) > self._least_s(hop, 1) + _QUEUE_S
            ):
                break
            frames *= 2
        return frames

    def _send(self, last: int, frames: int, queue_s: float, now: float) -> None:
        io, duty = self._sender.io, self.duty

        def take(volley: Volley, now: float) -> None:
            for rtts_s, echo in zip(self._rtts_s, volley.echoes, strict=False):
                if echo.round_trip_s is not None:
                    rtts_s[frames].append(echo.round_trip_s)
            self._unanswered = 0 if volley.echoes[-1].responder else self._unanswered + 1
            pause_s = io.random.uniform(0, _PAUSE_S * self._tries[last, frames] ** 2)
            io.call_at(now + pause_s, self.go_on)

        for _ in range(frames):
            io.send_filler(self._sender.frame_bytes, duty.destination, duty.ttls[last])
        patience_s = min(self._rtts_s[last][1], default=_FIRST_PATIENCE_S) + _PATIENCE_S
        patience_s += 2 * queue_s
        self._sender.markers.scan(duty.destination, duty.ttls[: last + 1], take, patience_s, now)
