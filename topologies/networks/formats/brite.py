"""The output of BRITE's Java and C++ generators: lengths in km, delays in ms, rates in Mbit/s."""

import re

from hostapps.units import parse_number, parse_rate_mbps, parse_time_s
from topologies.errors import InputError
from topologies.networks.sketch import Edge, Sketch, at

_SECTION = re.compile(r"\s*(nodes|edges)\s*:\s*(?:\(\s*(\d{1,12})\s*\))?", re.IGNORECASE)
_LIGHT_KM_PER_S = 299_792.458


def read_brite(text: str) -> Sketch:
    sketch = Sketch("BRITE")
    section, announced = "", {}
    for number, line in enumerate(text.replace("\0", " ").split("\n"), 1):
        place, fields = f"line {number}", line.split()
        if heading := _SECTION.match(line):
            section = heading[1].lower()
            announced[section] = heading[2], place
        elif not fields or fields[0].startswith("#"):
            continue
        elif section == "nodes":
            sketch.add_node(fields[0], place)
        elif section == "edges":
            sketch.edges.append(_edge(sketch, fields, place))
    for section, count in ("nodes", len(sketch.nodes)), ("edges", len(sketch.edges)):
        if section not in announced:
            raise InputError(f"found no `{section.title()}:` section, which BRITE's output has")
        expected, place = announced[section]
        if expected is not None and int(expected) != count:
            cause = (
                f"{expected} {section} are announced, but {count} follow; is the file cut short?"
            )
            raise InputError(cause, place=place)
    return sketch


def _edge(sketch: Sketch, fields: list[str], place: str) -> Edge:
    if len(fields) < 6:
        raise InputError("expected id, from, to, length, delay and bandwidth", place=place)
    _, a, b, length, delay, bandwidth = fields[:6]
    ends = sketch.known_node(a, place), sketch.known_node(b, place)
    edge = Edge(ends, place, directed=fields[-1] == "D")
    with at(place, "bandwidth"):
        # Two decimals can round a slow link to 0, and -1 stands for no value.
        edge.capacity_mbps = max(0.0, parse_rate_mbps(bandwidth)) or None
    with at(place, "delay"):
        if parse_number(delay) >= 0:
            edge.delay_s = parse_time_s(f"{delay}ms")
        elif parse_number(length) >= 0:
            edge.delay_s = round(parse_number(length) / _LIGHT_KM_PER_S, 6)
            edge.remarks.append("delay from the length, at the speed of light as BRITE has it")
    return edge
