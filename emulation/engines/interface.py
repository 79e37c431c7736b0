"""What every engine takes and gives."""

import math
import os
import typing
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from emulation.planning.deployment import Deployment
from hostapps.agent import LinkCounters
from hostapps.node import Reading
from topologies.routing.routes import Channel


class LinkSample(NamedTuple):
    channel: Channel
    counters: LinkCounters


class Sink(typing.Protocol):
    """Takes samples as they come. Times count from the first join, and are those of the reading.

    One node's or channel's samples come in order of time; different ones may interleave.
    """

    def stage(self, description: str) -> None:
        """What the engine is doing before time 0, for a progress display."""

    def node_sample(self, time_s: float, node: str, readings: Sequence[Reading]) -> None: ...

    def link_samples(self, time_s: float, samples: Sequence[LinkSample]) -> None: ...


@dataclass
class Outcome:
    counts: dict[str, int] = field(default_factory=dict)
    """The sum of all nodes' counts from time 0 on."""
    set_up_counts: dict[str, int] = field(default_factory=dict)
    set_up_s: float = 0.0
    faults: list[str] = field(default_factory=list)
    """Ways in which the machine shaped the result. Any one makes the run not valid."""
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, object] = field(default_factory=dict)
    """How the engine worked and what it measured of itself, for the summary."""


SET_UP_LIMIT_S = 600.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def sample_times_s(deployment: Deployment) -> list[float]:
    """When to sample: at a steady pace, and at the start, middle and end of each phase."""
    scenario = deployment.scenario
    receivers = sum(len(session.receivers) for session in scenario.sessions)
    per_s = 10 if receivers <= 200 else 2
    times = [index / per_s for index in range(math.ceil(scenario.duration_s * per_s))]
    for start_s, end_s in deployment.timeline.phases():
        times += [start_s, (start_s + end_s) / 2, end_s]
    return sorted({round(time_s, 6) for time_s in times})
