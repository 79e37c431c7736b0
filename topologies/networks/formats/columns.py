"""What a column or an attribute of a link means, from a name such as `Bandwidth (Mbit/s)`."""

from collections.abc import Iterator

from hostapps.units import parse_number, parse_rate_mbps, parse_share, parse_time_s
from topologies.files.headings import CAPACITY_NAMES, Column, Headings, is_bare_number
from topologies.networks.raw import Edge

FIBRE_KM_PER_S = 200_000
"""The speed of light in glass, about two thirds of that in a vacuum."""

_NAMES_BY_ROLE = {
    "from": "from, source, src, a, u, node 1, node a, from node, source node, start, end 1, origin",
    "to": "to, target, dst, dest, destination, b, v, node 2, node b, to node, target node, "
    "destination node, end, end 2",
    "capacity": CAPACITY_NAMES,
    "delay": "delay, latency, link delay, propagation delay",
    "loss": "loss, packet loss, loss rate",
    "queue": "queue, max queue size, queue size",
    "duplex": "duplex",
    "distance": "distance, dist, length",
}
_PARSERS = {"capacity": parse_rate_mbps, "delay": parse_time_s, "loss": parse_share}
HEADINGS = Headings(_NAMES_BY_ROLE, _PARSERS, {"queue": ("packets", "pkts"), "distance": ("km",)})


def is_header(cells: list[str]) -> bool:
    """Whether a row holds the names of columns, and no numbers.

    `a` and `b` may name columns or nodes, so rows such as `a,b` and `source,b` are taken as links.
    """
    cells = [cell.lstrip("# ") for cell in cells]
    if any(cell[:1].isdigit() for cell in cells) or len(cells) < 2:
        return False
    roles = {column.role for cell in cells if (column := HEADINGS.column_for(cell))}
    letters = [len(cell) == 1 for cell in cells]
    may_be_link = any(letters) if len(cells) == 2 else all(letters)
    return bool(roles - {"from", "to"}) or ({"from", "to"} <= roles and not may_be_link)


def is_link(cells: list[str]) -> bool:
    """Whether a row reads as a link with a capacity, and so cannot be a title."""
    try:
        return len(cells) > 2 and parse_rate_mbps(cells[2]) > 0
    except ValueError:
        return False


def numbered_lines(text: str) -> Iterator[tuple[str, str]]:
    """Each line that is neither empty nor a `#` comment, trimmed, after its place in the file."""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line and not line.startswith("#"):
            yield f"line {number}", line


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
