"""Decides which FRRs and LPUs are worth sending under `auto`.

A record that would move rates noticeably is sent at once. Any other is only repeated in case it was
lost, with exponential backoff: after 2, 4, 8 and then every 16 intervals. So an overlay at rest
sends a sixteenth of the paper's messages.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from hostapps.protocols.overlay_price.pricing.roles import ROOT, FlowReport, LinkPrice

_FIRST_REPEAT_INTERVALS = 2
"""Soon, so that the loss of a real change is soon made good."""
MAX_REPEAT_INTERVALS = 16
"""Longer saves messages at rest, but delays the expiry of a dead host's records."""
_RATE_TOLERANCE = 1.5e-3
"""The relative change of a rate or a price that is worth a message. Rates can be off by about as
much, which is well below the share of a link that is left free for control traffic."""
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
        threshold: float,
    ) -> bool:
        """Whether to send a record in this interval. Call it once an interval for each key.

        It is due if its repeat is, or if `change(record, last one sent)` exceeds the threshold.
        """
        sent = self._sent.get(key)
        if sent is None or (record != sent.record and change(record, sent.record) > threshold):
            self._sent[key] = _LastSent(record)
            return True
        sent.waited_intervals += 1
        if sent.waited_intervals < sent.repeat_intervals:
            return False
        self._sent[key] = _LastSent(record, min(2 * sent.repeat_intervals, MAX_REPEAT_INTERVALS))
        return True


def flow_change(new: tuple[float, FlowReport], old: tuple[float, FlowReport]) -> float:
    """The largest change in a flow's rate sent and its report, as a multiple of the tolerance."""
    (new_mbps, a), (old_mbps, b) = new, old
    if (a.depth, a.floor_mbps, not a.bid) != (b.depth, b.floor_mbps, not b.bid):
        return math.inf
    # A change of surplus, divided by the curvature, is the relative change of rate that it causes.
    scale = max(a.curvature_root, a.bid, b.bid) or 1.0
    return max(
        _relative_change(new_mbps, old_mbps) / _RATE_TOLERANCE,
        _relative_change(a.rate_mbps, b.rate_mbps) / _RATE_TOLERANCE,
        _relative_change(a.planned_mbps, b.planned_mbps) / _RATE_TOLERANCE * _PLAN_WEIGHT,
        abs((a.bid / scale) ** ROOT - (b.bid / scale) ** ROOT) / _RATE_TOLERANCE,
        _relative_change(a.curvature_root, b.curvature_root) / _SLOPE_ROOT_TOLERANCE,
        _relative_change(a.group_curvature_root, b.group_curvature_root) / _SLOPE_ROOT_TOLERANCE,
    )


def link_change(new: tuple[float, LinkPrice], old: tuple[float, LinkPrice]) -> float:
    """The largest change in a link's capacity and its price, as a multiple of the tolerance."""
    (new_mbps, a), (old_mbps, b) = new, old
    spare = min(a.headroom, b.headroom) - 1
    return max(
        _relative_change(new_mbps, old_mbps) / _RATE_TOLERANCE,
        _relative_change(a.price_root, b.price_root) * ROOT / _RATE_TOLERANCE,
        _relative_change(a.slope_root, b.slope_root) / _SLOPE_ROOT_TOLERANCE,
        abs(a.headroom - b.headroom) / max(_RATE_TOLERANCE, spare / _SPARE_HEADROOM_PARTS),
    )


def _relative_change(a: float, b: float) -> float:
    return abs(a - b) / (max(a, b) or 1.0)
