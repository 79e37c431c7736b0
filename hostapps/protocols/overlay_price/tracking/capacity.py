"""How a delegate follows its link's capacity: the part that other traffic leaves free.

Inputs: the `FlowState` of each flow on the link, and `Blame`'s verdict on their queue.
State:  the capacity, which is infinite until the link has been full, and the capacity at which a
        queue was last *found*.
Update: the *load* is the sum of the flows' arriving rates. It equals the capacity whenever the link
        has a queue, whatever was offered, so prices cannot mislead the estimate.

    CONGESTED   All flows wait far too long. If the link is guilty:  capacity ← mean load
    FULL        The flows wait about their targets:                  capacity ← EWMA of the load
    RISING      They fill the link, yet meet no queue there:         capacity ← max(capacity, load)
    SLACK       They use less than the capacity. Nothing is learnt.

Without a queue the flows' droop sends 2% more than is offered, so a RISING capacity creeps up. The
further it gets beyond where it was found, the more is offered on top. This share is the *lead*:

    offered = capacity × (1 + 3 × (capacity / found - 1.02))         at most 1.4 × capacity

A cut is often undone. So a link that clearly rises first tries the capacity that it had before its
cut, as TCP CUBIC heads for its last maximum. The flows' own limits keep that from being a flood.
"""

import math
from collections.abc import Collection
from enum import Enum, auto
from typing import NamedTuple

from hostapps.protocols.overlay_price.notices import Channel
from hostapps.protocols.overlay_price.pricing.roles import MAX_MBPS
from hostapps.protocols.overlay_price.tracking.blame import Blame
from hostapps.protocols.overlay_price.tracking.load import (
    MEAN_S,
    CongestedLoad,
    CrossTraffic,
    Flows,
)
from hostapps.protocols.overlay_price.tracking.throttle import FlowState
from hostapps.units import mbps

_TARGET_S, _TARGET_FRAMES = 0.012, 1.5
"""The standing queue: enough to show above a host's timing noise and the wait for one frame."""
_LONG_TARGETS, _MISSING_TARGETS, _VISIBLE_TARGETS = 1.5, 0.5, 0.3
"""In targets: the excess that is long, the shortfall that means no queue, the least that shows."""
_LINGER_S = 1.0
"""The droop can hide a slight overload in a short queue. So an excess that is only half a target
counts as long once it has lasted for this time, on a link that was not known to be full."""
_OVERFLOW_HOLD_S = 0.5
"""Drops come and go from window to window. This bridges them for the time of a scan."""
_FULL_SHARE = 0.95
"""With less load the link is not what the flows wait at, or its capacity is far off."""
_JUMP_SHARE = 0.12
"""The capacity jumps to a mean that is further off. A nearer one may be noise, so it glides."""
_MIN_EWMA_S, _MAX_EWMA_S = 1.0, 3.0
"""A full link's EWMA lengthens as the link stays calm. A rate that is the difference of two
capacities magnifies every move of either."""
_SMOOTH_S = 0.4
"""A rising capacity follows the load smoothed over this, or it would ratchet up on noise."""
_LEAD_GAIN, _DEAD_BAND, _MAX_LEAD = 3.0, 0.02, 0.4
"""Of the formula above. A threefold rise takes 4 s. More gain overshoots a small one."""
_ROUGH_SHARE = 0.05
"""A measurement under congestion may be this much too low, which must not pass for a rise."""
_LOST_LEAD = 0.2
"""From this lead on the link has clearly risen. Unless it returns to what it had before a cut,
its capacity is unknown again, and only a long queue can fix it."""
_RETURN_GROWTH = 1.04
"""A link that has returned counts as grown by this, and so soon offers more if no queue forms."""
_EMPTY_S, _LEAD_PER_EMPTY_S = 0.8, 0.025
"""The droop mostly refills a queue within the first. After that the lead grows, for flows that the
droop cannot lift, as their parents hold them back. Faster would overshoot a link that is full."""
_DENIALS, _LEAD_PER_DENIAL = 2, 0.004
"""So many denials acquit a link. Nor can the droop lift flows that wait elsewhere, so each further
denial adds to the lead."""
_TAKEN_SHARE = 0.985
"""Nor does the lead grow while flows send less of the offer: prices take seconds to pass it on."""
_OFFER_STEP = 0.003
"""A smaller change is not offered, so that prices can come to rest."""
_TEST_S, _REST_S = 1.0, 5.0
"""Where `utilization` leaves room, senders fill it with padding until a queue has stood for the
first time. The link then rests for the second."""


class State(Enum):
    """The module's docstring explains each."""

    SLACK = auto()
    RISING = auto()
    FULL = auto()
    CONGESTED = auto()


class Offer(NamedTuple):
    """The start of an LPU."""

    capacity_mbps: float
    """What the link's flows may use. `MAX_MBPS` while the link has never been full."""
    target_s: float = 0.0
    """The standing queue that they should expect at the link."""


class CapacityTracker:
    """Follows one link. `capacity_mbps` is the last delegate's estimate, if there was one.

    Attributes:
        capacity_mbps: The estimate.
        offered_mbps: What prices should fill, before `utilization`.
        is_found: Whether the estimate is the link's capacity, and not only a lower bound.
        channel: The channel that has this capacity, if that is known.
        carried_mbps: The most that the link has carried since it was last congested.
        least_queue_s: The least wait of its flows.
    """

    def __init__(self, frame_bytes: int, utilization: float, capacity_mbps: float) -> None:
        self.capacity_mbps = self.offered_mbps = self._found_mbps = capacity_mbps
        self.is_found = capacity_mbps < math.inf
        self.channel: Channel | None = None
        self.carried_mbps = self.least_queue_s = 0.0
        self.state = State.SLACK
        self.blame = Blame()
        self._frame_megabits = mbps(frame_bytes, 1)
        self._utilization = utilization
        self._cross, self._congested = CrossTraffic(), CongestedLoad()
        self._is_standing = False
        self._uncut_mbps = 0.0
        self._updated_s = math.inf
        self._overflow_until_s = self._rest_until_s = -math.inf
        self._smooth_mbps = self._linger_s = self._empty_s = self._tested_s = 0.0
        self._ewma_s = _MIN_EWMA_S

    def offer(self, now: float) -> Offer:
        capacity_mbps = min(MAX_MBPS, self.offered_mbps * self._utilization)
        is_resting = now < self._rest_until_s
        return Offer(capacity_mbps, 0.0 if is_resting else self._target_s(self.offered_mbps))

    def guess(self, channel: Channel, capacity_mbps: float) -> None:
        """Start from what trains have measured.

        Trains yield to the streams. Among them the narrowest channel counts, at its best.
        """
        if self.capacity_mbps == math.inf:
            is_better = capacity_mbps > self.carried_mbps
        else:
            is_higher = capacity_mbps > self.capacity_mbps
            is_better = not self.carried_mbps and is_higher == (channel == self.channel)
        if is_better:
            self.capacity_mbps = self.offered_mbps = self._found_mbps = capacity_mbps
            self.is_found, self.channel = True, channel

    def forget(self) -> None:
        """Drop a capacity that has turned out not to be this link's."""
        self.capacity_mbps = self.offered_mbps = self._found_mbps = math.inf
        self.is_found, self.channel, self.blame = False, None, Blame()

    def update(
        self, states: Collection[FlowState], is_complete: bool, pace: float, now: float
    ) -> None:
        """Take one step of the update law. Unless all flows report, the load is too low."""
        elapsed_s, self._updated_s = max(0.0, now - self._updated_s) / pace, now
        measured = [state for state in states if state.arrived_mbps]
        if not (measured and elapsed_s):
            return
        flows = Flows.of(measured)
        if self.blame.is_guilty and not flows.most_queue_s:
            self.forget()  # The flows have discounted their wait, as it was no queue.
        self.least_queue_s = flows.least_queue_s
        target_s = self._target_s(flows.arrived_mbps)
        if flows.overloaded_share > 1 / 2:
            self._overflow_until_s = now + _OVERFLOW_HOLD_S * pace
        self._is_standing = flows.mean_excess_s > -_MISSING_TARGETS * target_s or (
            self.blame.denials > 0 and flows.most_queue_s > target_s
        )
        is_lingering = flows.least_excess_s > _MISSING_TARGETS * target_s
        is_lingering &= self.state is not State.FULL and not self.blame.is_guilty
        self._linger_s = self._linger_s + elapsed_s if is_lingering else 0.0
        self.state = state = self._state(flows, target_s, now)
        overflows = now < self._overflow_until_s
        self.blame.observe(flows.least_queue_s, target_s, state is State.CONGESTED, overflows)
        self.blame.is_confirmed &= flows.most_queue_s > target_s and self._is_standing
        load_mbps = self._cross.load_mbps(flows, state is State.CONGESTED, now)
        self._smooth_mbps += min(1.0, elapsed_s / _SMOOTH_S) * (load_mbps - self._smooth_mbps)

        if state is not State.CONGESTED:
            self._congested.reset()
            self.carried_mbps = max(self.carried_mbps, min(self._smooth_mbps, flows.sent_mbps))
        elif is_complete:
            self._measure(load_mbps, elapsed_s)
        if state is State.FULL:
            # A flow that is congested further on loses packets that did get through this link.
            is_whole = is_complete and flows.most_excess_s < 2 * _LONG_TARGETS * target_s
            may_fall = is_whole and not (flows.overloaded_share or self.blame.denials)
            self._refine(load_mbps if may_fall else max(load_mbps, self.capacity_mbps), elapsed_s)
            self._tested_s += elapsed_s
            if self._utilization < 1 and self._tested_s > _TEST_S:
                self._tested_s, self._rest_until_s = 0.0, now + _REST_S
        elif state is State.RISING:
            self._ewma_s = max(_MIN_EWMA_S, self._ewma_s - _MAX_EWMA_S * elapsed_s)
            carried_mbps = self._smooth_mbps if self.is_found else min(flows.sent_mbps, load_mbps)
            self.capacity_mbps = max(self.capacity_mbps, carried_mbps)

        offered_mbps = self.capacity_mbps * (1 + self._lead(flows, target_s, elapsed_s))
        if not math.isclose(offered_mbps, self.offered_mbps, rel_tol=_OFFER_STEP):
            self.offered_mbps = offered_mbps

    def wants_scan(self, has_price: bool, pace: float, now: float) -> bool:
        """Whether to check that the flows' queue is this link's. If so, the scan counts as made."""
        is_claimed = self.is_found and self._is_standing
        is_claimed &= has_price or self.state is not State.SLACK
        is_wanted = is_claimed or self.state is State.CONGESTED
        return is_wanted and self.blame.wants_scan(self._smooth_mbps, pace, now)

    def _target_s(self, rate_mbps: float) -> float:
        frame_s = self._frame_megabits / max(rate_mbps, self._cross.physical_mbps)
        return _TARGET_S + _TARGET_FRAMES * frame_s

    def _state(self, flows: Flows, target_s: float, now: float) -> State:
        is_visible = flows.least_queue_s > _VISIBLE_TARGETS * target_s
        is_long = flows.least_excess_s > _LONG_TARGETS * target_s or self._linger_s > _LINGER_S
        if is_long or (is_visible and now < self._overflow_until_s):
            return State.CONGESTED
        if now < self._rest_until_s:
            return State.SLACK
        if self.is_found and self.blame.is_confirmed:
            return State.FULL
        if flows.sent_mbps < _FULL_SHARE * self.capacity_mbps:
            return State.SLACK
        if self.is_found and self._is_standing and self.blame.denials < _DENIALS:
            return State.FULL
        return State.RISING

    def _measure(self, load_mbps: float, elapsed_s: float) -> None:
        """Average a congested link's load, which is then ready when the link is found guilty."""
        is_corrected = self._cross.physical_mbps > 0
        mean_mbps = self._congested.mean_mbps(
            load_mbps, self.least_queue_s, is_corrected, elapsed_s
        )
        if not self.blame.is_guilty:
            return
        # While the queue falls, the link may already be idle although the reports say otherwise.
        is_doubtful = self.blame.is_falling and mean_mbps < self.capacity_mbps
        change = mean_mbps / self.capacity_mbps - 1
        if self.is_found and change < -_JUMP_SHARE:
            self._uncut_mbps = max(self._uncut_mbps, self.capacity_mbps)
        if not self.is_found or abs(change) > _JUMP_SHARE * (3 if is_doubtful else 1):
            self.capacity_mbps = mean_mbps
        elif not is_doubtful:
            self.capacity_mbps *= 1 + min(1.0, elapsed_s / MEAN_S) * change
        self.carried_mbps = self._smooth_mbps = self.capacity_mbps
        self._found_mbps = self.capacity_mbps * (1 + _ROUGH_SHARE)
        self.is_found, self.channel, self._ewma_s = True, self.blame.channel, _MIN_EWMA_S

    def _refine(self, load_mbps: float, elapsed_s: float) -> None:
        self.capacity_mbps += min(1.0, elapsed_s / self._ewma_s) * (load_mbps - self.capacity_mbps)
        weight = min(1.0, elapsed_s / _MIN_EWMA_S)
        self._found_mbps += weight * (self.capacity_mbps - self._found_mbps)
        self._ewma_s = min(_MAX_EWMA_S, self._ewma_s + elapsed_s)

    def _lead(self, flows: Flows, target_s: float, elapsed_s: float) -> float:
        """The share by which to offer more than the capacity, or less."""
        is_empty = flows.most_excess_s < -_MISSING_TARGETS * target_s
        is_empty &= flows.least_queue_s < _VISIBLE_TARGETS * target_s
        if not (is_empty and self.state is State.RISING):
            self._empty_s = 0.0
        elif flows.sent_mbps > _TAKEN_SHARE * self.offered_mbps:
            self._empty_s += elapsed_s
        if self.state is State.CONGESTED and self.blame.is_guilty:
            # Beside cross traffic the droop drains too slowly, as it acts on our share alone.
            others = max(0.0, self._cross.physical_mbps / self.capacity_mbps - 1)
            return -min(_MAX_LEAD, others * max(0.0, flows.least_excess_s - target_s) / _MIN_EWMA_S)
        if self.state in (State.FULL, State.CONGESTED) or self.capacity_mbps == math.inf:
            return 0.0
        growth = self.capacity_mbps / self._found_mbps - 1 - _DEAD_BAND
        lead = min(_MAX_LEAD, _LEAD_GAIN * max(0.0, growth))
        if lead >= _LOST_LEAD and self._uncut_mbps > self.capacity_mbps:
            self.capacity_mbps, self._uncut_mbps = self._uncut_mbps, 0.0
            self._found_mbps = self.capacity_mbps / _RETURN_GROWTH
            return 0.0
        self.is_found &= lead < _LOST_LEAD
        if flows.least_excess_s > _VISIBLE_TARGETS * target_s:
            return 0.0  # A queue is forming, perhaps here.
        lead += _LEAD_PER_EMPTY_S * max(0.0, self._empty_s - _EMPTY_S)
        return min(_MAX_LEAD, lead + _LEAD_PER_DENIAL * max(0, self.blame.denials - 1))
