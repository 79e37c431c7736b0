"""The grid: every combination of values, each resolved and checked before anything runs."""

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from emulation.api.check import check
from emulation.engines.mininet import check_slowdown
from emulation.engines.mininet.namespaces.launch import pack
from emulation.planning.deployment import Deployment
from emulation.planning.selection import (
    ProtocolSource,
    ScenarioSource,
    Selection,
    Settings,
    errors_in,
    select,
)
from emulation.sweeping.runner import ProtocolFile
from emulation.sweeping.values import (
    MAX_RUNS,
    Seeds,
    format_settings,
    label,
    read_seeds,
    read_values,
)
from hostapps.agent import Protocol
from topologies import Scenario, to_yaml
from topologies.errors import InputError
from topologies.files.text import fold

_PROTOCOL_KEYS = ("protocol", "protocol.name")
"""Both choose the protocol."""


@dataclass(frozen=True)
class Point:
    """One combination of values. It is run once with each seed."""

    settings: dict[str, str]
    """The label of each varied key's value."""
    experiment: bytes
    """The scenario and any protocol of the user's own, packed so that they need no file."""
    fingerprint: str
    """A hash that is equal for points which run the same experiment."""


@dataclass(frozen=True)
class Grid:
    """A whole sweep, checked and ready to run: every point with every seed."""

    name: str
    engine: str
    points: list[Point]
    seeds: list[int]
    notes: list[str]
    slowdown: float | None = None
    """None for `auto`. It is no part of an experiment, so a sweep may resume with another."""


def make_grid(
    scenario: ScenarioSource,
    vary: Mapping[str, object],
    seeds: Seeds | None,
    engine: str,
    protocol: ProtocolSource | None,
    settings: Settings,
    slowdown: float | None = None,
) -> Grid:
    """Build and check the scenario of every combination. The arguments are those of `sweep`.

    Raises:
        InputError: A key, value or seed is wrong, or there are too many runs.
    """
    _check_keys(vary, settings, has_protocol=protocol is not None, has_seeds=seeds is not None)
    axes = {key.strip(): read_values(key, values) for key, values in vary.items()}
    seed_list = [] if seeds is None else read_seeds(seeds)
    if (runs := math.prod(map(len, axes.values())) * (len(seed_list) or 1)) > MAX_RUNS:
        raise InputError(f"that makes {runs:,} runs; a sweep has at most {MAX_RUNS:,}")
    points: list[Point] = []
    notes: list[str] = []
    first_by_fingerprint: dict[str, Point] = {}
    for labels in product(*axes.values()):
        named = dict(zip(axes, labels, strict=True))
        values = {key: axes[key][text] for key, text in named.items()}
        point, selection = _make_point(scenario, protocol, {**settings, **values}, named, slowdown)
        points.append(point)
        notes += [*selection.scenario.notes, *selection.notes]
        if (twin := first_by_fingerprint.setdefault(point.fingerprint, point)) is not point:
            this, other = format_settings(named), format_settings(twin.settings)
            notes.append(f"{this} is the same experiment as {other}")
    last = selection.scenario
    notes = list(dict.fromkeys(notes))
    return Grid(last.name, engine, points, seed_list or [last.seed], notes, slowdown)


def _check_keys(
    vary: Mapping[str, object], settings: Settings, *, has_protocol: bool, has_seeds: bool
) -> None:
    """Refuse a key that is given in two ways, since one would silently override the other."""
    given = {_canonical_key(key): "--set" for key in settings}
    if has_seeds and "seed" in given:
        raise InputError("--set gives the seed too; leave one out", place="--seeds")
    if has_protocol:
        given["protocol"] = "--protocol"
    for key in vary:
        if _canonical_key(key) == "seed":
            raise InputError("give seeds with --seeds", place=f"--vary {key}")
        if other := given.get(_canonical_key(key)):
            raise InputError(f"{other} gives it too; leave one out", place=f"--vary {key}")
        given[_canonical_key(key)] = "another --vary"


def _canonical_key(key: str) -> str:
    """Spell a dotted key in one way, so that keys can be compared.

    Keys of three or more parts keep their letter case: they may name sessions and nodes.
    """
    key = key.strip()
    if key.lower() in _PROTOCOL_KEYS:
        return "protocol"
    return key if key.count(".") > 1 else fold(key)


def _make_point(
    source: ScenarioSource,
    protocol: ProtocolSource | None,
    settings: dict[str, object],
    named: dict[str, str],
    slowdown: float | None,
) -> tuple[Point, Selection]:
    """Resolve and check one combination. `named` has the labels of its varied values."""
    for key in named:
        value = settings[key]
        # A name or a file acts as --protocol does. A mapping or null is an ordinary setting.
        is_name = isinstance(value, str | Path | Protocol) and not re.match(r"\{|null$", named[key])
        if _canonical_key(key) == "protocol" and is_name:
            protocol = value if isinstance(value, Protocol) else named[key]
            del settings[key]
    try:
        with errors_in(source):
            selection = select(source, protocol, settings)
            check(selection.scenario, protocol=selection.protocol)
        if slowdown:
            check_slowdown(
                slowdown, Deployment(selection.scenario, selection.protocol, selection.options)
            )
    except InputError as error:
        if named:
            error.cause += f" (with {format_settings(named)})"
        raise
    own = _own_protocol(protocol)
    fingerprint = _fingerprint(selection.scenario, own)
    return Point(named, pack((selection.scenario, own)), fingerprint), selection


def _own_protocol(protocol: ProtocolSource | None) -> Protocol | ProtocolFile | None:
    """The user's own protocol in a form that can be sent, or None if its name is enough."""
    if protocol is None or isinstance(protocol, Protocol):
        return protocol
    path = Path(protocol)
    is_file = isinstance(protocol, Path) or path.suffix.lower() == ".py"
    return ProtocolFile(path.name, path.read_bytes()) if is_file else None


def _fingerprint(scenario: Scenario, own: Protocol | ProtocolFile | None) -> str:
    """Hash all that shapes a run, except its seed and the code of Python objects.

    Saved sweeps hold these hashes: a change to what is hashed keeps them from resuming.
    """
    bare = scenario.model_copy(update={"seed": 0, "notes": (), "description": ""})
    utilities = [label(r.utility) for session in scenario.sessions for r in session.receivers]
    source = own.source if isinstance(own, ProtocolFile) else b""
    return hashlib.sha256(ascii([to_yaml(bare), utilities, source]).encode()).hexdigest()
