"""Turning a `RawNetwork` into a `Network`, whose links a scenario can use.

Real files have self-loops, parallel links, missing values and rates too high to emulate. Each is
dealt with here, and leaves a note, so that no guess is hidden. docs/guides/networks.md lists the
rules.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from statistics import median_low
from typing import Any

from hostapps.units import format_rate, format_time, parse_rate_mbps, parse_time_s
from topologies.entries.base import keys_of
from topologies.entries.defaults import override_link
from topologies.entries.link import Link, Reverse
from topologies.errors import InputError
from topologies.networks.network import Network, Scaling
from topologies.networks.raw import (
    Edge,
    RawNetwork,
    check_counts,
    format_count,
    format_names,
    plain_spelling,
)

_FALLBACK_MBPS = 10.0
"""The capacity if a file states none at all: a round rate that one machine can emulate."""
_FALLBACK_DELAY_S = 0.001
"""The delay if a file states none at all, which is also the generators' default."""
_UNLIMITED_FACTOR = 10
"""A link without a limit gets this many times the fastest capacity, so it is seldom full."""
_CLIP_TOLERANCE = 1e-6
"""Clipping by less than this share only undoes the rounding of scaled rates, and gets no note."""
_UNSET = {"jitter": "0s", "loss": 0, "aqm": "drop-tail", "ecn": False}
"""The values that undo a key of `Link`. `queue` and `loss_burst` have none."""


def build_network(
    raw: RawNetwork, name: str, scaling: Scaling, defaults: Mapping[str, Any]
) -> Network:
    """Make a network of what a reader found. The edges of `raw` are changed on the way.

    `defaults` are link keys for missing values. Those are filled in after scaling, so that a stated
    default is not scaled.
    """
    check_counts(nodes=len(raw.nodes), links=len(raw.edges))
    notes = list(raw.notes)
    edges = _drop_self_loops(raw.edges, notes)
    if not edges:
        raise InputError(f"found {format_count(len(raw.nodes), 'node')} but no links")
    edges = _merge_directions(edges)
    _scale(edges, scaling, notes)
    _fill_capacities(_both_ways(edges), raw, scaling, defaults)
    _fill_delays(_both_ways(edges), raw, defaults)
    merged = [_merge_parallel(group) for group in _group_parallel(edges)]
    _clip(_both_ways(merged), scaling)
    notes += _gather_remarks(merged)
    if defaults.get("trace") and not any("trace" in e.other_keys for e in _both_ways(merged)):
        notes.append("the default trace is not used, as every link has a capacity")
    links = tuple(_to_link(edge, defaults) for edge in merged)
    notes += _structure_notes(raw, links) + raw.unread_notes
    nodes = tuple(raw.nodes)
    return Network(name, raw.format, nodes, links, len(raw.edges), tuple(notes), tuple(raw.hosts))


def _drop_self_loops(edges: list[Edge], notes: list[str]) -> list[Edge]:
    if loops := [edge.ends[0] for edge in edges if edge.ends[0] == edge.ends[1]]:
        notes.append(f"dropped {format_count(len(loops), 'self-loop')}: {format_names(loops)}")
    return [edge for edge in edges if edge.ends[0] != edge.ends[1]]


def _merge_directions(edges: list[Edge]) -> list[Edge]:
    """Merge each directed edge with an earlier one that runs the other way, if there is one."""
    links: list[Edge] = []
    unpaired: dict[tuple[str, str], list[Edge]] = {}
    for edge in edges:
        if not (edge.directed and unpaired.get(edge.ends[::-1])):
            links.append(edge)
            if edge.directed:
                unpaired.setdefault(edge.ends, []).append(edge)
            continue
        first = unpaired[edge.ends[::-1]].pop(0)
        remark = "listed in both directions, merged into one link"
        if first.values != edge.values:
            remark += " with the lower capacity, the longer delay and the first's other values"
        first.capacity_mbps = min(_known(first.capacity_mbps, edge.capacity_mbps), default=None)
        first.delay_s = max(_known(first.delay_s, edge.delay_s), default=None)
        first.other_keys = edge.other_keys | first.other_keys
        first.remarks += [*edge.remarks, remark]
    return links


def _both_ways(edges: list[Edge]) -> list[Edge]:
    """The edges, and the other direction of each that has its own values for it."""
    return [*edges, *(edge.back for edge in edges if edge.back)]


def _leaving(edge: Edge, sender: str) -> Edge:
    """The direction of an edge that starts at one of its ends."""
    return edge.back if edge.back and edge.ends[0] != sender else edge


def _known(*values: float | None) -> list[float]:
    return [value for value in values if value is not None]


def _group_parallel(edges: list[Edge]) -> list[list[Edge]]:
    """The edges, grouped by the pair of nodes that they join."""
    groups: dict[frozenset[str], list[Edge]] = {}
    for edge in edges:
        groups.setdefault(frozenset(edge.ends), []).append(edge)
    return list(groups.values())


def _scale(edges: list[Edge], scaling: Scaling, notes: list[str]) -> None:
    """Multiply the known capacities. For `fastest`, parallel links count as their sum."""
    if scaling.scale is None and scaling.fastest_mbps is None:
        return
    top_mbps = max(
        sum(_leaving(edge, sender).capacity_mbps or 0 for edge in group)
        for group in _group_parallel(edges)
        for sender in group[0].ends
    )
    if not top_mbps:
        notes.append("there are no capacities to scale")
        return
    factor = scaling.scale or (scaling.fastest_mbps or 0) / top_mbps
    for edge in _both_ways(edges):
        if edge.capacity_mbps is not None:
            edge.capacity_mbps = _round_off(edge.capacity_mbps * factor)
        elif "trace" in edge.other_keys:
            edge.remarks.append("a trace is not scaled")
    before, after = format_rate(_round_off(top_mbps)), format_rate(_round_off(top_mbps * factor))
    notes.append(f"capacities scaled by {factor:.6g}: the fastest, {before}, becomes {after}")


def _round_off(value: float) -> float:
    """The value to nine digits, so that no floating-point noise ends up in saved scenarios."""
    return float(f"{value:.9g}")


def _fill_capacities(
    edges: list[Edge], raw: RawNetwork, scaling: Scaling, defaults: Mapping[str, Any]
) -> None:
    """Give each edge without a capacity the best guess there is, and a remark on why."""
    known = _known(*(edge.capacity_mbps for edge in edges))
    if "capacity" in defaults:
        guess, reason = parse_rate_mbps(defaults["capacity"]), "the stated default"
    elif not known:
        guess, reason = scaling.fastest_mbps or _FALLBACK_MBPS, "for want of any other"
    elif not raw.missing_capacity_is_unlimited:
        guess, reason = median_low(known), "the median of the others"
    elif scaling.fastest_mbps is not None:
        guess, reason = scaling.fastest_mbps, "the fastest allowed"
    else:
        guess, reason = _round_off(_UNLIMITED_FACTOR * max(known)), "ten times the fastest"
    for edge in edges:
        if edge.capacity_mbps is not None or "trace" in edge.other_keys:
            continue
        if defaults.get("trace"):
            edge.other_keys["trace"] = defaults["trace"]
            edge.remarks.append("no capacity, given the default trace")
        else:
            edge.capacity_mbps = guess
            edge.remarks.append(f"no capacity, given {format_rate(guess)} ({reason})")


def _fill_delays(edges: list[Edge], raw: RawNetwork, defaults: Mapping[str, Any]) -> None:
    """Give each edge without a delay the best guess there is, and a remark on why."""
    known = _known(*(edge.delay_s for edge in edges))
    if "delay" in defaults:
        guess, reason = parse_time_s(defaults["delay"]), "the stated default"
    elif raw.missing_delay_is_zero:
        guess, reason = 0.0, "the default"
    elif known:
        guess, reason = median_low(known), "the median of the others"
    else:
        guess, reason = _FALLBACK_DELAY_S, "for want of any other"
    for edge in edges:
        if edge.delay_s is None:
            edge.delay_s = guess
            edge.remarks.append(f"no delay, given {format_time(guess)} ({reason})")


def _merge_parallel(group: list[Edge]) -> Edge:
    if len(group) == 1:
        return group[0]
    if any("trace" in edge.other_keys for edge in _both_ways(group)):
        cause = f"the parallel links {group[0].name} cannot be merged, as one follows a trace"
        raise InputError(cause, place=group[-1].place)
    if not any(edge.back for edge in group):
        return _add_up(group)
    a, b = group[0].ends
    forward, back = (_add_up([_leaving(edge, end) for edge in group]) for end in (a, b))
    return replace(forward, back=replace(back, ends=(b, a), back=None))


def _add_up(group: list[Edge]) -> Edge:
    remark = "parallel links merged, with their capacities summed and the least delay"
    if any(edge.other_keys != group[0].other_keys for edge in group):
        remark += ", and the first's other values"
    return replace(
        group[0],
        capacity_mbps=_round_off(sum(edge.capacity_mbps or 0 for edge in group)),
        delay_s=min(edge.delay_s or 0 for edge in group),
        remarks=[*(remark for edge in group for remark in edge.remarks), remark],
    )


def _clip(edges: list[Edge], scaling: Scaling) -> None:
    """Bring every capacity into the range from `slowest` to `fastest`."""
    low_mbps, high_mbps = scaling.slowest_mbps or 0.0, scaling.fastest_mbps or math.inf
    for edge in edges:
        if (capacity_mbps := edge.capacity_mbps) is None:  # It follows a trace.
            continue
        edge.capacity_mbps = min(max(capacity_mbps, low_mbps), high_mbps)
        if not math.isclose(edge.capacity_mbps, capacity_mbps, rel_tol=_CLIP_TOLERANCE):
            change = "raised" if capacity_mbps < low_mbps else "lowered"
            edge.remarks.append(f"capacity {change} to {format_rate(edge.capacity_mbps)}")


def _gather_remarks(edges: list[Edge]) -> list[str]:
    """One note for each distinct remark, naming the links that have it."""
    remarked: dict[str, list[str]] = {}
    for edge in edges:
        for remark in dict.fromkeys(each for way in _both_ways([edge]) for each in way.remarks):
            remarked.setdefault(remark, []).append(edge.name)
    return [
        f"{remark}: all {len(names)} links"
        if len(names) == len(edges) > 2
        else f"{remark}: {format_count(len(names), 'link')} ({format_names(names)})"
        for remark, names in remarked.items()
    ]


def _to_link(edge: Edge, defaults: Mapping[str, Any]) -> Link:
    """The checked link for an edge. An error names the edge's place in the file."""
    keys = _stated_keys(edge)
    if edge.back:
        # What only the forward direction states, the reverse would inherit.
        unset = {key: value for key, value in _UNSET.items() if key in keys}
        back = unset | {key: defaults[key] for key in unset if key in defaults}
        back |= _stated_keys(edge.back)
        differing = {k: v for k, v in back.items() if k in keys_of(Reverse) and keys.get(k) != v}
        keys |= {"reverse": differing} if differing else {}
    try:
        return Link(**override_link(defaults, keys), between=edge.ends)
    except InputError as error:
        place = f"{edge.place}, {error.place.removeprefix('Link.')}"
        raise InputError(error.cause, place=place) from None


def _stated_keys(edge: Edge) -> dict[str, Any]:
    capacity = {} if edge.capacity_mbps is None else {"capacity": edge.capacity_mbps}
    return {**edge.other_keys, **capacity, "delay": format_time(edge.delay_s or 0)}


def _structure_notes(raw: RawNetwork, links: tuple[Link, ...]) -> list[str]:
    """Notes on likely mistakes: unlinked nodes, separate components, and look-alike names."""
    # Union-find: each link moves the nodes of the smaller component into the larger one.
    component_of = {node: [node] for node in raw.nodes}
    for link in links:
        small, large = sorted((component_of[node] for node in link.between), key=len)
        if small is not large:
            large += small
            component_of.update(dict.fromkeys(small, large))
    parts = sorted(
        {id(part): part for part in component_of.values()}.values(), key=len, reverse=True
    )
    notes = []
    if unlinked := [part[0] for part in parts if len(part) == 1]:
        notes.append(
            f"{format_count(len(unlinked), 'node')} without any link: {format_names(unlinked)}"
        )
    if cut_off := [node for part in parts[1:] if len(part) > 1 for node in part]:
        notes.append(
            f"{len(cut_off)} nodes are cut off from the largest part: {format_names(cut_off)}"
        )
    spellings: dict[str, list[str]] = {}
    for node in raw.nodes:
        spellings.setdefault(plain_spelling(node), []).append(node)
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        notes.append(f"names that look alike stay apart: {format_names(alike)}")
    return notes
