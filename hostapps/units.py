"""Rates, times and shares as people write them, read into Mbit/s, seconds and fractions."""

import math
import re
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_RATE_UNIT = re.compile(r"([kmgt]?)(bits?(?:/s)?|bps|b/s|bytes?/s)", re.IGNORECASE)
_MBIT_PER_PREFIX = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_UNITS_PER_SECOND = {"us": 1e6, "µs": 1e6, "ms": 1e3, "s": 1.0, "sec": 1.0, "min": 1 / 60}


def _split(value: object, example: str) -> tuple[float, str]:
    match = None if isinstance(value, bool) else _QUANTITY.fullmatch(str(value))
    if match is None or not math.isfinite(float(match[1])):
        raise ValueError(f"cannot read {value!r}; write it like {example}")
    return float(match[1]), match[2]


def parse_rate_mbps(value: object) -> float:
    """Read a rate. A bare number means Mbit/s; only `B/s` and `byte/s` mean bytes."""
    number, unit = _split(value, "10Mbit")
    if not unit:
        return number
    match = _RATE_UNIT.fullmatch(unit)
    if match is None:
        raise ValueError(f"cannot read the rate {value!r}; use kbit, Mbit, Gbit or MB/s")
    is_bytes = match[2].startswith("B/") or match[2].lower().startswith("byte")
    return number * _MBIT_PER_PREFIX[match[1].lower()] * (8 if is_bytes else 1)


def parse_time_s(value: object) -> float:
    """Read a time. Anything but 0 needs its unit."""
    number, unit = _split(value, "20s or 5ms")
    if not unit and number == 0:
        return 0.0
    if not unit:
        raise ValueError(f"the time {value} needs its unit, as in {number:g}s or {number:g}ms")
    if unit.lower() not in _UNITS_PER_SECOND:
        raise ValueError(f"cannot read the time {value!r}; use us, ms, s or min")
    return number / _UNITS_PER_SECOND[unit.lower()]


def parse_share(value: object) -> float:
    """Read `2%` or `0.02`."""
    number, unit = _split(value, "2%")
    if unit not in ("", "%"):
        raise ValueError(f"cannot read {value!r}; write it like 2%")
    return number / 100 if unit else number


Mbps = Annotated[float, BeforeValidator(parse_rate_mbps), PlainSerializer(lambda v: f"{v}Mbit")]
Seconds = Annotated[float, BeforeValidator(parse_time_s), PlainSerializer(lambda v: f"{v}s")]
Share = Annotated[float, BeforeValidator(parse_share)]


def mbps(size_bytes: float, time_s: float) -> float:
    return size_bytes * 8e-6 / time_s


def bytes_per_s(rate_mbps: float) -> float:
    return rate_mbps * 125_000
