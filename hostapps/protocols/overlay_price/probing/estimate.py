"""What a delegate believes of one capacity, and how a queue there changes its mind.

While a queue stands at a hop, the hop is never idle, so the rates that arrive at the receivers
behind it add up to all that it has to give. That figure is a little low, as the reports take
their share, and a stall of any machine makes it lower still. It therefore rules only while the
queue lasts, unless it shows a real change, and no single low figure is believed.
"""

import math
from collections import deque
from collections.abc import Mapping
from statistics import median_high

from hostapps.protocols.overlay_price.notices import Capacity, Duplex, Hop
from hostapps.protocols.overlay_price.peers import slowness
from hostapps.protocols.overlay_price.probing.arrivals import Arrivals

NEWS = 0.04
"""A smaller change is control traffic or noise, and not a new capacity."""
QUEUE_LIFE_S = 1.3
"""How long a sender's word that a queue stands here holds."""

_ALLOWANCE_GROWTH = 1.5
_WARY_GROWTH = 1.12
_AGREEMENT = 0.02
_BACKLOG_S = 0.002
_DRAIN_S = 3.0
_REPORTS_MBPS = 0.02
"""About what the control messages of one flow take of a link while it queues."""
_MOST_REPORTS_SHARE = 0.1
_ESTIMATES = 7
_MAX_DRAIN_SHARE = 0.15
_RECURRENCE_S = 6.0
_SIGNS_OF_DUPLEX = 2


class ChannelEstimate:
    """A hop, or both hops of a shared link."""

    def __init__(
        self, hop: Hop, duplex: Duplex, capacity: Capacity | None, guess_mbps: float
    ) -> None:
        self.hop = hop
        self.duplex = duplex
        self.capacity = capacity or Capacity(0.0, False)
        self.allowance_mbps = _ALLOWANCE_GROWTH * self.capacity.mbps or guess_mbps
        """What streams may try on a hop that was never seen full."""
        # A link shows that it is shared only when it is full, so its capacity is near.
        is_near = duplex == Duplex.SHARED and not self.capacity.exact
        self._wary_below_mbps = _ALLOWANCE_GROWTH * self.allowance_mbps if is_near else 0.0
        self.queued_until_s = -math.inf
        self._hidden_until_s = -math.inf
        self._signs: deque[Duplex] = deque(maxlen=_SIGNS_OF_DUPLEX)
        self._estimate_mbps = 0.0
        """The latest, while a queue stands."""
        self._reading_mbps = self._reports_mbps = 0.0
        self._drain_share = 0.0
        self._clear_mbps: deque[float] = deque(maxlen=_ESTIMATES)
        self._is_freshly_seen = False
        self._before = self.capacity
        self._is_confirmed = False
        self._lost_mbps = 0.0
        """The capacity before a fall that no test has borne out yet."""
        self._unconfirmed_s = -math.inf

    @property
    def available_mbps(self) -> float:
        if self._estimate_mbps:
            return self._estimate_mbps * (1 - self._drain_share)
        return self.capacity.mbps if self.capacity.exact else self.allowance_mbps

    @property
    def is_draining(self) -> bool:
        return bool(self._estimate_mbps)

    def allow_more(self, tried_mbps: float, now: float) -> None:
        """The streams have got this much through. Go gently where they have met a queue."""
        is_wary = self.allowance_mbps < self._wary_below_mbps
        is_wary |= now < self._unconfirmed_s + _RECURRENCE_S
        growth = _WARY_GROWTH if is_wary else _ALLOWANCE_GROWTH
        allowance_mbps = growth * min(tried_mbps, self.allowance_mbps)
        if allowance_mbps > (1 + NEWS) * self.allowance_mbps:
            self.allowance_mbps = allowance_mbps

    def note_test(self, is_sound: bool) -> None:
        """Where a test cannot check a fall, the streams themselves try for more, once."""
        if self._lost_mbps > (1 + NEWS) * self.capacity.mbps and not is_sound:
            self.allowance_mbps = _WARY_GROWTH * self.capacity.mbps
            self._wary_below_mbps = _ALLOWANCE_GROWTH * self._lost_mbps
            self.capacity = Capacity(self.capacity.mbps, False)
        self._lost_mbps = 0.0

    def note_queue(self, is_last: bool, now: float) -> None:
        """`is_last` is false if the flow queues again further on, which hides what passed here."""
        self.queued_until_s = now + QUEUE_LIFE_S
        if not is_last:
            self._hidden_until_s = now + QUEUE_LIFE_S / 2
        elif self._clear_mbps:
            self._confirm()
        self._is_freshly_seen = is_last

    def is_persuaded(self, duplex: Duplex) -> bool:
        """Take one sign of the link's duplex; say whether enough in a row contradict our view."""
        if duplex != Duplex.UNKNOWN:
            self._signs.append(duplex)
        if duplex == self.duplex or self._signs.count(duplex) < _SIGNS_OF_DUPLEX:
            return False
        self._signs.clear()
        return True

    def judge(
        self, arrivals: Mapping[int, Arrivals], rates_mbps: Mapping[int, float], now: float
    ) -> None:
        """Take one round of receivers' reports, some of which may be missing."""
        queue_s = min(report.queue_s for report in arrivals.values())
        if queue_s < _BACKLOG_S:
            self.end_queue(now)
            return
        if not self._estimate_mbps:
            self._before, self._is_confirmed = self.capacity, False
            self._reading_mbps = self.capacity.mbps if self.capacity.exact else 0.0
        sent_mbps = sum(report.sent_mbps for report in arrivals.values())
        passed_mbps = sum(report.delivered_mbps for report in arrivals.values())
        silent_mbps = sum(rate for flow, rate in rates_mbps.items() if flow not in arrivals)
        estimate_mbps = passed_mbps * (1 + silent_mbps / sent_mbps)
        is_clear = silent_mbps < 0.1 * sent_mbps and now > self._hidden_until_s
        reports_mbps = _REPORTS_MBPS * len(rates_mbps) / slowness(estimate_mbps)
        self._reports_mbps = min(reports_mbps, _MOST_REPORTS_SHARE * estimate_mbps)
        if self._before.exact:
            # A queue that drains further on adds to what arrives. Only tests raise a capacity.
            estimate_mbps = min(estimate_mbps, self._before.mbps)
        if is_clear:
            self._clear_mbps.append(estimate_mbps)
            # The queue in these reports may by now be another, unless a sender has just seen it
            # here. That is unlikely where several flows agree and nothing better is known.
            if self._is_freshly_seen or (len(arrivals) > 1 and not self._before.exact):
                self._confirm()
        else:
            ceiling_mbps = self._estimate_mbps or self.available_mbps
            estimate_mbps = min(ceiling_mbps, max(estimate_mbps, 0.8 * sent_mbps))
        self._estimate_mbps = max(estimate_mbps, self._reading_mbps)
        self._reading_mbps = estimate_mbps
        self._is_freshly_seen = False
        # A queue too short to show much delay shows its excess as loss.
        overflow = min(_MAX_DRAIN_SHARE / 3, (1 - passed_mbps / sent_mbps) / 4)
        self._drain_share = min(_MAX_DRAIN_SHARE, max(queue_s / _DRAIN_S, overflow))

    def end_queue(self, now: float) -> None:
        self.queued_until_s = -math.inf
        self._clear_mbps.clear()
        last_mbps, self._estimate_mbps = self._estimate_mbps, 0.0
        if not last_mbps or self._is_confirmed:
            return
        # No two estimates agreed, so it was a passing queue, unless such ones keep coming.
        self.allowance_mbps = last_mbps
        recurs = now < self._unconfirmed_s + _RECURRENCE_S
        if recurs and (not self.capacity.exact or last_mbps < (1 - 2 * NEWS) * self.capacity.mbps):
            self._take_capacity(last_mbps)
        self._unconfirmed_s = now

    def _confirm(self) -> None:
        """Take the median of the estimates as the capacity, if enough of them bear it out."""
        middle_mbps = median_high(self._clear_mbps)
        before = self._before
        agreeing = sum(abs(other / middle_mbps - 1) < _AGREEMENT for other in self._clear_mbps)
        if agreeing < (3 if before.exact else 2):
            return
        self._is_confirmed = True
        whole_mbps = middle_mbps + self._reports_mbps
        doubt = NEWS if before.by_trains else _AGREEMENT
        is_same = before.exact and whole_mbps > (1 - doubt) * before.mbps
        self.capacity = before
        if not is_same:
            self._take_capacity(whole_mbps)

    def _take_capacity(self, capacity_mbps: float) -> None:
        if self.capacity.exact:
            self._lost_mbps = max(self._lost_mbps, self.capacity.mbps)
        self.capacity = Capacity(capacity_mbps, True)
