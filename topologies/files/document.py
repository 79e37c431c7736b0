"""YAML and JSON as plain data in which every scalar is still the text that the user wrote.

A YAML loader would turn a node named `no` into False, and `010` into 8. Here the field that takes
a value decides its type: a name stays text, and a rate is read as a rate. The options of a protocol
or an objective have no fields in the scenario, so `infer_types` infers their types from their text.
"""

import json
import numbers
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import yaml

from topologies.errors import InputError, KeyPath
from topologies.files.text import fold
from topologies.limits import MAX_ALIASED_VALUES, MAX_FILE_BYTES, MAX_NESTING, TOO_DEEP

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
"""The much quicker C parser, where PyYAML was built with it."""
_NULLS = ("", "~", "null", "Null", "NULL")
"""The ways in which YAML writes no value."""
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,40})")
"""With a leading zero, or with more digits than any real number has, a value stays text."""
_FLOAT = re.compile(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?")


class Unquoted(str):
    """A scalar written without quotes, which may therefore be a number or a boolean."""

    __slots__ = ()


def infer_types(value: object, depth: int = 0) -> object:
    """A copy of free-form data in which `Unquoted` text has become numbers and booleans.

    Tuples, paths and NumPy's numbers become lists, text and plain numbers, which a file can hold.
    """
    if depth > MAX_NESTING:
        raise ValueError(TOO_DEEP)
    if isinstance(value, Mapping):
        return {str(key): infer_types(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [infer_types(item, depth + 1) for item in value]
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
    """The data in a YAML or JSON text. Raises `InputError`, with the line, if it is neither.

    JSON has its own parser, as YAML's refuses some of its escapes and tabs. Text that looks like
    JSON but is not is tried as YAML, unless the file's `suffix` says that it must be JSON.
    """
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
        raise InputError(TOO_DEEP) from None
    # The JSON parser has no limit on depth to set, so walk down the data a level at a time.
    level = [data]
    for _ in range(MAX_NESTING + 1):
        groups = (x.values() if isinstance(x, dict) else x for x in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    if level:
        raise InputError(TOO_DEEP)
    return data


def _repeat_line(json_text: str) -> str:
    """The line of a repeated key. The JSON parser cannot tell it, but the YAML parser can."""
    try:
        parse_yaml(json_text.expandtabs(1))
    except InputError as error:
        return error.place if "twice" in error.cause else ""
    return ""


def parse_yaml(text: str) -> Any:
    """The data in a YAML text. Raises `InputError`, with the line, if it is not valid."""
    try:
        return _YamlBuilder(text).document()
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


class _YamlBuilder:
    """Builds dicts, lists and text from the parser's events, so no tag can construct an object."""

    def __init__(self, text: str) -> None:
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._anchors: dict[str, Any] = {}
        self._aliased_values = 0
        self._aliased_characters = 0

    def document(self) -> Any:
        """The value of the one document that is not empty, or None."""
        data = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if data is not None and value is not None:
                    raise _error_at(event, "a second YAML document starts; a file holds one")
                data = data if value is None else value
        return data

    def _value(self, event: Any, depth: int) -> Any:
        """The value that `event` starts. It consumes the events up to that value's end."""
        if depth > MAX_NESTING:
            raise _error_at(event, TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _error_at(event, f"the alias *{event.anchor} has no finished anchor above it")
            return self._expand_alias(self._anchors[event.anchor], event, depth)
        tag = (event.tag or "").replace("tag:yaml.org,2002:", "!!")
        if tag not in ("", "!", "!!str", "!!int", "!!float", "!!bool", "!!map", "!!seq"):
            raise _error_at(event, f"the tag {tag} is not supported; a scenario is plain data")
        value: Any
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(depth + 1)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in _until_end(self._events)]
        elif event.style or tag == "!!str":
            value = event.value  # Quoted, so it is text whatever it looks like.
        else:
            value = None if event.value in _NULLS else Unquoted(event.value)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        """The mapping that has just started. Its own keys win over those merged in by `<<`."""
        mapping: dict[str, Any] = {}
        merged: list[Any] | None = None
        for event in _until_end(self._events):
            if not isinstance(event, yaml.ScalarEvent):
                raise _error_at(event, "a key must be a word")
            is_merge_key = event.value == "<<" and not event.style
            is_repeat = merged is not None if is_merge_key else event.value in mapping
            if is_repeat:
                raise _error_at(event, f"the key {event.value!r} is given twice")
            value = self._value(next(self._events), depth)
            if not is_merge_key:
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

    def _expand_alias(self, value: Any, event: Any, depth: int) -> Any:
        """A deep copy of an anchored value, counted against the limits on aliases."""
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
            raise _error_at(event, TOO_DEEP)
        if isinstance(value, dict):
            return {key: self._expand_alias(item, event, depth + 1) for key, item in value.items()}
        if isinstance(value, list):
            return [self._expand_alias(item, event, depth + 1) for item in value]
        return value


def _until_end(events: Iterator[Any]) -> Iterator[Any]:
    """The next events, up to the end of the current list or mapping."""
    while not isinstance(event := next(events), yaml.CollectionEndEvent):
        yield event


def _error_at(event: Any, cause: str) -> InputError:
    return InputError(cause, place=f"line {event.start_mark.line + 1}")


def find_line(text: str, path: KeyPath) -> int | None:
    """The line of the value at `path` or, if it is absent, of the nearest one that encloses it."""
    with suppress(yaml.YAMLError):
        events: Iterator[Any] = yaml.parse(text.expandtabs(1), _LOADER)
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                return _find_line_in(event, events, path)
    return None


def _find_line_in(start: Any, events: Iterator[Any], path: KeyPath) -> int | None:
    """The line of `path` within the value that `start` begins. It consumes that value."""
    if not isinstance(start, yaml.CollectionStartEvent):
        return None
    line = None
    for index, first in enumerate(_until_end(events)):
        if isinstance(start, yaml.MappingStartEvent):
            is_wanted = bool(path) and fold(getattr(first, "value", "")) == path[0]
            value = next(events)
        else:
            is_wanted, value = path[:1] == (index,), first
        below = _find_line_in(value, events, path[1:] if is_wanted else ())
        if is_wanted:
            line = below or first.start_mark.line + 1
    return line
