"""One direction of a link: its queue, then loss, then delay and jitter.

Loss in bursts is Gilbert's model. The link is either good and loses nothing, or bad and loses all.
At each frame a bad link turns good with probability 1 / loss_burst, and a good link turns bad with
the probability that makes `loss` the fraction of frames lost.

A frame never overtakes another. So where frames are closer together than the jitter, they clump,
and their delays lie towards the top of the range.
"""

import math
from random import Random

from emulation.engines.links.queue import Queue
from topologies.entries.link import Link


def gilbert_probabilities(link: Link) -> tuple[float, float]:
    """The probabilities that a link with `loss_burst` turns bad, and that it turns good."""
    to_good = 1 / (link.loss_burst or 1)
    return min(1.0, to_good * link.loss / (1 - link.loss)), to_good


def _admit_all(frame_bytes: int, now: float, is_ect: bool) -> float | None:
    return now


class Direction:
    """What a link does to the frames that one of its ends sends.

    `queue` is None where the kernel has already queued the frames. The two directions of a shared
    link have the same queue.
    """

    def __init__(self, link: Link, queue: Queue | None, random: Random) -> None:
        self.queue = queue
        self.admit = queue.admit if queue else _admit_all
        self._draw = random.random
        self._is_bad = False
        self._last_arrival_s = -math.inf
        self.set_propagation(link)

    def set_propagation(self, link: Link) -> None:
        """Take a link's delay, jitter and loss for the frames to come."""
        self.delay_s, self._jitter_s, self.loss = link.delay_s, link.jitter_s, link.loss
        self._gilbert = gilbert_probabilities(link) if link.loss_burst else None

    def transmit(self, frame_bytes: int, now: float, is_ect: bool = False) -> float | None:
        """Offer a frame. Returns when it reaches the far end, or None if it is dropped or lost.

        If it is ECN-capable and gets through, `queue.has_marked` says whether to mark it.
        """
        leaves_s = self.admit(frame_bytes, now, is_ect)
        if leaves_s is None or (self.loss and self._is_lost()):
            return None
        arrives_s = leaves_s + self.delay_s
        if self._jitter_s:
            arrives_s += (2 * self._draw() - 1) * self._jitter_s
        if arrives_s < self._last_arrival_s:
            return self._last_arrival_s
        self._last_arrival_s = arrives_s
        return arrives_s

    def _is_lost(self) -> bool:
        if self._gilbert is None:
            return self._draw() < self.loss
        self._is_bad ^= self._draw() < self._gilbert[self._is_bad]
        return self._is_bad
