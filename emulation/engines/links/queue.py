"""The queue of one channel: a direction of a link, or both directions of a shared link.

With drop-tail it behaves as tc's token bucket (HTB) with a FIFO queue (pfifo) does.
"""

import math
from collections import deque
from random import Random

from emulation.engines.interface import LinkSample
from emulation.engines.links.aqm import Action, Arrival, CoDel, Red
from emulation.engines.links.shaping import TokenBucket, TraceBucket, queue_packets
from hostapps.agent import LinkCounters
from hostapps.units import bytes_per_s
from topologies.entries.link import Link
from topologies.routing.routes import Channel


class Queue:
    """A FIFO queue that drains through a token bucket.

    As in the kernel, a frame that finds tokens leaves at once, with no time to serialize. The queue
    stores no frames, only the times at which they will leave.
    """

    def __init__(self, channel: Channel, link: Link, frame_bytes: int, random: Random) -> None:
        self.channel = channel
        self.trace = link.trace
        self.can_mark = link.ecn
        self.has_marked = False
        """Whether the last ECN-capable frame that was admitted is to be marked."""
        self._frame_bytes = frame_bytes
        self._length_packets = queue_packets(link, frame_bytes)
        self._frames_per_s = bytes_per_s(link.capacity_mbps) / frame_bytes
        self._aqm: Red | CoDel | None = None
        if link.aqm == "red":
            self._aqm = Red(self._length_packets, self._frames_per_s, random)
        elif link.aqm == "codel":
            self._aqm = CoDel(frame_bytes)
        self._idle_from_s = -math.inf
        self._bucket: TokenBucket | TraceBucket = TokenBucket(frame_bytes)
        self._waiting: deque[tuple[float, int]] = deque()
        """When each frame leaves, and the bytes that were accepted before it."""
        self._accepted_bytes = 0
        self._accepted_packets = 0
        self._dropped_packets = 0
        self.set_capacity(link.capacity_mbps)

    def start_trace(self, zero_s: float) -> None:
        """Follow the link's trace, if it has one. `zero_s` is the run's time 0 on the clock."""
        if self.trace:
            bucket = TraceBucket(self.trace, self._frame_bytes, zero_s)
            bucket.ready_s = max(zero_s, self._bucket.ready_s)  # Frames of the set-up go first.
            self._bucket = bucket

    def set_capacity(self, capacity_mbps: float) -> None:
        """Change the rate for frames to come; those that wait keep their departure times.

        At 0 the link has failed: no tokens ever come and the queue has no room, so it drops all.
        """
        bucket = self._bucket
        assert isinstance(bucket, TokenBucket), "no event sets the capacity of a trace"
        self.capacity_mbps = capacity_mbps
        self._limit_packets = self._length_packets if capacity_mbps else 0
        if not capacity_mbps:
            bucket.ready_s = math.inf
            return
        if bucket.ready_s == math.inf:  # A failed link is mended.
            bucket.ready_s = self._waiting[-1][0] if self._waiting else -math.inf
        bucket.set_rate(capacity_mbps)

    def admit(self, frame_bytes: int, now: float, is_ect: bool) -> float | None:
        """Offer a frame, which may be ECN-capable. Returns when it leaves, or None if dropped."""
        bucket = self._bucket
        leaves_s = bucket.ready_s
        if leaves_s <= now:
            leaves_s = now
            if self._aqm is not None and not self._passes(self._aqm, now, now, is_ect):
                return None
        else:
            waiting = self._waiting
            while waiting and waiting[0][0] <= now:
                waiting.popleft()
            if len(waiting) >= self._limit_packets:
                self._dropped_packets += 1
                return None
            if self._aqm is not None and not self._passes(self._aqm, now, leaves_s, is_ect):
                return None
            waiting.append((leaves_s, self._accepted_bytes))
        bucket.consume(frame_bytes, leaves_s)
        self._accepted_bytes += frame_bytes
        self._accepted_packets += 1
        return leaves_s

    def _passes(self, aqm: Red | CoDel, now: float, leaves_s: float, is_ect: bool) -> bool:
        """Let the AQM judge a frame. Counts its drop, or notes whether it is marked."""
        bytes_ahead = self.counters(now).backlog_bytes
        idle_frames = max(0.0, now - self._idle_from_s) * self._frames_per_s
        self._idle_from_s = leaves_s + 1 / self._frames_per_s
        action = aqm.judge(Arrival(now, leaves_s, len(self._waiting), bytes_ahead, idle_frames))
        self.has_marked = action is Action.SIGNAL and is_ect and self.can_mark
        if action is Action.PASS or self.has_marked:
            return True
        self._dropped_packets += 1
        return False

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
