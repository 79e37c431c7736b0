"""`tuning: auto`: junctions, sources and receivers.

Each segment runs its own rounds. Its head sends a query, the links make their offers, and its end
answers at once with what it last heard from below. The end may speak once more in a round, when
the data is marked stale or the branches below have news, and the head then asks again. So rounds
follow each other closely while rates move, and are rare when they do not.
"""

import math
from functools import partial

from hostapps.agent import LOCAL, Address, Datagram
from hostapps.multicast import MulticastHost, Receiver
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.stateless_maxmin.auto_head import REFRESH_S, Head
from hostapps.protocols.stateless_maxmin.auto_link import AutoLink, differs
from hostapps.protocols.stateless_maxmin.ends import LabellingSender, ceiling_mbps
from hostapps.protocols.stateless_maxmin.messages import (
    ALL_SATURATED,
    ANSWER,
    FORMAT,
    PINNED,
    QUERY,
    REMINDER,
    SATURATION,
    SINGLE_RATE,
    STALE,
    VECTOR_BITS,
    WAS_PINNED,
    WITHDRAW,
    Answer,
    Label,
    Query,
    Rate,
    read,
    spliced,
)
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.room import Room
from hostapps.protocols.stateless_maxmin.segments import Junction, SegmentRouter

_MEASURE_S = 0.05
_CUT_OFF_AFTER_S = 2 * REFRESH_S
_FLAGS_OFFSET = DATA_FIELDS_OFFSET + SATURATION.offsets["flags"]


def _answer(query: Query, below: Answer) -> Answer:
    """What a query found on its segment, with what lies below the segment's end."""
    is_tighter = query.rate_mbps <= below.rate_mbps
    return below._replace(
        pointer=query.pointer,
        vector=query.vector if is_tighter else ALL_SATURATED,
        rate_mbps=min(query.rate_mbps, below.rate_mbps),
        stamp_ms=query.stamp_ms,
        efficiency=min(query.efficiency, below.efficiency),
    )


class AutoJunction(Junction[Head]):
    def __init__(self, router: "AutoRouter", session: int) -> None:
        super().__init__()
        self._router = router
        self._session = session
        self._query = Query(limit_mbps=0.0)
        self._told = Answer()
        self._may_speak = False
        self._heard_s = -math.inf

    def on_forward(self, forward: Query, now: float) -> None:
        self._query, self._heard_s, self._may_speak = forward, now, True
        self._bound_branches(now)
        self._tell(0)

    def on_backward(self, backward: Answer, port: Address, now: float) -> None:
        self.branches[port].on_answer(backward, now)
        self._review(now)

    def on_data(self, label: Label, now: float) -> None:
        self._heard_s = now
        if label.flags & STALE and self._may_speak:
            self._tell(STALE)

    def add(self, port: Address, now: float) -> None:
        router = self._router
        send = partial(router.send_forward, self._session, port)
        self.branches[port] = Head(router.io, router.config.frame_bytes, send, self._review, now)
        self._bound_branches(now)

    def remove(self, port: Address, now: float) -> None:
        self.branches.pop(port).active = False
        if self.branches:
            self._review(now)

    def inherit(self, port: Address, forward: Query, now: float) -> None:
        self.add(port, now)
        old = forward.old
        vector = spliced(old.vector >> old.pointer, VECTOR_BITS - old.pointer, ALL_SATURATED)
        self.branches[port].resume(Label(0, old.flags, vector, old.rate_mbps), forward.min_mbps)

    def hand_back(self, forward: Query, now: float) -> Query:
        (head,) = self.branches.values()
        head.active = False
        return forward._replace(
            flags=forward.flags & PINNED | (WAS_PINNED if head.label.flags & PINNED else 0),
            old_vector=spliced(forward.old_vector, forward.pointer, head.label.vector),
            old_mbps=head.label.rate_mbps,
            span_s=head.take_span_s(now),
        )

    def last_word(self) -> Rate:
        return Rate(*self._query.new[:4])

    def _merged(self) -> Answer:
        """The branches as one: the least congested decides, or for a single rate the most."""
        answers = [head.answer for head in self.branches.values() if head.answer]
        if not answers:
            return Answer()
        min_mbps = max(answer.min_mbps for answer in answers)
        rates_mbps = [answer.rate_mbps for answer in answers]
        if not any(answer.flags & SINGLE_RATE for answer in answers):
            return Answer(rate_mbps=max(rates_mbps), min_mbps=min_mbps)
        efficiency = min(answer.efficiency for answer in answers)
        return Answer(0, SINGLE_RATE, ALL_SATURATED, min(rates_mbps), 0, min_mbps, efficiency)

    def _bound_branches(self, now: float) -> None:
        query, merged = self._query, self._merged()
        limit_mbps = max(query.min_mbps, min(query.limit_mbps, query.rate_mbps))
        heads = list(self.branches.values())
        if now - self._heard_s > _CUT_OFF_AFTER_S:
            for head in heads:
                head.set_bounds(0.0, 0.0, now)
        elif merged.flags & SINGLE_RATE:
            # Each branch is also held to the slowest of the others.
            offers_mbps = [head.answer.rate_mbps if head.answer else math.inf for head in heads]
            lowest, second = [*sorted(offers_mbps), math.inf][:2]
            for head, offer_mbps in zip(heads, offers_mbps, strict=True):
                others_mbps = second if offer_mbps == lowest else lowest
                min_mbps = max(query.min_mbps, merged.min_mbps)
                head.set_bounds(min(limit_mbps, others_mbps), min_mbps, now)
        else:
            for head in heads:
                head.set_bounds(limit_mbps, head.answer.min_mbps if head.answer else 0.0, now)

    def _review(self, now: float) -> None:
        self._bound_branches(now)
        answer, told = _answer(self._query, self._merged()), self._told
        limit_mbps = self._query.limit_mbps
        # A single rate's limit may be another branch's offer, which waits on this answer in turn.
        if answer.flags & SINGLE_RATE:
            limit_mbps = math.inf
        if self._may_speak and (
            differs(min(answer.rate_mbps, limit_mbps), min(told.rate_mbps, limit_mbps))
            or differs(answer.min_mbps, told.min_mbps)
            or differs(answer.efficiency, told.efficiency)
        ):
            self._tell(STALE)

    def _tell(self, flags: int) -> None:
        self._may_speak = not flags
        answer = self._told = _answer(self._query, self._merged())
        payload = FORMAT.pack(ANSWER, self._session, *answer._replace(flags=answer.flags | flags))
        self._router.send_upstream(self._session, payload)


class AutoRouter(SegmentRouter[AutoLink]):
    forward_kind, backward_kind = QUERY, ANSWER

    def make_link(self, port: Address) -> AutoLink:
        shared = self.config.ports[port].shared
        return AutoLink(Room(self.links[port], self.config.utilization, shared))

    def make_junction(self, session: int) -> AutoJunction:
        return AutoJunction(self, session)

    def start(self, now: float) -> None:
        super().start(now)
        self._measure(now)

    def send_forward(self, session: int, port: Address, forward: Query, now: float) -> Query:
        if port != LOCAL:
            forward = self.records[port].on_query(forward, now)
        self.send_payload(session, port, FORMAT.pack(QUERY, session, *forward))
        return forward

    def overhear(self, link: AutoLink, forward: Query, now: float) -> None:
        link.note(forward, forward.pointer - 1, now)

    def on_fork(self, session: int) -> None:
        self.send_upstream(session, FORMAT.pack(ANSWER, session, *REMINDER))

    def _measure(self, now: float) -> None:
        for port, link in self.records.items():
            if link.sessions:
                link.measure(now)
                unsaturated = max(0, round(link.unsaturated.value))
                self.report_link(port, link.offer_mbps(Label(vector=0), 0, now), unsaturated)
        # Uneven steps keep the samples from falling into step with a stream's packets.
        self.io.call_at(now + _MEASURE_S * self.io.random.uniform(0.7, 1.3), self._measure)


class AutoSender(LabellingSender):
    """Sends what the junction on its own node asks for, and shows it that the source is alive."""

    def start(self, now: float) -> None:
        self._ask()
        self.call_at(now + REFRESH_S, self.start)

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        if answer := read(ANSWER, datagram.payload, self.io):
            if answer != REMINDER:
                self.send_at(max(answer.rate_mbps, answer.min_mbps), answer.efficiency, now)
            if answer.flags & STALE:
                self._ask()

    def _ask(self) -> None:
        self.send(FORMAT.pack(QUERY, self.session, *Query()))


class AutoReceiver(Receiver[MaxMinOptions]):
    _query = Query()
    _may_speak = False

    def on_control(self, datagram: Datagram, now: float) -> None:
        if query := read(QUERY, datagram.payload, self.io):
            self._query, self._may_speak = query, True
            self.io.report_rate(self.session, query.new_mbps, self.config.address)
            subscription = self.subscription
            own = Answer(
                flags=SINGLE_RATE if subscription.delivery == "single-rate" else 0,
                rate_mbps=ceiling_mbps(subscription),
                min_mbps=subscription.min_mbps,
            )
            self.send(FORMAT.pack(ANSWER, self.session, *_answer(query, own)))

    def on_data(self, datagram: Datagram, now: float) -> None:
        if self._may_speak and datagram.payload[_FLAGS_OFFSET] & STALE:
            self._may_speak = False
            self.send(FORMAT.pack(ANSWER, self.session, *REMINDER))

    def stop(self, now: float) -> None:
        self.send(FORMAT.pack(WITHDRAW, self.session, *self._query.new[:4]))


class AutoHost(MulticastHost[MaxMinOptions]):
    format = FORMAT
    sender_class = AutoSender
    receiver_class = AutoReceiver
