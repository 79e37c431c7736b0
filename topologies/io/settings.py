"""Dotted settings, such as `sessions.stream.receivers.h3.weight=2`, applied to scenario data.

Each step of the key goes one level down. In a mapping, a step is a key. In a list, it is an entry's
name, an index, or `*` for all entries. The data is not yet checked, so it may have any shape.
"""

import re
from collections.abc import Mapping
from typing import Any

from topologies.entries.base import Entry
from topologies.entries.link import CAPACITY_KEYS
from topologies.errors import InputError, KeyPath, format_key_path, over_limit, suggestion_or_list
from topologies.files.document import parse_value
from topologies.files.text import fold
from topologies.limits import MAX_NESTING, MAX_SETTING_KEY_CHARACTERS, TOO_DEEP

_LISTS = ("links", "sessions", "receivers", "events", "cross_traffic", "tcp_flows")
"""The keys whose values are lists of entries."""
_SHORTHANDS = {"protocol": "name", "objective": "name", "network": "file", "receivers": "host"}
"""For each key that takes a bare value, the inner key which that value stands for."""


def apply_setting(data: dict[str, Any], key: str, value: object) -> list[KeyPath]:
    """Change `data` in place, and return the key paths that were set. None removes a key."""
    # `links[0].delay` has the steps `links`, `[0]` and `delay`.
    steps = re.sub(r"(?<=[^.])(\[(\d+|\*)\])", r".\1", key.strip()).split(".")
    try:
        if len(key) > MAX_SETTING_KEY_CHARACTERS:
            raise InputError(over_limit("characters", len(key), MAX_SETTING_KEY_CHARACTERS))
        if not steps[0] or not steps[-1]:
            raise InputError("expected a key such as protocol.tuning")
        return _set(data, steps, parse_value(value) if isinstance(value, str) else value, ())
    except InputError as error:
        raise InputError(error.cause, place=f"setting {key}") from None


def _set(container: Any, steps: list[str], value: object, path: KeyPath) -> list[KeyPath]:
    """Set the value that `steps` lead to from `container`, which is itself at `path`."""
    if len(path) > MAX_NESTING:
        raise InputError(TOO_DEEP)
    slots: list[Any]
    if isinstance(container, list):
        slots, rest = _select(container, steps, path)
    else:
        slots = [next((key for key in container if fold(key) == fold(steps[0])), steps[0])]
        rest = steps[1:]
        container.setdefault(slots[0], None)
    paths = []
    for slot in reversed(slots):  # Backwards, so that a removal shifts no index still to come.
        here = (*path, slot if isinstance(slot, int) else fold(slot))
        if rest:
            container[slot] = _as_container(container[slot], here)
            paths += _set(container[slot], rest, value, here)
        elif value is None:
            del container[slot]
        else:
            container[slot] = value
            paths.append(here)
            if here[-1] in CAPACITY_KEYS and here[0] in ("links", "defaults"):
                _remove_other_capacity_key(container, str(slot))
    return paths


def _remove_other_capacity_key(link: dict[str, Any], key: str) -> None:
    """Remove a link's `trace` if `key` is its capacity, and the other way round."""
    for replaced in [other for other in link if other != key and fold(other) in CAPACITY_KEYS]:
        del link[replaced]


def _as_container(value: object, path: KeyPath) -> Any:
    """A value as a new dict or list that a setting can change, with any short form expanded.

    It is a copy, so that the caller's own objects stay as they were.
    """
    if isinstance(value, Entry):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, list | tuple):
        return list(value)
    if value is None:
        return [] if path[-1] in _LISTS else {}
    owner = path[-2] if isinstance(path[-1], int) else path[-1]
    if owner in _SHORTHANDS:
        return {_SHORTHANDS[str(owner)]: value}
    raise InputError(f"{format_key_path(path)} is a single value, with no keys below it")


def _select(entries: list[Any], steps: list[str], path: KeyPath) -> tuple[list[int], list[str]]:
    """The indices of the entries that the first steps pick, and the steps that are left.

    A name may hold dots, so the longest run of steps that names an entry wins.
    """
    if not entries:
        raise InputError(f"the scenario has no {format_key_path(path)}; set the whole list")
    if steps[0] in ("*", "[*]"):
        return list(range(len(entries))), steps[1:]
    names = [_names(entry) for entry in entries]
    for length in range(len(steps), 0, -1):
        wanted = ".".join(steps[:length])
        if found := [index for index, own in enumerate(names) if wanted in own]:
            if len(found) > 1:
                raise InputError(f"{wanted!r} names several entries; use an index, as in [0]")
            rest, usual = steps[length:], names[found[0]][0]
            if wanted != usual and path == ("links",) and rest and fold(rest[0]) == "reverse":
                cause = "`reverse` goes by the order of the link's `between`, so name the link"
                raise InputError(f"{cause} {usual}")
            return found, rest
    if number := re.fullmatch(r"\[?(\d{1,9})\]?", steps[0]):
        if int(number[1]) >= len(entries):
            raise InputError(f"{format_key_path(path)} has entries 0 to {len(entries) - 1}")
        return [int(number[1])], steps[1:]
    hint = suggestion_or_list(steps[0], [own[0] for own in names if own]) or "; use an index"
    raise InputError(f"{format_key_path(path)} has no entry {steps[0]!r}{hint}")


def _names(entry: object) -> list[str]:
    """The names by which a setting can pick an entry. A link has `a-b` and `b-a`."""
    if isinstance(entry, Entry):
        entry = entry.model_dump()
    if not isinstance(entry, Mapping):
        return [str(entry)]
    keys = {fold(key): value for key, value in entry.items()}
    if isinstance(ends := keys.get("between"), list | tuple) and len(ends) == 2:
        return [f"{ends[0]}-{ends[1]}", f"{ends[1]}-{ends[0]}"]
    return [str(keys[key]).strip() for key in ("name", "host") if key in keys]
