"""Node-link JSON, as networkx and D3 write it: `{"nodes": [{"id": ...}], "links": [...]}`.

networkx calls the links `links` or `edges`, by version. A link's `source` and `target` are ids of
nodes. But in networkx 1 and early D3 they are positions in the list of nodes, and no key says so.
"""

import re
from collections.abc import Mapping
from typing import Any

from topologies.errors import InputError, describe
from topologies.files.document import Unquoted
from topologies.files.text import fold
from topologies.networks.formats.graph import Graph, GraphEdge, GraphNode, from_graph
from topologies.networks.formats.json_values import json_entries, json_object
from topologies.networks.raw import RawNetwork

_ENDS = ("source", "target")
_STRUCTURE = ("nodes", "links", "edges", "graph", "directed", "multigraph")


def read_node_link(data: Mapping[str, Any]) -> RawNetwork:
    if "links" in data and "edges" in data:
        raise InputError("there are both `links` and `edges`; keep one of them")
    graph = Graph("node-link JSON", attributes=_graph_attributes(data))
    ids = []
    for position, (place, node) in enumerate(json_entries(data, "nodes")):
        node = node if isinstance(node, dict) else {"id": node}
        keys = json_object(node, place)
        ids.append(keys.get("id", keys.get("name", Unquoted(position))))
        attributes = _without(node, "id" if "id" in keys else "name")
        graph.nodes.append(GraphNode(_as_id(ids[-1], place), attributes, place))
    links = list(json_entries(data, "links" if "links" in data else "edges"))
    ends = [_ends(link, place) for place, link in links]
    by_position, notes = _are_positions([end for pair in ends for end in pair], ids, data)
    # Only in an undirected multigraph are a-b and b-a two links.
    directed = _is_true(data, "directed") or not _is_true(data, "multigraph")
    for (place, link), pair in zip(links, ends, strict=True):
        a, b = (_as_id(end, place) for end in pair)
        if by_position:
            a, b = graph.nodes[int(a)].id, graph.nodes[int(b)].id
        graph.edges.append(GraphEdge(a, b, _without(link, *_ENDS), place, directed))
    raw = from_graph(graph, use_labels=all(node.id.isdigit() for node in graph.nodes))
    raw.notes[:0] = notes
    return raw


def _graph_attributes(data: Mapping[str, Any]) -> dict[str, object]:
    """Those under `graph`, and any other keys at the top. networkx 1 lists them as pairs."""
    stated = data.get("graph")
    if isinstance(stated, list) and all(isinstance(p, list) and len(p) == 2 for p in stated):
        stated = {str(key): value for key, value in stated}
    return _without(data, *_STRUCTURE) | json_object(stated, "graph")


def _without(attributes: Mapping[str, object], *keys: str) -> dict[str, object]:
    return {key: value for key, value in attributes.items() if fold(key) not in keys}


def _is_true(data: Mapping[str, Any], key: str) -> bool:
    return str(data.get(key)).lower() in ("true", "1")


def _is_index(value: object) -> bool:
    """Whether a value is a whole number from 0 on, written without quotes."""
    return isinstance(value, Unquoted) and bool(re.fullmatch(r"[0-9]{1,18}(\.0)?", value))


def _as_id(value: object, place: str) -> str:
    """An id as text. networkx writes a node such as `(0, 1)` as a list, which becomes `0-1`."""
    parts = value if isinstance(value, list) else [value]
    if not all(isinstance(part, str) for part in parts):
        raise InputError(f"expected a node's id, not {describe(value)}", place=place)
    return "-".join(str(p).removesuffix(".0") if _is_index(p) else str(p).strip() for p in parts)


def _ends(link: object, place: str) -> list[Any]:
    keys = json_object(link, place)
    for end in _ENDS:
        if end not in keys:
            raise InputError(f"this link has no `{end}`", place=place)
    return [keys[end] for end in _ENDS]


def _are_positions(
    ends: list[Any], ids: list[Any], data: Mapping[str, Any]
) -> tuple[bool, list[str]]:
    """Whether the links' ends are positions in the list of nodes, and a note if it is a guess."""
    if not all(map(_is_index, ends)):
        return False, []
    positions = {int(_as_id(end, "")) for end in ends}
    if any(position >= len(ids) for position in positions):
        return False, []
    if all(_as_id(ids[position], "") == str(position) for position in positions):
        return False, []  # Both readings give the same links.
    is_networkx_1 = isinstance(data.get("graph"), list)
    if is_networkx_1 or not any(map(_is_index, ids)):
        return True, ["`source` and `target` taken as positions in `nodes`, counted from 0"]
    return False, ["`source` and `target` taken as ids, not as positions, which networkx 1 wrote"]
