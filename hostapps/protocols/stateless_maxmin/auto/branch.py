"""The head of a segment under `tuning: auto`: which rate it sends, and when it asks the links.

Inputs: the last answer from the segment's end, and two bounds from the junction. The rate is

    rate = max(minimum, min(limit from above, the answer's offer))

It changes only as a query is sent, so the links hear of a change just before its data arrives.
When the next query is due depends on the state of the branch:

    waiting     A query is unanswered. Send another after 2 RTTs, with a count of the retries.
    urgent      The rate or the bounds have changed, or the end has asked. Send at once.
    idle        Send after an exponential backoff, from 1/8 s up to 1 s.

A token bucket limits urgent and idle queries, though never to under one a second.

A missing answer never lowers the rate. A round fails if any link of the segment loses a packet in
either direction, so many may fail in a row while the receivers are alive. Whether they are is for
the forwarding table to say, whose joins have only one link to cross.
"""

import math
from collections.abc import Callable

from hostapps.agent import RouterIO
from hostapps.protocols.stateless_maxmin.auto.link import differs
from hostapps.protocols.stateless_maxmin.packets import (
    ALL_SATURATED,
    MAX_MBPS,
    PINNED,
    QUERY_REQUEST,
    SINGLE_RATE,
    STALE,
    WAS_PINNED,
    Answer,
    Label,
    Query,
    round_to_wire,
)
from hostapps.protocols.stateless_maxmin.segments import Branch
from hostapps.units import bytes_per_s

REFRESH_S = 1.0
"""The longest time between a segment's queries. A shorter one would cost more control packets,
and a longer one would take longer to notice a dead neighbour."""
_MIN_BACKOFF_S = REFRESH_S / 8
"""The pause after a change, when more changes are likely. It doubles with each quiet round."""
_MIN_RETRANSMIT_S = 0.1
"""Keeps a short or still unmeasured RTT from causing a flood of retransmissions."""
_RETRANSMIT_RTTS = 2
"""Lets the RTT double, as when a queue grows, before an answer is taken for lost."""
_BUCKET_QUERIES = 24
"""The depth of the token bucket: enough for the rounds of several joins or leaves in a row."""
_QUERY_SHARE = 0.005
"""Once the bucket is empty, extra queries and their answers take this share of the rate."""
_ROUND_BYTES = 150  # About the frames of a query and its answer, 87 and 66 bytes.
_MAX_QUERIES_PER_S = 20
"""Links measure 20 times a second, so a fast session would learn little from asking more often."""
_STAMP_MODULUS = 2**16  # `stamp_ms` has 16 bits.
_RETRIES_MODULUS = 2**8  # `retries` has 8.


class AutoBranch(Branch):
    """One branch of a junction, which runs the rounds of the segment below it.

    Attributes:
        answer: The segment's last answer; None before the first.
        active: False once the junction has dropped the branch, which stops its timer.
    """

    def __init__(
        self, io: RouterIO, frame_bytes: int, send: Callable[[Query, float], object], now: float
    ) -> None:
        super().__init__(frame_bytes)
        self.answer: Answer | None = None
        self.active = True
        self._io = io
        self._send = send
        self._limit_mbps = self._min_mbps = 0.0
        self._sent_bounds = 0.0, 0.0
        self._queried_s = -math.inf
        self._unanswered = 0
        """How many queries have been sent since the last answer."""
        self._rtt_s = 0.0
        self._backoff_s = _MIN_BACKOFF_S
        self._is_urgent = True
        self._tokens, self._refilled_s = float(_BUCKET_QUERIES), now
        self._due_s = math.inf

    def resume(self, label: Label, min_mbps: float) -> None:
        """Carry on with what another head last declared on these links."""
        self.label = label
        if label.rate_mbps:
            self.answer = Answer(vector=label.vector, rate_mbps=label.rate_mbps, min_mbps=min_mbps)

    def set_bounds(self, limit_mbps: float, min_mbps: float, now: float) -> None:
        """Take what the segments above can bring, and the least that must be sent."""
        self._limit_mbps, self._min_mbps = limit_mbps, min_mbps
        self._is_urgent |= self._has_changed()
        self._schedule_query(now)

    def on_answer(self, answer: Answer, now: float) -> None:
        """Take an answer. The junction calls `set_bounds` next, which schedules the query."""
        if answer.flags & STALE:
            self._is_urgent = True
            if answer == QUERY_REQUEST:
                return
        else:
            self._unanswered = 0
            self._rtt_s = (_stamp_ms(now) - answer.stamp_ms) % _STAMP_MODULUS / 1000
        self.answer = answer
        self._set_data_rate(now)

    def _next_label(self) -> Label:
        """The rate, vector and flags that a query sent now would declare."""
        answer = self.answer
        if answer is None:
            # As in the paper, a newcomer counts as unsaturated everywhere.
            return Label(vector=0)
        offer_mbps = min(self._limit_mbps, answer.rate_mbps)
        vector = answer.vector if answer.rate_mbps <= self._limit_mbps else ALL_SATURATED
        flags = PINNED if self._min_mbps > offer_mbps else 0
        rate_mbps = round_to_wire(max(self._min_mbps, offer_mbps))
        return Label(0, flags, vector, rate_mbps) if rate_mbps <= MAX_MBPS else Label()

    def _bounds_below(self) -> tuple[float, float]:
        """The limit and minimum that the next junction would take from a query sent now."""
        offer_mbps = self.answer.rate_mbps if self.answer else math.inf
        return min(self._limit_mbps, offer_mbps), self._min_mbps

    def _has_changed(self) -> bool:
        """Whether a query sent now would tell the links or the next junction something new."""
        label = self._next_label()
        return (
            differs(label.rate_mbps, self.label.rate_mbps)
            or label.flags != self.label.flags
            or any(map(differs, self._bounds_below(), self._sent_bounds))
        )

    def _schedule_query(self, now: float) -> None:
        """Set the timer for the next query, by the rules at the top of this module."""
        if self._unanswered:
            due_s = self._queried_s + max(_MIN_RETRANSMIT_S, _RETRANSMIT_RTTS * self._rtt_s)
        else:
            backoff_s = 0.0 if self._is_urgent else self._backoff_s
            token_due_s = self._refilled_s + (1 - self._tokens) / self._queries_per_s()
            due_s = min(max(self._queried_s + backoff_s, token_due_s), self._queried_s + REFRESH_S)
        due_s = max(due_s, now)
        if due_s != self._due_s:
            self._due_s = due_s
            self._io.call_at(due_s, self._on_timer)

    def _queries_per_s(self) -> float:
        """The rate at which the token bucket fills."""
        affordable = _QUERY_SHARE * bytes_per_s(self.label.rate_mbps) / _ROUND_BYTES
        return min(1 / REFRESH_S + affordable, _MAX_QUERIES_PER_S)

    def _on_timer(self, now: float) -> None:
        """Send the query that is due. Timers cannot be cancelled, so outdated ones fire too."""
        if self.active and now >= self._due_s:
            self._due_s = math.inf
            self._send_query(now)
            self._schedule_query(now)

    def _send_query(self, now: float) -> None:
        """Move to the next label, and declare the change to the links."""
        if not self._unanswered:  # A retransmission takes no token.
            new_tokens = (now - self._refilled_s) * self._queries_per_s()
            self._tokens = max(0.0, min(self._tokens + new_tokens, _BUCKET_QUERIES) - 1)
            self._refilled_s = now
        self._backoff_s = (
            _MIN_BACKOFF_S if self._has_changed() else min(2 * self._backoff_s, REFRESH_S)
        )
        self._queried_s, self._is_urgent, self._sent_bounds = now, False, self._bounds_below()
        old, new = self.label, self._next_label()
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
            retries=self._unanswered % _RETRIES_MODULUS,
        )
        self._unanswered += 1
        self._send(query, now)

    def _set_data_rate(self, now: float) -> None:
        """Set the thinner. A single-rate stream passes whole, since its source sets the rate."""
        if self.answer is None:
            self.thinner.set_rate(0.0, now)
        elif self.answer.flags & SINGLE_RATE:
            self.thinner.set_rate(math.inf, now)
        else:
            self.thinner.set_rate(self.label.rate_mbps * self.answer.efficiency, now)


def _stamp_ms(now: float) -> int:
    return int(now * 1000) % _STAMP_MODULUS
