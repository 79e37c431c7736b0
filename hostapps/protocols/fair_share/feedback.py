"""How a single-rate session's least share reaches its source (Section III-B).

If every receiver reported, a large group would flood the source: feedback implosion. So each pilot
starts a round, in which a receiver waits for a random time, its backoff, and reports only if
needed.

With `feedback: timers`, a report is open: it goes to the source and to all other receivers. A
receiver stays silent if it has overheard a report that is as low as its own.

With `feedback: designated`, the receivers below a fork form a zone. The router turns their reports
towards one of them, the designated receiver, which sends the lowest on for the whole zone.

In both modes the backoff falls in one of two slots. Those whose reports should be heard first take
the early one: with timers the slowest receivers, and otherwise those who answer for no zone.

    pilot                                                       next pilot
      ├────── early slot ──────┼────── late slot ───────┼───────────┤
      0                       0.4                      0.8          1 interval

A receiver that is sent clearly more than its share also makes an urgent report, without waiting
for a round. Reports are soft state: whoever holds one forgets it after four rounds.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from hostapps.agent import Address
from hostapps.multicast import Receiver
from hostapps.protocols.fair_share.packets import Kind, RateRequest, slowest

MIN_PILOT_INTERVAL_S = 0.5
"""The default length of a round. It must exceed the RTT, or reports miss their round."""

_HELD_ROUNDS = 4
"""How long a report is kept. It outlives the loss of the next three."""
_SLOT_INTERVALS = 0.4
"""The length of each backoff slot. The two leave a fifth of the round for reports to arrive."""
_URGENT_BACKOFF_INTERVALS = 0.2
"""The longest backoff of an urgent report: short, but the first can still suppress the others."""
_SAME_ROUND_INTERVALS = 0.4
"""A pilot this soon after the start of a round is a duplicate, or the late one of that round."""
_PILOT_TIMEOUT_INTERVALS = 1.5
"""A round starts without its pilot after this long. The extra half allows for queueing delay."""
_SUPPRESSION_TOLERANCE = 0.004
"""An overheard report suppresses one that is lower by no more than this fraction.

It is twice the finest resolution in auto.py, so receivers behind one bottleneck count as equal.
"""
_CLEARLY_BELOW = 0.97
"""A rate is clearly lower than another below this ratio. Nearer to 1, noise would cause reports."""
_MAX_IGNORED_ROUNDS = 3
"""After this many rounds of too high a rate, a receiver bypasses its designated receiver.

The designated receiver may have crashed. One such round alone may come from a lost packet.
"""


class ReportTable:
    """The latest report from each sender, as the source or a designated receiver holds them."""

    def __init__(self) -> None:
        self.round = 0
        self._reports: dict[Address, tuple[int, RateRequest]] = {}

    def put(self, reporter: Address, request: RateRequest) -> None:
        self._reports[reporter] = self.round, request

    def end_round(self) -> None:
        """Start the next round, and forget the reports that are too old."""
        self.round += 1
        oldest = self.round - _HELD_ROUNDS
        self._reports = {who: entry for who, entry in self._reports.items() if entry[0] >= oldest}

    def held(self) -> list[RateRequest]:
        return [request for _, request in self._reports.values()]

    def is_confirmed(self) -> bool:
        """Whether the round that has just ended brought a report about as low as any held."""
        latest = [request for heard, request in self._reports.values() if heard == self.round - 1]
        return (
            bool(latest)
            and slowest(self.held()).rate_mbps >= _CLEARLY_BELOW * slowest(latest).rate_mbps
        )


class ReportScheduler:
    """Decides when a single-rate receiver reports, and what, in either feedback mode."""

    def __init__(self, receiver: Receiver[Any], own_request: Callable[[], RateRequest]) -> None:
        self.interval_s = MIN_PILOT_INTERVAL_S
        self._receiver = receiver
        self._random = receiver.io.random
        self._own_request = own_request
        self._designated = receiver.options.feedback == "designated"
        self._zone = ReportTable()
        """The reports that this receiver answers for. It is empty unless it is designated."""
        self._reported: RateRequest | None = None
        """The merger of the reports that this receiver has sent or overheard in this round."""
        # The round and the rate of this receiver's own last report.
        self._sent_round, self._sent_mbps = -math.inf, 0.0
        self._round_start_s = -math.inf
        self._source_mbps = 0.0
        self._urgent_is_scheduled = False
        self._ignored_rounds = 0

    def on_pilot(self, interval_s: float, now: float) -> None:
        self.interval_s = interval_s
        if now > self._round_start_s + _SAME_ROUND_INTERVALS * interval_s:
            self._begin_round(now)

    def on_report(self, kind: int, reporter: Address, request: RateRequest, now: float) -> None:
        """Take another receiver's report: an open one, overheard, or one from this zone."""
        if kind == Kind.OPEN_REPORT:
            self._note_reported(request)
        else:
            self._zone.put(reporter, request)
            self._report_urgently_if_low(request.rate_mbps, now)

    def on_data(self, rate_mbps: float, own_mbps: float, now: float) -> None:
        """Note that the source sends at `rate_mbps`, while this receiver can take `own_mbps`."""
        self._source_mbps = rate_mbps
        if not self._zone.round:  # A receiver that has just joined need not wait for a pilot.
            self._begin_round(now)
        self._report_urgently_if_low(own_mbps, now)

    def _begin_round(self, now: float) -> None:
        """Check whether the source heeded the last round, and set the timer for a report."""
        reported = self._reported
        ignored = reported is not None and reported.rate_mbps < _CLEARLY_BELOW * self._source_mbps
        self._ignored_rounds = self._ignored_rounds + 1 if ignored else 0
        self._reported, self._round_start_s = None, now
        self._zone.end_round()
        if self._designated:
            takes_late_slot = bool(self._zone.held())
        else:
            # Those who hold the rate down go first, which spares the others their reports.
            takes_late_slot = 0 < self._source_mbps < _CLEARLY_BELOW * self._own_request().rate_mbps
        backoff_intervals = _SLOT_INTERVALS * (self._random.random() + takes_late_slot)
        self._receiver.call_at(now + backoff_intervals * self.interval_s, self._report)
        timeout_s = _PILOT_TIMEOUT_INTERVALS * self.interval_s
        self._receiver.call_at(now + timeout_s, partial(self._on_pilot_timeout, self._zone.round))

    def _on_pilot_timeout(self, round_number: int, now: float) -> None:
        """Start the next round if its pilot has not, so that a lost pilot costs no report."""
        if round_number == self._zone.round:
            self._begin_round(now)

    def _report_urgently_if_low(self, rate_mbps: float, now: float) -> None:
        """Report soon, if `rate_mbps` is clearly below the source's rate and all reports so far."""
        reported_mbps = self._reported.rate_mbps if self._reported else self._source_mbps
        known_mbps = min(self._source_mbps, reported_mbps)
        if rate_mbps < _CLEARLY_BELOW * known_mbps and not self._urgent_is_scheduled:
            self._urgent_is_scheduled = True
            backoff_s = _URGENT_BACKOFF_INTERVALS * self._random.random() * self.interval_s
            self._receiver.call_at(now + backoff_s, self._report)

    def _report(self, now: float) -> None:
        """Send the lowest of this receiver's request and its zone's, unless it is suppressed."""
        self._urgent_is_scheduled = False
        request = slowest([self._own_request(), *self._zone.held()])
        if self._is_needed(request):
            by_zone = self._designated and self._ignored_rounds < _MAX_IGNORED_ROUNDS
            kind = Kind.ZONE_REPORT if by_zone else Kind.OPEN_REPORT
            self._receiver.send(request.pack(kind, self._receiver.session))
            self._sent_round, self._sent_mbps = self._zone.round, request.rate_mbps
            self._note_reported(request)

    def _is_needed(self, request: RateRequest) -> bool:
        """Whether a report would tell the source anything that this round has not."""
        if self._reported is None:
            return True
        merged = slowest([request, self._reported])
        if merged.differs_from(self._reported, _SUPPRESSION_TOLERANCE):
            return True
        # The source still holds this receiver's last report, which must not keep the rate down.
        is_held = self._zone.round <= self._sent_round + _HELD_ROUNDS
        return is_held and self._sent_mbps < _CLEARLY_BELOW * self._reported.rate_mbps

    def _note_reported(self, request: RateRequest) -> None:
        self._reported = slowest([request, self._reported or request])
