"""Mininet's `Topo` objects and MiniEdit's files, which share their link options."""

import math
from collections.abc import Mapping
from typing import Any

from hostapps.units import format_time, parse_number, parse_time_s
from topologies.files.document import parse_document
from topologies.files.headings import Column, is_bare_number
from topologies.networks.formats.columns import set_value
from topologies.networks.formats.json_values import json_entries, json_object
from topologies.networks.raw import Edge, RawNetwork, errors_at, format_count

_OPTIONS = {
    "bw": Column("capacity"),
    "delay": Column("delay", "us"),
    "loss": Column("loss", "%"),
    "max_queue_size": Column("queue"),
    **{key: Column(key) for key in ("duplex", "loss_burst", "aqm", "ecn", "trace")},
}
"""What each option of Mininet's TCLink means. Those from `duplex` on are ours, from exports."""
_SHAPING = {*_OPTIONS, "jitter", "enable_red", "enable_ecn", "speedup"}
"""The options of an interface that are read."""
_NEED_NO_NOTE = {"ip", "mac", "port", "defaultRoute", "dpid", "cls", "use_htb", "txo", "rxo"}
"""Addresses, which faircast assigns itself, and options that change no rate or delay."""
_MINIEDIT_LISTS = ("hosts", "switches", "links", "controllers")
MININET_MAX_MBPS = 1000
"""Mininet's TCLink ignores a higher `bw`."""


def from_topo_data(data: Mapping[str, Any], format_name: str) -> RawNetwork:
    """Read the nodes and links that `dry_run.record` took out of a network or a `Topo`."""
    raw = RawNetwork(format_name, missing_capacity_is_unlimited=True, missing_delay_is_zero=True)
    names = {
        node: raw.add_node(options.get("full_name", node), f"node {node!r}")
        for node, options in data["nodes"]
    }
    for a, b, options in data["links"]:
        ends = names[a], names[b]
        raw.edges.append(_edge(ends, options["params1"], options["params2"], f"link {a}-{b}"))
    raw.notes += data["notes"]
    stated = {key for _, options in data["nodes"] for key, value in options.items() if value}
    if ignored := sorted(stated - _NEED_NO_NOTE - {"isSwitch", "full_name"}):
        raw.notes.append(f"options of nodes ignored: {', '.join(ignored)}")
    raw.mark_switches([names[n] for n, options in data["nodes"] if options.get("isSwitch")])
    return raw


def read_miniedit(text: str) -> RawNetwork:
    """Read a file saved by MiniEdit, Mininet's graphical editor. It is JSON."""
    raw = RawNetwork("MiniEdit", missing_capacity_is_unlimited=True, missing_delay_is_zero=True)
    data = json_object(parse_document(text, ".mn"), "")
    switches: list[str] = []
    unread: list[str] = []
    for kind, prefix in ("hosts", "h"), ("switches", "s"):
        for place, node in json_entries(data, kind):
            node = json_object(node, place)
            options = json_object(node.get("opts"), place)
            unread += (key for key in node | options if key not in ("number", "opts", "hostname"))
            # Files from before MiniEdit let users name nodes have only numbers.
            numbered = f"{prefix}{node['number']}" if "number" in node else None
            name = raw.add_node(options.get("hostname", numbered), place)
            if kind == "switches":
                switches.append(name)
    for place, link in json_entries(data, "links"):
        link = json_object(link, place)
        ends = raw.known_node(link.get("src"), place), raw.known_node(link.get("dest"), place)
        options = json_object(link.get("opts"), place)
        raw.edges.append(_edge(ends, options, options, place))
    raw.mark_switches(switches)
    raw.note_unread("nodes", unread)
    raw.note_unread("the file", (key for key in data if key not in _MINIEDIT_LISTS))
    if controllers := len(list(json_entries(data, "controllers"))):
        raw.notes.append(f"left out {format_count(controllers, 'controller')}")
    return raw


def _edge(
    ends: tuple[str, str], first: Mapping[str, Any], second: Mapping[str, Any], place: str
) -> Edge:
    """The edge for a Mininet link, from the options of the interface at each of its ends."""
    forward, back = _direction(ends, first, place), _direction(ends[::-1], second, place)
    if forward.values == back.values:
        forward.remarks += back.remarks
        return forward
    if "queue" in forward.other_keys and "queue" not in back.other_keys:
        forward, back = back, forward  # A link's `reverse` can add a queue, but not take one away.
    forward.back = back
    return forward


def _direction(ends: tuple[str, str], options: Mapping[str, Any], place: str) -> Edge:
    """One direction of a link, from the options of the interface that it leaves by."""
    edge = Edge(ends, place)
    stated = [key for key, value in options.items() if value and key not in _NEED_NO_NOTE]
    if "unshaped" in options:
        if ignored := ", ".join(f"`{key}`" for key in stated if key != "unshaped"):
            edge.remarks.append(f"{ignored} ignored, as Mininet does without `link=TCLink`")
        return edge
    edge.remarks += [f"`{key}` ignored" for key in stated if key not in _SHAPING]
    if options.get("speedup") and options.get("bw") and ends[0].startswith("s"):
        options = {**options, "bw": options["speedup"]}
        edge.remarks.append("`speedup` replaces `bw` from nodes named s..., as in Mininet")
    for key, column in _OPTIONS.items():
        if (value := options.get(key)) is None or value == "":
            continue
        with errors_at(place, key):
            if key == "max_queue_size" and isinstance(value, float) and 1 <= value < math.inf:
                value = int(value)  # Mininet writes it with %d.
            set_value(edge, column, value)
            if key == "delay" and is_bare_number(value) and parse_number(value):
                edge.remarks.append("a delay without a unit taken as microseconds, as tc does")
    if "trace" in edge.other_keys:
        edge.capacity_mbps = None
        edge.remarks.append("`trace` takes the place of `bw`")
    if (edge.capacity_mbps or 0) > MININET_MAX_MBPS:
        edge.remarks.append(f"`bw` kept, though Mininet ignores one above {MININET_MAX_MBPS}")
    if jitter := options.get("jitter"):
        with errors_at(place, "jitter"):
            _set_jitter(edge, parse_time_s(f"{jitter}us" if is_bare_number(jitter) else jitter))
    if options.get("enable_red") or options.get("enable_ecn"):
        edge.other_keys |= {"aqm": "red", "ecn": bool(options.get("enable_ecn"))}
        edge.remarks.append("RED takes its thresholds from the queue's length, unlike Mininet's")
        if not options.get("bw"):
            edge.remarks.append("RED kept, though Mininet ignores it without `bw`")
    return edge


def _set_jitter(edge: Edge, jitter_s: float) -> None:
    delay_s = edge.delay_s or 0.0
    if jitter_s > delay_s:
        edge.remarks.append("`jitter` lowered to the delay, which it cannot exceed")
    if jitter_s := min(jitter_s, delay_s):
        edge.other_keys["jitter"] = format_time(jitter_s)
