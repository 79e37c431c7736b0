"""Whether the queue that a link's flows meet is the link's own.

The flows alone cannot say: behind a full link, every link sees its flows wait. So the delegate has
a sender *scan* its route with markers (`scans.py`), and weighs the findings:

    long queue     Findings are votes, and the link is *guilty* once they add up to 1. Only then
                   may its capacity be set or cut.
    short queue    A finding of no wait at the link is a *denial*. Markers are too noisy to accuse
                   a link at this size, but a run of denials acquits it.
"""

import math
from typing import NamedTuple

from hostapps.protocols.overlay_price.notices import Channel

_LONG_GAP_S, _DENIED_GAP_S, _CALM_GAP_S = 0.15, 0.45, 0.8
"""The time between scans: while a long queue is unexplained, after a denial, and otherwise."""
_SCANNED_MBPS, _MAX_SLOWER = 2.0, 10
"""Calm scans take 0.3% of a link with this load, and so come more rarely on slower ones."""
_OWN_SHARE = 0.4
"""A link must hold this share of its flows' wait, so that of two long queues the greater goes
first. With less than half of that it loses its votes."""
_SURE_TARGETS = 2.0
_MATCH = 0.8
"""A wait of this many targets is a full vote, as no standing queue is so long. A smaller one is
a vote only if it matches what the flows meet, and only half unless that queue overflows."""
_PENDING_VOTES = 0.75
"""The most that votes add up to while the flows' queue is not long. The verdict needs that too."""
_DENIAL_TARGETS = 0.4
"""A shorter wait is no more than a marker meets on a link that is merely busy."""


class Evidence(NamedTuple):
    """What one scan says about a link."""

    channel: Channel
    """Where the wait was longest, of the channels that were merged into the link."""
    vote: float
    """From 0 to 1: how sure it is that the wait was in the channel's direction."""
    wait_s: float
    there_s: float
    """The wait on the whole way to the receiver."""


class Blame:
    """One link's evidence.

    Attributes:
        votes: For the link's having the present long queue.
        channel: The channel that the votes point to.
        denials: How many findings in a row saw no short queue at the link.
        is_confirmed: Whether the last finding saw at least the target at the link.
        is_falling: Whether the flows' queue was last seen to shrink.
    """

    def __init__(self) -> None:
        self.votes = 0.0
        self.channel: Channel | None = None
        self.denials = 0
        self.is_confirmed = self.is_falling = self._overflows = self._is_long = False
        self._queue_s = self._target_s = 0.0
        self._gap_s = _LONG_GAP_S
        self._scanned_s = -math.inf

    @property
    def is_guilty(self) -> bool:
        """Whether the link has the present long queue."""
        return self.votes >= 1

    def observe(self, queue_s: float, target_s: float, is_long: bool, overflows: bool) -> None:
        """Note the least wait of the link's flows, which the link's own cannot exceed."""
        if queue_s != self._queue_s:
            self.is_falling = queue_s < self._queue_s
        if is_long != self._is_long:
            # A queue near the threshold comes and goes, so only a verdict ends with it.
            self.votes, self._gap_s = 0.0 if self.is_guilty else self.votes, _LONG_GAP_S
        self._queue_s, self._target_s, self._is_long = queue_s, target_s, is_long
        self._overflows = overflows

    def wants_scan(self, load_mbps: float, pace: float, now: float) -> bool:
        """Whether a scan is due. If so, it counts as ordered."""
        gap_s = self._gap_s * pace
        if not self._is_long:
            slower = max(pace, min(_MAX_SLOWER, _SCANNED_MBPS / (load_mbps or math.inf)))
            gap_s = (_DENIED_GAP_S if self.denials else _CALM_GAP_S) * slower
        if is_due := now >= self._scanned_s + gap_s:
            self._scanned_s = now
        return is_due

    def take(self, evidence: Evidence) -> None:
        channel, vote, wait_s, there_s = evidence
        sure_s = _SURE_TARGETS * self._target_s
        self.is_confirmed = vote > 0 and wait_s > max(self._target_s, _OWN_SHARE * there_s)
        if not self._is_long:
            # On a shared link all flows wait. If some do not, the wait is one direction's alone.
            is_one_way = channel.is_both_ways and wait_s > 3 * self._queue_s
            is_denial = wait_s < _DENIAL_TARGETS * self._target_s or is_one_way
            self.denials = self.denials + 1 if is_denial else 0
            if wait_s < sure_s:
                return
        if self.is_guilty:
            self._gap_s = min(_CALM_GAP_S, 2 * self._gap_s)
        is_elsewhere = not vote or 2 * wait_s / _OWN_SHARE < there_s
        if vote and wait_s > max(_OWN_SHARE * there_s, _MATCH * min(self._queue_s, sure_s)):
            self.votes += vote * (1 if wait_s > sure_s or self._overflows else 1 / 2)
            self.channel = channel
        elif self.is_guilty or (is_elsewhere and there_s > sure_s):
            # The marker did wait long, but elsewhere. One that met no queue shows nothing.
            self.votes, self._gap_s = 0.0, min(_CALM_GAP_S, 2 * self._gap_s)
        if not self._is_long:
            self.votes = min(self.votes, _PENDING_VOTES)
        elif self.is_guilty:
            self.denials = 0
