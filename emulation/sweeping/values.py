"""The values and seeds of a grid, as users write them and as tables name them."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Integral

from hostapps.agent import Protocol
from topologies.errors import InputError
from topologies.files.document import infer_types

MAX_RUNS = 100_000
"""Catches a mistyped range early: every point is checked and kept in memory before any run."""

_TOKEN = re.compile(r"""(?<![^\s,\[{:])(?:"(?:\\.|[^"\\])*"|'(?:''|[^'])*')|.""", re.DOTALL)
"""A whole quoted string, or any one character. A quote opens a string only at the start of a value,
so the apostrophe of `O'Hare` does not."""
_SEED_RANGE = re.compile(r"\s*([0-9]{1,18})\s*(?:(?:-|\.\.|\u2013)\s*([0-9]{1,18})\s*)?")
"""A number, or two joined by a hyphen, `..` or an en dash. 18 digits always fit in 64 bits."""

Seeds = int | str | Iterable[int]


def read_values(key: str, given: object) -> dict[str, object]:
    """Parse a key's values, from a list or text such as `1Mbit,2Mbit`. Returns them by label."""
    place = f"--vary {key}"
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise InputError("expected a list of values", place=place)
    values = (
        _split_at_commas(given) if isinstance(given, str) else list(islice(given, MAX_RUNS + 1))
    )
    labels = list(map(label, values))
    if not labels or "" in labels:
        raise InputError("a value is missing; write A,B,C, and null for none", place=place)
    _refuse_repeats(labels, place)
    return dict(zip(labels, values, strict=True))


def read_seeds(given: Seeds) -> list[int]:
    """Parse seeds from a count (5 is 1 to 5), a list, or text such as `5` or `1-10,20`."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        seeds = list(islice(given, MAX_RUNS + 1))
    else:
        seeds = _parse_seeds(str(given))
    if not seeds or not all(isinstance(seed, Integral) and seed >= 0 for seed in seeds):
        cause = "expected a count such as 10, or seeds such as 0-9 or 1,4,7"
        raise InputError(cause, place="--seeds")
    _refuse_repeats(seeds, "--seeds")
    return list(map(int, seeds))


def label(value: object) -> str:
    """Return the text that stands for a value in tables and in `sweep.json`.

    It is the same in every process, so that a resumed sweep recognizes its points.
    """
    if isinstance(value, Protocol):
        return value.name
    if type(value).__repr__ is object.__repr__:  # That would show its address in memory.
        fields = (f"{name}={label(item)}" for name, item in getattr(value, "__dict__", {}).items())
        return f"{type(value).__name__}({', '.join(fields)})"
    if callable(value):
        return getattr(value, "__qualname__", repr(value))
    value = infer_types(value)
    if value is None or isinstance(value, bool | list | dict):
        return json.dumps(value, default=label, ensure_ascii=False)
    return str(value).strip()


def format_settings(settings: Mapping[str, str], *more: str) -> str:
    """Write settings as `a=1, b=2`, followed by any further items."""
    return ", ".join([*(f"{key}={value}" for key, value in settings.items()), *more])


def _split_at_commas(text: str) -> list[str]:
    """Split text at the commas that no bracket or quote encloses."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def _parse_seeds(text: str) -> list[int]:
    """Parse a count, or seeds and ranges between commas. Empty if the text is neither."""
    seeds: list[int] = []
    for part in text.split(","):
        if not (found := _SEED_RANGE.fullmatch(part)):
            return []
        is_count = part == text and not found[2]
        span = range(1 if is_count else int(found[1]), int(found[2] or found[1]) + 1)
        if not span:
            return []
        if len(seeds) + len(span) > MAX_RUNS:
            raise InputError(f"a sweep has at most {MAX_RUNS:,} runs", place="--seeds")
        seeds += span
    return seeds


def _refuse_repeats(values: Iterable[object], place: str) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{value} is given twice", place=place)
