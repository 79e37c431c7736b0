"""A link under `tuning: auto`: the paper's link control parameter, from sums that mend."""

import math

from hostapps.protocols.stateless_maxmin.audit import AuditedSum
from hostapps.protocols.stateless_maxmin.messages import ALL_SATURATED, PINNED, Label, Query, Rate
from hostapps.protocols.stateless_maxmin.room import Room
from hostapps.protocols.stateless_maxmin.segments import Link

PRECISION = 0.005
"""A rate that is off by less than this share can wait for the next regular rate packet."""
_PINNED_MEMORY_S = 2.0


def differs(a_mbps: float, b_mbps: float) -> bool:
    return not math.isclose(a_mbps, b_mbps, rel_tol=PRECISION)


def _is_unsaturated(label: Label, index: int) -> bool:
    """Whether this link sets the session's rate. A pinned session takes what it takes."""
    return not (label.vector >> index & 1 or label.flags & PINNED)


class AutoLink(Link):
    def __init__(self, room: Room) -> None:
        self.room = room
        self.sessions = 0  # κ, which follows the forwarding table and so is soft state
        self.unsaturated = AuditedSum()  # γ
        self.saturated_mbps = AuditedSum()  # the rate behind nu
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
        offer_mbps = (self.room.planned_mbps - max(0.0, saturated_mbps)) / max(1, unsaturated)
        # Only a minimum can entitle a session to more than the rest, so an equal share is safe.
        if now - self._pinned_s > _PINNED_MEMORY_S:
            return max(offer_mbps, self._equal_share_mbps())
        return max(offer_mbps, 0.0)

    def on_query(self, query: Query, now: float) -> Query:
        index = query.pointer
        self.note(query, index, now)
        offer_mbps = self.offer_mbps(query.new, index, now)
        if not query.new_mbps:  # Others may have joined with it, and not yet said so.
            offer_mbps = min(offer_mbps, self._equal_share_mbps())
        if offer_mbps < query.rate_mbps:
            query = query._replace(rate_mbps=offer_mbps, vector=ALL_SATURATED ^ 1 << index)
        return query._replace(pointer=index + 1, efficiency=min(query.efficiency, self._efficiency))

    def note(self, query: Query, index: int, now: float) -> None:
        self._vouch(query.old, index, now)
        self._declare(query.old, index, -1, now)
        self._declare(query.new, index, +1, now)
        if query.flags & PINNED:
            self._pinned_s = now

    def on_data(self, label: Label, index: int, frame_bytes: int, now: float) -> bool:
        self._vouch(label, index, now)
        offer_mbps = self.offer_mbps(label, index, now)
        is_tightest = not label.vector >> index & 1
        if offer_mbps > label.rate_mbps * (1 + PRECISION):
            return is_tightest
        return offer_mbps < label.rate_mbps * (1 - PRECISION) and not label.flags & PINNED

    def admits(self, packet: bytearray, now: float) -> bool:
        return self.room.admits(packet, now)

    def measure(self, now: float) -> None:
        self.room.measure(now)
        self.unsaturated.audit(now)
        self.saturated_mbps.audit(now)
        # Control packets and queues are paid for by all sessions in proportion. Taken off the
        # capacity, they would fall on the unsaturated ones alone.
        load_mbps = self.room.planned_mbps
        if round(self.unsaturated.value) < 1:
            load_mbps = min(load_mbps, self.saturated_mbps.value)
        self._efficiency = min(1.0, self.room.data_mbps / load_mbps) if load_mbps > 0 else 1.0

    def add_session(self, now: float) -> None:
        self.sessions += 1

    def withdraw(self, last: Rate, index: int, now: float) -> None:
        self._declare(Label(*last), index, -1, now)

    def prune(self, now: float) -> None:
        self.sessions -= 1
        if not self.sessions:
            self.unsaturated, self.saturated_mbps = AuditedSum(), AuditedSum()

    def _equal_share_mbps(self) -> float:
        return self.room.planned_mbps / max(1, self.sessions)

    def _declare(self, label: Label, index: int, sign: int, now: float) -> None:
        if _is_unsaturated(label, index):
            self.unsaturated.declare(sign, now)
        else:
            self.saturated_mbps.declare(sign * label.rate_mbps, now)

    def _vouch(self, label: Label, index: int, now: float) -> None:
        if _is_unsaturated(label, index):
            self.unsaturated.vouch(1.0, label.span_s)
        else:
            self.saturated_mbps.vouch(label.rate_mbps, label.span_s)
        if label.flags & PINNED:
            self._pinned_s = now
