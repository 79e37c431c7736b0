"""Feedback aggregation (Appendix A, Eq. 69).

A router merges its branches' reports into one, so a link carries one report a round however many
receivers are below it. Prices and utilities are added. Bit vectors are first lined up by sequence
number, because branches differ in delay, and then ORed:

    packet      1 2 3 4 5 6
    branch A    1 0 0 1 1 1    reported up to 6
    branch B    0 0 1 1        reported up to 4
    merged      1 0 1 1        up to 4; A's bits for 5 and 6 wait for B's next report
"""

from collections import deque
from dataclasses import dataclass

from hostapps.agent import Address
from hostapps.multicast import HOLD_S
from hostapps.protocols.tree_rem.demand import Demand
from hostapps.protocols.tree_rem.options import MAX_MARK_BITS, TreeRemOptions
from hostapps.protocols.tree_rem.packets import Report

_HISTORY_BITS = 8 * MAX_MARK_BITS
"""How many packets one branch may be ahead of another before its oldest bits are dropped."""
_REPORTS_PER_BIT = 6
"""Under `auto`, how many reports in a row carry each bit, so that a lost report loses none."""
# A branch that has sent no report for both this many rounds and this long is left out of the
# merge. The time exceeds the membership timeout, so that a dead branch is pruned first: while it
# is still sent data, its last price must keep the source from flooding it.
_SILENT_ROUNDS = 8
_SILENT_S = 1.5 * HOLD_S


class MarkHistory:
    """One bit for each recent packet; bit 0 is the packet numbered `up_to`."""

    def __init__(self) -> None:
        self.up_to = 0
        self._bits = 0

    def add(self, up_to: int, marks: int) -> None:
        """OR in a vector of marks whose bit 0 is the packet numbered `up_to`."""
        ahead = up_to - self.up_to
        # A number that goes back means that the source has started afresh.
        kept = self._bits << ahead if 0 <= ahead < _HISTORY_BITS else 0
        self.up_to = up_to
        self._bits = kept | marks
        if self._bits.bit_length() > 2 * _HISTORY_BITS:
            self._bits &= (1 << _HISTORY_BITS) - 1

    def until(self, up_to: int) -> int:
        """The vector shifted so that bit 0 is the packet numbered `up_to`."""
        return self._bits >> max(0, self.up_to - up_to)


class VectorLength:
    """How many bits each of one node's reports carries."""

    def __init__(self, options: TreeRemOptions) -> None:
        self._options = options
        self._sent_up_to: deque[int] = deque([-1], maxlen=_REPORTS_PER_BIT)

    def for_report(self, up_to: int) -> int:
        """The length for the report now being sent, which covers packets up to `up_to`.

        Under `paper` it is the window N. Under `auto` it spans the last few reports.
        """
        if self._options.marks == "sum":
            return 0
        if self._options.tuning == "paper":
            return min(self._options.window, up_to + 1)
        length = max(0, up_to - self._sent_up_to[0])
        if up_to != self._sent_up_to[-1]:
            self._sent_up_to.append(up_to)
        return min(length, MAX_MARK_BITS)


@dataclass
class _Branch:
    """One branch's latest report, its marks, and when it last reported."""

    report: Report
    history: MarkHistory
    heard_round: int = 0
    heard_s: float = 0.0


class Aggregator:
    """Merges one session's reports at one router, and decides when to send the result up."""

    def __init__(self, options: TreeRemOptions) -> None:
        self.branches: dict[Address, _Branch] = {}
        """The branches that are reporting, the longest-standing first."""
        self._length = VectorLength(options)
        self._round = 0
        self._sent_up_to = -1
        self._heard: set[Address] = set()

    def put(self, port: Address, report: Report, now: float) -> Report | None:
        """Take a branch's report, and return the merged one if it is due.

        It is due when the slowest branch has moved on. It is also due when a branch reports
        twice, so that a lost report holds up the others for one round at most.
        """
        branch = self.branches.get(port) or _Branch(report, MarkHistory())
        self.branches[port] = branch
        branch.report, branch.heard_round, branch.heard_s = report, self._round, now
        branch.history.add(report.up_to, report.marks)
        up_to = min(branch.report.up_to for branch in self.branches.values())
        if up_to > self._sent_up_to:
            self._heard.clear()
        elif port in self._heard:
            self._heard = {port}
        else:
            self._heard.add(port)
            return None
        self._sent_up_to = up_to
        self._round += 1
        merged = self._merge(up_to)
        self._forget_silent(now)
        return merged

    def forget(self, port: Address) -> None:
        """Drop a branch that has left the tree."""
        self.branches.pop(port, None)

    def _merge(self, up_to: int) -> Report:
        reports = [branch.report for branch in self.branches.values()]
        marks = 0
        for branch in self.branches.values():
            marks |= branch.history.until(up_to)
        return Report(
            up_to,
            Demand.total([report.demand for report in reports]),
            sum(report.price for report in reports),
            marks,
            self._length.for_report(up_to),
            sum(report.busy_links for report in reports),
            min(report.ceiling_mbps for report in reports),
        )

    def _forget_silent(self, now: float) -> None:
        self.branches = {
            port: branch
            for port, branch in self.branches.items()
            if self._round - branch.heard_round <= _SILENT_ROUNDS
            or now - branch.heard_s <= _SILENT_S
        }
