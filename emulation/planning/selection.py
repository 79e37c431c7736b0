"""From what a user named to a scenario, a protocol with its options, and an objective.

The protocol is the one given, else the scenario's, else a bundled one that serves the sessions.
The objective is the one given, else the scenario's, else the protocol's aim (the objective that it
is designed to reach), else `utility`.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import ValidationError

from hostapps.agent import Delivery, OnlyWith, Options, Protocol
from hostapps.protocols import (
    ProtocolLoadError,
    bundled_protocol_names,
    find_protocol,
    load_protocol_file,
    protocol_names,
)
from hostapps.units import parse_time_s
from topologies.entries.base import first_error, keys_of
from topologies.entries.session import Session
from topologies.errors import InputError, format_key_path, suggestion, suggestion_or_list
from topologies.files.text import fold
from topologies.io.reader import load
from topologies.model.scenario import Choice, Scenario

ScenarioSource = str | Path | Scenario
ProtocolSource = str | Path | Protocol
Settings = Mapping[str, object]
"""Changes to a scenario by dotted key, as `--set` makes them."""

_DEFAULT_OBJECTIVE = "utility"


@dataclass(frozen=True)
class Selection:
    """What a run will use, with every default filled in."""

    scenario: Scenario
    """With the chosen protocol's name and options."""
    protocol: Protocol
    options: Options
    objective: Choice
    notes: tuple[str, ...]
    """What the user should know of the choice, such as options that have no effect."""

    @property
    def unused_options(self) -> list[str]:
        """The keys of the options, set or not, that have no effect beside the others' values."""
        fields = type(self.options).model_fields
        return [fields[name].alias or name for name in fields if _lacking(self.options, name)]


def select(
    source: ScenarioSource, protocol: ProtocolSource | None = None, settings: Settings | None = None
) -> Selection:
    """Load a scenario, and choose its protocol, the protocol's options and the objective.

    Only the argument `protocol` can name a file of protocol code. A scenario can name only an
    installed protocol, so a scenario from someone else cannot bring protocol code with it.
    """
    given = _given_protocol(protocol)
    scenario, notes = _load(source, settings, "protocol", given.name if given else None)
    name = scenario.protocol.name
    chosen = given or (_named_protocol(name) if name else _default_protocol(scenario))
    if given and given.name in protocol_names() and given is not _named_protocol(given.name):
        notes += (f"this is not the installed {given.name}, which the saved scenario would run",)
    options = _checked_options(chosen, scenario.protocol.options)
    notes += tuple(_options_without_effect(options))
    changes = {
        "protocol": scenario.protocol.model_copy(update={"name": chosen.name}),
        "sessions": tuple(
            _adapt_session(session, chosen, scenario) for session in scenario.sessions
        ),
    }
    objective = _merge_objective(scenario.objective, chosen.objective(options))
    return Selection(scenario.model_copy(update=changes), chosen, options, objective, notes)


def select_objective(
    source: ScenarioSource, objective: str | None = None, settings: Settings | None = None
) -> tuple[Scenario, Choice]:
    """Load a scenario and choose its objective, for solving without a run.

    The protocol matters only for its aim, so it need not serve the sessions.
    """
    scenario, _ = _load(source, settings, "objective", objective)
    aim: Mapping[str, object] = {"name": _DEFAULT_OBJECTIVE}
    name = scenario.protocol.name
    # A protocol that is not installed is an error only if the objective has to come from it.
    if name and (fold(name) in map(fold, protocol_names()) or not scenario.objective.name):
        protocol = _named_protocol(name)
        aim = protocol.objective(_checked_options(protocol, scenario.protocol.options))
    return scenario, _merge_objective(scenario.objective, aim)


@contextmanager
def errors_in(source: ScenarioSource, from_s: float = 0.0) -> Iterator[None]:
    """Add the scenario's file, and the start of a later phase, to errors that do not know them."""
    try:
        yield
    except InputError as error:
        if from_s:
            error.cause = f"from {from_s:g} s on, {error.cause}"
        if not (error.file or error.place.startswith("--") or isinstance(source, Scenario)):
            error.file = str(source)
        raise


def with_unit(time: str | float) -> str:
    """Return a time as text for the scenario's reader. From Python, a bare number is seconds."""
    return time if isinstance(time, str) else f"{time}s"


def moment_s(at: str | float) -> float:
    """Parse the time that `--at` names into seconds, or raise `InputError`."""
    try:
        at_s = parse_time_s(with_unit(at))
    except ValueError as error:
        raise InputError(str(error), place="--at") from None
    if at_s < 0:
        raise InputError(f"the time {at} is before the start", place="--at")
    return at_s


def split_settings(settings: Settings | None, key: str) -> tuple[dict[str, object], Settings]:
    """Split settings into those below a top-level key, such as `protocol.step`, and the others."""
    below = {k: v for k, v in (settings or {}).items() if k.strip().lower().startswith(f"{key}.")}
    return below, {k: v for k, v in (settings or {}).items() if k not in below}


def usable_protocols(names: Iterable[str]) -> dict[str, Protocol]:
    """Load the named protocols, skipping any that fail: a broken plug-in must hide no other."""
    protocols = {}
    for name in names:
        with suppress(ProtocolLoadError):
            protocols[name] = find_protocol(name)
    return protocols


def _load(
    source: ScenarioSource, settings: Settings | None, key: str, name: str | None
) -> tuple[Scenario, tuple[str, ...]]:
    """Load a scenario with `name` as its `key`, which is "protocol" or "objective".

    If that replaces another name, the old one's options are dropped, except those that every
    protocol has. The settings below `key` are applied afterwards, so that they reach the new one.
    Returns the scenario, and a note if options were dropped.
    """
    own, others = split_settings(settings, key)
    scenario = load(source, others)
    renamed = [own.pop(k) for k in list(own) if k.strip().lower() == f"{key}.name"]
    name = name or (str(renamed[-1] or "") if renamed else None)
    old: Choice = getattr(scenario, key)
    notes: tuple[str, ...] = ()
    if name and fold(name) != fold(old.name):
        kept = {k: v for k, v in old.options.items() if not old.name or k in Options.model_fields}
        if dropped := [option for option in old.options if option not in kept]:
            notes = (f"{name} runs without the options set for {old.name}: {', '.join(dropped)}",)
        scenario = scenario.model_copy(update={key: Choice(name=name, **kept)})
    return load(scenario, own), notes


def _given_protocol(source: ProtocolSource | None) -> Protocol | None:
    """The protocol that the caller gave, as an object, a `.py` file or a name."""
    if source is None or isinstance(source, Protocol):
        return source
    path = Path(source)
    if isinstance(source, str) and path.suffix.lower() != ".py":
        return _named_protocol(source, place="--protocol")
    if not path.is_file():
        raise InputError("no such protocol file", file=str(source))
    try:
        return load_protocol_file(path)
    except ProtocolLoadError as error:
        raise InputError(str(error), file=str(source)) from error


def _named_protocol(name: str, place: str = "protocol.name") -> Protocol:
    """The bundled or installed protocol of this name, in any letter case."""
    names = protocol_names()
    known = {fold(known): known for known in names}.get(fold(name))
    if known is None:
        hint = suggestion(name, names) or f"; choose from {', '.join(names)}."
        own = "One of your own runs only when it is given as --protocol FILE.py"
        raise InputError(f"unknown protocol {name!r}{hint} {own}", place=place)
    try:
        return find_protocol(known)
    except ProtocolLoadError as error:
        raise InputError(f"cannot load the protocol {name!r}: {error}", place=place) from error


def _needed_deliveries(scenario: Scenario) -> set[Delivery]:
    """The deliveries that a protocol must serve. A session of one receiver fits any delivery."""
    return {session.delivery for session in scenario.sessions if len(session.receivers) > 1}


def _default_protocol(scenario: Scenario) -> Protocol:
    """A bundled protocol that serves the sessions, and if possible aims at the objective."""
    needed = _needed_deliveries(scenario)
    wanted = scenario.objective.name or _DEFAULT_OBJECTIVE
    deliveries = needed or {scenario.sessions[0].delivery}

    def mismatch(protocol: Protocol) -> tuple[bool, bool, bool]:
        """Prefer the wanted objective, then a protocol made for this delivery, then `utility`."""
        aim = protocol.objective(protocol.options()).get("name")
        return aim != wanted, protocol.deliveries[0] not in deliveries, aim != _DEFAULT_OBJECTIVE

    bundled = usable_protocols(bundled_protocol_names()).values()
    capable = [protocol for protocol in bundled if needed <= set(protocol.deliveries)]
    if not capable:
        cause = f"no protocol serves {' and '.join(sorted(needed))} delivery in one run"
        raise InputError(cause, place="sessions")
    return min(capable, key=mismatch)


def _adapt_session(session: Session, protocol: Protocol, scenario: Scenario) -> Session:
    """Return the session with a delivery that the protocol serves, or raise `InputError`.

    A session with one receiver is unicast, so it can take any delivery.
    """
    if session.delivery in protocol.deliveries:
        return session
    if len(session.receivers) == 1:
        receivers = (session.receivers[0].model_copy(update={"parent": None}),)
        unicast = {"delivery": protocol.deliveries[0], "tree": "given", "max_degree": None}
        return session.model_copy(update=unicast | {"receivers": receivers})
    needed = _needed_deliveries(scenario)
    protocols = usable_protocols(protocol_names())
    capable = [name for name, other in protocols.items() if needed <= set(other.deliveries)]
    advice = (
        f"use {' or '.join(capable)}" if capable else "no protocol serves this mix of deliveries"
    )
    raise InputError(
        f"{protocol.name} serves {' and '.join(protocol.deliveries)} delivery, but session "
        f"{session.name!r} is {session.delivery}; {advice}",
        place="protocol",
    )


def _checked_options(protocol: Protocol, given: Mapping[str, object]) -> Options:
    """Validate a protocol's options, or raise `InputError` that names the wrong key."""
    known = keys_of(protocol.options)
    read = dict(given)
    for key, value in given.items():
        if key in known:
            read[key] = _match_literal(value, protocol.options.model_fields[known[key]].annotation)
        elif protocol.options.model_config.get("extra") == "forbid":
            cause = f"{protocol.name} has no option {key!r}{suggestion_or_list(key, known)}"
            raise InputError(cause, place=f"protocol.{key}")
    try:
        return protocol.options.model_validate(read)
    except ValidationError as error:
        first = first_error(error)
        raise InputError(first.cause, place=format_key_path(("protocol", *first.path))) from None


def _options_without_effect(options: Options) -> Iterator[str]:
    """A note for each option that the user set, but whose `OnlyWith` condition does not hold."""
    for name, field in type(options).model_fields.items():
        is_set = name in options.model_fields_set and getattr(options, name) is not None
        if is_set and (lacking := _lacking(options, name)):
            yield f"protocol.{field.alias or name} has no effect without {' and '.join(lacking)}"


def _lacking(options: Options, name: str) -> list[str]:
    """The `OnlyWith` conditions of an option that do not hold, such as `tuning: paper`."""
    fields = type(options).model_fields
    return [
        f"{fields[mark.field].alias or mark.field}: {mark.value}"
        for mark in fields[name].metadata
        if isinstance(mark, OnlyWith) and getattr(options, mark.field) != mark.value
    ]


def _match_literal(value: object, annotation: object) -> object:
    """For a `Literal` field, the choice that `value` spells in any letter case; else `value`."""
    words = get_args(annotation) if get_origin(annotation) is Literal else ()
    return next((word for word in words if fold(word) == fold(value)), value)


def _merge_objective(written: Choice, aim: Mapping[str, object]) -> Choice:
    """The written objective if it is not the aim; else the aim, with the written options on top."""
    if written.name not in (None, aim.get("name")):
        return written
    return Choice.model_validate({**aim, **written.options})
