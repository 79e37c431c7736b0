"""Graphs with attributes, from GraphML, GML or networkx, in Topology Zoo terms or plain ones."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hostapps.units import parse_number
from topologies.entries.base import parse_name
from topologies.errors import InputError, suggestion
from topologies.networks.formats.columns import column_for, is_bare_number, set_length, set_value
from topologies.networks.formats.speed_labels import labelled_mbps
from topologies.networks.sketch import Edge, Sketch, at, check_counts, counted, listing

_EARTH_RADIUS_KM = 6371.0
_ASSUMED_UNITS = {"capacity": "Mbit", "delay": "ms"}


class GraphNode(NamedTuple):
    id: str
    attributes: Mapping[str, object]
    place: str


class GraphEdge(NamedTuple):
    source: str
    target: str
    attributes: Mapping[str, object]
    place: str
    directed: bool


@dataclass
class Graph:
    format: str
    nodes: list[GraphNode] = field(default_factory=list)
    edges: list[GraphEdge] = field(default_factory=list)
    attributes: dict[str, object] = field(default_factory=dict)


def from_networkx(source: Any) -> Sketch:
    """Nodes keep the names by which the graph knows them, whatever their labels."""

    def name(node: object) -> str:
        return "-".join(map(str, node)) if isinstance(node, tuple) else str(node)

    graph = Graph("networkx", attributes=dict(source.graph))
    for node, attributes in source.nodes(data=True):
        graph.nodes.append(GraphNode(name(node), attributes, f"node {node!r}"))
    for a, b, attributes in source.edges(data=True):
        place = f"edge ({a!r}, {b!r})"
        graph.edges.append(GraphEdge(name(a), name(b), attributes, place, source.is_directed()))
    return sketch_graph(graph, use_labels=False)


def sketch_graph(graph: Graph, *, use_labels: bool = True) -> Sketch:
    check_counts(nodes=len(graph.nodes), links=len(graph.edges))
    sketch = Sketch(graph.format)
    names = _name_nodes(graph, sketch, use_labels)
    positions = {node.id: _position(_stated(node.attributes)) for node in graph.nodes}
    units = {role: _stated(graph.attributes).get(f"{role}_unit") for role in _ASSUMED_UNITS}
    for found in graph.edges:
        for end in found.source, found.target:
            if end not in names:
                raise InputError(f"unknown node {end!r}{suggestion(end, names)}", place=found.place)
        edge = Edge((names[found.source], names[found.target]), found.place)
        edge.directed = found.directed
        _read_zoo_speed(edge, _stated(found.attributes))
        _read_values(edge, found.attributes, units)
        _read_label(edge, _stated(found.attributes))
        here, there = positions[found.source], positions[found.target]
        if edge.delay_s is None and here and there:
            set_length(edge, _great_circle_km(here, there), "the nodes' coordinates")
        sketch.edges.append(edge)
    return sketch


def _is_stated(value: object) -> bool:
    return str(value).strip().lower() not in ("", "none", "nan")


def _stated(attributes: Mapping[str, object]) -> dict[str, object]:
    return {str(key).strip().lower(): v for key, v in attributes.items() if _is_stated(v)}


def _name_nodes(graph: Graph, sketch: Sketch, use_labels: bool) -> dict[str, str]:
    """Each node's label or, where labels repeat or are missing, a name with its id."""
    labels: dict[str, str] = {}
    for node in graph.nodes:
        if node.id in labels:
            raise InputError(f"two nodes have the id {node.id!r}", place=node.place)
        stated = {str(key).lower(): value for key, value in node.attributes.items() if use_labels}
        label = " ".join(str(stated.get("label", stated.get("name", ""))).split())
        with at(node.place):
            labels[node.id] = parse_name(label or node.id)
    uses = Counter(labels.values())
    names, renamed = {}, []
    for node in graph.nodes:
        name = labels[node.id]
        if uses[name] > 1:
            while name in uses or name in sketch.nodes:
                name += f"-{node.id}"
            renamed.append(name)
        names[node.id] = sketch.add_node(name, node.place)
    if renamed:
        count = counted(len(renamed), "node")
        sketch.notes.append(f"{count} with a repeated label got their id added: {listing(renamed)}")
    return names


def _read_zoo_speed(edge: Edge, stated: Mapping[str, object]) -> None:
    with at(edge.place, "LinkSpeedRaw"):
        if (bits_per_s := parse_number(stated.get("linkspeedraw", 0))) < 0:
            raise ValueError(f"must be more than 0, not {bits_per_s:g}")
    edge.capacity_mbps = bits_per_s / 1e6 or None


def _read_values(edge: Edge, attributes: Mapping[str, object], units: Mapping[str, object]) -> None:
    # The Zoo's LinkSpeed is a number whose unit stands elsewhere, and is read with the labels.
    found = [
        (key, column, value)
        for key, value in attributes.items()
        if (column := column_for(str(key))) and _is_stated(value)
        if column.role not in ("from", "to") and str(key).lower() != "linkspeed"
    ]
    taken = {"capacity": "LinkSpeedRaw"} if edge.capacity_mbps else {}
    for key, column, value in sorted(found, key=lambda entry: entry[1].role == "distance"):
        if (first := taken.setdefault(column.role, key)) != key:
            edge.remarks.append(f"{key!r} ignored in favour of {first!r}")
            continue
        if column.role in _ASSUMED_UNITS and not column.unit and is_bare_number(value):
            column = column._replace(unit=str(units[column.role] or _ASSUMED_UNITS[column.role]))
            if not units[column.role]:
                edge.remarks.append(f"{key!r} has no unit, taken as {column.unit}")
        with at(edge.place, str(key)):
            set_value(edge, column, value)


def _read_label(edge: Edge, stated: Mapping[str, object]) -> None:
    if edge.capacity_mbps is not None:
        return
    speed = f"{stated.get('linkspeed', '')} {stated.get('linkspeedunits', '')}"
    for label in speed, *(stated.get(key, "") for key in ("linklabel", "linktype", "label")):
        if capacity_mbps := labelled_mbps(str(label)):
            edge.capacity_mbps = capacity_mbps
            edge.remarks.append(f"capacity from the label {str(label).strip()!r}")
            return


def _position(stated: Mapping[str, object]) -> tuple[float, float] | None:
    """Latitude and longitude in radians, unless they are missing or not on the globe."""
    try:
        latitude = parse_number(stated.get("latitude", stated.get("lat")))
        longitude = parse_number(stated.get("longitude", stated.get("lon", stated.get("lng"))))
    except ValueError:
        return None
    on_globe = abs(latitude) <= 90 and abs(longitude) <= 360
    return (math.radians(latitude), math.radians(longitude)) if on_globe else None


def _great_circle_km(a: tuple[float, float], b: tuple[float, float]) -> float:
    north, east = math.sin((b[0] - a[0]) / 2), math.sin((b[1] - a[1]) / 2)
    haversine = north**2 + math.cos(a[0]) * math.cos(b[0]) * east**2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1.0, math.sqrt(haversine)))
