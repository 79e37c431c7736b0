"""A link under `tuning: auto`: the paper's offer, from totals that `audit.py` checks.

Inputs: the queries and data packets that cross the link, and its `AvailableCapacity` C. State: the
number of sessions κ, the number of unsaturated ones γ, and the total rate F of the saturated ones.
A session is offered

    ψ = max((C − F) / γ, C / κ)

with F and γ taken as if that session were unsaturated here. The floor C / κ is dropped while some
session is pinned, that is, held at a minimum above its offer.

The paper measures F from bytes that arrive, so F lags behind γ and is noisy. Here one query changes
both together, by exact amounts. The offer to a session leaves out that session's own rate and
status, so accepting an offer does not by itself change the offer.
"""

import math

from hostapps.protocols.stateless_maxmin.auto.audit import AuditedSum
from hostapps.protocols.stateless_maxmin.auto.capacity import AvailableCapacity
from hostapps.protocols.stateless_maxmin.packets import (
    ALL_SATURATED,
    PINNED,
    Label,
    Query,
    Rate,
    is_saturated,
)
from hostapps.protocols.stateless_maxmin.segments import Link

RATE_TOLERANCE = 0.005
"""A rate that is off by less than this share can wait for the next regular query. A smaller share
would spend rounds on the noise in a link's measurements."""
_PINNED_MEMORY_S = 2.0
"""A link assumes a pinned session this long after its last packet: two of its regular queries."""


def differs(a: float, b: float) -> bool:
    """Whether two values are far enough apart to be worth a round."""
    return not math.isclose(a, b, rel_tol=RATE_TOLERANCE)


def _is_unsaturated(label: Label, index: int) -> bool:
    """Whether this link sets the session's rate. No link sets that of a pinned session."""
    return not (label.vector >> index & 1 or label.flags & PINNED)


class AutoLink(Link):
    """A link's record. Its size does not depend on the number of sessions."""

    def __init__(self, capacity: AvailableCapacity) -> None:
        self.capacity = capacity
        self.sessions = 0  # κ, which follows the forwarding table and so is soft state
        self.unsaturated = AuditedSum()  # γ
        self.saturated_mbps = AuditedSum()  # F
        self._efficiency = 1.0
        self._pinned_s = -math.inf

    def offer_mbps(self, label: Label, index: int, now: float) -> float:
        """The link control parameter ψ, as it would be with this session unsaturated here.

        With no other session unsaturated that is the session's rate plus the residual capacity,
        as in the paper's third case, so no estimate of the maximum rate is needed.
        """
        unsaturated, saturated_mbps = round(self.unsaturated.value), self.saturated_mbps.value
        if not _is_unsaturated(label, index):
            unsaturated = max(0, unsaturated) + 1
            saturated_mbps -= label.rate_mbps
        offer_mbps = (self.capacity.planned_mbps - max(0.0, saturated_mbps)) / max(1, unsaturated)
        # Only a minimum can entitle a session to more than the rest, so an equal share is safe.
        if now - self._pinned_s > _PINNED_MEMORY_S:
            return max(offer_mbps, self._equal_share_mbps())
        return max(offer_mbps, 0.0)

    def on_query(self, query: Query, now: float) -> Query:
        """Count a query, and return it with this link's offer if that is the lowest so far."""
        index = query.pointer
        self.count_query(query, index, now)
        offer_mbps = self.offer_mbps(query.new, index, now)
        if not query.new_mbps:
            # The session is new. Others may have joined with it, and not yet declared a rate.
            offer_mbps = min(offer_mbps, self._equal_share_mbps())
        if offer_mbps < query.rate_mbps:
            query = query._replace(rate_mbps=offer_mbps, vector=ALL_SATURATED ^ 1 << index)
        return query._replace(pointer=index + 1, efficiency=min(query.efficiency, self._efficiency))

    def count_query(self, query: Query, index: int, now: float) -> None:
        """Replace the session's old terms in the totals with its new ones."""
        self._observe(query.old, index, now)
        self._declare(query.old, index, -1, now)
        self._declare(query.new, index, +1, now)
        if query.flags & PINNED:
            self._pinned_s = now

    def on_data(self, label: Label, index: int, frame_bytes: int, now: float) -> bool:
        """Count a data packet, and say whether its rate is out of date.

        It is if this link limits the session and would offer more, or if the link would offer
        less and the session is not pinned.
        """
        self._observe(label, index, now)
        offer_mbps = self.offer_mbps(label, index, now)
        if offer_mbps > label.rate_mbps * (1 + RATE_TOLERANCE):
            return not is_saturated(label.vector, index)
        return offer_mbps < label.rate_mbps * (1 - RATE_TOLERANCE) and not label.flags & PINNED

    def admits(self, packet: bytearray, now: float) -> bool:
        return not self.capacity.monitor.sheds(packet, now)

    def measure(self, now: float) -> None:
        """Update the capacity, audit both totals, and find the share of a rate left for data."""
        is_limiting = round(self.unsaturated.value) >= 1
        self.capacity.monitor.sample(now, is_limiting=is_limiting, yields=True)
        self.capacity.measure(now)
        self.unsaturated.audit(now)
        self.saturated_mbps.audit(now)
        # Control packets and queues are paid for by all sessions in proportion. Taken off the
        # capacity, they would fall on the unsaturated ones alone.
        load_mbps = self.capacity.planned_mbps
        if round(self.unsaturated.value) < 1:
            load_mbps = min(load_mbps, self.saturated_mbps.value)
        self._efficiency = min(1.0, self.capacity.data_mbps / load_mbps) if load_mbps > 0 else 1.0

    def add_session(self, now: float) -> None:
        self.sessions += 1

    def withdraw(self, last: Rate, index: int, now: float) -> None:
        self._declare(Label(*last), index, -1, now)

    def prune(self, now: float) -> None:
        self.sessions -= 1
        if not self.sessions:  # Both totals are known to be zero, so any error can go.
            self.unsaturated, self.saturated_mbps = AuditedSum(), AuditedSum()

    def _equal_share_mbps(self) -> float:
        return self.capacity.planned_mbps / max(1, self.sessions)

    def _declare(self, label: Label, index: int, sign: int, now: float) -> None:
        if _is_unsaturated(label, index):
            self.unsaturated.declare(sign, now)
        else:
            self.saturated_mbps.declare(sign * label.rate_mbps, now)

    def _observe(self, label: Label, index: int, now: float) -> None:
        if _is_unsaturated(label, index):
            self.unsaturated.observe(1.0, label.span_s)
        else:
            self.saturated_mbps.observe(label.rate_mbps, label.span_s)
        if label.flags & PINNED:
            self._pinned_s = now
