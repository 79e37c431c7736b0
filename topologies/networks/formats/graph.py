"""Graphs with attributes, which is what GraphML, GML, node-link JSON and networkx all hold.

An edge's capacity comes from the first of these that it has: the Internet Topology Zoo's
`LinkSpeedRaw`, an attribute such as `bandwidth`, or a label such as `10 Gbps`. Its delay comes from
an attribute such as `delay`, else from its length, else from the coordinates of its nodes.
Attributes that gave no value are named in a note.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hostapps.units import parse_number
from topologies.entries.values import parse_name
from topologies.errors import InputError, suggestion
from topologies.files.headings import Column, is_bare_number
from topologies.networks.formats.columns import HEADINGS, set_delay_from_length, set_value
from topologies.networks.formats.speed_labels import parse_speed_label_mbps
from topologies.networks.raw import (
    Edge,
    RawNetwork,
    check_counts,
    errors_at,
    format_count,
    format_names,
    plain_spelling,
)

_EARTH_RADIUS_KM = 6371.0
"""The mean radius."""
_ASSUMED_UNITS = {"capacity": "Mbit", "delay": "ms"}
"""For bare numbers, unless the graph has a `capacity_unit` or a `delay_unit`."""
_LATITUDE_KEYS, _LONGITUDE_KEYS = ("latitude", "lat"), ("longitude", "lon", "lng")
_HOST_MARKS = {"type": "host", "kind": "host", "role": "host", "ishost": "true"}
"""The attributes and values that mark a node as a host."""


class GraphNode(NamedTuple):
    """A node as the source has it. `place` says where, for errors."""

    id: str
    attributes: Mapping[str, object]
    place: str


class GraphEdge(NamedTuple):
    """An edge as the source has it, between the ids of two nodes."""

    source: str
    target: str
    attributes: Mapping[str, object]
    place: str
    directed: bool


@dataclass
class Graph:
    """A parsed graph whose attributes have not been interpreted yet."""

    format: str
    nodes: list[GraphNode] = field(default_factory=list)
    edges: list[GraphEdge] = field(default_factory=list)
    attributes: dict[str, object] = field(default_factory=dict)
    skipped: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """For `the graph`, `nodes` and `links`, the names of what the parser passed over."""
    spellings: dict[str, str] = field(default_factory=dict)
    """How the file writes each key that the parser has changed."""


def from_networkx(source: Any) -> RawNetwork:
    """Read a networkx graph. Its nodes keep their own names, whatever their labels."""

    def name(node: object) -> str:
        return "-".join(map(str, node)) if isinstance(node, tuple) else str(node)

    graph = Graph("networkx", attributes=dict(source.graph))
    for node, attributes in source.nodes(data=True):
        graph.nodes.append(GraphNode(name(node), attributes, f"node {node!r}"))
    for a, b, attributes in source.edges(data=True):
        place = f"edge ({a!r}, {b!r})"
        graph.edges.append(GraphEdge(name(a), name(b), attributes, place, source.is_directed()))
    return from_graph(graph, use_labels=False)


def from_graph(graph: Graph, *, use_labels: bool = True) -> RawNetwork:
    """Name the nodes, and find each edge's capacity and delay among the attributes."""
    check_counts(nodes=len(graph.nodes), links=len(graph.edges))
    raw = RawNetwork(graph.format)
    names = _name_nodes(graph, raw, use_labels)
    positions = {node.id: _position(_stated_attributes(node.attributes)) for node in graph.nodes}
    units = {
        role: _stated_attributes(graph.attributes).get(f"{role}_unit") for role in _ASSUMED_UNITS
    }
    node_keys = _find_hosts(graph, raw, names) | ({"label", "name"} if use_labels else set())
    edge_keys = {"linkspeedraw"}
    for found in graph.edges:
        for end in found.source, found.target:
            if end not in names:
                raise InputError(f"unknown node {end!r}{suggestion(end, names)}", place=found.place)
        edge = Edge((names[found.source], names[found.target]), found.place)
        edge.directed = found.directed
        _read_zoo_speed(edge, _stated_attributes(found.attributes))
        edge_keys |= _read_values(edge, found.attributes, units)
        edge_keys |= _read_speed_label(edge, _stated_attributes(found.attributes))
        here, there = positions[found.source], positions[found.target]
        if edge.delay_s is None and here and there:
            set_delay_from_length(edge, _great_circle_km(here, there), "the nodes' coordinates")
            node_keys.update(_LATITUDE_KEYS, _LONGITUDE_KEYS)
        raw.edges.append(edge)
    for owner, holders, read in (
        ("links", [edge.attributes for edge in graph.edges], edge_keys),
        ("nodes", [node.attributes for node in graph.nodes], node_keys),
        ("the graph", [graph.attributes], {f"{role}_unit" for role in units}),
    ):
        unread = [*_unread_keys(holders, read), *graph.skipped[owner]]
        raw.note_unread(owner, (graph.spellings.get(key, key) for key in unread))
    return raw


def _unread_keys(holders: Iterable[Mapping[str, object]], read: set[str]) -> list[str]:
    """The keys that have a value somewhere, and whose lower case is not in `read`."""
    keys = {str(k): None for holder in holders for k, value in holder.items() if _is_stated(value)}
    return [key for key in keys if key.strip().lower() not in read]


def _find_hosts(graph: Graph, raw: RawNetwork, names: Mapping[str, str]) -> set[str]:
    """List in `raw` the nodes that are marked as hosts, and return the keys that mark them."""
    keys: set[str] = set()
    for node in graph.nodes:
        stated = _stated_attributes(node.attributes)
        if marks := {k for k, v in _HOST_MARKS.items() if plain_spelling(stated.get(k)) == v}:
            raw.hosts.append(names[node.id])
            keys |= marks
    return keys


def _is_stated(value: object) -> bool:
    return str(value).strip().lower() not in ("", "none", "nan")


def _stated_attributes(attributes: Mapping[str, object]) -> dict[str, object]:
    """The attributes that have a value, with their keys in lower case."""
    return {str(key).strip().lower(): v for key, v in attributes.items() if _is_stated(v)}


def _name_nodes(graph: Graph, raw: RawNetwork, use_labels: bool) -> dict[str, str]:
    """Add the nodes to `raw`, and return the name for each id.

    A node is named by its label, or by its id if it has none. A repeated label gets the id added.
    """
    labels: dict[str, str] = {}
    for node in graph.nodes:
        if node.id in labels:
            raise InputError(f"two nodes have the id {node.id!r}", place=node.place)
        stated = {str(key).lower(): value for key, value in node.attributes.items() if use_labels}
        label = " ".join(str(stated.get("label", stated.get("name", ""))).split())
        with errors_at(node.place):
            labels[node.id] = parse_name(label or node.id)
    uses = Counter(labels.values())
    names, renamed = {}, []
    for node in graph.nodes:
        name = labels[node.id]
        if uses[name] > 1:
            while name in uses or name in raw.nodes:
                name += f"-{node.id}"
            renamed.append(name)
        names[node.id] = raw.add_node(name, node.place)
    if renamed:
        count = format_count(len(renamed), "node")
        raw.notes.append(
            f"{count} with a repeated label got their id added: {format_names(renamed)}"
        )
    return names


def _read_zoo_speed(edge: Edge, stated: Mapping[str, object]) -> None:
    """Take the capacity from `LinkSpeedRaw`, in bit/s, if the edge has it."""
    with errors_at(edge.place, "LinkSpeedRaw"):
        if (bits_per_s := parse_number(stated.get("linkspeedraw", 0))) < 0:
            raise ValueError(f"must be more than 0, not {bits_per_s:g}")
    edge.capacity_mbps = bits_per_s / 1e6 or None


def _read_values(
    edge: Edge, attributes: Mapping[str, object], units: Mapping[str, object]
) -> set[str]:
    """Take values from attributes that are named like columns, and return their keys.

    The first for each role wins.
    """
    # The Zoo's LinkSpeed is a number whose unit stands elsewhere, and is read with the labels.
    found = [
        (key, column, value)
        for key, value in attributes.items()
        if (column := HEADINGS.column_for(str(key))) and _is_stated(value)
        if column.role not in ("from", "to") and str(key).lower() != "linkspeed"
    ]
    taken = {"capacity": "LinkSpeedRaw"} if edge.capacity_mbps else {}
    # A distance goes last, as it counts only if there is no delay.
    for key, column, value in sorted(found, key=lambda entry: entry[1].role == "distance"):
        if (first := taken.setdefault(column.role, key)) != key:
            edge.remarks.append(f"{key!r} ignored in favour of {first!r}")
            continue
        if column.role in _ASSUMED_UNITS and not column.unit and is_bare_number(value):
            column = column._replace(unit=str(units[column.role] or _ASSUMED_UNITS[column.role]))
            if not units[column.role]:
                edge.remarks.append(f"{key!r} has no unit, taken as {column.unit}")
        if column.role == "distance" and edge.delay_s is not None:
            del taken["distance"]
        with errors_at(edge.place, str(key)):
            set_value(edge, column, value)
            if column == Column("loss") and is_bare_number(value) and parse_number(value):
                edge.remarks.append(f"{key!r} has no unit, taken as a share of 1, not as percent")
    return {str(key).strip().lower() for key in taken.values()}


def _read_speed_label(edge: Edge, stated: Mapping[str, object]) -> set[str]:
    """Give an edge without a capacity that of its first label with a speed. Returns its keys."""
    if edge.capacity_mbps is not None:
        return set()
    for keys in ("linkspeed", "linkspeedunits"), ("linklabel",), ("linktype",), ("label",):
        label = " ".join(str(stated.get(key, "")) for key in keys)
        if capacity_mbps := parse_speed_label_mbps(label):
            edge.capacity_mbps = capacity_mbps
            edge.remarks.append(f"capacity from the label {label.strip()!r}")
            return set(keys)
    return set()


def _position(stated: Mapping[str, object]) -> tuple[float, float] | None:
    """Latitude and longitude in radians, unless they are missing or not on the globe."""
    try:
        latitude, longitude = (
            parse_number(next((stated[key] for key in keys if key in stated), None))
            for keys in (_LATITUDE_KEYS, _LONGITUDE_KEYS)
        )
    except ValueError:
        return None
    on_globe = abs(latitude) <= 90 and abs(longitude) <= 360
    return (math.radians(latitude), math.radians(longitude)) if on_globe else None


def _great_circle_km(a: tuple[float, float], b: tuple[float, float]) -> float:
    """The distance over the globe between two positions, by the haversine formula."""
    north, east = math.sin((b[0] - a[0]) / 2), math.sin((b[1] - a[1]) / 2)
    haversine = north**2 + math.cos(a[0]) * math.cos(b[0]) * east**2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))
