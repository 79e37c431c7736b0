"""Reads GraphML.

It uses the expat parser directly, and not networkx, so that errors can name their line and XML
entities can be refused. Entities can expand without bound, or name other files.
"""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from topologies.errors import InputError, over_limit
from topologies.limits import MAX_ATTRIBUTES, MAX_NESTING, TOO_DEEP
from topologies.networks.formats.graph import Graph, GraphEdge, GraphNode, from_graph
from topologies.networks.raw import RawNetwork

_EDGE_SYNTAX = ("id", "source", "target", "directed")
"""The XML attributes of an <edge>. Values belong in its <data> elements."""


@dataclass(slots=True)
class _Element:
    """An XML element. Its tag is in lower case, without a namespace prefix."""

    tag: str
    attributes: dict[str, str]
    place: str
    children: list["_Element"] = field(default_factory=list)
    text: str = ""

    def children_named(self, tag: str) -> list["_Element"]:
        return [child for child in self.children if child.tag == tag]

    def descendants_named(self, tag: str) -> list["_Element"]:
        """The elements with this tag at any depth, as a node may hold a graph of its own."""
        found = []
        for child in self.children:
            if child.tag == tag:
                found.append(child)
            found += child.descendants_named(tag)
        return found

    def require(self, attribute: str) -> str:
        if attribute not in self.attributes:
            raise InputError(f"this <{self.tag}> has no `{attribute}`", place=self.place)
        return self.attributes[attribute].strip()


def read_graphml(text: str) -> RawNetwork:
    root = _parse(text)
    if root.tag != "graphml":
        raise InputError(f"expected GraphML, but the document is a <{root.tag}>")
    if len(graphs := root.children_named("graph")) != 1:
        raise InputError(f"expected one <graph>, but found {len(graphs)}")
    if hyperedges := root.descendants_named("hyperedge"):
        raise InputError(
            "a link has two ends, so <hyperedge> cannot be read", place=hyperedges[0].place
        )
    keys = {key.require("id"): key for key in root.children_named("key")}
    if len(keys) > MAX_ATTRIBUTES:
        raise InputError(over_limit("<key> elements", len(keys), MAX_ATTRIBUTES))
    graph = Graph("GraphML", attributes=_data(graphs[0], keys))
    for node in root.descendants_named("node"):
        graph.nodes.append(GraphNode(node.require("id"), _data(node, keys), node.place))
        graph.skipped["nodes"] += (name for name in node.attributes if name != "id")
    by_default = str(graphs[0].attributes.get("edgedefault") == "directed").lower()
    for edge in root.descendants_named("edge"):
        source, target = edge.require("source"), edge.require("target")
        directed = edge.attributes.get("directed", by_default) == "true"
        graph.edges.append(GraphEdge(source, target, _data(edge, keys), edge.place, directed))
        graph.skipped["links"] += (name for name in edge.attributes if name not in _EDGE_SYNTAX)
    return from_graph(graph)


def _data(element: _Element, keys: dict[str, _Element]) -> dict[str, object]:
    """An element's <data> values by name, over the defaults that the <key> elements declare."""
    stated: dict[str, object] = {}
    for data in element.children_named("data"):
        key = data.require("key")
        name = keys[key].attributes.get("attr.name", key) if key in keys else key
        if name in stated:
            raise InputError(f"the key {name!r} is given twice", place=data.place)
        stated[name] = data.text.strip()
    # yEd keeps the text on a node or an edge among its drawing instructions.
    drawn = [
        e
        for data in element.children_named("data")
        for e in data.descendants_named(f"{element.tag}label")
    ]
    defaults: dict[str, object] = {"label": drawn[0].text} if drawn else {}
    for key, declared in keys.items():
        if declared.children and declared.attributes.get("for", "all") in (element.tag, "all"):
            for default in declared.children_named("default"):
                defaults[declared.attributes.get("attr.name", key)] = default.text.strip()
    return defaults | stated


def _parse(text: str) -> _Element:
    """The root element of an XML text."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.buffer_size = 2**20  # Long text in small pieces would take quadratic time.
    open_elements = [_Element("", {}, "")]

    def place() -> str:
        return f"line {parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > MAX_NESTING:
            raise InputError(TOO_DEEP, place=place())
        element = _Element(tag.rpartition(":")[2].lower(), attributes, place())
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def add_text(characters: str) -> None:
        if not open_elements[-1].children:
            open_elements[-1].text += characters

    def refuse_entity(*_: object) -> None:
        raise InputError("XML entity declarations are not allowed", place=place())

    def refuse_default(tag: str, name: str, kind: str, default: str | None, *_: object) -> None:
        if default:  # Like an entity, it would be copied without bound.
            raise InputError(f"a DTD cannot give `{name}` a default value", place=place())

    parser.AttlistDeclHandler = refuse_default
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = add_text
    parser.EntityDeclHandler = refuse_entity
    # The text is decoded already, and XML would refuse blank lines above its declaration.
    body = re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text)
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = f"not valid XML: {expat.ErrorString(error.code)}"
        raise InputError(cause, place=f"line {error.lineno}") from None
    return open_elements[0].children[0]
