"""Decides which FRRs and LPUs are worth sending under `auto`.

A record that would move rates noticeably is sent at once. Any other is only repeated in case it was
lost, with exponential backoff: after 2, 4, 8 and then every 16 intervals. So an overlay at rest
sends a sixteenth of the paper's messages.

Messages take capacity from the streams, and the noise in a slow flow's measurements would send one
in every round. So each record has a budget. The further over it, the greater a change must be.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from hostapps.protocols.overlay_price.pricing.roles import ROOT, FlowReport, LinkPrice
from hostapps.protocols.overlay_price.tracking.capacity import Offer
from hostapps.protocols.overlay_price.tracking.throttle import FlowState

_FIRST_REPEAT_INTERVALS = 2
"""Soon, so that the loss of a real change is soon made good."""
MAX_REPEAT_INTERVALS = 16
"""Longer saves messages at rest, but delays the expiry of a dead host's records."""
_RATE_TOLERANCE = 1.5e-3
"""The relative change of a rate or a price that is worth a message. Rates can be off by about as
much."""
_ARRIVED_TOLERANCE = 5e-3
"""The same for the rate that arrived, which is measured no better."""
_QUEUE_TOLERANCE_S = 0.002
"""The droop answers this change of a queue with 0.25% of the rate."""
_BUDGET = 0.008
"""The share of a flow's rate, or of a link's capacity, that its records may take."""
_SPENDING_WEIGHT = 0.05
"""Spending is an EWMA over about 20 rounds, which lets the start of a change through."""
_MAX_COST = 0.2
"""Keeps the tolerances of a starved flow from growing so wide that it could not recover."""
_PLAN_WEIGHT = 3
"""A change of plan counts this many times, because a link with a steep price magnifies it."""
_SLOPE_ROOT_TOLERANCE = 5e-3
"""For the roots of slopes and curvatures, 4% of the value: these only set the length of a step."""
_SPARE_HEADROOM_PARTS = 4
"""Headroom well above 1 limits no flow, so it may drift by one such part of what is spare."""

_Record = TypeVar("_Record")


@dataclass
class _LastSent:
    """A record as its listeners know it, and the timer for its next repeat."""

    record: Any
    repeat_intervals: int = _FIRST_REPEAT_INTERVALS
    waited_intervals: int = 0
    spending: float = 0.0


class Suppressor:
    """Remembers what one host last sent for each of its flows and links."""

    def __init__(self) -> None:
        self._sent: dict[Hashable, _LastSent] = {}

    def reset(self) -> None:
        """Make every record due at its next update."""
        self._sent.clear()

    def is_due(
        self,
        key: Hashable,
        record: _Record,
        change: Callable[[_Record, _Record], float],
        cost: float,
    ) -> bool:
        """Whether to send a record in this interval. Call it once an interval for each key.

        It is due if its repeat is, or if `change(record, last one sent)` exceeds 1, or more when
        over budget. `cost` is the share of the rate that sending it in every interval would take.
        """
        sent = self._sent.get(key)
        if sent is None:
            self._sent[key] = _LastSent(record)
            return True
        sent.spending *= 1 - _SPENDING_WEIGHT
        threshold = max(1.0, sent.spending / _BUDGET) ** 2
        sent.waited_intervals += 1
        if record != sent.record and change(record, sent.record) > threshold:
            sent.repeat_intervals = _FIRST_REPEAT_INTERVALS
            sent.spending += _SPENDING_WEIGHT * min(cost, _MAX_COST)
        elif sent.waited_intervals >= sent.repeat_intervals:
            sent.repeat_intervals = min(2 * sent.repeat_intervals, MAX_REPEAT_INTERVALS)
        else:
            return False
        sent.record, sent.waited_intervals = record, 0
        return True


def flow_change(new: tuple[FlowState, FlowReport], old: tuple[FlowState, FlowReport]) -> float:
    """The largest change in a flow's rate sent and its report, as a multiple of the tolerance."""
    (state, a), (old_state, b) = new, old
    if (a.depth, a.floor_mbps, not a.bid) != (b.depth, b.floor_mbps, not b.bid):
        return math.inf
    if state.is_overloaded or old_state.is_overloaded:
        return math.inf  # The full queue may be dropping these very messages.
    # A change of surplus, divided by the curvature, is the relative change of rate that it causes.
    scale = max(a.curvature_root, a.bid, b.bid) or 1.0
    return max(
        abs(state.queue_s - old_state.queue_s) / _QUEUE_TOLERANCE_S,
        abs(state.target_s - old_state.target_s) / _QUEUE_TOLERANCE_S,
        _relative_change(state.send_mbps, old_state.send_mbps) / _RATE_TOLERANCE,
        _relative_change(state.arrived_mbps, old_state.arrived_mbps) / _ARRIVED_TOLERANCE,
        _relative_change(a.rate_mbps, b.rate_mbps) / _RATE_TOLERANCE,
        _relative_change(a.planned_mbps, b.planned_mbps) / _RATE_TOLERANCE * _PLAN_WEIGHT,
        abs((a.bid / scale) ** ROOT - (b.bid / scale) ** ROOT) / _RATE_TOLERANCE,
        _relative_change(a.curvature_root, b.curvature_root) / _SLOPE_ROOT_TOLERANCE,
        _relative_change(a.group_curvature_root, b.group_curvature_root) / _SLOPE_ROOT_TOLERANCE,
    )


def link_change(new: tuple[Offer, LinkPrice], old: tuple[Offer, LinkPrice]) -> float:
    """The largest change in a link's capacity and its price, as a multiple of the tolerance."""
    (offer, a), (old_offer, b) = new, old
    if bool(offer.target_s) != bool(old_offer.target_s):
        return math.inf
    spare = min(a.headroom, b.headroom) - 1
    tolerance = max(_RATE_TOLERANCE, spare / _SPARE_HEADROOM_PARTS)
    return max(
        _relative_change(offer.capacity_mbps, old_offer.capacity_mbps) / tolerance,
        _relative_change(a.price_root, b.price_root) * ROOT / _RATE_TOLERANCE,
        _relative_change(a.slope_root, b.slope_root) / _SLOPE_ROOT_TOLERANCE,
        abs(a.headroom - b.headroom) / tolerance,
    )


def _relative_change(a: float, b: float) -> float:
    return abs(a - b) / (max(a, b) or 1.0)
