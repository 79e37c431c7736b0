"""An event loop: timers and readable sockets, in one thread.

asyncio and epoll round a timeout up to a millisecond, which is several packets' worth of pacing.
`select` takes its timeout in microseconds, so it does the waiting, on epoll's own descriptor.

Waking a process costs many times more than handling a packet, which limits how many nodes a machine
can run. So wake-ups are limited by a token bucket that earns one token in each
`Batching.packet_wait_s`. While it has tokens, everything is served at once. When it is empty the
loop is *busy*: it sleeps without watching its sockets, and then serves all that has gathered, as a
network card does with interrupt coalescing.

All times are on the loop's `Clock`, which may be slowed down.
"""

import heapq
import itertools
import select
import typing

from hostapps.agent import Timer
from hostapps.sockets.clock import Clock

GRACE_S = 0.005
"""Work that is late by no more than this is not counted as lag: a link's token bucket and queue
absorb about that much."""
_MAX_WAIT_S = 3600.0
"""Keeps the timeout of `select` finite when no timer is near. Any long time would do."""
_BUCKET_DEPTH_S = 0.2
"""The bucket holds the tokens earned in this time. With more, longer bursts are served at once, but
a loop under steady load starts to batch later."""
_MAX_EVENTS = 40
"""Sockets served between two looks at the timers. epoll reports any others the next time."""


class Readable(typing.Protocol):
    def fileno(self) -> int: ...


class Batching(typing.NamedTuple):
    """How long a busy loop lets work gather. By default it never does.

    Attributes:
        packet_wait_s: Packets wait until this long after the last wake-up.
        timer_wait_s: Timers wait until this long after the last wake-up, or until packets are
            served if that is sooner.
        grace_s: Lateness beyond this counts as lag. It must be at least `GRACE_S`, as work that is
            less late than that is not recorded at all.
    """

    packet_wait_s: float = 0.0
    timer_wait_s: float = 0.0
    grace_s: float = GRACE_S


class Lag:
    """Measures how far a process falls behind its work.

    Attributes:
        behind_s: The total time during which some work had been waiting for more than `grace_s`.
    """

    def __init__(self, grace_s: float = GRACE_S) -> None:
        self._grace_s = grace_s
        self.behind_s = 0.0
        self._counted_until_s = 0.0

    def record(self, due_s: float, now: float) -> None:
        """Record that work due at `due_s` was done at `now`. Overlapping waits count once."""
        since_s = max(due_s + self._grace_s, self._counted_until_s)
        if now > since_s:
            self.behind_s += now - since_s
            self._counted_until_s = now


class Loop:
    """Calls timers when they are due, and readers when their sockets have data.

    Attributes:
        clock: The loop's clock, which runs `slowdown` times slower than the machine's.
        now: `now()` gives the time on that clock, in seconds.
        lag: How far the loop has fallen behind.
        owner: The node whose work is being done, so that an exception can be blamed on it. Each
            callback runs with the owner that was set when it was registered.
    """

    def __init__(self, batching: Batching | None = None, slowdown: float = 1) -> None:
        self._packet_wait_s, self._timer_wait_s, grace_s = batching or Batching()
        self.clock = Clock(slowdown)
        self.now = self.clock.now
        self.lag = Lag(grace_s)
        self.owner: object = None
        self._timers: list[tuple[float, int, float, Timer, object]] = []
        """A heap of (time, order of setting, time from which it is late, timer, owner)."""
        self._batched: list[tuple[float, int, Timer, object]] = []
        """A heap of (time, order, timer, owner) for `call_batched`. They never count as lag."""
        self._order = itertools.count()
        self._readers: dict[int, tuple[Timer, object]] = {}
        self._poller = select.epoll()
        self._running = False

    def call_at(self, time_s: float, timer: Timer) -> None:
        """Call `timer(now)` once, never before `time_s`; timers for one time keep their order."""
        now = self.now()
        due_s = time_s if time_s > now else now  # A timer set for the past is not thereby late.
        heapq.heappush(self._timers, (time_s, next(self._order), due_s, timer, self.owner))

    def call_batched(self, time_s: float, timer: Timer) -> None:
        """Like `call_at`, but a busy loop may delay the timer as long as it delays packets."""
        heapq.heappush(self._batched, (time_s, next(self._order), timer, self.owner))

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
        timers, batched, clock, poll = self._timers, self._batched, self.now, self._poller.poll
        self._running = True
        # The token bucket is kept as the time at which it will be full again.
        woke_s = bucket_full_s = 0.0
        while self._running:
            now = clock()
            due_s = min(timers[0][0], now + _MAX_WAIT_S) if timers else now + _MAX_WAIT_S
            idle = due_s > now
            if idle and bucket_full_s > now + _BUCKET_DEPTH_S:
                # Busy: sleep until the next timer may fire, or the batch of packets is due.
                timers_s = max(due_s, woke_s + self._timer_wait_s)
                self.clock.sleep_until(min(timers_s, woke_s + self._packet_wait_s))
            if batched:
                due_s = min(due_s, batched[0][0])
            readable = poll(0, _MAX_EVENTS)
            wait_s = 0.0 if readable else self.clock.real_s_until(due_s)
            if wait_s and select.select((self._poller,), (), (), wait_s)[0]:
                readable = poll(0, _MAX_EVENTS)
            if self._packet_wait_s and idle:  # This was a wake-up, so spend a token.
                woke_s = clock()
                bucket_full_s = min(max(bucket_full_s, woke_s), woke_s + _BUCKET_DEPTH_S)
                bucket_full_s += self._packet_wait_s
            for descriptor, _ in readable:
                if descriptor in self._readers:
                    on_readable, self.owner = self._readers[descriptor]
                    on_readable(clock())
            self._fire_timers()

    def _fire_timers(self) -> None:
        """Call the timers that are due."""
        timers, batched, clock = self._timers, self._batched, self.now
        now = clock()
        while batched and batched[0][0] <= now:
            _, _, timer, self.owner = heapq.heappop(batched)
            timer(now)
        # Bounded, so that a timer which keeps setting itself cannot shut the sockets out.
        for _ in range(len(timers)):
            now = clock()
            if timers[0][0] > now or not self._running:
                break
            _, _, due_s, timer, self.owner = heapq.heappop(timers)
            if now - due_s > GRACE_S:
                self.lag.record(due_s, now)
            timer(now)
