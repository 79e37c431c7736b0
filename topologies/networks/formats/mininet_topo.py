"""Mininet's `Topo` objects and MiniEdit's files, which share their link options."""

from collections.abc import Iterable, Mapping
from typing import Any

from hostapps.units import parse_number
from topologies.entries.base import fold_keys
from topologies.errors import InputError, describe
from topologies.files.document import parse_document
from topologies.networks.formats.columns import Column, is_bare_number, set_value
from topologies.networks.raw import Edge, RawNetwork, errors_at, format_count, format_names

_OPTIONS = {
    "bw": Column("capacity"),
    "delay": Column("delay", "us"),
    "loss": Column("loss", "%"),
    "max_queue_size": Column("queue"),
    "duplex": Column("duplex"),
}
"""What each option of Mininet's TCLink means. `duplex` is ours, from exported scripts."""
_NOT_EMULATED = ("jitter", "enable_ecn", "enable_red", "latency_ms", "speedup")
"""The options of TCLink that are ignored, with a note."""


def from_topo_data(data: Mapping[str, Any], format_name: str) -> RawNetwork:
    """Read the nodes and links that `script_child.topo_data` took out of a `Topo`."""
    raw = RawNetwork(format_name, missing_capacity_is_unlimited=True, missing_delay_is_zero=True)
    names = {
        node: raw.add_node(options.get("full_name", node), f"node {node!r}")
        for node, options in data["nodes"]
    }
    for a, b, options in data["links"]:
        raw.edges.append(_edge((names[a], names[b]), options, f"link {a}-{b}"))
    _note_switches(raw, [names[n] for n, options in data["nodes"] if options.get("isSwitch")])
    return raw


def read_miniedit(text: str) -> RawNetwork:
    """Read a file saved by MiniEdit, Mininet's graphical editor. It is JSON."""
    raw = RawNetwork("MiniEdit", missing_capacity_is_unlimited=True, missing_delay_is_zero=True)
    data = _keys(parse_document(text, ".mn"), "")
    switches = []
    for kind, prefix in ("hosts", "h"), ("switches", "s"):
        for place, node in _entries(data, kind):
            # Files from before MiniEdit let users name nodes have only numbers.
            numbered = f"{prefix}{node['number']}" if "number" in node else None
            name = raw.add_node(_keys(node.get("opts"), place).get("hostname", numbered), place)
            if kind == "switches":
                switches.append(name)
    for place, link in _entries(data, "links"):
        ends = raw.known_node(link.get("src"), place), raw.known_node(link.get("dest"), place)
        raw.edges.append(_edge(ends, _keys(link.get("opts"), place), place))
    _note_switches(raw, switches)
    if controllers := len(list(_entries(data, "controllers"))):
        raw.notes.append(f"left out {format_count(controllers, 'controller')}")
    return raw


def _keys(value: object, place: str) -> dict[str, Any]:
    """A JSON object with its keys folded. None counts as empty."""
    with errors_at(place):
        if value is not None and not isinstance(value, Mapping):
            raise ValueError(f"expected keys and values, not {describe(value)}")
        return fold_keys(value or {})


def _entries(data: dict[str, Any], kind: str) -> Iterable[tuple[str, dict[str, Any]]]:
    """Each object in one of a MiniEdit file's lists, after its place in the file."""
    if not isinstance(entries := data.get(kind) or [], list):
        raise InputError(f"expected a list, not {describe(entries)}", place=kind)
    for index, entry in enumerate(entries):
        yield f"{kind}[{index}]", _keys(entry, f"{kind}[{index}]")


def _note_switches(raw: RawNetwork, switches: list[str]) -> None:
    if switches:
        raw.notes.append(f"switches taken as routers: {format_names(switches)}")


def _edge(ends: tuple[str, str], options: Mapping[str, Any], place: str) -> Edge:
    """The edge for a Mininet link with these options."""
    edge = Edge(ends, place)
    # Mininet lays a link's own options over those of its two interfaces.
    sides = [_keys(options.get(side), place) | dict(options) for side in ("params1", "params2")]
    for key, column in _OPTIONS.items():
        first, second = (None if side.get(key) == "" else side.get(key) for side in sides)
        if (value := second if first is None else first) is None:
            continue
        if first != second:
            edge.remarks.append(f"`{key}` differs by direction; the first stated holds for both")
        with errors_at(place, key):
            set_value(edge, column, value)
            if key == "delay" and is_bare_number(value) and parse_number(value):
                edge.remarks.append("a delay without a unit taken as microseconds, as tc does")
    edge.remarks += [f"`{k}` ignored" for k in _NOT_EMULATED if any(s.get(k) for s in sides)]
    return edge
