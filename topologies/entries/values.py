"""The types of values that several entries have, such as names, and checks that they share.

Rates, times and percentages are in `hostapps.units`.
"""

import numbers
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Annotated

from pydantic import BeforeValidator, WithJsonSchema

from hostapps.units import format_time, parse_number
from topologies.errors import EntryError, describe
from topologies.files.text import fold, normalize_spaces
from topologies.limits import MAX_NAME_CHARACTERS

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
"""Control characters, line separators, and code points that are not characters."""


def parse_name(value: object) -> str:
    """A name as trimmed text in Unicode's NFC form, so that equal-looking names compare equal.

    Raises `ValueError` if the value cannot be a name.
    """
    if value is None:
        raise ValueError('needs a name; one that reads as nothing, such as "null", needs quotes')
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise ValueError(f"expected a name, not {describe(value)}")
    name = unicodedata.normalize("NFC", normalize_spaces(str(value)).strip())
    if not name:
        raise ValueError("a name cannot be empty")
    if len(name) > MAX_NAME_CHARACTERS:
        raise ValueError(f"a name can have at most {MAX_NAME_CHARACTERS} characters")
    if _UNPRINTABLE.search(name):
        raise ValueError(f"the name {name!r} holds a control character")
    return name


def parse_integer(value: object) -> int:
    if not isinstance(value, bool) and re.fullmatch(r"\d{1,40}", str(value)):
        return int(str(value))  # Not through a float, which would round a long seed.
    number = parse_number(value)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {value}")
    return int(number)


def _parse_ends(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected two nodes, as in [a, b], not {describe(value)}")
    return value


def parse_keyword(value: object) -> object:
    """The standard spelling of one of a fixed set of words: `Single_Rate` is `single-rate`."""
    return fold(value).replace("_", "-") if isinstance(value, str) else value


Name = Annotated[str, BeforeValidator(parse_name), WithJsonSchema({"type": ["string", "number"]})]
"""The name of a node, a session or a scenario."""
Ends = Annotated[tuple[Name, Name], BeforeValidator(_parse_ends)]
"""The two nodes that a link joins."""

# Markers for `Annotated`, each of which reads a field's text before pydantic checks its type.
AS_NUMBER = BeforeValidator(parse_number)
AS_INTEGER = BeforeValidator(parse_integer)
AS_KEYWORD = BeforeValidator(parse_keyword)


def check_time_order(first: str, first_s: float, then: str, then_s: float | None) -> None:
    """Refuse a time `then_s` that is not after `first_s`. `first` and `then` are their keys."""
    if then_s is not None and then_s <= first_s:
        cause = f"{then} ({format_time(then_s)}) must come after {first} ({format_time(first_s)})"
        raise EntryError(cause, then)


def first_repeat(values: Iterable[Hashable]) -> int | None:
    """The index of the first value that equals an earlier one, or None if all differ."""
    seen = set()
    for index, value in enumerate(values):
        if value in seen:
            return index
        seen.add(value)
    return None
