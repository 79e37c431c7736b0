"""From a sketch to sound links: scale rates, fill gaps, merge and drop, and say so each time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hostapps.units import Mbps, format_rate, format_time, parse_rate_mbps, parse_time_s
from topologies.entries.base import NUMBER, Entry
from topologies.entries.link import Link
from topologies.errors import EntryError, InputError
from topologies.networks.sketch import Edge, Sketch, check_counts, counted, listing

_FALLBACK_MBPS = 10.0
_FALLBACK_DELAY_S = 0.001
_UNSHAPED_FACTOR = 10


@dataclass(frozen=True)
class Network:
    """Nodes and links as read from a file or an object."""

    name: str
    format: str
    nodes: tuple[str, ...]
    """Every node, those without a link too."""
    links: tuple[Link, ...]
    links_read: int
    """How many links there were before merging and dropping."""
    notes: tuple[str, ...]
    """Everything that was guessed, merged, dropped or scaled."""


class Scaling(Entry):
    """How to bring a network's rates down to what a machine can carry."""

    scale: Annotated[float, Field(gt=0), NUMBER] | None = None
    """Multiplies every capacity in the file."""
    fastest_mbps: Annotated[Mbps, Field(gt=0)] | None = Field(default=None, alias="fastest")
    """Scales all capacities so that the file's fastest link gets this rate."""
    slowest_mbps: Annotated[Mbps, Field(gt=0)] | None = Field(default=None, alias="slowest")
    """Raises slower links to this rate, after scaling."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale is not None and self.fastest_mbps is not None:
            raise EntryError("give `scale` or `fastest`, not both", "fastest")
        if (self.slowest_mbps or 0) > (self.fastest_mbps or math.inf):
            raise EntryError("`slowest` is above `fastest`", "slowest")
        return self


def finish(sketch: Sketch, name: str, scaling: Scaling, defaults: Mapping[str, Any]) -> Network:
    check_counts(nodes=len(sketch.nodes), links=len(sketch.edges))
    notes = list(sketch.notes)
    edges = _drop_self_loops(sketch.edges, notes)
    if not edges:
        raise InputError(f"found {counted(len(sketch.nodes), 'node')} but no links")
    edges = _pair_directions(edges)
    _scale(edges, scaling, notes)
    _fill_capacities(edges, sketch, scaling, defaults)
    _fill_delays(edges, sketch, defaults)
    merged = [_merge(group) for group in _parallel(edges)]
    _clip(merged, scaling)
    notes += _gather_remarks(merged)
    links = tuple(_link(edge, defaults) for edge in merged)
    notes += _shape_notes(sketch, links)
    nodes = tuple(sketch.nodes)
    return Network(name, sketch.format, nodes, links, len(sketch.edges), tuple(notes))


def _drop_self_loops(edges: list[Edge], notes: list[str]) -> list[Edge]:
    if loops := [edge.ends[0] for edge in edges if edge.ends[0] == edge.ends[1]]:
        notes.append(f"dropped {counted(len(loops), 'self-loop')}: {listing(loops)}")
    return [edge for edge in edges if edge.ends[0] != edge.ends[1]]


def _pair_directions(edges: list[Edge]) -> list[Edge]:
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
        if _values(first) != _values(edge):
            remark += " with the lower capacity, the longer delay and the first's other values"
        first.capacity_mbps = min(_known(first.capacity_mbps, edge.capacity_mbps), default=None)
        first.delay_s = max(_known(first.delay_s, edge.delay_s), default=None)
        first.others = edge.others | first.others
        first.remarks += [*edge.remarks, remark]
    return links


def _values(edge: Edge) -> object:
    return edge.capacity_mbps, edge.delay_s, edge.others


def _known(*values: float | None) -> list[float]:
    return [value for value in values if value is not None]


def _parallel(edges: list[Edge]) -> list[list[Edge]]:
    groups: dict[frozenset[str], list[Edge]] = {}
    for edge in edges:
        groups.setdefault(frozenset(edge.ends), []).append(edge)
    return list(groups.values())


def _scale(edges: list[Edge], scaling: Scaling, notes: list[str]) -> None:
    if scaling.scale is None and scaling.fastest_mbps is None:
        return
    top_mbps = max(sum(edge.capacity_mbps or 0 for edge in group) for group in _parallel(edges))
    if not top_mbps:
        notes.append("there are no capacities to scale")
        return
    factor = scaling.scale or (scaling.fastest_mbps or 0) / top_mbps
    for edge in edges:
        if edge.capacity_mbps is not None:
            edge.capacity_mbps = _tidy(edge.capacity_mbps * factor)
    before, after = format_rate(_tidy(top_mbps)), format_rate(_tidy(top_mbps * factor))
    notes.append(f"capacities scaled by {factor:.6g}: the fastest, {before}, becomes {after}")


def _tidy(value: float) -> float:
    """Without the noise of binary arithmetic, which would end up in saved scenarios."""
    return float(f"{value:.9g}")


def _fill_capacities(
    edges: list[Edge], sketch: Sketch, scaling: Scaling, defaults: Mapping[str, Any]
) -> None:
    known = _known(*(edge.capacity_mbps for edge in edges))
    if "capacity" in defaults:
        guess, reason = parse_rate_mbps(defaults["capacity"]), "the stated default"
    elif not known:
        guess, reason = scaling.fastest_mbps or _FALLBACK_MBPS, "for want of any other"
    elif not sketch.unshaped_gaps:
        guess, reason = median_low(known), "the median of the others"
    elif scaling.fastest_mbps is not None:
        guess, reason = scaling.fastest_mbps, "the fastest allowed"
    else:
        guess, reason = _tidy(_UNSHAPED_FACTOR * max(known)), "ten times the fastest"
    for edge in edges:
        if edge.capacity_mbps is None:
            edge.capacity_mbps = guess
            edge.remarks.append(f"no capacity, given {format_rate(guess)} ({reason})")


def _fill_delays(edges: list[Edge], sketch: Sketch, defaults: Mapping[str, Any]) -> None:
    known = _known(*(edge.delay_s for edge in edges))
    if "delay" in defaults:
        guess, reason = parse_time_s(defaults["delay"]), "the stated default"
    elif sketch.delay_gaps_are_zero:
        guess, reason = 0.0, "the default"
    elif known:
        guess, reason = median_low(known), "the median of the others"
    else:
        guess, reason = _FALLBACK_DELAY_S, "for want of any other"
    for edge in edges:
        if edge.delay_s is None:
            edge.delay_s = guess
            edge.remarks.append(f"no delay, given {format_time(guess)} ({reason})")


def _merge(group: list[Edge]) -> Edge:
    if len(group) == 1:
        return group[0]
    remark = "parallel links merged, with their capacities summed and the least delay"
    if any(edge.others != group[0].others for edge in group):
        remark += ", and the first's other values"
    return replace(
        group[0],
        capacity_mbps=_tidy(sum(edge.capacity_mbps or 0 for edge in group)),
        delay_s=min(edge.delay_s or 0 for edge in group),
        remarks=[*(remark for edge in group for remark in edge.remarks), remark],
    )


def _clip(edges: list[Edge], scaling: Scaling) -> None:
    low_mbps, high_mbps = scaling.slowest_mbps or 0.0, scaling.fastest_mbps or math.inf
    for edge in edges:
        capacity_mbps = edge.capacity_mbps or 0.0
        edge.capacity_mbps = min(max(capacity_mbps, low_mbps), high_mbps)
        if not math.isclose(edge.capacity_mbps, capacity_mbps, rel_tol=1e-6):
            change = "raised" if capacity_mbps < low_mbps else "lowered"
            edge.remarks.append(f"capacity {change} to {format_rate(edge.capacity_mbps)}")


def _gather_remarks(edges: list[Edge]) -> list[str]:
    remarked: dict[str, list[str]] = {}
    for edge in edges:
        for remark in dict.fromkeys(edge.remarks):
            remarked.setdefault(remark, []).append(edge.name)
    return [
        f"{remark}: all {len(names)} links"
        if len(names) == len(edges) > 2
        else f"{remark}: {counted(len(names), 'link')} ({listing(names)})"
        for remark, names in remarked.items()
    ]


def _link(edge: Edge, defaults: Mapping[str, Any]) -> Link:
    keys: dict[str, Any] = {**defaults, **edge.others, "capacity": edge.capacity_mbps}
    keys |= {"between": edge.ends, "delay": format_time(edge.delay_s or 0)}
    try:
        return Link(**keys)
    except InputError as error:
        place = f"{edge.place}, {error.place.removeprefix('Link.')}"
        raise InputError(error.cause, place=place) from None


def _shape_notes(sketch: Sketch, links: tuple[Link, ...]) -> list[str]:
    part_of = {node: [node] for node in sketch.nodes}
    for link in links:
        small, large = sorted((part_of[node] for node in link.between), key=len)
        if small is not large:
            large += small
            part_of.update(dict.fromkeys(small, large))
    parts = sorted({id(part): part for part in part_of.values()}.values(), key=len, reverse=True)
    notes = []
    if unlinked := [part[0] for part in parts if len(part) == 1]:
        notes.append(f"{counted(len(unlinked), 'node')} without any link: {listing(unlinked)}")
    if apart := [node for part in parts[1:] if len(part) > 1 for node in part]:
        notes.append(f"{len(apart)} nodes are cut off from the largest part: {listing(apart)}")
    spellings: dict[str, list[str]] = {}
    for node in sketch.nodes:
        spellings.setdefault(node.casefold(), []).append(node)
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        notes.append(f"names that differ only in letter case stay apart: {listing(alike)}")
    return notes
