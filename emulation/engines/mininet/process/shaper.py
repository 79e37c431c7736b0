"""Limits a link's rate in its router's own process, ahead of tc, in a run with much multicast.

    router agent ──► TokenBucketShaper ──► HTB, with a deep bucket ──► the link

HTB is tc's token bucket. Each packet that waits in it needs a timer interrupt, which on a virtual
machine costs more than all other work of moving that packet over the link. This shaper is also a
token bucket behind a drop-tail queue, but releases waiting packets in batches, when its process is
awake anyway. HTB still limits the link, but allows so long a burst that it seldom holds a packet.
"""

from collections import deque

from emulation.engines.links.shaping import TokenBucket, queue_packets
from hostapps.agent import LinkCounters
from hostapps.sockets import Loop
from hostapps.sockets.loop import GRACE_S
from hostapps.sockets.ports import Send
from topologies.entries.link import Link

_MIN_BURST_BATCHES = 2
"""The bucket's least depth, in `batch_s`: one since frames come in batches, and one as slack."""


class TokenBucketShaper:
    """The drop-tail queue and token bucket of one channel, on the loop's clock.

    `frame_bytes` is the size of a full frame, and `batch_s` how long the loop lets packets gather.
    """

    _send: Send

    def __init__(self, loop: Loop, link: Link, frame_bytes: int, batch_s: float) -> None:
        self._loop = loop
        self._clock = loop.now
        self._bucket = TokenBucket(frame_bytes, min_burst_s=_MIN_BURST_BATCHES * batch_s)
        self._limit_packets = queue_packets(link, frame_bytes)
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = self._dropped_packets = 0
        self._has_timer = False
        self.set_capacity(link.capacity_mbps, loop.now())

    def set_capacity(self, capacity_mbps: float, now: float) -> None:
        """Change the rate, which must be above 0. What was due at the old rate leaves first."""
        self._release(now)
        self._bucket.set_rate(capacity_mbps)

    def attach(self, send: Send) -> Send:
        """Put the shaper in front of `send`, and return the function that senders call instead."""
        self._send = send
        return self.send

    def send(self, frame: bytes) -> None:
        """Send a frame at once if there are tokens, or else queue it. A full queue drops it."""
        now, waiting, bucket = self._clock(), self._waiting, self._bucket
        if waiting and bucket.ready_s <= now:
            self._release(now)
        if bucket.ready_s <= now:
            bucket.consume(len(frame), now)
            self._send(frame)
        elif len(waiting) < self._limit_packets:
            waiting.append(frame)
            self._waiting_bytes += len(frame)
            if not self._has_timer:
                self._release_and_set_timer(now)
        else:
            self._dropped_packets += 1

    def counters(self) -> LinkCounters:
        """The backlog and the drops, to add to tc's counters. tc counts the bytes sent."""
        self._release(self._clock())
        return LinkCounters(0, self._waiting_bytes, self._dropped_packets)

    def _release_and_set_timer(self, now: float) -> None:
        self._release(now)
        self._has_timer = bool(self._waiting)
        if self._has_timer:
            self._loop.call_batched(self._bucket.ready_s, self._release_and_set_timer)

    def _release(self, now: float) -> None:
        """Send the waiting frames that are due."""
        waiting, bucket = self._waiting, self._bucket
        if waiting and now - bucket.ready_s > GRACE_S:  # Late enough to count against the run.
            self._loop.lag.record(bucket.ready_s, now)
        while waiting and bucket.ready_s <= now:
            frame = waiting.popleft()
            self._waiting_bytes -= len(frame)
            # Take its tokens at the time it was due, so that waking late does not lower the rate.
            bucket.consume(len(frame), bucket.ready_s)
            self._send(frame)
