"""A junction under `tuning: auto`: the end of one segment, and the heads of those below.

A query from above is answered at once, from the branches' last answers, so no round waits for
another segment's. Limits travel down: no branch is given more than the segment above can bring.
Offers travel up: the segment above need bring no more than the fastest branch can take, or, for a
single-rate session, the slowest.
"""

import math
from functools import partial

from hostapps.agent import Address
from hostapps.protocols.stateless_maxmin.auto.branch import REFRESH_S, AutoBranch
from hostapps.protocols.stateless_maxmin.auto.link import AutoLink, differs
from hostapps.protocols.stateless_maxmin.packets import (
    ALL_SATURATED,
    ANSWER,
    FORMAT,
    PINNED,
    SINGLE_RATE,
    STALE,
    VECTOR_BITS,
    WAS_PINNED,
    Answer,
    Label,
    Query,
    Rate,
    splice_vectors,
)
from hostapps.protocols.stateless_maxmin.router import SegmentRouter
from hostapps.protocols.stateless_maxmin.segments import Junction

_UPSTREAM_TIMEOUT_S = 2 * REFRESH_S
"""With neither data nor a query for the time of two regular queries, the source is taken for dead,
and the branches give up their rates."""
_MAX_ANSWERS = 16
"""The longest burst of answers to one query. It is still smaller than one full frame."""


def answers_owed(query: Query, previous: Query) -> int:
    """How many copies of its answer a query gets: one for each retry since the `previous` query.

    If a share q of the packets cross the segment, one answer to each query that arrives would end
    a round only after 1 / q² queries. Making up for the lost ones takes that down to about 2 / q,
    and there are still no more answers than queries.
    """
    is_same_round = query.retries >= previous.retries > 0
    owed = query.retries - previous.retries if is_same_round else query.retries
    return min(max(owed, 1), _MAX_ANSWERS)


def answer_query(query: Query, below: Answer) -> Answer:
    """The answer to a query: its segment's lowest offer, or that from `below` if lower.

    In the second case no link of the segment limits the session, so all are saturated.
    """
    is_tighter = query.rate_mbps <= below.rate_mbps
    return below._replace(
        pointer=query.pointer,
        vector=query.vector if is_tighter else ALL_SATURATED,
        rate_mbps=min(query.rate_mbps, below.rate_mbps),
        stamp_ms=query.stamp_ms,
        efficiency=min(query.efficiency, below.efficiency),
    )


class AutoJunction(Junction[AutoBranch]):
    """One session at a router where it starts or forks."""

    def __init__(self, router: SegmentRouter[AutoLink], session: int) -> None:
        super().__init__()
        self._router = router
        self._session = session
        self._query = Query(limit_mbps=0.0)
        self._last_answer = Answer()
        self._may_request_query = False
        self._heard_s = -math.inf

    def on_forward(self, forward: Query, now: float) -> None:
        copies = answers_owed(forward, self._query)
        self._query, self._heard_s, self._may_request_query = forward, now, True
        self._set_branch_bounds(now)
        for _ in range(copies):
            self._send_answer(0)

    def on_backward(self, backward: Answer, port: Address, now: float) -> None:
        self.branches[port].on_answer(backward, now)
        self._on_branch_changed(now)

    def on_data(self, label: Label, now: float) -> None:
        self._heard_s = now
        if label.flags & STALE and self._may_request_query:
            self._send_answer(STALE)

    def add(self, port: Address, now: float) -> None:
        router = self._router
        send = partial(router.send_forward, self._session, port)
        self.branches[port] = AutoBranch(router.io, router.config.frame_bytes, send, now)
        self._set_branch_bounds(now)

    def remove(self, port: Address, now: float) -> None:
        self.branches.pop(port).active = False
        if self.branches:
            self._on_branch_changed(now)

    def split_segment(self, port: Address, forward: Query, now: float) -> None:
        self.add(port, now)
        old = forward.old
        vector = splice_vectors(old.vector >> old.pointer, VECTOR_BITS - old.pointer, ALL_SATURATED)
        self.branches[port].resume(Label(0, old.flags, vector, old.rate_mbps), forward.min_mbps)

    def splice_segments(self, forward: Query, now: float) -> Query:
        (branch,) = self.branches.values()
        branch.active = False
        return forward._replace(
            flags=forward.flags & PINNED | (WAS_PINNED if branch.label.flags & PINNED else 0),
            old_vector=splice_vectors(forward.old_vector, forward.pointer, branch.label.vector),
            old_mbps=branch.label.rate_mbps,
            span_s=branch.take_span_s(now),
        )

    def withdrawal(self) -> Rate:
        return self._query.new.as_rate()

    def _merged(self) -> Answer:
        """The branches' answers as one: the highest offer, or for a single rate the lowest."""
        answers = [branch.answer for branch in self.branches.values() if branch.answer]
        if not answers:
            return Answer()
        min_mbps = max(answer.min_mbps for answer in answers)
        rates_mbps = [answer.rate_mbps for answer in answers]
        if not any(answer.flags & SINGLE_RATE for answer in answers):
            return Answer(rate_mbps=max(rates_mbps), min_mbps=min_mbps)
        efficiency = min(answer.efficiency for answer in answers)
        return Answer(0, SINGLE_RATE, ALL_SATURATED, min(rates_mbps), 0, min_mbps, efficiency)

    def _set_branch_bounds(self, now: float) -> None:
        """Give each branch the most that it can be sent, and the least that it must be."""
        query, merged = self._query, self._merged()
        limit_mbps = max(query.min_mbps, min(query.limit_mbps, query.rate_mbps))
        branches = list(self.branches.values())
        if now - self._heard_s > _UPSTREAM_TIMEOUT_S:
            for branch in branches:
                branch.set_bounds(0.0, 0.0, now)
        elif merged.flags & SINGLE_RATE:
            # Each branch is also held to the slowest of the others.
            offers_mbps = [
                branch.answer.rate_mbps if branch.answer else math.inf for branch in branches
            ]
            lowest, second = [*sorted(offers_mbps), math.inf][:2]
            for branch, offer_mbps in zip(branches, offers_mbps, strict=True):
                others_mbps = second if offer_mbps == lowest else lowest
                min_mbps = max(query.min_mbps, merged.min_mbps)
                branch.set_bounds(min(limit_mbps, others_mbps), min_mbps, now)
        else:
            for branch in branches:
                branch.set_bounds(limit_mbps, branch.answer.min_mbps if branch.answer else 0.0, now)

    def _on_branch_changed(self, now: float) -> None:
        """Update the bounds, and ask for a new query if the last answer is now out of date."""
        self._set_branch_bounds(now)
        answer, last = answer_query(self._query, self._merged()), self._last_answer
        limit_mbps = self._query.limit_mbps
        # A single rate's limit may be another branch's offer, which waits on this answer in turn.
        if answer.flags & SINGLE_RATE:
            limit_mbps = math.inf
        if self._may_request_query and (
            differs(min(answer.rate_mbps, limit_mbps), min(last.rate_mbps, limit_mbps))
            or differs(answer.min_mbps, last.min_mbps)
            or differs(answer.efficiency, last.efficiency)
        ):
            self._send_answer(STALE)

    def _send_answer(self, flags: int) -> None:
        """Answer the last query. With `STALE` this asks for a new one, once for each query."""
        self._may_request_query = not flags
        answer = self._last_answer = answer_query(self._query, self._merged())
        payload = FORMAT.pack(ANSWER, self._session, *answer._replace(flags=answer.flags | flags))
        self._router.send_upstream(self._session, payload)
