"""How a single-rate session's least share reaches its source without implosion (Section III-B).

With random timers, each receiver answers a pilot after a random wait, unless it has overheard a
report that says as much. With designated receivers, the routers turn each report towards one
receiver below the nearest fork, which answers for its whole zone.
"""

import math
from collections.abc import Callable
from typing import Any

from hostapps.agent import Address
from hostapps.multicast import Receiver
from hostapps.protocols.fair_share.packets import Kind, Wish, slowest

_HELD_ROUNDS = 4
"""A report outlives the loss of the next three."""
_SAME_ROUND = 0.4
"""A pilot this few intervals into a round is a duplicate, or the late one of that round."""
_SAME = 0.004
"""An overheard report suppresses one that is lower by no more than this share."""
_URGENT = 0.97
"""A share below this part of the session's rate does not wait for a pilot."""
_PATIENCE = 3
"""Urgent reports that a designated receiver may leave unanswered before it is passed over."""


class ReportBox:
    """The latest report of each of those who report here, until it goes stale."""

    def __init__(self) -> None:
        self.round = 0
        self._reports: dict[Address, tuple[int, Wish]] = {}

    def put(self, reporter: Address, wish: Wish) -> None:
        self._reports[reporter] = self.round, wish

    def end_round(self) -> None:
        self.round += 1
        oldest = self.round - _HELD_ROUNDS
        self._reports = {who: entry for who, entry in self._reports.items() if entry[0] >= oldest}

    def held(self) -> list[Wish]:
        return [wish for _, wish in self._reports.values()]

    def is_confirmed(self) -> bool:
        """Whether the round that has just ended brought a report about as low as any held."""
        latest = [wish for heard, wish in self._reports.values() if heard == self.round - 1]
        return (
            bool(latest) and slowest(self.held()).rate_mbps >= _URGENT * slowest(latest).rate_mbps
        )


class Reporter:
    """A single-rate receiver's part in either mode."""

    def __init__(self, receiver: Receiver[Any], own_wish: Callable[[], Wish]) -> None:
        self.interval_s = 0.5
        self._receiver = receiver
        self._random = receiver.io.random
        self._own_wish = own_wish
        self._designated = receiver.options.feedback == "designated"
        self._zone = ReportBox()
        self._said: Wish | None = None
        """What the source has been told in this round, by this receiver or in its hearing."""
        self._sent_round, self._sent_mbps = -math.inf, 0.0
        self._round_s = -math.inf
        self._rate_mbps = 0.0
        self._urgent = False
        self._rounds_too_fast = 0

    def on_pilot(self, interval_s: float, now: float) -> None:
        self.interval_s = interval_s
        if now > self._round_s + _SAME_ROUND * interval_s:
            self._begin_round(now)

    def on_report(self, kind: int, reporter: Address, wish: Wish, now: float) -> None:
        if kind == Kind.OPEN_REPORT:
            self._note(wish)
        else:
            self._zone.put(reporter, wish)
            self._hurry_if_below(wish.rate_mbps, now)

    def on_data(self, rate_mbps: float, own_mbps: float, now: float) -> None:
        """The source sends at `rate_mbps`, and this receiver can take `own_mbps`."""
        self._rate_mbps = rate_mbps
        if now > self._round_s + 1.5 * self.interval_s:
            self._begin_round(now)  # The pilot was lost, as it may well be on a flooded link.
        self._hurry_if_below(own_mbps, now)

    def _begin_round(self, now: float) -> None:
        too_fast = self._said is not None and self._said.rate_mbps < _URGENT * self._rate_mbps
        self._rounds_too_fast = self._rounds_too_fast + 1 if too_fast else 0
        self._said, self._round_s = None, now
        self._zone.end_round()
        if self._designated:
            goes_late = bool(self._zone.held())
        else:
            # Those who hold the rate down go first, which spares the others their reports.
            goes_late = 0 < self._rate_mbps < _URGENT * self._own_wish().rate_mbps
        wait = 0.4 * (self._random.random() + goes_late)
        self._receiver.call_at(now + wait * self.interval_s, self._report)

    def _hurry_if_below(self, rate_mbps: float, now: float) -> None:
        known_mbps = min(self._rate_mbps, self._said.rate_mbps if self._said else self._rate_mbps)
        if rate_mbps < _URGENT * known_mbps and not self._urgent:
            self._urgent = True
            self._receiver.call_at(
                now + 0.2 * self._random.random() * self.interval_s, self._report
            )

    def _report(self, now: float) -> None:
        self._urgent = False
        wish = slowest([self._own_wish(), *self._zone.held()])
        if self._is_needed(wish):
            by_zone = self._designated and self._rounds_too_fast < _PATIENCE
            kind = Kind.ZONE_REPORT if by_zone else Kind.OPEN_REPORT
            self._receiver.send(wish.pack(kind, self._receiver.session))
            self._sent_round, self._sent_mbps = self._zone.round, wish.rate_mbps
            self._note(wish)

    def _is_needed(self, wish: Wish) -> bool:
        if self._said is None or slowest([wish, self._said]).differs_from(self._said, _SAME):
            return True
        # The source still holds this receiver's last report, which must not keep the rate down.
        is_held = self._zone.round <= self._sent_round + _HELD_ROUNDS
        return is_held and self._sent_mbps < _URGENT * self._said.rate_mbps

    def _note(self, wish: Wish) -> None:
        self._said = slowest([wish, self._said or wish])
