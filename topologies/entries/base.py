"""What all entries of a scenario share: forgiving keys, names, and errors in plain words."""

import numbers
import re
import reprlib
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from hostapps.units import format_time, parse_number
from topologies.errors import EntryError, InputError, spell_path, suggestion_or_list
from topologies.limits import MAX_NAME_CHARACTERS

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_ODD_SPACES = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u2060\ufeff")
_BOUNDS = {
    "greater_than": "more than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}
_OTHER_WORDS = {
    "bw": "capacity",
    "bandwidth": "capacity",
    "latency": "delay",
    "max_queue_size": "queue",
    "topology": "network",
    "edges": "links",
}


def fold(key: object) -> str:
    """A key in its one spelling: `Packet-Size` is `packet_size`."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def fold_keys(data: Mapping[Any, Any], *path: str | int) -> dict[str, Any]:
    folded: dict[str, Any] = {}
    for key, value in data.items():
        if fold(key) in folded:
            raise EntryError(f"the key {fold(key)!r} is given twice", *path, fold(key))
        folded[fold(key)] = value
    return folded


def plain_spaces(text: str) -> str:
    """Text pasted from a web page has no-break and zero-width spaces, which no one can see."""
    return text if text.isascii() else text.translate(_ODD_SPACES)


def parse_name(value: object) -> str:
    """A name without stray spaces, and with accents in one encoding."""
    if value is None:
        raise ValueError('needs a name; one that reads as nothing, such as "null", needs quotes')
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise ValueError(f"expected a name, not {describe(value)}")
    name = unicodedata.normalize("NFC", plain_spaces(str(value)).strip())
    if not name:
        raise ValueError("a name cannot be empty")
    if len(name) > MAX_NAME_CHARACTERS:
        raise ValueError(f"a name can have at most {MAX_NAME_CHARACTERS} characters")
    if _UNPRINTABLE.search(name):
        raise ValueError(f"the name {name!r} holds a control character")
    return name


def _parse_whole(value: object) -> int:
    if not isinstance(value, bool) and re.fullmatch(r"\d{1,40}", str(value)):
        return int(str(value))  # exact, where a float would round a long seed
    number = parse_number(value)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {value}")
    return int(number)


def _parse_ends(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected two nodes, as in [a, b], not {describe(value)}")
    return value


def parse_word(value: object) -> object:
    """One of a fixed set of words: `Single_Rate` is `single-rate`."""
    return fold(value).replace("_", "-") if isinstance(value, str) else value


Name = Annotated[str, BeforeValidator(parse_name), WithJsonSchema({"type": ["string", "number"]})]
Ends = Annotated[tuple[Name, Name], BeforeValidator(_parse_ends)]
NUMBER = BeforeValidator(parse_number)
WHOLE = BeforeValidator(_parse_whole)
WORD = BeforeValidator(parse_word)


class Entry(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, serialize_by_alias=True, use_attribute_docstrings=True
    )

    if not TYPE_CHECKING:

        def __init__(self, /, **keys):
            try:
                super().__init__(**keys)
            except ValidationError as error:
                first = first_error(error)
                place = spell_path((type(self).__name__, *first.path))
                raise InputError(first.cause, place=place) from None

        # Nested entries must not pass through here, or their errors would lose their place.
        __init__.__pydantic_base_init__ = True

    @classmethod
    def _expand(cls, data: object) -> object:
        """Turn a shorthand into keys and values."""
        return data

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, data: object) -> object:
        data = cls._expand(data)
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
    for key, value in data.items():
        if key in known:
            continue
        if _OTHER_WORDS.get(key) in known:
            hint = f"; did you mean {_OTHER_WORDS[key]!r}?"
        elif value is None and key[:1].isdigit():
            hint = "; inside { } a comma ends a value, so write decimals with a point"
        elif value is None and ":" in key:
            hint = "; a colon needs a space after it"
        else:
            hint = suggestion_or_list(key, known)
        raise EntryError(f"unknown key {key!r}{hint}", *path, key)


def describe(value: object) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, Mapping):
        return "keys and values"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    return reprlib.repr(str(value) if isinstance(value, str) else value)


def first_error(error: ValidationError) -> EntryError:
    """The first of pydantic's findings, in a user's terms."""
    found = error.errors(include_url=False)[0]
    kind, path, given, context = found["type"], found["loc"], found["input"], found.get("ctx", {})
    if isinstance(inner := context.get("error"), EntryError):
        return EntryError(inner.cause, *path, *inner.path)
    if kind == "missing":
        return EntryError(f"the key {path[-1]!r} is missing", *path[:-1])
    if kind == "value_error":
        cause = str(inner)
    elif kind in _BOUNDS:
        (bound,) = context.values()
        cause = f"must be {_BOUNDS[kind]} {float(bound):g}, not {given}"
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


def check_order(first: str, first_s: float, then: str, then_s: float | None) -> None:
    if then_s is not None and then_s <= first_s:
        cause = f"{then} ({format_time(then_s)}) must come after {first} ({format_time(first_s)})"
        raise EntryError(cause, then)


def first_repeat(values: Iterable[Hashable]) -> int | None:
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            return index
        seen.add(value)
    return None
