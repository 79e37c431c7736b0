"""The suite's cases, and how each is adapted to a protocol. See docs/guides/evaluate.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from emulation.planning.selection import ProtocolSource, Settings, errors_in, select
from emulation.sweeping.grid import Grid, make_grid
from emulation.sweeping.values import MAX_RUNS
from hostapps.agent import Delivery, Protocol
from hostapps.protocols import protocol_names
from topologies import Scenario, load
from topologies.errors import InputError, suggestion_or_list
from topologies.files.text import fold

CASES = (
    "rfc8867-5.1-50ms",
    "rfc8867-5.1-100ms",
    "rfc8867-5.2",
    "rfc8867-5.3",
    "rfc8867-5.4",
    "rfc8867-5.5",
    "rfc8867-5.6-300ms",
    "rfc8867-5.6-1s",
    "rfc8867-5.8",
    "hard-slow-joiner",
    "hard-crowd",
    "hard-round-trips",
    "hard-random-loss",
    "hard-slow-uplinks",
    "hard-relay-leaves",
    "hard-deep-cut",
    "hard-layers",
)
"""Bundled scenarios, in the scorecard's order. None names a protocol or an objective."""

_RESERVED_KEYS = {
    "protocol": "name the protocols as arguments",
    "protocol.name": "name the protocols as arguments",
    "seed": "give seeds with --seeds",
}
"""Settings that would silently override an argument, each with what to do instead."""


@dataclass(frozen=True)
class Entry:
    """One case with one protocol: a row of the scorecard."""

    case: str
    protocol: str
    description: str
    delivery: Delivery
    objective: str | None
    has_tcp: bool
    skipped: str | None
    """Why it is not run, if it is not."""

    @property
    def labels(self) -> dict[str, str]:
        """The settings by which the sweep names this entry's runs."""
        return {"case": self.case, "protocol": self.protocol}


def choose_cases(patterns: Sequence[str]) -> list[str]:
    """The cases that match any of the names, in which `*` stands for any text. With none, all."""
    chosen: set[str] = set()
    for pattern in (part.strip() for text in patterns for part in text.split(",")):
        if not (matches := [case for case in CASES if fnmatchcase(case, pattern.lower())]):
            cause = f"there is no case {pattern!r}{suggestion_or_list(pattern, CASES)}"
            raise InputError(cause, place="--case")
        chosen.update(matches)
    return [case for case in CASES if case in chosen or not patterns]


def plan_suite(
    sources: Sequence[ProtocolSource],
    cases: Sequence[str],
    seeds: list[int],
    engine: str,
    settings: Settings,
    slowdown: float | None = None,
) -> tuple[list[Entry], Grid]:
    """Check every case with every protocol. Returns all entries, and the grid of those to be run.

    Raises:
        InputError: A protocol or a setting is wrong, or there is nothing to run.
    """
    for key in settings:
        if advice := _RESERVED_KEYS.get(key.strip().lower()):
            raise InputError(advice, place=f"--set {key}")
    entries, points, notes = [], [], []
    for source, protocol in _load_protocols(sources):
        for case in cases:
            adapted = {**_adaptation(load(case), protocol), **settings}
            with errors_in(case):
                selection = select(case, source, adapted)
            scenario = selection.scenario
            entry = Entry(
                case,
                protocol.name,
                scenario.description,
                scenario.sessions[0].delivery,
                selection.objective.name,
                has_tcp=bool(scenario.tcp_flows),
                skipped=_reason_to_skip(scenario, engine, slowdown),
            )
            entries.append(entry)
            if not entry.skipped:
                grid = make_grid(case, {}, seeds, engine, source, adapted, slowdown)
                points.append(replace(grid.points[0], settings=entry.labels))
                notes += grid.notes
    if not points:
        cause = f"nothing is left to run. {entries[0].case} is skipped: {entries[0].skipped}"
        raise InputError(cause, place="--case")
    if (runs := len(points) * len(seeds)) > MAX_RUNS:
        raise InputError(f"that makes {runs:,} runs; the most is {MAX_RUNS:,}", place="--seeds")
    return entries, Grid("evaluation", engine, points, seeds, list(dict.fromkeys(notes)), slowdown)


def _load_protocols(sources: Sequence[ProtocolSource]) -> list[tuple[ProtocolSource, Protocol]]:
    """Pair each name, file or object with its protocol. Their names must differ."""
    by_name: dict[str, tuple[ProtocolSource, Protocol]] = {}
    known = protocol_names()
    for source in sources:
        is_name = isinstance(source, str) and Path(source).suffix.lower() != ".py"
        if is_name and fold(source) not in map(fold, known):
            hint = suggestion_or_list(str(source), known)
            raise InputError(f"{source!r} is neither a protocol nor a .py file{hint}")
        protocol = select(CASES[0], source).protocol  # The first case is unicast, which all serve.
        if protocol.name in by_name:
            raise InputError(
                f"two of the protocols are named {protocol.name!r}; rename or drop one"
            )
        by_name[protocol.name] = source, protocol
    return list(by_name.values())


def _adaptation(scenario: Scenario, protocol: Protocol) -> Settings:
    """Settings that switch a case to the protocol's first delivery, if it lacks the case's."""
    if all(session.delivery in protocol.deliveries for session in scenario.sessions):
        return {}
    # A case with parents is an overlay, so here it becomes multicast, which takes no `parent`.
    return {"sessions.*.delivery": protocol.deliveries[0], "sessions.*.receivers.*.parent": None}


def _reason_to_skip(scenario: Scenario, engine: str, slowdown: float | None) -> str | None:
    if scenario.tcp_flows and engine != "mininet":
        return "TCP needs the mininet engine"
    if scenario.tcp_flows and slowdown not in (None, 1):
        return "TCP cannot be slowed down"
    if any(session.layers_mbps and session.delivery == "overlay" for session in scenario.sessions):
        return "an overlay's stream has no layers"
    return None
