"""One channel, shaped as tc's HTB with a pfifo shapes it."""

import math
from collections import deque
from random import Random

from emulation.engines import shaping
from hostapps.agent import LinkCounters
from hostapps.units import bytes_per_s
from topologies.entries.link import Link
from topologies.routing.routes import Channel


class Queue:
    """A token bucket behind a drop-tail queue, then loss, then delay.

    As in the kernel, a packet that finds tokens leaves at once, with no time to serialize.
    """

    def __init__(self, channel: Channel, link: Link, frame_bytes: int, random: Random) -> None:
        self.channel = channel
        self.delay_s = link.delay_s
        self.loss = link.loss
        self._frame_bytes = frame_bytes
        self._room_packets = shaping.queue_packets(link, frame_bytes)
        self._random = random
        self._tokens_at_s = -math.inf
        self._waiting: deque[tuple[float, int]] = deque()
        """When each frame leaves, and the bytes that were accepted before it."""
        self._accepted_bytes = 0
        self._dropped_packets = 0
        self.set_capacity(link.capacity_mbps)

    def set_capacity(self, capacity_mbps: float) -> None:
        """Packets that already wait keep their times. At 0, all others are refused."""
        self.capacity_mbps = capacity_mbps
        self._limit_packets = self._room_packets if capacity_mbps else 0
        if not capacity_mbps:
            self._tokens_at_s = math.inf
            return
        if self._tokens_at_s == math.inf:
            self._tokens_at_s = self._waiting[-1][0] if self._waiting else -math.inf
        self._s_per_byte = 1 / bytes_per_s(capacity_mbps)
        self._burst_s = shaping.burst_bytes(capacity_mbps, self._frame_bytes) * self._s_per_byte

    def transmit(self, frame_bytes: int, now: float) -> float | None:
        """When the frame reaches the far end; None if it never does."""
        leaves_s = self._tokens_at_s
        if leaves_s <= now:
            full_at_s = now - self._burst_s
            spent_from_s = leaves_s if leaves_s > full_at_s else full_at_s
            self._tokens_at_s = spent_from_s + frame_bytes * self._s_per_byte
            leaves_s = now
        else:
            waiting = self._waiting
            while waiting and waiting[0][0] <= now:
                waiting.popleft()
            if len(waiting) >= self._limit_packets:
                self._dropped_packets += 1
                return None
            waiting.append((leaves_s, self._accepted_bytes))
            self._tokens_at_s = leaves_s + frame_bytes * self._s_per_byte
        self._accepted_bytes += frame_bytes
        if self.loss and self._random.random() < self.loss:
            return None
        return leaves_s + self.delay_s

    def counters(self, now: float) -> LinkCounters:
        waiting = self._waiting
        while waiting and waiting[0][0] <= now:
            waiting.popleft()
        sent_bytes = waiting[0][1] if waiting else self._accepted_bytes
        return LinkCounters(sent_bytes, self._accepted_bytes - sent_bytes, self._dropped_packets)
