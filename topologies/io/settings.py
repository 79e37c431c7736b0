"""Dotted settings, such as `sessions.stream.receivers.h3.weight=2`, applied to scenario data."""

import re
from collections.abc import Mapping
from typing import Any

from topologies.entries.base import Entry, fold
from topologies.errors import InputError, KeyPath, over_limit, spell_path, suggestion_or_list
from topologies.files.document import parse_value
from topologies.limits import MAX_NESTING, MAX_SETTING_KEY_CHARACTERS

_LISTS = ("links", "sessions", "receivers", "events", "cross_traffic", "tcp_flows")
_SHORTHANDS = {"protocol": "name", "objective": "name", "network": "file", "receivers": "host"}


def apply_setting(data: dict[str, Any], key: str, value: object) -> list[KeyPath]:
    """Change `data` in place, and return the paths that were set. None removes a key."""
    steps = re.sub(r"(?<=[^.])(\[(\d+|\*)\])", r".\1", key.strip()).split(".")
    try:
        if len(key) > MAX_SETTING_KEY_CHARACTERS:
            raise InputError(over_limit("characters", len(key), MAX_SETTING_KEY_CHARACTERS))
        if not steps[0] or not steps[-1]:
            raise InputError("expected a key such as protocol.tuning")
        return _set(data, steps, parse_value(value) if isinstance(value, str) else value, ())
    except InputError as error:
        raise InputError(error.cause, place=f"setting {key}") from None


def _set(holder: Any, steps: list[str], value: object, path: KeyPath) -> list[KeyPath]:
    if len(path) > MAX_NESTING:
        raise InputError(f"nested more than {MAX_NESTING} levels deep")
    slots: list[Any]
    if isinstance(holder, list):
        slots, rest = _select(holder, steps, path)
    else:
        slots = [next((key for key in holder if fold(key) == fold(steps[0])), steps[0])]
        rest = steps[1:]
        holder.setdefault(slots[0], None)
    paths = []
    for slot in reversed(slots):
        here = (*path, slot if isinstance(slot, int) else fold(slot))
        if rest:
            holder[slot] = _opened(holder[slot], here)
            paths += _set(holder[slot], rest, value, here)
        elif value is None:
            del holder[slot]
        else:
            holder[slot] = value
            paths.append(here)
    return paths


def _opened(value: object, path: KeyPath) -> Any:
    """A copy of a value that a setting can reach into, with any shorthand spelled out."""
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
    raise InputError(f"{spell_path(path)} is a single value, with no keys below it")


def _select(entries: list[Any], steps: list[str], path: KeyPath) -> tuple[list[int], list[str]]:
    """The entries that the first steps pick, and the steps left. A name may hold dots."""
    if not entries:
        raise InputError(f"the scenario has no {spell_path(path)}; set the whole list")
    if steps[0] in ("*", "[*]"):
        return list(range(len(entries))), steps[1:]
    names = [_names(entry) for entry in entries]
    for length in range(len(steps), 0, -1):
        wanted = ".".join(steps[:length])
        if found := [index for index, own in enumerate(names) if wanted in own]:
            if len(found) > 1:
                raise InputError(f"{wanted!r} names several entries; use an index, as in [0]")
            return found, steps[length:]
    if number := re.fullmatch(r"\[?(\d{1,9})\]?", steps[0]):
        if int(number[1]) >= len(entries):
            raise InputError(f"{spell_path(path)} has entries 0 to {len(entries) - 1}")
        return [int(number[1])], steps[1:]
    hint = suggestion_or_list(steps[0], [own[0] for own in names if own]) or "; use an index"
    raise InputError(f"{spell_path(path)} has no entry {steps[0]!r}{hint}")


def _names(entry: object) -> list[str]:
    if isinstance(entry, Entry):
        entry = entry.model_dump()
    if not isinstance(entry, Mapping):
        return [str(entry)]
    keys = {fold(key): value for key, value in entry.items()}
    if isinstance(ends := keys.get("between"), list | tuple) and len(ends) == 2:
        return [f"{ends[0]}-{ends[1]}", f"{ends[1]}-{ends[0]}"]
    return [str(keys[key]).strip() for key in ("name", "host") if key in keys]
