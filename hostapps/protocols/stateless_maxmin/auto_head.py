"""The head of a segment under `tuning: auto`: which rate it sends, and when it asks the links."""

import math
from collections.abc import Callable

from hostapps.agent import RouterIO, Timer
from hostapps.protocols.stateless_maxmin.auto_link import differs
from hostapps.protocols.stateless_maxmin.messages import (
    ALL_SATURATED,
    MOST_MBPS,
    PINNED,
    REMINDER,
    SINGLE_RATE,
    STALE,
    WAS_PINNED,
    Answer,
    Label,
    Query,
    as_sent,
)
from hostapps.protocols.stateless_maxmin.segments import Branch
from hostapps.units import bytes_per_s

REFRESH_S = 1.0
"""The longest time between a segment's queries."""
_FIRST_PAUSE_S = REFRESH_S / 8
_RETRY_S = 0.1
_GONE_AFTER_S = 1.5
_BURST_QUERIES = 24
_QUERY_SHARE, _ROUND_BYTES, _MOST_QUERIES_PER_S = 0.005, 150, 20
"""Once the burst is spent, early queries and their answers take this share of the rate."""


class Head(Branch):
    """Changes its rate and vector only as it sends a query, which so leads the changed data."""

    def __init__(
        self,
        io: RouterIO,
        frame_bytes: int,
        send: Callable[[Query, float], object],
        on_silence: Timer,
        now: float,
    ) -> None:
        super().__init__(frame_bytes)
        self.answer: Answer | None = None
        self.active = True
        self._io = io
        self._send = send
        self._on_silence = on_silence
        self._limit_mbps = self._min_mbps = 0.0
        self._told = 0.0, 0.0
        self._queried_s = -math.inf
        self._unanswered_s: float | None = None
        self._round_trip_s = 0.0
        self._pause_s = _FIRST_PAUSE_S
        self._is_urgent = True
        self._is_gone = False
        self._credit, self._credited_s = float(_BURST_QUERIES), now
        self._due_s = math.inf

    def resume(self, label: Label, min_mbps: float) -> None:
        """Carry on with what another head last declared on these links."""
        self.label = label
        if label.rate_mbps:
            self.answer = Answer(vector=label.vector, rate_mbps=label.rate_mbps, min_mbps=min_mbps)

    def set_bounds(self, limit_mbps: float, min_mbps: float, now: float) -> None:
        """Take what the segments above can bring, and the least that must be sent."""
        self._limit_mbps, self._min_mbps = limit_mbps, min_mbps
        self._is_urgent |= self._has_news()
        self._arm(now)

    def on_answer(self, answer: Answer, now: float) -> None:
        """The junction calls `set_bounds` next."""
        if answer.flags & STALE:
            self._is_urgent = True
            if answer == REMINDER:
                return
        else:
            self._unanswered_s = None
            self._round_trip_s = (_stamp_ms(now) - answer.stamp_ms) % 2**16 / 1000
        self.answer, self._is_gone = answer, False
        self._set_data_rate(now)

    def _plan(self) -> Label:
        answer = self.answer
        if answer is None:
            # As in the paper, a newcomer counts as unsaturated everywhere.
            return Label() if self._is_gone else Label(vector=0)
        offer_mbps = min(self._limit_mbps, answer.rate_mbps)
        vector = answer.vector if answer.rate_mbps <= self._limit_mbps else ALL_SATURATED
        flags = PINNED if self._min_mbps > offer_mbps else 0
        rate_mbps = as_sent(max(self._min_mbps, offer_mbps))
        return Label(0, flags, vector, rate_mbps) if rate_mbps <= MOST_MBPS else Label()

    def _bounds_below(self) -> tuple[float, float]:
        """What the next junction makes of this head's bounds."""
        offer_mbps = self.answer.rate_mbps if self.answer else math.inf
        return min(self._limit_mbps, offer_mbps), self._min_mbps

    def _has_news(self) -> bool:
        plan = self._plan()
        return (
            differs(plan.rate_mbps, self.label.rate_mbps)
            or plan.flags != self.label.flags
            or any(map(differs, self._bounds_below(), self._told))
        )

    def _arm(self, now: float) -> None:
        if self._unanswered_s is not None and now - self._unanswered_s < self._patience_s():
            due_s = self._queried_s + max(_RETRY_S, 2 * self._round_trip_s)
        else:
            pause_s = 0.0 if self._is_urgent else self._pause_s
            credit_s = self._credited_s + (1 - self._credit) / self._queries_per_s()
            due_s = min(max(self._queried_s + pause_s, credit_s), self._queried_s + REFRESH_S)
        due_s = max(due_s, now)
        if due_s != self._due_s:
            self._due_s = due_s
            self._io.call_at(due_s, self._wake)

    def _patience_s(self) -> float:
        return _GONE_AFTER_S + 4 * self._round_trip_s

    def _queries_per_s(self) -> float:
        affordable = _QUERY_SHARE * bytes_per_s(self.label.rate_mbps) / _ROUND_BYTES
        return min(1 / REFRESH_S + affordable, _MOST_QUERIES_PER_S)

    def _wake(self, now: float) -> None:
        if self.active and now >= self._due_s:
            self._due_s = math.inf
            self._query(now)
            self._arm(now)

    def _query(self, now: float) -> None:
        if self._unanswered_s is None:
            self._unanswered_s = now
            earned = (now - self._credited_s) * self._queries_per_s()
            self._credit = max(0.0, min(self._credit + earned, _BURST_QUERIES) - 1)
            self._credited_s = now
        elif not self._is_gone and now - self._unanswered_s >= self._patience_s():
            self.answer, self._is_gone = None, True
            self._on_silence(now)
        self._pause_s = _FIRST_PAUSE_S if self._has_news() else min(2 * self._pause_s, REFRESH_S)
        self._queried_s, self._is_urgent, self._told = now, False, self._bounds_below()
        old, new = self.label, self._plan()
        self.label = new
        self._set_data_rate(now)
        query = Query(
            flags=new.flags | (WAS_PINNED if old.flags & PINNED else 0),
            stamp_ms=_stamp_ms(now),
            min_mbps=self._min_mbps,
            limit_mbps=self._limit_mbps,
            new_vector=new.vector,
            new_mbps=new.rate_mbps,
            old_vector=old.vector,
            old_mbps=old.rate_mbps,
            span_s=self.take_span_s(now),
        )
        self._send(query, now)

    def _set_data_rate(self, now: float) -> None:
        if self.answer is None:
            self.thinner.set_rate(0.0, now)
        elif self.answer.flags & SINGLE_RATE:
            self.thinner.set_rate(math.inf, now)
        else:
            self.thinner.set_rate(self.label.rate_mbps * self.answer.efficiency, now)


def _stamp_ms(now: float) -> int:
    return int(now * 1000) % 2**16
