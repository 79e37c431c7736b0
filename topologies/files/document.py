"""YAML and JSON as plain data in which every scalar is still the text that the user wrote.

YAML would make `no` false and `010` eight. Here the model decides: a name stays text, and a rate
is read as a rate. Only the free-form options of a protocol are typed by their looks.
"""

import json
import numbers
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import yaml

from topologies.entries.base import fold
from topologies.errors import InputError, KeyPath
from topologies.limits import MAX_ALIASED_VALUES, MAX_FILE_BYTES, MAX_NESTING

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,40})")
_FLOAT = re.compile(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?")
_TOO_DEEP = f"nested more than {MAX_NESTING} levels deep"


class Unquoted(str):
    """A scalar written without quotes, which may therefore be a number or a truth value."""

    __slots__ = ()


def typed(value: object, depth: int = 0) -> object:
    """Free-form data as a file can hold it, with unquoted numbers and truth values read."""
    if depth > MAX_NESTING:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, Mapping):
        return {str(key): typed(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [typed(item, depth + 1) for item in value]
    if isinstance(value, Unquoted):
        if _INTEGER.fullmatch(value):
            return int(value)
        if _FLOAT.fullmatch(value) or value in (".inf", "-.inf"):
            return float(value.replace(".inf", "inf"))
        return {"true": True, "false": False}.get(value.lower(), str(value))
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    return str(value) if isinstance(value, PurePath) else value


def parse_value(text: str) -> Any:
    """One value, as it would be read after a key in a file."""
    text = text.strip()
    if text.startswith(("[", "{", '"', "'")):
        return parse_yaml(text)
    return None if text in _NULLS else Unquoted(text)


def parse_document(text: str, suffix: str) -> Any:
    """YAML or JSON. JSON has its own parser, as YAML's refuses some of its escapes and tabs."""
    if text.lstrip().startswith(("{", "[", "//", "/*")):
        try:
            return _parse_json(text)
        except json.JSONDecodeError as error:
            if suffix.lower() in (".json", ".mn"):
                cause = f"not valid JSON: {error.msg} (column {error.colno})"
                if error.msg.startswith(("Expecting property", "Expecting value")):
                    cause += "; JSON allows no comments, and no comma after a last entry"
                raise InputError(cause, place=f"line {error.lineno}") from None
    return parse_yaml(text)


def _parse_json(text: str) -> Any:
    def refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise InputError(f"the key {key!r} is given twice", place=_repeat_line(text))
            mapping[key] = value
        return mapping

    try:
        data = json.loads(
            text,
            object_pairs_hook=refuse_repeats,
            parse_int=Unquoted,
            parse_float=Unquoted,
            parse_constant=lambda word: Unquoted(word.replace("Infinity", ".inf")),
        )
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    level = [data]
    for _ in range(MAX_NESTING + 1):
        groups = (x.values() if isinstance(x, dict) else x for x in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    if level:
        raise InputError(_TOO_DEEP)
    return data


def _repeat_line(json_text: str) -> str:
    try:
        parse_yaml(json_text.expandtabs(1))
    except InputError as error:
        return error.place if "twice" in error.cause else ""
    return ""


def parse_yaml(text: str) -> Any:
    try:
        return _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        cause = f"not valid YAML: {error.problem}"
        if error.context and error.context_mark:
            cause += f" ({error.context} from line {error.context_mark.line + 1})"
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            cause += "; indent with spaces, not tabs"
        raise InputError(cause, place=f"line {line + 1}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    """Builds data from YAML's events, so no tag can construct an object."""

    def __init__(self, text: str) -> None:
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._anchors: dict[str, Any] = {}
        self._aliased_values = 0
        self._aliased_characters = 0

    def document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if data is not None and value is not None:
                    raise _error_at(event, "a second YAML document starts; a file holds one")
                data = data if value is None else value
        return data

    def _value(self, event: Any, depth: int) -> Any:
        if depth > MAX_NESTING:
            raise _error_at(event, _TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _error_at(event, f"the alias *{event.anchor} has no finished anchor above it")
            return self._copy(self._anchors[event.anchor], event, depth)
        tag = (event.tag or "").replace("tag:yaml.org,2002:", "!!")
        if tag not in ("", "!", "!!str", "!!int", "!!float", "!!bool", "!!map", "!!seq"):
            raise _error_at(event, f"the tag {tag} is not supported; a scenario is plain data")
        value: Any
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth + 1)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in _until_end(self._events)]
        elif event.style or tag == "!!str":
            value = event.value
        else:
            value = None if event.value in _NULLS else Unquoted(event.value)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: list[Any] | None = None
        for event in _until_end(self._events):
            if not isinstance(event, yaml.ScalarEvent):
                raise _error_at(event, "a key must be a word")
            merges = event.value == "<<" and not event.style
            if merged is not None if merges else event.value in mapping:
                raise _error_at(event, f"the key {event.value!r} is given twice")
            value = self._value(next(self._events), depth)
            if not merges:
                mapping[event.value] = value
                continue
            merged = value if isinstance(value, list) else [value]
            if not all(isinstance(other, dict) for other in merged):
                raise _error_at(event, "`<<` merges only keys and values")
        taken = set(map(fold, mapping)) if merged else set()
        for other in merged or ():
            mapping |= {key: value for key, value in other.items() if fold(key) not in taken}
            taken.update(map(fold, other))
        return mapping

    def _copy(self, value: Any, event: Any, depth: int) -> Any:
        self._aliased_values += 1
        if self._aliased_values > MAX_ALIASED_VALUES:
            raise _error_at(event, f"aliases stand for more than {MAX_ALIASED_VALUES:,} values")
        texts = value if isinstance(value, dict) else [value] * isinstance(value, str)
        self._aliased_characters += sum(map(len, texts))
        if self._aliased_characters > MAX_FILE_BYTES:
            raise _error_at(
                event, f"aliases stand for more than {MAX_FILE_BYTES >> 20} MiB of text"
            )
        if depth > MAX_NESTING:
            raise _error_at(event, _TOO_DEEP)
        if isinstance(value, dict):
            return {key: self._copy(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._copy(item, event, depth + 1) for item in value]
        return value


def _until_end(events: Iterator[Any]) -> Iterator[Any]:
    while not isinstance(event := next(events), yaml.CollectionEndEvent):
        yield event


def _error_at(event: Any, cause: str) -> InputError:
    return InputError(cause, place=f"line {event.start_mark.line + 1}")


def find_line(text: str, path: KeyPath) -> int | None:
    """The line of as much of `path` as the text holds."""
    with suppress(yaml.YAMLError):
        events: Iterator[Any] = yaml.parse(text.expandtabs(1), _LOADER)
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                return _line_below(event, events, path)
    return None


def _line_below(start: Any, events: Iterator[Any], path: KeyPath) -> int | None:
    """Reads to the end of the value that `start` begins, and keeps none of it."""
    if not isinstance(start, yaml.CollectionStartEvent):
        return None
    line = None
    for index, first in enumerate(_until_end(events)):
        if isinstance(start, yaml.MappingStartEvent):
            is_wanted = bool(path) and fold(getattr(first, "value", "")) == path[0]
            value = next(events)
        else:
            is_wanted, value = path[:1] == (index,), first
        below = _line_below(value, events, path[1:] if is_wanted else ())
        if is_wanted:
            line = below or first.start_mark.line + 1
    return line
