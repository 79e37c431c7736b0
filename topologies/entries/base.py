"""`Entry`, the base of all entries: how keys are matched, and how pydantic's errors are worded."""

import inspect
import re
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from hostapps.units import format_time
from topologies.errors import EntryError, InputError, describe, format_key_path, suggestion_or_list
from topologies.files.text import fold

_BOUND_PHRASES = {
    "greater_than": "more than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}
"""How to word each of pydantic's errors for a number out of range."""
_KEY_SYNONYMS = {
    "bw": "capacity",
    "bandwidth": "capacity",
    "latency": "delay",
    "max_queue_size": "queue",
    "topology": "network",
    "edges": "links",
}
"""What Mininet and other tools call our keys. These are suggested, but never accepted."""


def fold_keys(data: Mapping[Any, Any], *path: str | int) -> dict[str, Any]:
    """A copy of a mapping with each key *folded*: put in lower case, with `_` for `-`.

    Two spellings of one key are an error. Here and throughout the package, `path` is the key path
    to `data`, for use in errors.
    """
    folded: dict[str, Any] = {}
    for key, value in data.items():
        if fold(key) in folded:
            raise EntryError(f"the key {fold(key)!r} is given twice", *path, fold(key))
        folded[fold(key)] = value
    return folded


class Entry(BaseModel):
    """An immutable part of a scenario, built from the keys of a scenario file.

    Keys may be in any letter case, and have `-` for `_`. A bad key or value raises `InputError`.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, serialize_by_alias=True, use_attribute_docstrings=True
    )

    if not TYPE_CHECKING:
        # Hidden from type checkers, which would otherwise lose each entry's own arguments.
        def __init__(self, /, **keys):
            try:
                super().__init__(**keys)
            except ValidationError as error:
                first = first_error(error)
                place = format_key_path((type(self).__name__, *first.path))
                raise InputError(first.cause, place=place) from None

        # This flag stops pydantic from calling `__init__` for nested entries, whose errors
        # would lose the key path from the outermost entry.
        __init__.__pydantic_base_init__ = True

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        """Give `help()` a signature of keys and defaults, without pages of validators' types."""
        super().__pydantic_init_subclass__(**keywords)
        parameters = []
        for parameter in inspect.signature(cls).parameters.values():
            default = parameter.default
            is_time = keys_of(cls).get(parameter.name, "").endswith("_s")
            if is_time and isinstance(default, float):
                default = format_time(default)  # The constructor refuses a time without a unit.
            parameters.append(parameter.replace(annotation=parameter.empty, default=default))
        cls.__signature__ = inspect.Signature(parameters)

    @classmethod
    def _expand_shorthand(cls, data: object) -> object:
        """Turn a short form, such as a receiver's bare name, into keys and values."""
        return data

    @model_validator(mode="before")
    @classmethod
    def _normalize_keys(cls, data: object) -> object:
        """Expand a short form, fold the keys, and refuse unknown ones with a hint."""
        data = cls._expand_shorthand(data)
        if not isinstance(data, Mapping):
            return data
        known = keys_of(cls)
        if data.keys() <= known.keys():
            return data
        folded = fold_keys(data)
        if cls.model_config["extra"] == "forbid":
            refuse_unknown_keys(folded, list(known))
        return folded


@cache
def keys_of(entry: type[BaseModel]) -> dict[str, str]:
    """Each key of an entry, with the attribute that holds its value."""
    return {field.alias or name: name for name, field in entry.model_fields.items()}


def refuse_unknown_keys(data: Mapping[str, object], known: list[str], *path: str | int) -> None:
    """Raise `EntryError` for the first key not in `known`, with a guess at what was meant."""
    for key, value in data.items():
        if key in known:
            continue
        if _KEY_SYNONYMS.get(key) in known:
            hint = f"; did you mean {_KEY_SYNONYMS[key]!r}?"
        elif value is None and key[:1].isdigit():  # YAML splits {delay: 2,5ms} at the comma.
            hint = "; inside { } a comma ends a value, so write decimals with a point"
        elif value is None and ":" in key:  # YAML reads {delay:5ms} as one key.
            hint = "; a colon needs a space after it"
        else:
            hint = suggestion_or_list(key, known)
        raise EntryError(f"unknown key {key!r}{hint}", *path, key)


def first_error(error: ValidationError) -> EntryError:
    """The first fault that pydantic found, reworded for someone who writes scenario files."""
    found = error.errors(include_url=False)[0]
    kind, path, given, context = found["type"], found["loc"], found["input"], found.get("ctx", {})
    if isinstance(inner := context.get("error"), EntryError):
        return EntryError(inner.cause, *path, *inner.path)
    if kind == "missing":
        return EntryError(f"the key {path[-1]!r} is missing", *path[:-1])
    if kind == "value_error":
        cause = str(inner)
    elif kind in _BOUND_PHRASES:
        (bound,) = context.values()
        cause = f"must be {_BOUND_PHRASES[kind]} {float(bound):g}, not {given}"
    elif kind == "literal_error":
        words = re.findall(r"'(.*?)'", context["expected"])
        cause = f"unknown value {describe(given)}{suggestion_or_list(str(given), words)}"
    elif kind == "too_short":
        cause = "needs at least one entry"
    elif kind == "too_long":
        cause = f"can have at most {context['max_length']:,} entries"
    elif kind == "tuple_type":
        cause = f"expected a list, not {describe(given)}"
    elif kind in ("model_type", "dict_type"):
        cause = f"expected keys and values, not {describe(given)}"
    else:
        cause = found["msg"].replace("Input should", "must")
    return EntryError(cause, *path)
