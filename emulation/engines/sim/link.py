"""One channel of a simulated link, which behaves as tc's HTB with a pfifo does."""

import math
from collections import deque
from random import Random

from emulation.engines.interface import LinkSample
from emulation.engines.shaping import TokenBucket, queue_packets
from hostapps.agent import LinkCounters
from topologies.entries.link import Link
from topologies.routing.routes import Channel


class DropTailQueue:
    """A drop-tail queue that drains through a token bucket, followed by the link's loss and delay.

    As in the kernel, a frame that finds tokens leaves at once, with no time to serialize. The
    queue is FIFO, so a frame's departure time is known when it arrives. The queue therefore needs
    no timer, and stores only those times.
    """

    def __init__(self, channel: Channel, link: Link, frame_bytes: int, random: Random) -> None:
        self.channel = channel
        self.delay_s = link.delay_s
        self.loss = link.loss
        self._length_packets = queue_packets(link, frame_bytes)
        self._random = random
        self._bucket = TokenBucket(frame_bytes)
        self._waiting: deque[tuple[float, int]] = deque()
        """When each frame leaves, and the bytes that were accepted before it."""
        self._accepted_bytes = 0
        self._accepted_packets = 0
        self._dropped_packets = 0
        self.set_capacity(link.capacity_mbps)

    def set_capacity(self, capacity_mbps: float) -> None:
        """Change the rate for frames to come; those that wait keep their departure times.

        At 0 the link has failed: no tokens ever come and the queue has no room, so it drops all.
        """
        bucket = self._bucket
        self.capacity_mbps = capacity_mbps
        self._limit_packets = self._length_packets if capacity_mbps else 0
        if not capacity_mbps:
            bucket.ready_s = math.inf
            return
        if bucket.ready_s == math.inf:  # A failed link is mended.
            bucket.ready_s = self._waiting[-1][0] if self._waiting else -math.inf
        bucket.set_rate(capacity_mbps)

    def transmit(self, frame_bytes: int, now: float) -> float | None:
        """Offer a frame. Returns when it reaches the far end, or None if it is dropped or lost."""
        bucket = self._bucket
        leaves_s = bucket.ready_s
        if leaves_s <= now:
            leaves_s = now
        else:
            waiting = self._waiting
            while waiting and waiting[0][0] <= now:
                waiting.popleft()
            if len(waiting) >= self._limit_packets:
                self._dropped_packets += 1
                return None
            waiting.append((leaves_s, self._accepted_bytes))
        bucket.consume(frame_bytes, leaves_s)
        self._accepted_bytes += frame_bytes
        self._accepted_packets += 1
        if self.loss and self._random.random() < self.loss:
            return None
        return leaves_s + self.delay_s

    def counters(self, now: float) -> LinkCounters:
        """What tc would show. A frame that is lost after the queue counts as sent."""
        waiting = self._waiting
        while waiting and waiting[0][0] <= now:
            waiting.popleft()
        sent_bytes = waiting[0][1] if waiting else self._accepted_bytes
        return LinkCounters(sent_bytes, self._accepted_bytes - sent_bytes, self._dropped_packets)

    def sample(self, now: float) -> LinkSample:
        counters = self.counters(now)
        return LinkSample(self.channel, counters, self._accepted_packets - len(self._waiting))
