"""The output of BRITE's Java and C++ generators: lengths in km, delays in ms, rates in Mbit/s."""

import re

from hostapps.units import parse_number, parse_rate_mbps, parse_time_s
from topologies.errors import InputError
from topologies.networks.raw import Edge, RawNetwork, errors_at

_SECTION = re.compile(r"\s*(nodes|edges)\s*:\s*(?:\(\s*(\d{1,12})\s*\))?", re.IGNORECASE)
"""A heading, which may announce how many lines follow: `Edges: ( 40 )`."""
_LIGHT_KM_PER_S = 299_792.458
"""In a vacuum, which is what BRITE assumes when it computes delays."""


def read_brite(text: str) -> RawNetwork:
    """Read the `Nodes:` and `Edges:` sections, and check them against their announced counts."""
    raw = RawNetwork("BRITE")
    section, announced = "", {}
    for number, line in enumerate(text.replace("\0", " ").split("\n"), 1):
        place, fields = f"line {number}", line.split()
        if heading := _SECTION.match(line):
            section = heading[1].lower()
            announced[section] = heading[2], place
        elif not fields or fields[0].startswith("#"):
            continue
        elif section == "nodes":
            raw.add_node(fields[0], place)
        elif section == "edges":
            raw.edges.append(_edge(raw, fields, place))
    for section, count in ("nodes", len(raw.nodes)), ("edges", len(raw.edges)):
        if section not in announced:
            raise InputError(f"found no `{section.title()}:` section, which BRITE's output has")
        expected, place = announced[section]
        if expected is not None and int(expected) != count:
            cause = (
                f"{expected} {section} are announced, but {count} follow; is the file cut short?"
            )
            raise InputError(cause, place=place)
    raw.note_unread("nodes", ["x", "y", "degrees", "AS id", "type"])
    raw.note_unread("links", ["id", "AS ids", "type"])
    return raw


def _edge(raw: RawNetwork, fields: list[str], place: str) -> Edge:
    """One line of `Edges:`. Its last field is `D` if the edge is directed."""
    if len(fields) < 6:
        raise InputError("expected id, from, to, length, delay and bandwidth", place=place)
    _, a, b, length, delay, bandwidth = fields[:6]
    ends = raw.known_node(a, place), raw.known_node(b, place)
    edge = Edge(ends, place, directed=fields[-1] == "D")
    with errors_at(place, "bandwidth"):
        # Two decimals can round a slow link to 0, and -1 stands for no value.
        edge.capacity_mbps = max(0.0, parse_rate_mbps(bandwidth)) or None
    with errors_at(place, "delay"):
        if parse_number(delay) >= 0:
            edge.delay_s = parse_time_s(f"{delay}ms")
        elif parse_number(length) >= 0:
            edge.delay_s = round(parse_number(length) / _LIGHT_KM_PER_S, 6)
            edge.remarks.append("delay from the length, at the speed of light as BRITE has it")
    return edge
