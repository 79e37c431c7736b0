"""In a heavy run, routers keep their links' queues themselves, in front of tc.

A packet that waits in HTB costs a timer interrupt of its own, which on a virtual machine is more
than all the rest of its hop. A gate is the same token bucket and drop-tail queue, but lets waiting
packets out in batches, whenever its node is awake anyway. tc then limits the link with a deeper
bucket, so that it seldom has to hold one.
"""

import math
import operator
from collections import deque
from collections.abc import Sequence

from emulation.engines import shaping
from hostapps.agent import LinkCounters
from hostapps.sockets import Loop
from hostapps.sockets.loop import GRACE_S
from hostapps.sockets.ports import Send
from hostapps.units import bytes_per_s
from topologies.entries.link import Link


class Gate:
    _send: Send

    def __init__(self, loop: Loop, link: Link, frame_bytes: int, batch_s: float) -> None:
        self._least_burst_s = 2 * batch_s
        self._loop = loop
        self._clock = loop.now
        self._frame_bytes = frame_bytes
        self._room_packets = shaping.queue_packets(link, frame_bytes)
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = self._dropped_packets = 0
        self._tokens_at_s = -math.inf
        self._is_armed = False
        self.set_capacity(link.capacity_mbps, loop.now())

    def set_capacity(self, capacity_mbps: float, now: float) -> None:
        self._release(now)
        self._s_per_byte = 1 / bytes_per_s(capacity_mbps)
        usual_s = shaping.burst_bytes(capacity_mbps, self._frame_bytes) * self._s_per_byte
        self._burst_s = max(usual_s, self._least_burst_s)

    def in_front_of(self, send: Send) -> Send:
        self._send = send
        return self.send

    def send(self, frame: bytes) -> None:
        now, waiting = self._clock(), self._waiting
        if waiting and self._tokens_at_s <= now:
            self._release(now)
        if self._tokens_at_s <= now:
            full_at_s = now - self._burst_s
            spent_from_s = self._tokens_at_s if self._tokens_at_s > full_at_s else full_at_s
            self._tokens_at_s = spent_from_s + len(frame) * self._s_per_byte
            self._send(frame)
        elif len(waiting) < self._room_packets:
            waiting.append(frame)
            self._waiting_bytes += len(frame)
            if not self._is_armed:
                self._wake(now)
        else:
            self._dropped_packets += 1

    def held(self) -> LinkCounters:
        """What tc's counters lack."""
        self._release(self._clock())
        return LinkCounters(0, self._waiting_bytes, self._dropped_packets)

    def _wake(self, now: float) -> None:
        self._release(now)
        self._is_armed = bool(self._waiting)
        if self._is_armed:
            self._loop.call_with_packets(self._tokens_at_s, self._wake)

    def _release(self, now: float) -> None:
        waiting = self._waiting
        if waiting and now - self._tokens_at_s > GRACE_S:
            self._loop.lag.note(self._tokens_at_s, now)
        while waiting and self._tokens_at_s <= now:
            frame = waiting.popleft()
            self._waiting_bytes -= len(frame)
            self._tokens_at_s += len(frame) * self._s_per_byte
            self._send(frame)


def combined(held: Sequence[int], in_tc: Sequence[int]) -> LinkCounters:
    return LinkCounters(*map(operator.add, held, in_tc))
