"""Reads GML, the Graph Modelling Language: `graph [ node [ id 0 ] edge [ source 0 target 1 ] ]`.

networkx's reader is not used, as it refuses repeated labels, parallel edges without a `multigraph`
flag, and UTF-8. All three are common in real files.
"""

import html
import re
from dataclasses import dataclass, field

from topologies.errors import InputError
from topologies.limits import MAX_NESTING, TOO_DEEP
from topologies.networks.formats.graph import Graph, GraphEdge, GraphNode, from_graph
from topologies.networks.raw import RawNetwork

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
"""A line end, a comment, a quoted string, a bracket or a bare word."""
_KEY = re.compile(r"[^\W\d][\w.:-]*")
_ENTITY = re.compile(r"&#?\w{1,10};")
"""GML writes characters beyond ASCII as HTML does, such as `&uuml;`."""


@dataclass
class _Block:
    """One `key [ ... ]`, with the plain values and the blocks inside it."""

    key: str
    place: str
    values: dict[str, str] = field(default_factory=dict)
    blocks: list["_Block"] = field(default_factory=list)

    def take(self, key: str) -> str:
        """Remove and return a value that must be there."""
        if key not in self.values:
            raise InputError(f"this {self.key} has no `{key}`", place=self.place)
        return self.values.pop(key).strip()


def read_gml(text: str) -> RawNetwork:
    document, spellings = _parse(text)
    graphs = [block for block in document.blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise InputError(f"expected one `graph [ ... ]`, but found {len(graphs)}")
    graph = Graph("GML", attributes=dict(graphs[0].values), spellings=spellings)
    directed = graph.attributes.pop("directed", None) == "1"
    graph.attributes.pop("multigraph", None)  # Parallel links are read with or without it.
    for block in graphs[0].blocks:
        if block.key == "node":
            graph.nodes.append(GraphNode(block.take("id"), block.values, block.place))
            graph.skipped["nodes"] += (inner.key for inner in block.blocks)
        elif block.key == "edge":
            source, target = block.take("source"), block.take("target")
            graph.edges.append(GraphEdge(source, target, block.values, block.place, directed))
            graph.skipped["links"] += (inner.key for inner in block.blocks)
        else:
            graph.skipped["the graph"].append(block.key)
    return from_graph(graph)


def _parse(text: str) -> tuple[_Block, dict[str, str]]:
    """The whole text as a nameless block with keys in lower case, and how the file spells each.

    Tokens alternate between a key and its value.
    """
    spellings: dict[str, str] = {}
    open_blocks = [_Block("", "")]
    key, line = None, 1
    for match in _TOKEN.finditer(text):
        token, place = match[0], f"line {line}"
        line += token.count("\n")
        if token[0] in "\n#":
            continue
        if key is not None and token == "[":
            if len(open_blocks) > MAX_NESTING:
                raise InputError(TOO_DEEP, place=place)
            open_blocks[-1].blocks.append(block := _Block(key, place))
            open_blocks.append(block)
            key = None
        elif key is not None:
            _store(open_blocks[-1], key, token, place)
            key = None
        elif token == "]" and len(open_blocks) > 1:
            open_blocks.pop()
        elif _KEY.fullmatch(token):
            key = token.lower()
            spellings.setdefault(key, token)
        else:
            raise InputError(f"not valid GML: expected a key, not {token[:40]!r}", place=place)
    if len(open_blocks) > 1:
        cause = f"this `{open_blocks[-1].key} [` is never closed; is the file cut short?"
        raise InputError(cause, place=open_blocks[-1].place)
    return open_blocks[0], spellings


def _store(block: _Block, key: str, token: str, place: str) -> None:
    """Keep a plain value in a block. Of a repeated key, the first value counts."""
    if token == "]":
        raise InputError(f"`{key}` has no value", place=place)
    if token.count('"') == 1:
        raise InputError("this quote is never closed", place=place)
    # GML writes a list as a repeated key, which is harmless except in these.
    if key in block.values and key in ("id", "source", "target"):
        raise InputError(f"the key {key!r} is given twice", place=place)
    block.values.setdefault(key, _ENTITY.sub(lambda m: html.unescape(m[0]), token.strip('"')))
