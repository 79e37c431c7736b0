"""Whether a link is *shared* by its two directions, as on Wi-Fi, or *split* into one for each.

Where flows cross a link both ways, one delegate has its three *channels*: each direction, and both
together. Either the first two or the third may have a capacity. A marker may have waited on its way
there or back, and two full directions look just like one shared queue. So a link on which all flows
wait is taken as shared, unless it has been proved split:

- by the trains of the set-up (`trains.py`), or
- by a long queue in one direction while the other had none.

A link stays split, whatever becomes of its capacity.
"""

from typing import NamedTuple

from hostapps.protocols.overlay_price.notices import Channel, physical
from hostapps.protocols.overlay_price.tracking.blame import Evidence
from hostapps.protocols.overlay_price.tracking.capacity import CapacityTracker, State

_ONE_WAY_SHARE = 0.38
"""On a shared link each way holds half of a scan's step. One that holds less than this is free."""
_PROOF_SCANS, _PROOF_STEP_S = 2, 0.025
"""The proof by a queue: so many scans in a row, with a longer step than a passing burst makes."""
_LIKELY_VOTE, _UNSURE_VOTE = 0.5, 0.25
"""For one direction of a link that may be shared: if the other seems free, and if it does not."""
_OPPOSITE_SHARE = 0.6
"""The share of the opposite flows' short wait that is taken to be at this link. More would deny
real queues here, and less would confirm those of the other direction."""


class Scan(NamedTuple):
    """How long markers waited: at one link both ways, and on each way of their whole route."""

    step_s: float
    there_s: float
    back_s: float

    def is_free(self, wait_s: float) -> bool:
        """Whether a wait is too short to be half of the step."""
        return wait_s < _ONE_WAY_SHARE * self.step_s

    def one_way(self, channel: Channel, vote: float = 1.0, opposite_s: float = 0.0) -> Evidence:
        """The wait at the link on the way there, if up to `opposite_s` was on the way back."""
        wait_s = min(self.there_s, max(0.0, self.step_s - min(opposite_s, self.back_s)))
        return Evidence(channel, vote * (not self.is_free(self.there_s)), wait_s, self.there_s)


class Duplex:
    """One link that flows cross both ways.

    Attributes:
        trackers: Those of its three channels, which the delegate keeps current.
        is_split: Whether each direction is proved to have its own capacity.
    """

    def __init__(self) -> None:
        self.trackers: dict[Channel, CapacityTracker] = {}
        self.is_split = False
        self._is_unsure = False
        """Whether a direction was blamed although the other did not seem free."""
        self._one_way_scans = 0

    def _both(self, channel: Channel) -> CapacityTracker:
        return self.trackers[Channel(physical(channel.hop), True)]

    def settle(self, channel: Channel) -> None:
        """After a channel's update: leave the capacity with one kind of channel only."""
        tracker = self.trackers[channel]
        if tracker.channel != channel:
            return
        if channel.is_both_ways and self.is_split:
            tracker.forget()
        elif tracker.blame.is_guilty:
            for other, rival in self.trackers.items():
                if other.is_both_ways != channel.is_both_ways and rival.channel == other:
                    rival.forget()

    def rules_out(self, channel: Channel) -> bool:
        """Whether a channel cannot be the one that is full, and so needs no scans."""
        if self.is_split:
            return channel.is_both_ways
        both = self._both(channel)
        is_full = both.state is State.FULL and not both.blame.denials
        return not channel.is_both_ways and (is_full or both.state is State.CONGESTED)

    def weigh(self, channel: Channel, scan: Scan) -> Evidence:
        """What a scan says about one of the three channels."""
        weigh = self._weigh_both_ways if channel.is_both_ways else self._weigh_one_way
        return weigh(channel, scan)

    def _weigh_both_ways(self, channel: Channel, scan: Scan) -> Evidence:
        both = self.trackers[channel]
        is_lopsided = scan.is_free(min(scan.there_s, scan.back_s))
        # Under a long queue, a link known to be shared needs no second look at the directions.
        is_trusted = both.is_found and both.state is State.CONGESTED
        if self.is_split or (is_lopsided and not is_trusted):
            return Evidence(channel, 0.0, 0.0, scan.there_s)
        return Evidence(channel, 1.0, scan.step_s / 2, scan.there_s)

    def _weigh_one_way(self, channel: Channel, scan: Scan) -> Evidence:
        do_all_wait = self._both(channel).state is State.CONGESTED
        opposite_s = self.trackers[Channel(channel.hop[::-1])].least_queue_s
        # The flows' reports lag a rising queue, and a scan's way back lags a falling one.
        are_free = scan.is_free(opposite_s), scan.is_free(scan.back_s)
        if self.trackers[channel].state is State.CONGESTED:
            if scan.step_s > _PROOF_STEP_S:
                self._one_way_scans = self._one_way_scans + 1 if all(are_free) else 0
                self.is_split |= self._one_way_scans >= _PROOF_SCANS
            self._is_unsure = not (all(are_free) or do_all_wait)
        else:
            opposite_s *= _OPPOSITE_SHARE
            self._is_unsure &= not all(are_free)
            if self._is_unsure and not self.is_split:
                # Denials make the link offer more, until a long queue is judged afresh.
                return Evidence(channel, 0.0, 0.0, scan.there_s)
        vote = _LIKELY_VOTE if any(are_free) else _UNSURE_VOTE
        vote *= not do_all_wait
        return scan.one_way(channel, 1.0 if self.is_split else vote, opposite_s)
