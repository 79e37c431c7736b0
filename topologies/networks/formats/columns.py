"""What a column or an attribute of a link means, from a name such as `Bandwidth (Mbit/s)`."""

import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from hostapps.units import parse_number, parse_rate_mbps, parse_share, parse_time_s
from topologies.networks.raw import Edge

FIBRE_KM_PER_S = 200_000
"""The speed of light in glass, about two thirds of that in a vacuum."""

_NAMES_BY_ROLE = {
    "from": "from, source, src, a, u, node 1, node a, from node, source node, start, end 1, origin",
    "to": "to, target, dst, dest, destination, b, v, node 2, node b, to node, target node, "
    "destination node, end, end 2",
    "capacity": "capacity, bandwidth, bw, rate, speed, link speed, link capacity, cap, bit rate",
    "delay": "delay, latency, link delay, propagation delay",
    "loss": "loss, packet loss, loss rate",
    "queue": "queue, max queue size, queue size",
    "duplex": "duplex",
    "distance": "distance, dist, length",
}
KNOWN_NAMES = {name: role for role, names in _NAMES_BY_ROLE.items() for name in names.split(", ")}
"""The role that each known heading stands for."""
_ROLES = {name.replace(" ", ""): role for name, role in KNOWN_NAMES.items()}
"""The same without spaces, as headings are compared."""
_ROLES_WITH_UNITS = [name for name, role in _ROLES.items() if role not in ("from", "to")]
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?\s*")
_PARSERS = {"capacity": parse_rate_mbps, "delay": parse_time_s, "loss": parse_share}
"""The roles that have a choice of units, each with the parser that knows those."""
_PLAIN_UNITS = {"queue": ("packets", "pkts"), "distance": ("km",)}
"""The roles that have only one unit, which a heading may still name."""


class Column(NamedTuple):
    """What a column holds. Its role is `from`, `to`, `distance` or a key of `Link`."""

    role: str
    unit: str = ""
    """Applies to values that have none of their own."""


@lru_cache(maxsize=1024)
def column_for(name: str) -> Column | None:
    """The role and unit that a heading names, or None for any other, such as `delay_max`."""
    compact = re.sub(r"[\s_,:/()\[\]-]", "", unicodedata.normalize("NFKC", name))
    if name.strip().lower() == "delays":  # a plural, not seconds
        return Column("delay")
    if compact.lower() in _ROLES:
        return Column(_ROLES[compact.lower()])
    for start in _ROLES_WITH_UNITS:
        if compact.lower().startswith(start):
            # What follows the name may be a unit, as in `delay in ms`.
            rest = re.sub("(?i)^in", "", compact[len(start) :])
            if unit := _unit(_ROLES[start], rest):
                return Column(_ROLES[start], unit)
    return None


def _unit(role: str, letters: str) -> str | None:
    """The unit that the end of a heading spells, or None if it is no unit for this role."""
    if role not in _PARSERS:
        return letters if letters.lower() in _PLAIN_UNITS.get(role, ()) else None
    if letters.lower() == "min":  # a minimum, not minutes
        return None
    if letters.lower() in ("pct", "percent"):
        letters = "%"
    # The heading has lost its slashes, so `Mbits` may have been `Mbit/s`.
    for unit in letters, re.sub("(?i)(s|sec)$", r"/\1", letters):
        with suppress(ValueError):
            _PARSERS[role](f"1 {unit}")
            return unit
    return None


def is_bare_number(value: object) -> bool:
    return bool(_NUMBER.fullmatch(str(value)))


def set_value(edge: Edge, column: Column, value: object) -> None:
    """Store a column's value in an edge. Raises `ValueError` if it cannot be read."""
    text = f"{value}{column.unit}" if column.role in _PARSERS and is_bare_number(value) else value
    if column.role == "capacity":
        edge.capacity_mbps = parse_rate_mbps(text)
        if edge.capacity_mbps <= 0:
            raise ValueError(f"must be more than 0, not {value}")
    elif column.role == "delay":
        edge.delay_s = parse_time_s(text)
        if edge.delay_s < 0:
            raise ValueError(f"must be at least 0, not {value}")
    elif column.role == "distance":
        length_km = parse_number(str(value).lower().removesuffix("km"))
        if length_km < 0:
            raise ValueError(f"must be at least 0, not {value}")
        if edge.delay_s is None:
            set_delay_from_length(edge, length_km, "the length, taken as km")
    else:
        edge.other_keys[column.role] = text


def set_delay_from_length(edge: Edge, length_km: float, origin: str) -> None:
    """Give an edge the delay of a fibre, to the microsecond. `origin` is for the remark."""
    edge.delay_s = round(length_km / FIBRE_KM_PER_S, 6)
    edge.remarks.append(f"delay from {origin}, at {FIBRE_KM_PER_S:,} km/s")
