"""The keys that a scenario takes but does not keep: `format`, `defaults` and `network`."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from topologies._limits import MAX_EVENTS, MAX_LINKS, MAX_NODES, MAX_RECEIVERS, MAX_SESSIONS
from topologies.entry import (
    Entry,
    describe,
    first_error,
    fold,
    fold_keys,
    keys_of,
    parse_name,
    parse_word,
    refuse_unknown_keys,
)
from topologies.errors import EntryError, over_limit, suggestion
from topologies.scenario import FORMAT, Link, Receiver, Scenario, Session

Keys = dict[str, Any]

_RESOLVED_KEYS = ["format", "defaults", "network", "$schema"]
_OPTIONAL_LISTS = ("events", "cross_traffic", "tcp_flows", "notes", "unlinked_nodes")
_MOST_ENTRIES = {
    "links": MAX_LINKS,
    "unlinked_nodes": MAX_NODES,
    "sessions": MAX_SESSIONS,
    **dict.fromkeys(("events", "cross_traffic", "tcp_flows"), MAX_EVENTS),
}


def resolve(data: Mapping[Any, Any]) -> Keys:
    keys = fold_keys(data)
    _check_format(keys.pop("format", FORMAT))
    refuse_unknown_keys(keys, [*keys_of(Scenario), *_RESOLVED_KEYS])
    keys.pop("$schema", None)
    _check_counts(keys)
    for key in _OPTIONAL_LISTS:
        if keys.get(key) is None:
            keys.pop(key, None)
    defaults = mapping_at(keys.pop("defaults", None), "defaults")
    refuse_unknown_keys(defaults, ["link", "receiver"], "defaults")
    link = link_defaults(defaults.get("link"), "defaults", "link")
    receiver = _receiver_defaults(defaults.get("receiver"), "defaults", "receiver")
    if (network := keys.pop("network", None)) is not None:
        from topologies.networks.joining import join_network

        join_network(keys, network, link)
    if link and isinstance(keys.get("links"), list | tuple):
        keys["links"] = [
            link | own if (own := written_keys(entry, "links", index)) is not None else entry
            for index, entry in enumerate(keys["links"])
        ]
    if receiver and isinstance(keys.get("sessions"), list | tuple):
        keys["sessions"] = _fill_sessions(keys["sessions"], receiver)
    return keys


def _check_format(version: object) -> None:
    if str(version).strip() not in [str(known) for known in range(1, FORMAT + 1)]:
        cause = f"this faircast reads format {FORMAT}, not {version}; a newer release may"
        raise EntryError(cause, "format")


def _check_counts(keys: Keys) -> None:
    """Before any entry is read, which for so many would take long."""
    for key, limit in _MOST_ENTRIES.items():
        if (count := len(_listed(keys.get(key)))) > limit:
            raise EntryError(over_limit("entries", count, limit), key)
    receivers = sum(
        len(_listed(value))
        for session in _listed(keys.get("sessions"))
        if isinstance(session, Mapping | Session)
        for key, value in dict(session).items()
        if fold(key) == "receivers"
    )
    if receivers > MAX_RECEIVERS:
        raise EntryError(over_limit("receivers", receivers, MAX_RECEIVERS), "sessions")


def _listed(value: object) -> Sequence[object]:
    return value if isinstance(value, list | tuple) else ()


def mapping_at(value: object, *path: str) -> Keys:
    if value is not None and not isinstance(value, Mapping):
        raise EntryError(f"expected keys and values, not {describe(value)}", *path)
    return fold_keys(value or {}, *path)


def written_keys(entry: object, *path: str | int) -> Keys | None:
    """The keys that an entry states itself, or None if it is not an entry."""
    if isinstance(entry, Entry):
        return entry.model_dump(exclude_unset=True)
    return fold_keys(entry, *path) if isinstance(entry, Mapping) else None


def link_defaults(value: object, *path: str) -> Keys:
    defaults = mapping_at(value, *path)
    refuse_unknown_keys(defaults, [key for key in keys_of(Link) if key != "between"], *path)
    _try_out(Link, {"between": ("a", "b"), "capacity": 1} | defaults, *path)
    return defaults


def _receiver_defaults(value: object, *path: str) -> Keys:
    defaults = mapping_at(value, *path)
    refuse_unknown_keys(defaults, [key for key in keys_of(Receiver) if key != "host"], *path)
    # Each default must be readable, but need not suit the others: entries may override those.
    fair = {"host": "a", "utility": "alpha-fair", "alpha": 1}
    for key, default in defaults.items():
        if key != "utility":
            _try_out(Receiver, fair | {key: default} if default is not None else fair, *path)
        elif parse_word(default) != "alpha-fair" and isinstance(default, str | None):
            _try_out(Receiver, {"host": "a", key: default}, *path)
    return defaults


def _try_out(entry: type[Entry], keys: Keys, *path: str) -> None:
    try:
        entry.model_validate(keys)
    except ValidationError as error:
        first = first_error(error)
        raise EntryError(first.cause, *path, *first.path) from None


def _fill_sessions(entries: list[object], defaults: Keys) -> list[object]:
    parent = _name_or_none(defaults.get("parent"))
    everyone: set[str | None] = set()
    filled = list(entries)
    for index, entry in enumerate(entries):
        session = written_keys(entry, "sessions", index)
        if session is None or not isinstance(session.get("receivers"), list | tuple):
            return filled  # the model says what is wrong with it
        receivers = [
            written_keys(receiver, "sessions", index, "receivers", number) or {"host": receiver}
            for number, receiver in enumerate(session["receivers"])
        ]
        members = {_name_or_none(r.get("host")) for r in receivers}
        members.add(_name_or_none(session.get("source")))
        everyone |= members
        usable = dict(defaults)
        if parse_word(session.get("tree")) == "nearest":
            usable = _without(usable, "parent", "via")
        if parse_word(session.get("delivery", "overlay")) != "overlay" or parent not in members:
            usable = _without(usable, "parent")
        filled[index] = session | {"receivers": [_fill(r, usable, parent) for r in receivers]}
    if parent is not None and parent not in everyone:
        hint = suggestion(parent, filter(None, everyone))
        raise EntryError(f"{parent!r} is in no session{hint}", "defaults", "receiver", "parent")
    return filled


def _fill(receiver: Keys, defaults: Keys, parent: str | None) -> Keys:
    if parse_word((defaults | receiver).get("utility")) != "alpha-fair":
        defaults = _without(defaults, "alpha")
    if parent is not None and _name_or_none(receiver.get("host")) == parent:
        defaults = _without(defaults, "parent")
    return defaults | receiver


def _without(keys: Keys, *unwanted: str) -> Keys:
    return {key: value for key, value in keys.items() if key not in unwanted}


def _name_or_none(value: object) -> str | None:
    try:
        return parse_name(value)
    except ValueError:
        return None
