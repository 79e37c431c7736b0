"""Whether the machine, and not the protocol, shaped a run's result.

A machine is never perfectly prompt, so only what could have moved a rate counts. Measured rates
are means over the second half of a phase: those stretches are judged strictly, each by itself.
The set-up and first halves only lead up to them, and are allowed `_LEAD_UP_FACTOR` times as much.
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

_MOST_BEHIND = 0.03
"""The share of time for which a process may be more than `GRACE_S` behind its work."""
_MOST_DROPPED = 0.005
_MOST_MISSED = 0.02
"""The share of its capacity that a link may fail to use while packets wait."""
_MOST_MEAN_LATENESS_S = 0.001
_PROMISED_LATENESS_S = 0.0005
"""A hop that is later on average, but not enough to move a rate, draws a warning."""
_FEWEST_FRAMES_FOR_A_MEAN = 200
_LEAD_UP_FACTOR = 5
_SHORTEST_STRETCH_S = 0.5
"""A shorter one is judged as if it were this long, or the least hiccup would fill it."""
_CAPACITY_CHANGE_S = 0.25


class Health(NamedTuple):
    """A process's totals since it began."""

    behind_s: float = 0.0
    packets: float = 0
    dropped: float = 0
    ran_s: float = 0.0
    waited_s: float = 0.0
    """Ready to run, with no processor free."""
    late_s: float = 0.0
    """The delay line's lateness, summed over its packets."""


class _Stretch(NamedTuple):
    start_s: float
    end_s: float
    measured: bool

    @property
    def length_s(self) -> float:
        return max(self.end_s - self.start_s, _SHORTEST_STRETCH_S)

    @property
    def allowance(self) -> float:
        return 1 if self.measured else _LEAD_UP_FACTOR

    def __str__(self) -> str:
        return "during set-up" if self.end_s <= 0 else f"from {self.start_s:g} to {self.end_s:g} s"


class _Finding(NamedTuple):
    severity: float
    """1 is the most that is allowed."""
    text: str


class Judge:
    """Takes a run's self-measurements as they come. A process of None is the delay line."""

    def __init__(
        self,
        deployment: Deployment,
        set_up_s: float,
        largest_frame_bytes: int,
        nodes_grace_s: float = GRACE_S,
    ) -> None:
        self._nodes_grace_s = nodes_grace_s
        self._timeline = deployment.timeline
        self._frame_bytes = largest_frame_bytes
        self._stretches = [_Stretch(-set_up_s - 0.1, 0.0, False)]
        for start_s, end_s in self._timeline.phases():
            middle_s = (start_s + end_s) / 2
            self._stretches += [_Stretch(start_s, middle_s, False), _Stretch(middle_s, end_s, True)]
        self._ends_s = [stretch.end_s for stretch in self._stretches]
        self._changes_s = sorted({e.at_s for e in deployment.scenario.events if e.link})
        self._capacities = [self._timeline.capacities_mbps(t) for t in (-1.0, *self._changes_s)]
        self._last_health: dict[str | None, tuple[float, Health]] = {}
        self._health: dict[tuple[str | None, _Stretch], Health] = defaultdict(Health)
        self._last_counters: dict[Channel, tuple[float, LinkCounters]] = {}
        self._missed_s: dict[tuple[Channel, _Stretch], float] = defaultdict(float)
        self._last_stolen: tuple[float, float] | None = None
        self._stolen_s: dict[_Stretch, float] = defaultdict(float)

    def stolen(self, time_s: float, total_s: float) -> None:
        """How long the host of a virtual machine has kept its processors from it, in all."""
        since_s, before_s = self._last_stolen or (time_s, total_s)
        self._last_stolen = time_s, total_s
        for stretch, share in self._overlaps(since_s, time_s):
            self._stolen_s[stretch] += share * (total_s - before_s)

    def health(self, time_s: float, process: str | None, totals: Health) -> None:
        since_s, before = self._last_health.get(process, (self._stretches[0].start_s, Health()))
        self._last_health[process] = (time_s, totals)
        for stretch, share in self._overlaps(since_s, time_s):
            sums = zip(self._health[process, stretch], totals, before, strict=True)
            self._health[process, stretch] = Health(*(s + share * (a - b) for s, a, b in sums))

    def link_samples(self, time_s: float, samples: Sequence[LinkSample]) -> None:
        """A queue must send what it held at the last sample, as far as its rate allows."""
        for channel, counters in samples:
            since_s, before = self._last_counters.get(channel, (time_s, counters))
            self._last_counters[channel] = (time_s, counters)
            era = bisect_right(self._changes_s, time_s)
            settled = era == bisect_right(self._changes_s, since_s - _CAPACITY_CHANGE_S)
            if before.backlog_bytes and settled and self._capacities[era][channel]:
                rate = bytes_per_s(self._capacities[era][channel])
                owed_bytes = min(before.backlog_bytes, rate * (time_s - since_s))
                sent_bytes = counters.sent_bytes - before.sent_bytes
                missed_s = (owed_bytes - sent_bytes - self._frame_bytes) / rate
                for stretch, share in self._overlaps(since_s, time_s) if missed_s > 0 else ():
                    self._missed_s[channel, stretch] += share * missed_s

    def faults(self) -> list[str]:
        """The worst case of each kind of fault."""
        worst = (max(findings, default=None) for findings in self._findings().values())
        return [finding.text for finding in worst if finding and finding.severity > 1]

    def warnings(self) -> list[str]:
        worst = max(self._findings()["delay_error"], default=None)
        if worst and _PROMISED_LATENESS_S / _MOST_MEAN_LATENESS_S < worst.severity <= 1:
            return [worst.text]
        return []

    def mean_lateness_s(self) -> float:
        """Of the delay line, over the whole run."""
        _, totals = self._last_health.get(None, (0.0, Health()))
        return totals.late_s / max(totals.packets, 1)

    def allowance_used(self) -> dict[str, float]:
        """For each kind of fault, how much of its allowance the worst case used."""
        return {
            kind: round(max((finding.severity for finding in findings), default=0.0), 3)
            for kind, findings in self._findings().items()
        }

    def processor_s(self) -> float:
        return sum(totals.ran_s for _, totals in self._last_health.values())

    def _findings(self) -> Mapping[str, list[_Finding]]:
        found: dict[str, list[_Finding]] = {
            kind: [] for kind in ("late_nodes", "late_line", "delay_error", "drops", "slow_links")
        }

        def add(kind: str, value: float, limit: float, stretch: _Stretch, text: str) -> None:
            found[kind].append(_Finding(value / limit / stretch.allowance, text))

        for (process, stretch), health in self._health.items():
            who = process or "the delay line"
            behind = health.behind_s / stretch.length_s
            grace_s = GRACE_S if process is None else self._nodes_grace_s
            cause = _cause(health, stretch, self._stolen_s[stretch])
            text = (
                f"{who} was over {grace_s * 1e3:.0f} ms behind for {min(behind, 1):.1%} of the "
                f"time {stretch}: {cause}"
            )
            add(
                "late_line" if process is None else "late_nodes",
                behind,
                _MOST_BEHIND,
                stretch,
                text,
            )
            if health.dropped:
                lost = health.dropped / (health.dropped + health.packets)
                text = f"{who} lost {lost:.1%} of its packets {stretch}, outside any link's queue"
                add("drops", lost, _MOST_DROPPED, stretch, text)
            if process is None:
                late_s = health.late_s / max(health.packets, _FEWEST_FRAMES_FOR_A_MEAN)
                text = (
                    f"the delay line added {late_s * 1e3:.1f} ms too much to the mean hop "
                    f"{stretch}: {cause}"
                )
                filled = (stretch.end_s - stretch.start_s) / stretch.length_s
                add("delay_error", late_s * filled, _MOST_MEAN_LATENESS_S, stretch, text)
        for ((a, b), stretch), missed_s in self._missed_s.items():
            missed = missed_s / stretch.length_s
            text = f"the link from {a!r} to {b!r} fell {missed:.1%} short of its rate {stretch}"
            add("slow_links", missed, _MOST_MISSED, stretch, f"{text}, though packets waited")
        return found

    def _overlaps(self, since_s: float, until_s: float) -> Iterator[tuple[_Stretch, float]]:
        """The stretches that an interval touches, and the share of it that lies in each."""
        for index in range(bisect_right(self._ends_s, since_s), len(self._stretches)):
            stretch = self._stretches[index]
            overlap_s = min(until_s, stretch.end_s) - max(since_s, stretch.start_s)
            if overlap_s <= 0:
                return
            yield stretch, overlap_s / (until_s - since_s)


def _cause(health: Health, stretch: _Stretch, stolen_s: float) -> str:
    if health.ran_s > 0.5 * stretch.length_s:
        return "it had more work than one processor can do. Lower the rates or raise packet_size"
    if stolen_s > max(health.behind_s, 0.02 * stretch.length_s):
        return (
            f"the host of this virtual machine took {stolen_s:.1f} s of its processor time. "
            "Run it again when the host is less busy"
        )
    if health.waited_s > max(0.5 * health.behind_s, 0.01 * stretch.length_s):
        return "it was starved of processor time. Stop other work, or lower the rates"
    return "the machine paused, or a call blocked. Run it again"
