"""Active queue management: RED and CoDel, which signal congestion before a queue is full.

Each judges one frame at a time, as the frame is offered to the queue. A signal is a drop or, on a
link with ECN and for a frame that is ECN-capable, a mark (RFC 3168, Section 5).
"""

import math
from enum import Enum, auto
from random import Random
from typing import NamedTuple


class Action(Enum):
    PASS = auto()
    SIGNAL = auto()
    """Mark the frame if that is possible, or else drop it."""
    DROP = auto()


class Arrival(NamedTuple):
    """What a frame finds at a queue."""

    at_s: float
    leaves_s: float
    """When it will leave, if it is not dropped."""
    packets_ahead: int
    bytes_ahead: int
    idle_frames: float
    """How many full frames the link could have sent while it stood idle before this one."""


class Red:
    """Random early detection (Floyd and Jacobson, 1993; RFC 2309, Section 3).

    It keeps an EWMA of the queue's length, and signals with a probability that rises in a straight
    line between two thresholds. Above the upper one it drops every frame, even with ECN.

        average = (1 − w) × average + w × length
        p = MAX_PROBABILITY × (average − min) / (max − min)
        signal with probability p / (1 − count × p), which spaces the signals evenly

    `count` is the number of frames since the last signal. The thresholds are tc-red's defaults:
    `max` is a quarter of the queue's limit, and `min` a twelfth. The weight w gives the average a
    time constant of one second (Floyd, Gummadi and Shenker, 2001).
    """

    MAX_PROBABILITY = 0.1
    """Floyd's advice. A path that needs more signals than this is overloaded."""

    def __init__(self, limit_packets: int, frames_per_s: float, random: Random) -> None:
        self._max_packets = max(limit_packets / 4, 1.0)
        self._min_packets = self._max_packets / 3
        self._keep = math.exp(-1 / frames_per_s)  # 1 − w
        self._random = random
        self._average_packets = 0.0
        self._count = 0
        """The frames that have passed between the thresholds since the last signal."""

    def judge(self, arrival: Arrival) -> Action:
        average = self._average_packets * self._keep ** (1 + arrival.idle_frames)
        self._average_packets = average = average + (1 - self._keep) * arrival.packets_ahead
        count, self._count = self._count, 0
        if average < self._min_packets:
            return Action.PASS
        if average >= self._max_packets:
            return Action.DROP
        fraction = (average - self._min_packets) / (self._max_packets - self._min_packets)
        probability = self.MAX_PROBABILITY * fraction
        if self._random.random() * (1 - count * probability) < probability:
            return Action.SIGNAL
        self._count = count + 1
        return Action.PASS


class CoDel:
    """Controlled delay (RFC 8289, Section 5).

    Once frames have waited for longer than TARGET_S for a whole INTERVAL_S, it enters the dropping
    state and signals ever more often, until a frame waits less:

        next signal = last signal + INTERVAL_S / √count

    CoDel acts as a frame leaves the queue, so the times here are times of leaving. One rule differs
    from the RFC, which spares a frame that has at most one frame behind it. That is not yet known
    when the frame arrives, so this class spares a frame that has at most one frame ahead of it.
    """

    TARGET_S = 0.005
    INTERVAL_S = 0.1
    _RECENT_INTERVALS = 16
    """A dropping state that starts within this many intervals of the last resumes at its pace."""

    def __init__(self, frame_bytes: int) -> None:
        self._frame_bytes = frame_bytes
        self._first_above_s = math.inf
        """The time from which frames may be signalled, if they all stay above the target."""
        self._is_dropping = False
        self._drop_next_s = -math.inf
        self._count = self._last_count = 0

    def judge(self, arrival: Arrival) -> Action:
        now = arrival.leaves_s
        if now - arrival.at_s < self.TARGET_S or arrival.bytes_ahead <= self._frame_bytes:
            self._first_above_s, self._is_dropping = math.inf, False
            return Action.PASS
        self._first_above_s = min(self._first_above_s, now + self.INTERVAL_S)
        if now < (self._drop_next_s if self._is_dropping else self._first_above_s):
            return Action.PASS
        if self._is_dropping:
            self._count += 1
        else:
            is_recent = now - self._drop_next_s < self._RECENT_INTERVALS * self.INTERVAL_S
            self._count = max(1, self._count - self._last_count) if is_recent else 1
            self._last_count, self._is_dropping, self._drop_next_s = self._count, True, now
        self._drop_next_s += self.INTERVAL_S / math.sqrt(self._count)
        return Action.SIGNAL
