"""The `topology.json` of the P4 tutorials: hosts, switches, and links as short lists.

A link is `[node, node, delay, bandwidth]`, of which the last two may be missing. The tutorials pass
both to Mininet, after adding `ms` to a delay that is a JSON number. `s1-p2` is port 2 of `s1`.
"""

import re
from collections.abc import Mapping
from typing import Any

from topologies.errors import InputError, describe
from topologies.files.document import Unquoted
from topologies.files.headings import Column, is_bare_number
from topologies.networks.formats.columns import set_value
from topologies.networks.formats.json_values import json_entries, json_object
from topologies.networks.raw import Edge, RawNetwork, errors_at

_PORT = re.compile(r"-p\d+\s*$")


def read_p4(data: Mapping[str, Any]) -> RawNetwork:
    raw = RawNetwork("P4 topology", missing_capacity_is_unlimited=True, missing_delay_is_zero=True)
    raw.note_unread("the file", (key for key in data if key not in ("hosts", "switches", "links")))
    _add_nodes(raw, data, "hosts")
    raw.mark_switches(_add_nodes(raw, data, "switches"))
    raw.edges = [_edge(raw, link, place) for place, link in json_entries(data, "links")]
    return raw


def _add_nodes(raw: RawNetwork, data: Mapping[str, Any], kind: str) -> list[str]:
    """Add the hosts or the switches, which are a list of names or an object for each name."""
    if not isinstance(nodes := data[kind], dict):
        return [raw.add_node(name, place) for place, name in json_entries(data, kind)]
    raw.note_unread(kind, (key for node in nodes.values() for key in json_object(node, kind)))
    return [raw.add_node(name, kind) for name in nodes]


def _edge(raw: RawNetwork, link: object, place: str) -> Edge:
    if not isinstance(link, list) or not 2 <= len(link) <= 4:
        cause = f'expected a link such as ["h1", "s1-p1", "5ms", 10], not {describe(link)}'
        raise InputError(cause, place=place)
    a, b = (
        raw.known_node(
            _PORT.sub("", end) if isinstance(end, str) and end not in raw.nodes else end, place
        )
        for end in link[:2]
    )
    edge = Edge((a, b), place)
    delay, bandwidth = [*link[2:], None, None][:2]
    with errors_at(place, "delay"):
        if delay not in (None, ""):
            is_number = isinstance(delay, Unquoted)
            set_value(edge, Column("delay", "ms" if is_number else "us"), delay)
            if edge.delay_s and not is_number and is_bare_number(delay):
                edge.remarks.append("a quoted delay with no unit taken as microseconds, as tc does")
    with errors_at(place, "bandwidth"):
        if bandwidth not in (None, ""):
            set_value(edge, Column("capacity"), bandwidth)
    return edge
