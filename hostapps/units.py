"""Rates, times and percentages as people write them, read into Mbit/s, seconds and fractions.

A *share* here is a fraction, such as 0.02 for `2%`. Units are applied in decimal arithmetic, so
`0.1ms` and `100us` are one float, and what `format_rate` and `format_time` write reads back
exactly.
"""

import math
import re
import reprlib
from decimal import Context, Decimal
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer, WithJsonSchema

MAX_RATE_MBPS = 1e9
MAX_TIME_S = 1e7
"""A petabit a second, and 116 days: both far beyond any experiment, so more is a mistake."""

_MAX_QUANTITY_CHARS = 400
"""Bounds the work on junk, yet lets the largest float be written out in its 309 digits."""
_MAX_PLAIN_EXPONENT = 15
"""A number beyond 10 to this power, or its inverse, is written with an exponent, not with zeros."""
_DECIMAL = Context(prec=40)
"""Digits enough for a float's 17 times any unit's factor, so that the product is exact."""
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\D*)")
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
"""Such as `1,500`, which is 1500 in some countries and 1.5 in others."""
_RATE_UNIT = re.compile(r"([kmgt]?)(bits?(?:/s|/sec|ps)?|bps|b/s|b/sec|bytes?/s|bytes?/sec)", re.I)
_MBIT_PER_PREFIX = {"": "1e-6", "k": "1e-3", "m": "1", "g": "1e3", "t": "1e6"}
_SECONDS_PER_UNIT = {
    unit: seconds
    for seconds, units in {
        "1e-9": "ns",
        "1e-6": "us usec μs microsecond microseconds",
        "1e-3": "ms msec millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "min mins minute minutes",
        "3600": "h hour hours",
    }.items()
    for unit in units.split()
}


def _split(value: object, example: str) -> tuple[Decimal, str]:
    """The number and the unit of a quantity. Errors show `example` as the way to write one."""
    if value is None or value == "":
        raise ValueError(f"has no value; write it like {example}")
    text = str(value).strip().replace("−", "-")
    match = _QUANTITY.fullmatch(text) if len(text) < _MAX_QUANTITY_CHARS else None
    if text.lower().lstrip("+-.") in ("inf", "infinity", "∞"):
        raise ValueError(f"must be finite, not {text}")
    if match is None:
        raise ValueError(f"cannot read {reprlib.repr(value)}; write it like {example}")
    digits = match[1]
    if _THOUSANDS_OR_DECIMAL.fullmatch(digits):
        either = f"{digits.replace(',', '')} or {digits.replace(',', '.')}"
        raise ValueError(f"the comma in {text!r} is ambiguous; write {either}")
    return Decimal(digits.replace(",", ".")), match[2]


def _scaled(number: Decimal, factor: str, limit: float, value: object) -> float:
    """`number` times `factor` as a float, at most `limit` in size. Errors quote `value`."""
    result = float(_DECIMAL.multiply(number, Decimal(factor))) + 0.0  # -0.0 becomes 0.0
    if not abs(result) <= limit or math.isinf(result):
        raise ValueError(f"{value} is too large")
    return result


def parse_rate_mbps(value: object) -> float:
    """Read a rate. A bare number means Mbit/s. Units such as `MB/s` and `kbyte/s` mean bytes."""
    if type(value) is float and 0 < value <= MAX_RATE_MBPS:
        return value
    number, unit = _split(value, "10Mbit")
    if not unit:
        return _scaled(number, "1", MAX_RATE_MBPS, value)
    match = _RATE_UNIT.fullmatch(unit.replace(" ", ""))
    if match is None:
        raise ValueError(f"cannot read the rate {value!r}; use kbit, Mbit, Gbit or MB/s")
    prefix, rest = match.groups()
    if rest in ("Bps", "B/S", "B/SEC") and (prefix or rest != "Bps"):
        either = f"{prefix}bit or {prefix}byte/s"
        raise ValueError(f"{value!r} could mean bits or bytes; write {either}")
    if rest.startswith("B/") or rest.lower().startswith("byte"):
        number = _DECIMAL.multiply(number, 8)
    return _scaled(number, _MBIT_PER_PREFIX[prefix.lower()], MAX_RATE_MBPS, value)


def parse_time_s(value: object) -> float:
    """Read a time. Anything but 0 needs its unit."""
    number, unit = _split(value, "20s or 5ms")
    if not unit and number == 0:
        return 0.0
    if not unit:
        raise ValueError(f"the time {value} needs its unit, as in {number}s or {number}ms")
    if unit.casefold() not in _SECONDS_PER_UNIT:
        raise ValueError(f"cannot read the time {value!r}; use us, ms, s or min")
    return _scaled(number, _SECONDS_PER_UNIT[unit.casefold()], MAX_TIME_S, value)


def parse_share(value: object) -> float:
    """Read `2%` or `0.02`."""
    number, unit = _split(value, "2%")
    if unit not in ("", "%"):
        raise ValueError(f"cannot read {value!r}; write it like 2%")
    if not unit and number > 1:
        raise ValueError(f"{value} is more than the whole; for a percentage write {number}%")
    return _scaled(number, "0.01" if unit else "1", math.inf, value)


def parse_number(value: object) -> float:
    """Read a finite number that has no unit."""
    number, unit = _split(value, "2 or 0.5")
    if unit:
        raise ValueError(f"cannot read {value!r}; write a number without a unit")
    return _scaled(number, "1", math.inf, value)


def _shifted(value: float, places: int) -> str:
    """`value` times 10 to the power `places`, with no digit lost and no trailing zeros."""
    number = Decimal(repr(float(value))).scaleb(places, _DECIMAL).normalize(_DECIMAL)
    return f"{number:f}" if abs(number.adjusted()) <= _MAX_PLAIN_EXPONENT else f"{number:e}"


def format_rate(rate_mbps: float) -> str:
    """A rate as a scenario file has it, such as `64kbit`, `6Mbit` or `2.5Gbit`."""
    if rate_mbps >= 1000:
        return f"{_shifted(rate_mbps, -3)}Gbit"
    if 0 < rate_mbps < 0.1:
        return f"{_shifted(rate_mbps, 3)}kbit"
    return f"{_shifted(rate_mbps, 0)}Mbit"


def format_time(time_s: float) -> str:
    """A time as a scenario file has it, such as `0.7ms` or `20s`."""
    return f"{_shifted(time_s, 3)}ms" if 0 < time_s < 1 else f"{_shifted(time_s, 0)}s"


def format_share(share: float) -> str:
    """A fraction as a percentage, such as `2%` for 0.02."""
    return f"{_shifted(share, 2)}%"


def _schema(units: str, bare: dict[str, object], *examples: str) -> WithJsonSchema:
    """The JSON schema of a quantity: text that ends in `units`, or a number that fits `bare`."""
    text = {"type": "string", "pattern": rf"^\s*\+?[0-9.][0-9.,eE+-]*\s*{units}\s*$"}
    return WithJsonSchema({"anyOf": [text, bare], "examples": list(examples)})


# Types for the fields of pydantic models, which then accept text such as `10Mbit`.
Mbps = Annotated[
    float,
    BeforeValidator(parse_rate_mbps),
    PlainSerializer(format_rate),
    _schema("([kKmMgGtT]? ?[bB][A-Za-z/]+)?", {"type": "number", "minimum": 0}, "10Mbit"),
]
Seconds = Annotated[
    float,
    BeforeValidator(parse_time_s),
    PlainSerializer(format_time),
    _schema("[A-Za-zµμ]+", {"const": 0}, "20s", "5ms"),
]
Share = Annotated[
    float,
    BeforeValidator(parse_share),
    _schema("%?", {"type": "number", "minimum": 0, "maximum": 1}, "2%"),
]


def mbps(size_bytes: float, time_s: float) -> float:
    """The rate in Mbit/s of `size_bytes` in `time_s`."""
    return size_bytes * 8e-6 / time_s


def bytes_per_s(rate_mbps: float) -> float:
    return rate_mbps * 125_000
