"""`read_network`, which chooses the reader for a file or an object and cleans up its result."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from topologies.entries.base import first_error
from topologies.entries.defaults import read_link_defaults
from topologies.entries.link import Link
from topologies.errors import EntryError, InputError, describe, format_key_path
from topologies.files.paths import expand_home
from topologies.files.text import read_text
from topologies.networks.cleanup import build_network
from topologies.networks.formats.dry_run.record import topo_data
from topologies.networks.formats.graph import from_networkx
from topologies.networks.formats.mininet_topo import from_topo_data
from topologies.networks.formats.script import read_script, script_call
from topologies.networks.network import Network, Scaling
from topologies.networks.raw import Edge, RawNetwork
from topologies.networks.recognition import KNOWN_FORMATS, reader_for


def read_network(
    source: object,
    *,
    scale: float | str | None = None,
    fastest: float | str | None = None,
    slowest: float | str | None = None,
    defaults: Mapping[str, object] | None = None,
) -> Network:
    """Read a network from another tool's file or object.

    Missing values are guessed and parallel links merged. The result's `notes` say where.

    Args:
        source: A Mininet `Topo`, a networkx graph, a `Network`, or the path of a file: GraphML,
            GML, node-link JSON, BRITE, Inet, Rocketfuel, P4, MiniEdit or a link list. A path that
            ends in `.py`, or in `.py:NAME,ARGUMENTS`, is run as a Mininet script. Its own options
            may follow: `"lab.py --bw 10"`.
        scale: Multiplies every capacity.
        fastest: In place of `scale`, a rate such as `"20Mbit"`. All capacities are scaled so that
            the fastest link gets it.
        slowest: A rate to which slower links are raised, after scaling.
        defaults: Keys of `Link` for what the source does not say, such as `{"delay": "1ms"}`.

    Returns:
        The `Network`, with its `nodes`, `hosts`, `links` and `notes`.

    Raises:
        InputError: The source cannot be read or has no links, or an argument is bad.
    """
    try:
        scaling = Scaling.model_validate({"scale": scale, "fastest": fastest, "slowest": slowest})
        stated = read_link_defaults(defaults, "defaults")
    except (ValidationError, EntryError) as error:
        first = error if isinstance(error, EntryError) else first_error(error)
        raise InputError(first.cause, place=format_key_path(first.path)) from None
    return read_scaled(source, scaling, stated)


def read_scaled(source: object, scaling: Scaling, defaults: Mapping[str, object]) -> Network:
    """`read_network`, for a scaling and link defaults that have been checked already."""
    if isinstance(source, Network):
        return _rescale(source, scaling)
    if not isinstance(source, str | os.PathLike):
        return build_network(_read_object(source), type(source).__name__, scaling, defaults)
    script = script_call(source)
    path = script.path if script else expand_home(source)
    try:
        raw = read_script(script) if script else _read_file(path)
        return build_network(raw, path.stem, scaling, defaults)
    except InputError as error:
        raise InputError(error.cause, place=error.place, file=str(path)) from None


def is_script(source: object) -> bool:
    """Whether `source` names a Mininet script, which reading it would run."""
    return isinstance(source, str | os.PathLike) and bool(script_call(source))


def _read_file(path: Path) -> RawNetwork:
    text = read_text(path)
    if (reader := reader_for(path, text)) is None:
        raise InputError(f"not a known kind of network file; {KNOWN_FORMATS}")
    raw = reader(text.content)
    raw.notes[:0] = text.notes
    return raw


def _read_object(source: Any) -> RawNetwork:
    # Recognized by their methods, so that neither Mininet nor networkx need be imported.
    if isinstance(source, type):
        raise InputError(f"expected an object, not its class; write {source.__name__}()")
    if hasattr(source, "nodeInfo") and hasattr(source, "links"):
        return from_topo_data(topo_data(source), "Topo")
    if hasattr(source, "is_directed") and hasattr(source, "edges"):
        return from_networkx(source)
    raise InputError(f"expected a file, a Mininet Topo or a networkx graph, not {describe(source)}")


def _as_edge(direction: Link, ends: tuple[str, str]) -> Edge:
    apart = {"between", "capacity_mbps", "delay_s", "reverse"}
    others = direction.model_dump(exclude=apart, exclude_unset=True, exclude_none=True)
    capacity_mbps = None if direction.trace else direction.capacity_mbps
    return Edge(ends, "", capacity_mbps, direction.delay_s, others)


def _rescale(network: Network, scaling: Scaling) -> Network:
    """Scale a network that has been read before, keeping its notes."""
    if scaling == Scaling():
        return network
    raw = RawNetwork(network.format, dict.fromkeys(network.nodes), notes=list(network.notes))
    for link in network.links:
        forward, back = link.directions
        edge = _as_edge(forward, link.between)
        edge.back = _as_edge(back, link.between[::-1]) if link.reverse else None
        raw.edges.append(edge)
    scaled = build_network(raw, network.name, scaling, {})
    return replace(network, links=scaled.links, notes=tuple(dict.fromkeys(scaled.notes)))
