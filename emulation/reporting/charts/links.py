"""A link's values in one phase, and the changes that begin a phase, in words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from emulation.reporting.charts.placement import Point
from emulation.screen import short_list
from topologies.entries.events import Event, link_values
from topologies.entries.link import Link, QueueTime
from topologies.model.changes import memberships
from topologies.model.scenario import Scenario
from topologies.model.timeline import Timeline

_MAX_CHANGES_NAMED = 3
"""How many of the changes that begin one phase are named. The text must fit in a table's cell."""
_PROPAGATION = {
    "delay_s": (1e3, " ms delay"),
    "jitter_s": (1e3, " ms jitter"),
    "loss": (100, "% loss"),
}
"""The factor and the words with which each of these values of a link is written."""
_AQM_NAMES = {"red": "RED", "codel": "CoDel"}


class LinkState(NamedTuple):
    """A link in one phase. The page's scripts read its fields by these names."""

    label: str
    """Its capacity or, where they differ, each direction's with an arrow. `~` marks a mean."""
    facts: Sequence[str]
    """All its values: one line for both directions, or one for each."""
    failed_directions: int


def link_states(
    timeline: Timeline,
    links: Sequence[Link],
    positions: Mapping[str, Point],
    start_s: float,
    end_s: float,
) -> Iterator[LinkState]:
    """Describe each of the links in a phase. `positions` are to scale, with y downwards."""
    routes, failed = timeline.routes, timeline.failed_channels(start_s)
    capacities_mbps = timeline.capacities_mbps(start_s, end_s - start_s)
    changed = {c.hop: c.link for c in timeline.link_changes if c.at_s <= start_s}
    for link in links:
        hops, labels, facts = (link.between, link.between[::-1]), [], []
        for a, b in hops:
            direction, channel = changed.get((a, b), routes.links[a][b]), routes.channel(a, b)
            mbps = capacities_mbps[channel]
            label = f"~{float(f'{mbps:.3g}'):g}" if direction.trace else f"{mbps:.5g}"
            labels.append("failed" if channel in failed else label)
            capacity = "failed" if channel in failed else f"{label} Mbit/s"
            facts.append(", ".join([capacity, *_values(direction)]))
        if labels[0] != labels[1]:
            arrows = (_arrow(positions[a], positions[b]) for a, b in hops)
            labels = [arrow + label for arrow, label in zip(arrows, labels, strict=True)]
        if facts[0] != facts[1]:
            facts = [f"{a} → {b}: {text}" for (a, b), text in zip(hops, facts, strict=True)]
        yield LinkState(
            " ".join(dict.fromkeys(labels)),
            list(dict.fromkeys(facts)),
            sum(routes.channel(*hop) in failed for hop in hops),
        )


def changes_by_time(scenario: Scenario) -> dict[float, str]:
    """Say in words what begins each phase but the first, by the phase's start in seconds."""
    changes: dict[float | None, list[str]] = defaultdict(list)
    for event in scenario.events:
        if event.link:
            name = (" → " if event.one_way else " - ").join(event.link)
            changes[event.at_s].append(f"{name} {' and '.join(_outcomes(event))}")
        elif event.crash:
            changes[event.at_s].append(f"{event.crash} crashes")
    for (session, host), spans in memberships(scenario.sessions, scenario.events).items():
        for number, (join_s, leave_s) in enumerate(spans):
            changes[join_s].append(f"{host} {'rejoins' if number else 'joins'} {session}")
            changes[leave_s].append(f"{host} leaves {session}")
    for kind, flows in (("cross traffic", scenario.cross_traffic), ("TCP", scenario.tcp_flows)):
        for flow in flows:
            changes[flow.start_s].append(f"{kind} to {flow.destination} starts")
            changes[flow.stop_s].append(f"{kind} to {flow.destination} stops")
    return {
        time_s: short_list(texts, _MAX_CHANGES_NAMED) for time_s, texts in changes.items() if time_s
    }


def _outcomes(event: Event) -> Iterator[str]:
    for name, value in link_values(event).items():
        if name in _PROPAGATION:
            yield f"gets {_propagation(name, value)}"
        else:
            yield f"becomes {value:g} Mbit/s" if value else "fails"


def _values(direction: Link) -> Iterator[str]:
    """One direction's values but its capacity. Most that have their default are left out."""
    if direction.trace:
        yield "the phase's mean of a trace"
    yield f"{direction.duplex} duplex"
    for name in _PROPAGATION:
        if (value := getattr(direction, name)) or name == "delay_s":
            yield _propagation(name, value)
    if direction.loss and direction.loss_burst:
        yield f"in bursts of {direction.loss_burst:g}"
    if isinstance(queue := direction.queue, QueueTime):
        yield f"a queue of {1e3 * queue.time_s:g} ms"
    elif queue:
        yield f"a queue of {queue:,} packets"
    if direction.aqm in _AQM_NAMES:
        yield _AQM_NAMES[direction.aqm] + " with ECN" * direction.ecn


def _propagation(name: str, value: float) -> str:
    factor, words = _PROPAGATION[name]
    return f"{factor * value:g}{words}"


def _arrow(start: Point, end: Point) -> str:
    """The arrow that points most nearly from one position to the other."""
    dx, dy = end[0] - start[0], end[1] - start[1]
    return "←→"[dx > 0] if abs(dx) > abs(dy) else "↑↓"[dy > 0]
