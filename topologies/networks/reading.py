"""Which reader a file or an object needs."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from topologies.entries.base import describe, first_error
from topologies.entries.defaults import link_defaults
from topologies.errors import EntryError, InputError, spell_path
from topologies.files.paths import expand_home
from topologies.files.text import Text, read_text
from topologies.networks.formats.brite import read_brite
from topologies.networks.formats.gml import read_gml
from topologies.networks.formats.graph import from_networkx
from topologies.networks.formats.graphml import read_graphml
from topologies.networks.formats.mininet_topo import from_topo_data, read_miniedit
from topologies.networks.formats.script import read_script
from topologies.networks.formats.script_child import topo_data
from topologies.networks.formats.table import read_table
from topologies.networks.network import Network, Scaling, finish
from topologies.networks.sketch import Edge, Sketch

_Reader = Callable[[str], Sketch]
_BY_SUFFIX: dict[str, _Reader] = {
    ".graphml": read_graphml,
    ".gml": read_gml,
    ".brite": read_brite,
    ".mn": read_miniedit,
    ".csv": read_table,
    ".tsv": read_table,
}
_BY_CONTENT: dict[str, _Reader] = {
    r"\A\s*<[?!\w]": read_graphml,
    r"\A\s*Topology:\s*\(": read_brite,
    r"^[ \t]*graph\s*\[": read_gml,
    r'\A\s*\{(?=[\s\S]*"hosts"\s*:)(?=[\s\S]*"switches"\s*:)': read_miniedit,
}
_SCRIPT = re.compile(r"(.*\.py)(?::([^/\\]*))?", re.IGNORECASE | re.DOTALL)


def read_network(
    source: object,
    *,
    scale: float | str | None = None,
    fastest: float | str | None = None,
    slowest: float | str | None = None,
    defaults: Mapping[str, object] | None = None,
) -> Network:
    """A network from a file, a Mininet `Topo` or a networkx graph.

    A path that ends in `.py`, or in `.py:NAME,ARGUMENTS`, is run as a Topo script. `scale`
    multiplies the capacities, or `fastest` scales them to a top rate; `slowest` is a floor.
    `defaults` holds link keys for what the source does not say.
    """
    try:
        scaling = Scaling.model_validate({"scale": scale, "fastest": fastest, "slowest": slowest})
        stated = link_defaults(defaults, "defaults")
    except (ValidationError, EntryError) as error:
        first = error if isinstance(error, EntryError) else first_error(error)
        raise InputError(first.cause, place=spell_path(first.path)) from None
    return read_scaled(source, scaling, stated)


def read_scaled(source: object, scaling: Scaling, defaults: Mapping[str, object]) -> Network:
    if isinstance(source, Network):
        return _rescale(source, scaling)
    if not isinstance(source, str | os.PathLike):
        return finish(_sketch_object(source), type(source).__name__, scaling, defaults)
    script = _SCRIPT.fullmatch(os.fspath(source))
    path = expand_home(script[1] if script else source)
    try:
        sketch = read_script(path, script[2] or "") if script else _sketch_file(path)
        return finish(sketch, path.stem, scaling, defaults)
    except InputError as error:
        raise InputError(error.cause, place=error.place, file=str(path)) from None


def is_script(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and bool(_SCRIPT.fullmatch(os.fspath(source)))


def reader_for(path: Path, text: Text) -> _Reader | None:
    """By the file's suffix, else by its looks. None for what may be a scenario."""
    if (suffix := path.suffix.lower()) in (".yaml", ".yml"):
        return None
    by_looks = (r for looks, r in _BY_CONTENT.items() if re.search(looks, text.content, re.M))
    if reader := _BY_SUFFIX.get(suffix) or next(by_looks, None):
        return reader
    has_keys = re.search(r"""["']?\b(links|sessions|network)["']?\s*:""", text.content, re.I)
    return read_table if suffix in (".txt", ".tab") and not has_keys else None


def _sketch_file(path: Path) -> Sketch:
    text = read_text(path)
    if (reader := reader_for(path, text)) is None:
        raise InputError(f"not a known kind of network file: {', '.join(_BY_SUFFIX)} or .py")
    sketch = reader(text.content)
    sketch.notes[:0] = text.notes
    return sketch


def _sketch_object(source: Any) -> Sketch:
    # Known by their methods, so that neither Mininet nor networkx need be imported.
    if isinstance(source, type):
        raise InputError(f"expected an object, not its class; write {source.__name__}()")
    if hasattr(source, "nodeInfo") and hasattr(source, "links"):
        return from_topo_data(topo_data(source), "Topo")
    if hasattr(source, "is_directed") and hasattr(source, "edges"):
        return from_networkx(source)
    raise InputError(f"expected a file, a Mininet Topo or a networkx graph, not {describe(source)}")


def _rescale(network: Network, scaling: Scaling) -> Network:
    if scaling == Scaling():
        return network
    sketch = Sketch(network.format, dict.fromkeys(network.nodes), notes=list(network.notes))
    for link in network.links:
        others = link.model_dump(include={"loss", "queue_packets", "duplex"}, exclude_unset=True)
        sketch.edges.append(Edge(link.between, "", link.capacity_mbps, link.delay_s, others))
    scaled = finish(sketch, network.name, scaling, {})
    return replace(scaled, links_read=network.links_read, notes=tuple(dict.fromkeys(scaled.notes)))
