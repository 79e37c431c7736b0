"""What networkx's `write_edgelist` writes by default: lines such as `a b {'capacity': 5}`."""

import ast
import re
import warnings

from topologies.errors import InputError
from topologies.networks.formats.columns import numbered_lines
from topologies.networks.formats.graph import Graph, GraphEdge, GraphNode, from_graph
from topologies.networks.raw import RawNetwork

_LINE = re.compile(r"([^\s{]+)\s+([^\s{]+)\s+(\{.*)")
_ATTRIBUTES = re.compile(r"\s\{(\}|['\"])")
_NUMPY_NUMBER = re.compile(r"\bnp\.(?:float|u?int)\d+\(([^()]*)\)")
"""NumPy 2 writes its numbers like `np.float64(2.5)`."""
_MAX_LINE_CHARACTERS = 10_000
"""Far above real use. Python's parser may run out of stack or memory on a long line."""


def is_edge_list(text: str) -> bool:
    """Whether the first line that is no comment has a Python dict after its nodes."""
    return bool(_ATTRIBUTES.search(next(numbered_lines(text), ("", ""))[1]))


def read_edge_list(text: str) -> RawNetwork:
    graph = Graph("networkx edge list")
    nodes: dict[str, GraphNode] = {}
    for place, line in numbered_lines(text):
        match = _LINE.fullmatch(line) if len(line) <= _MAX_LINE_CHARACTERS else None
        if not match or not isinstance(attributes := _literal(match[3]), dict):
            cause = "expected two names without spaces and plain values, as in a b {'capacity': 5}"
            raise InputError(cause, place=place)
        for end in match[1], match[2]:
            nodes.setdefault(end, GraphNode(end, {}, place))
        graph.edges.append(GraphEdge(match[1], match[2], attributes, place, directed=True))
    graph.nodes = list(nodes.values())
    return from_graph(graph)


def _literal(text: str) -> object:
    """The value of a Python literal, or None if the text is anything else. No code is run."""
    try:
        with warnings.catch_warnings(action="ignore"):
            value = ast.literal_eval(_NUMPY_NUMBER.sub(r"\1", text))
        str(value)  # Python refuses to write an integer of thousands of digits.
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        return None
    return value
