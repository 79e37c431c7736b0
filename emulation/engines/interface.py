"""What both engines hand back, and when they take samples.

A run has two parts. In the *set-up*, agents find their routes and neighbours. Time 0 comes when all
of them are ready, and the scenario's times count from there. The rest is divided into *phases*,
within which the scenario changes nothing.
"""

import math
import typing
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from emulation.planning.deployment import Deployment
from hostapps.agent import LinkCounters
from hostapps.node import Reading
from hostapps.stamps import Transit
from topologies.routing.routes import Channel

SET_UP_LIMIT_S = 600.0
"""Ends a run whose agents never get ready. A large overlay may rightly probe for minutes."""
_SAMPLES_PER_S = 10
"""Often enough to draw how rates converge."""
_MAX_RECEIVERS_AT_FULL_RATE = 200
_LARGE_RUN_SAMPLES_PER_S = 2
"""The rate above `_MAX_RECEIVERS_AT_FULL_RATE` receivers, which keeps the run's files small."""


class LinkSample(NamedTuple):
    """The counters of the queue of one channel (a link direction, or a whole shared link)."""

    channel: Channel
    counters: LinkCounters
    sent_packets: int


class Sink(typing.Protocol):
    """Receives a run's samples as they come. A sample's time is that at which it was read.

    The samples of one node or channel come in order of time; those of different ones may
    interleave.
    """

    def stage(self, description: str) -> None:
        """Take a description of what the engine is doing before time 0, to show progress."""

    def node_sample(self, time_s: float, node: str, readings: Sequence[Reading]) -> None: ...

    def transits(self, node: str, transits: Sequence[Transit]) -> None:
        """Take the delays and losses that a receiving node has measured. Each has its own time."""

    def link_samples(self, time_s: float, samples: Sequence[LinkSample]) -> None: ...


@dataclass
class Outcome:
    """What an engine reports at the end of a run, beside the samples."""

    counts: dict[str, int] = field(default_factory=dict)
    """The events that nodes counted from time 0 on, such as control packets, summed by name."""
    set_up_counts: dict[str, int] = field(default_factory=dict)
    """The same for the set-up."""
    set_up_s: float = 0.0
    set_up_stall: str = ""
    """The worst stall in the set-up, in words, if there was one. It may have spoiled a probe."""
    faults: list[str] = field(default_factory=list)
    """Ways in which the machine disturbed the run. Any one makes the run not valid."""
    remedy: str = ""
    """What to try if the run is not valid."""
    warnings: list[str] = field(default_factory=list)
    slowdown: float = 1
    """The real seconds in each second of the run. Samples' times are all the scenario's own."""
    facts: dict[str, object] = field(default_factory=dict)
    """How the engine worked and what it measured of itself, for the summary."""


def samples_per_s(deployment: Deployment) -> int:
    receivers = sum(len(session.receivers) for session in deployment.scenario.sessions)
    return _LARGE_RUN_SAMPLES_PER_S if receivers > _MAX_RECEIVERS_AT_FULL_RATE else _SAMPLES_PER_S


def sample_times_s(deployment: Deployment) -> list[float]:
    """When to sample: at a steady pace, and at the start, middle and end of each phase."""
    per_s = samples_per_s(deployment)
    times = [index / per_s for index in range(math.ceil(deployment.scenario.duration_s * per_s))]
    for start_s, end_s in deployment.timeline.phases():
        times += [start_s, (start_s + end_s) / 2, end_s]
    return sorted({round(time_s, 6) for time_s in times})
