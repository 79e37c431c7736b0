"""The `defaults` of a scenario: checking them, and filling them into entries.

This works on plain keys and values, before the entries are built. Defaults are checked on their
own first, so that a bad one is reported under `defaults` and not at an entry that inherits it.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from hostapps.units import MAX_TIME_S
from topologies.entries.base import Entry, first_error, fold_keys, keys_of, refuse_unknown_keys
from topologies.entries.link import CAPACITY_KEYS, Link
from topologies.entries.session import Receiver
from topologies.entries.values import parse_keyword, parse_name
from topologies.errors import EntryError, describe, suggestion

Keys = dict[str, Any]
"""An entry before it is checked: its keys, as `fold` spells them, with the user's values."""
_SAMPLE_LINK = {"between": ("a", "b"), "capacity": 1, "delay": f"{MAX_TIME_S}s", "aqm": "codel"}
"""The link on which defaults are tried. Its long delay and its AQM allow any jitter and `ecn`."""
_EntryT = TypeVar("_EntryT", bound=Entry)


def as_keys(value: object, *path: str) -> Keys:
    """A mapping with its keys folded. None counts as empty, and anything else is an error."""
    if value is not None and not isinstance(value, Mapping):
        raise EntryError(f"expected keys and values, not {describe(value)}", *path)
    return fold_keys(value or {}, *path)


def explicit_keys(entry: object, *path: str | int) -> Keys | None:
    """The keys that an entry states itself, or None if the value is no `Entry` or mapping."""
    if isinstance(entry, Entry):
        return entry.model_dump(exclude_unset=True)
    return fold_keys(entry, *path) if isinstance(entry, Mapping) else None


def read_link_defaults(value: object, *path: str) -> Keys:
    """The checked keys of `defaults.link`. Any trace is read here, once for all links."""
    defaults = as_keys(value, *path)
    refuse_unknown_keys(defaults, [key for key in keys_of(Link) if key != "between"], *path)
    sample = _validate_sample(Link, override_link(_SAMPLE_LINK, defaults, *path), *path)
    if sample.trace:
        defaults["trace"] = sample.trace
        defaults.pop("capacity", None)
    if sample.reverse:
        defaults["reverse"] = explicit_keys(sample.reverse)
    return defaults


def override_link(base: Mapping[str, Any], own: Mapping[str, Any], *path: str | int) -> Keys:
    """A link's `own` keys, with those of `base` for what they omit, within `reverse` too."""
    if any(own.get(key) is not None for key in CAPACITY_KEYS):
        base = _without(base, *CAPACITY_KEYS)
    keys = {**base, **own}
    if base.get("reverse") and (reverse := explicit_keys(own.get("reverse"), *path, "reverse")):
        keys["reverse"] = override_link(base["reverse"], reverse)
    return keys


def read_receiver_defaults(value: object, *path: str) -> Keys:
    """The checked keys of `defaults.receiver`."""
    defaults = as_keys(value, *path)
    refuse_unknown_keys(defaults, [key for key in keys_of(Receiver) if key != "host"], *path)
    # Defaults are checked one at a time. They may conflict with each other, as a receiver may
    # override some. The sample is alpha-fair, since only such a receiver takes every key.
    sample = {"host": "a", "utility": "alpha-fair", "alpha": 1}
    for key, default in defaults.items():
        if key != "utility":
            keys = sample if default is None else sample | {key: default}
            _validate_sample(Receiver, keys, *path)
        elif parse_keyword(default) != "alpha-fair" and isinstance(default, str | None):
            _validate_sample(Receiver, {"host": "a", key: default}, *path)
    return defaults


def _validate_sample(entry: type[_EntryT], keys: Keys, *path: str) -> _EntryT:
    """Build a throwaway entry from `keys`, and report any fault in it under `path`."""
    try:
        return entry.model_validate(keys)
    except ValidationError as error:
        first = first_error(error)
        raise EntryError(first.cause, *path, *first.path) from None


def apply_receiver_defaults(entries: list[object], defaults: Keys) -> list[object]:
    """The sessions, with each default added to the receivers that omit it, where it applies.

    A default `parent` applies only in overlay sessions with `tree: given` in which that node takes
    part. A default `via` does not apply with `tree: nearest`.
    """
    parent = _name_or_none(defaults.get("parent"))
    all_members: set[str | None] = set()
    filled = list(entries)
    for index, entry in enumerate(entries):
        session = explicit_keys(entry, "sessions", index)
        if session is None or not isinstance(session.get("receivers"), list | tuple):
            return filled  # `Session` will report what is wrong with it.
        receivers = [
            explicit_keys(receiver, "sessions", index, "receivers", number) or {"host": receiver}
            for number, receiver in enumerate(session["receivers"])
        ]
        members = {_name_or_none(r.get("host")) for r in receivers}
        members.add(_name_or_none(session.get("source")))
        all_members |= members
        applicable = dict(defaults)
        if parse_keyword(session.get("tree")) == "nearest":
            applicable = _without(applicable, "parent", "via")
        if parse_keyword(session.get("delivery", "overlay")) != "overlay" or parent not in members:
            applicable = _without(applicable, "parent")
        filled[index] = session | {
            "receivers": [_with_defaults(r, applicable, parent) for r in receivers]
        }
    if parent is not None and parent not in all_members:
        hint = suggestion(parent, filter(None, all_members))
        raise EntryError(f"{parent!r} is in no session{hint}", "defaults", "receiver", "parent")
    return filled


def _with_defaults(receiver: Keys, defaults: Keys, parent: str | None) -> Keys:
    """A receiver's keys, with the defaults for those that it omits.

    The default `parent` does not go to that parent itself, and `alpha` goes only with `alpha-fair`.
    """
    if parse_keyword((defaults | receiver).get("utility")) != "alpha-fair":
        defaults = _without(defaults, "alpha")
    if parent is not None and _name_or_none(receiver.get("host")) == parent:
        defaults = _without(defaults, "parent")
    return defaults | receiver


def _without(keys: Mapping[str, Any], *unwanted: str) -> Keys:
    return {key: value for key, value in keys.items() if key not in unwanted}


def _name_or_none(value: object) -> str | None:
    try:
        return parse_name(value)
    except ValueError:
        return None
