"""Decides whether the machine, and not the protocol, determined a run's result.

A machine is never perfectly prompt, so only what could have moved a rate counts. The run is cut
into windows: the set-up before time 0, and the two halves of each phase between events.

    │ set-up │ first half │ second half │ first half │ second half │
             0              (measured)  event         (measured)

Measured rates are means over the second halves, so each of those is held strictly to the limits
below. The other windows are allowed `_UNMEASURED_ALLOWANCE` times as much.

Processes and queues report running totals. The growth between two reports is divided among the
windows that the interval overlaps. Five kinds of fault are then checked in each window:

    late_nodes    a node's process was behind with its timers or packets
    late_line     the delay line was behind with its frames
    delay_error   the delay line was late on average
    drops         a process lost packets in its own buffers
    slow_links    a link sent less than its rate, though packets waited

A process is behind while some of its work is overdue by more than its *grace period*. That is 5 ms,
which the links' buckets and queues absorb, or 16 to 24 ms for the nodes of a large run, which work
in longer batches (`workload.py`).

A stall in the set-up is far too short for these limits, yet it can spoil a probe for the whole run.
It is only noted here. `results/probes.py` decides whether it did harm.

All times and limits are in the scenario's own time. So a run that is slowed down N times may be N
times as late by the machine's clock.

The limits are choices: lower ones reject accurate runs, and higher ones pass disturbed runs. The
benchmark `verdict` shows how well they tell the two apart.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from emulation.engines.interface import LinkSample
from emulation.planning.deployment import Deployment
from hostapps.agent import LinkCounters
from hostapps.sockets.loop import GRACE_S
from hostapps.units import bytes_per_s
from topologies.routing.routes import Channel

_MAX_BEHIND_FRACTION = 0.03
"""The fraction of a window for which a process may be behind by more than its grace period.

A process that does nothing for that long can lower a mean rate by about the same fraction.
"""
_MAX_DROPPED_FRACTION = 0.005
"""The fraction of its packets that a process may lose. Such loss can look like congestion."""
_MAX_MISSED_FRACTION = 0.02
"""The fraction of its capacity that a link may fail to use while packets wait."""
_MAX_MEAN_LATENESS_S = 0.001
"""How much the delay line may add to a hop on average. More would distort round-trip times."""
_WARNING_LATENESS_S = 0.0005
"""A mean lateness above this, but within the limit, draws a warning."""
_MIN_FRAMES_FOR_MEAN = 200
"""Lateness is divided by at least this many frames, so a few on an idle network are no fault."""
_UNMEASURED_ALLOWANCE = 5
"""Outside the measured windows a protocol has time to recover, so only a long stall matters."""
_MIN_WINDOW_S = 0.5
"""A shorter window is judged as if it were this long, or one brief stall would fill it."""
_SET_UP_MARGIN_S = 0.1
"""The set-up's window starts this much earlier, since time 0 comes a little after its end."""
MAX_EVENT_LATENESS_S = 0.25
"""How late an event may take place. For that long after one, a link's rate is not checked."""

# These choose the cause that a fault names. They play no part in whether a run is valid.
_OVERLOADED_FRACTION = 0.5
"""A late process that ran for more than this fraction of the window had too much work."""
_MIN_STEAL_FRACTION = 0.02
_MIN_WAITED_FRACTION = 0.01
"""Steal time and waiting below these fractions of the window are taken as background noise."""
_MIN_WAITED_PER_BEHIND = 0.5
"""Waiting for a processor is named only if it explains this much of the time spent behind."""


class ProcessStats(NamedTuple):
    """What a process has measured of itself, as totals since it began."""

    behind_s: float = 0.0
    """Time for which some of its work was overdue by more than the grace period."""
    packets: float = 0
    dropped: float = 0
    """Packets lost in its own buffers."""
    ran_s: float = 0.0
    """Processor time, in real seconds."""
    waited_s: float = 0.0
    """Time for which it was ready to run, with no processor free, in real seconds."""
    late_s: float = 0.0
    """The delay line's lateness, summed over its packets."""


class _Window(NamedTuple):
    """A span of the run that is judged by itself."""

    start_s: float
    end_s: float
    is_measured: bool

    @property
    def length_s(self) -> float:
        return max(self.end_s - self.start_s, _MIN_WINDOW_S)

    @property
    def allowance(self) -> float:
        """The factor by which the limits are raised in this window."""
        return 1 if self.is_measured else _UNMEASURED_ALLOWANCE

    def __str__(self) -> str:
        return "during set-up" if self.end_s <= 0 else f"from {self.start_s:g} to {self.end_s:g} s"


class _Check(NamedTuple):
    """One measurement against its limit, with the message to show if it is a fault."""

    severity: float
    """The measurement divided by its limit. Above 1 it is a fault."""
    text: str


class ValidityMonitor:
    """Collects a run's measurements of itself as they come, and finds the faults in them.

    Times count from the run's time 0. A process is given by its title, or in the delay line by
    its number.
    """

    def __init__(
        self,
        deployment: Deployment,
        set_up_s: float,
        largest_frame_bytes: int,
        nodes_grace_s: float = GRACE_S,
        slowdown: float = 1,
    ) -> None:
        self._slowdown = slowdown
        self._nodes_grace_s = nodes_grace_s
        self._timeline = deployment.timeline
        self._frame_bytes = largest_frame_bytes
        self._windows = [_Window(-set_up_s - _SET_UP_MARGIN_S, 0.0, False)]
        for start_s, end_s in self._timeline.phases():
            middle_s = (start_s + end_s) / 2
            self._windows += [_Window(start_s, middle_s, False), _Window(middle_s, end_s, True)]
        self._ends_s = [window.end_s for window in self._windows]
        self._changes_s = sorted({e.at_s for e in deployment.scenario.events if e.link})
        self._capacities = [self._timeline.capacities_mbps(t) for t in (-1.0, *self._changes_s)]
        self._last_stats: dict[str | int, tuple[float, ProcessStats]] = {}
        self._stats: dict[tuple[str | int, _Window], ProcessStats] = defaultdict(ProcessStats)
        self._last_counters: dict[Channel, tuple[float, LinkCounters]] = {}
        self._missed_s: dict[tuple[Channel, _Window], float] = defaultdict(float)
        self._last_steal: tuple[float, float] | None = None
        self._steal_s: dict[_Window, float] = defaultdict(float)

    def steal_time(self, time_s: float, total_s: float) -> None:
        """Record the total time for which a hypervisor has withheld this machine's processors."""
        since_s, before_s = self._last_steal or (time_s, total_s)
        self._last_steal = time_s, total_s
        for window, fraction in self._overlaps(since_s, time_s):
            self._steal_s[window] += fraction * (total_s - before_s)

    def process_stats(self, time_s: float, process: str | int, totals: ProcessStats) -> None:
        """Record a process's totals."""
        since_s, before = self._last_stats.get(process, (self._windows[0].start_s, ProcessStats()))
        self._last_stats[process] = (time_s, totals)
        for window, fraction in self._overlaps(since_s, time_s):
            sums = zip(self._stats[process, window], totals, before, strict=True)
            self._stats[process, window] = ProcessStats(
                *(s + fraction * (a - b) for s, a, b in sums)
            )

    def link_samples(self, time_s: float, samples: Sequence[LinkSample]) -> None:
        """Record how far each link fell short of its rate since its last sample.

        A link should have sent the backlog that it had then, as far as its rate allows. What
        arrived in between is not known, so a link whose queue was empty cannot fall short.
        """
        for channel, counters, _ in samples:
            since_s, before = self._last_counters.get(channel, (time_s, counters))
            self._last_counters[channel] = (time_s, counters)
            epoch = bisect_right(self._changes_s, time_s)  # Capacities are constant within one.
            settled = epoch == bisect_right(self._changes_s, since_s - MAX_EVENT_LATENESS_S)
            if before.backlog_bytes and settled and self._capacities[epoch][channel]:
                bytes_per_second = bytes_per_s(self._capacities[epoch][channel])
                owed_bytes = min(before.backlog_bytes, bytes_per_second * (time_s - since_s))
                sent_bytes = counters.sent_bytes - before.sent_bytes
                # Frames leave whole, so a link may be one frame short without fault.
                missed_s = (owed_bytes - sent_bytes - self._frame_bytes) / bytes_per_second
                for window, fraction in self._overlaps(since_s, time_s) if missed_s > 0 else ():
                    self._missed_s[channel, window] += fraction * missed_s

    def faults(self) -> list[str]:
        """A message for the worst case of each kind of fault that occurred."""
        worst = (max(checks, default=None) for checks in self._checks().values())
        return [check.text for check in worst if check and check.severity > 1]

    def set_up_stall(self) -> str:
        """A message naming the process that was longest behind in set-up; "" if none was."""
        stalls = [
            (stats.behind_s, _name(process))
            for (process, window), stats in self._stats.items()
            if window == self._windows[0] and stats.behind_s > 0
        ]
        return f"{max(stalls)[1]} stalled during set-up" if stalls else ""

    def warnings(self) -> list[str]:
        """A message if the delay line was noticeably late, but within its limit."""
        worst = max(self._checks()["delay_error"], default=None)
        if worst and _WARNING_LATENESS_S / _MAX_MEAN_LATENESS_S < worst.severity <= 1:
            return [worst.text]
        return []

    def mean_lateness_s(self) -> float:
        """How late the delay line sent a frame on average, over the whole run."""
        totals = [stats for who, (_, stats) in self._last_stats.items() if isinstance(who, int)]
        return sum(each.late_s for each in totals) / max(sum(each.packets for each in totals), 1)

    def allowance_used(self) -> dict[str, float]:
        """For each kind of fault, how much of its allowance the worst case used."""
        return {
            kind: round(max((check.severity for check in checks), default=0.0), 3)
            for kind, checks in self._checks().items()
        }

    def processor_s(self) -> float:
        """The processor time that the nodes and the delay line have used."""
        return sum(totals.ran_s for _, totals in self._last_stats.values())

    def _checks(self) -> Mapping[str, list[_Check]]:
        """Every check of every window, by kind of fault."""
        found: dict[str, list[_Check]] = {
            kind: [] for kind in ("late_nodes", "late_line", "delay_error", "drops", "slow_links")
        }

        def add(kind: str, value: float, limit: float, window: _Window, text: str) -> None:
            found[kind].append(_Check(value / limit / window.allowance, text))

        for (process, window), stats in self._stats.items():
            who = _name(process)
            behind = stats.behind_s / window.length_s
            grace_s = GRACE_S if isinstance(process, int) else self._nodes_grace_s
            cause = _cause(stats, window, self._steal_s[window], self._slowdown)
            text = (
                f"{who} was over {grace_s * 1e3:.0f} ms behind for {min(behind, 1):.1%} of the "
                f"time {window}: {cause}"
            )
            kind = "late_line" if isinstance(process, int) else "late_nodes"
            add(kind, behind, _MAX_BEHIND_FRACTION, window, text)
            if stats.dropped:
                lost = stats.dropped / (stats.dropped + stats.packets)
                text = f"{who} lost {lost:.1%} of its packets {window}, outside any link's queue"
                add("drops", lost, _MAX_DROPPED_FRACTION, window, text)
            if isinstance(process, int):
                late_s = stats.late_s / max(stats.packets, _MIN_FRAMES_FOR_MEAN)
                text = (
                    f"the delay line added {late_s * 1e3:.1f} ms too much to the mean hop "
                    f"{window}: {cause}"
                )
                window_fraction = (window.end_s - window.start_s) / window.length_s
                add("delay_error", late_s * window_fraction, _MAX_MEAN_LATENESS_S, window, text)
        for ((a, b), window), missed_s in self._missed_s.items():
            missed = missed_s / window.length_s
            text = f"the link from {a!r} to {b!r} fell {missed:.1%} short of its rate {window}"
            add(
                "slow_links", missed, _MAX_MISSED_FRACTION, window, f"{text}, though packets waited"
            )
        return found

    def _overlaps(self, since_s: float, until_s: float) -> Iterator[tuple[_Window, float]]:
        """The windows that an interval touches, and the fraction of it that lies in each."""
        for index in range(bisect_right(self._ends_s, since_s), len(self._windows)):
            window = self._windows[index]
            overlap_s = min(until_s, window.end_s) - max(since_s, window.start_s)
            if overlap_s <= 0:
                return
            yield window, overlap_s / (until_s - since_s)


def _name(process: str | int) -> str:
    return "the delay line" if isinstance(process, int) else process


def _cause(stats: ProcessStats, window: _Window, steal_s: float, slowdown: float) -> str:
    """The likely reason why a process was late in a window. `steal_s` is in real seconds."""
    length_s, behind_s = window.length_s * slowdown, stats.behind_s * slowdown
    if stats.ran_s > _OVERLOADED_FRACTION * length_s:
        return "it had more work than one processor can do"
    if steal_s > max(behind_s, _MIN_STEAL_FRACTION * length_s):
        return f"the host of this virtual machine took {steal_s:.1f} s of its processor time"
    if stats.waited_s > max(_MIN_WAITED_PER_BEHIND * behind_s, _MIN_WAITED_FRACTION * length_s):
        return "it was starved of processor time"
    return "the machine paused, or a call blocked"
