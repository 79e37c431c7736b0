"""The `defaults` of a scenario: checking them, and filling them into entries."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from topologies.entries.base import (
    Entry,
    describe,
    first_error,
    fold_keys,
    keys_of,
    parse_name,
    parse_word,
    refuse_unknown_keys,
)
from topologies.entries.link import Link
from topologies.entries.session import Receiver
from topologies.errors import EntryError, suggestion

Keys = dict[str, Any]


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


def receiver_defaults(value: object, *path: str) -> Keys:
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


def fill_sessions(entries: list[object], defaults: Keys) -> list[object]:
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
