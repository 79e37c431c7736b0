"""Timers and readable sockets, in one thread.

asyncio and epoll round a timeout up to a millisecond, which is several packets' worth of pacing.
`select` takes microseconds, so it does the waiting, on epoll's own descriptor.
"""

import heapq
import itertools
import select
import time
import typing

from hostapps.agent import Timer

GRACE_S = 0.005
"""Lateness that a link's token bucket and queue absorb without a trace in any rate."""
_LONGEST_WAIT_S = 3600.0
_CLOCK_STEP_S = 0.0002
_BURST_CREDIT_S = 0.2
_MOST_EVENTS = 40


class Readable(typing.Protocol):
    def fileno(self) -> int: ...


class Batching(typing.NamedTuple):
    """How long a busy loop lets packets and timers gather, and from when a wait counts as lag."""

    packets_s: float = 0.0
    timers_s: float = 0.0
    grace_s: float = GRACE_S


class Lag:
    """For how long in all some work had been waiting for more than `grace_s`."""

    def __init__(self, grace_s: float = GRACE_S) -> None:
        self._grace_s = grace_s
        self.behind_s = 0.0
        self._counted_until_s = 0.0

    def note(self, due_s: float, now: float) -> None:
        since_s = max(due_s + self._grace_s, self._counted_until_s)
        if now > since_s:
            self.behind_s += now - since_s
            self._counted_until_s = now


class WallClock:
    """The kernel stamps packets by the wall clock, which someone may set at any time."""

    def __init__(self) -> None:
        self._lead_s = 0.0

    def lead_s(self) -> float:
        """What to take from a stamp for the loop's time. It holds still, so stamps keep order."""
        while True:
            before_s = time.monotonic()
            lead_s = time.time() - before_s
            if abs(lead_s - self._lead_s) < _CLOCK_STEP_S:
                return self._lead_s
            if time.monotonic() - before_s < _CLOCK_STEP_S / 10:  # Not preempted in between.
                self._lead_s = lead_s


class Loop:
    """Waking up costs many times what a packet does, which limits a machine full of nodes.

    A loop that keeps waking more often than once a batch lets work gather. Short bursts are served
    at once.
    """

    def __init__(self, batching: Batching | None = None) -> None:
        self._batch_s, self._timer_wait_s, grace_s = batching or Batching()
        self.now = time.monotonic
        self.lag = Lag(grace_s)
        self.wall_clock = WallClock()
        self.owner: object = None
        """Whose work is being done. A callback runs with the owner under which it was given."""
        self._timers: list[tuple[float, int, float, Timer, object]] = []
        self._patient: list[tuple[float, int, Timer, object]] = []
        self._order = itertools.count()
        self._readers: dict[int, tuple[Timer, object]] = {}
        self._poller = select.epoll()
        self._running = False

    def call_at(self, time_s: float, timer: Timer) -> None:
        """Call `timer(now)` once, never before `time_s`; timers for one time keep their order."""
        now = self.now()
        due_s = time_s if time_s > now else now  # A timer set for the past is not thereby late.
        heapq.heappush(self._timers, (time_s, next(self._order), due_s, timer, self.owner))

    def call_with_packets(self, time_s: float, timer: Timer) -> None:
        """Like `call_at`, but a busy loop lets it wait as it does a packet."""
        heapq.heappush(self._patient, (time_s, next(self._order), timer, self.owner))

    def watch(self, source: Readable, on_readable: Timer) -> None:
        """Call `on_readable(now)` whenever `source` has something to read."""
        if source.fileno() not in self._readers:
            self._poller.register(source, select.EPOLLIN)
        self._readers[source.fileno()] = on_readable, self.owner

    def unwatch(self, source: Readable) -> None:
        self._poller.unregister(source)
        del self._readers[source.fileno()]

    def stop(self) -> None:
        self._running = False

    def run(self) -> None:
        """Serve until `stop`. An exception from a callback ends the loop and passes on."""
        timers, patient, clock, poll = self._timers, self._patient, self.now, self._poller.poll
        self._running = True
        woke_s = paid_until_s = 0.0  # A token bucket of wakings, kept as a time.
        while self._running:
            now = clock()
            wait_s = min(timers[0][0] - now, _LONGEST_WAIT_S) if timers else _LONGEST_WAIT_S
            idle = wait_s > 0
            if idle and paid_until_s > now + _BURST_CREDIT_S:
                rest_s = max(wait_s, woke_s + self._timer_wait_s - now)
                rest_s = min(rest_s, woke_s + self._batch_s - now)
                if rest_s > 0:
                    time.sleep(rest_s)
                    wait_s -= clock() - now
            if patient:
                wait_s = min(wait_s, patient[0][0] - clock())
            readable = poll(0, _MOST_EVENTS)
            if not readable and wait_s > 0 and select.select((self._poller,), (), (), wait_s)[0]:
                readable = poll(0, _MOST_EVENTS)
            if self._batch_s and idle:
                woke_s = clock()
                paid_until_s = min(max(paid_until_s, woke_s), woke_s + _BURST_CREDIT_S)
                paid_until_s += self._batch_s
            for descriptor, _ in readable:
                if descriptor in self._readers:
                    on_readable, self.owner = self._readers[descriptor]
                    on_readable(clock())
            self._fire_timers()

    def _fire_timers(self) -> None:
        timers, patient, clock = self._timers, self._patient, self.now
        now = clock()
        while patient and patient[0][0] <= now:
            _, _, timer, self.owner = heapq.heappop(patient)
            timer(now)
        # Bounded, so that a timer which keeps setting itself cannot shut the sockets out.
        for _ in range(len(timers)):
            now = clock()
            if timers[0][0] > now or not self._running:
                break
            _, _, due_s, timer, self.owner = heapq.heappop(timers)
            if now - due_s > GRACE_S:
                self.lag.note(due_s, now)
            timer(now)
