"""Which format a file is in, from its name and its content.

Formats that faircast does not read are recognized too, so that the error can name them, and so
that none is taken for a link list.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from topologies.errors import InputError
from topologies.files.document import parse_document
from topologies.files.text import Text
from topologies.networks.formats.brite import read_brite
from topologies.networks.formats.gml import read_gml
from topologies.networks.formats.graphml import read_graphml
from topologies.networks.formats.json_values import json_object
from topologies.networks.formats.markdown import strip_markdown
from topologies.networks.formats.mininet_topo import read_miniedit
from topologies.networks.formats.node_link import read_node_link
from topologies.networks.formats.p4 import read_p4
from topologies.networks.formats.rocketfuel import read_rocketfuel
from topologies.networks.formats.table import read_table
from topologies.networks.raw import RawNetwork

Reader = Callable[[str], RawNetwork]

KNOWN_FORMATS = (
    "the known formats are GraphML, GML, node-link JSON, BRITE, Inet, Rocketfuel's weights and "
    "latencies, P4's topology.json, MiniEdit, Mininet scripts, and link lists in CSV, TSV or with "
    "spaces"
)
_BY_SUFFIX: dict[str, Reader] = {
    ".graphml": read_graphml,
    ".gml": read_gml,
    ".brite": read_brite,
    ".mn": read_miniedit,
    ".csv": read_table,
    ".tsv": read_table,
}
_BY_CONTENT: dict[str, Reader] = {
    r"\A\s*<[?!\w]": read_graphml,
    r"\A\s*Topology:\s*\(": read_brite,
    r"^[ \t]*graph\s*\[": read_gml,
}
_NOT_READ = {
    "SNDlib": r"^\?SNDlib|<network\s[^<>]*sndlib|^NODES \($",
    "GT-ITM": r"^GRAPH \(#nodes #edges|^\* GraphBase graph",
    "Graphviz": r'^[ \t]*(strict\s+)?(di)?graph(\s+("[^"\n]*"|[\w.]+))?\s*\{',
    "Containerlab": r"^topology:.*\n([ \t#].*\n|\n)*?[ \t]+nodes:",
    "Kathará": r"^[ \t]*\w+\[\d+\][ \t]*=",
    "ns-2": r"^[ \t]*(\$\w+\s+(du|sim)plex-link\s|set\s+\w+\s+\[new\s+Simulator)",
    "Pajek": r"^\*[Vv]ertices\s+\d",
    "Matrix Market": r"\A%%MatrixMarket",
    "GEXF": r"<gexf[\s>]",
    "Rocketfuel's router map": r"^\d+ @\S+ .*->",
}
"""For each format, a mark that its files have."""
_NOT_READ_JSON = {
    "adjacency": "networkx's adjacency JSON",
    "elements": "Cytoscape JSON",
    "topology": "p4app.json",
    "targets": "p4app.json",
}
"""By a key at the top of the file."""
_LIST_SUFFIXES = (".txt", ".tab", ".md", ".edges", ".edgelist", ".inet")
_SAMPLE_CHARACTERS = 100_000
"""How much of a file is searched for the marks of a format."""
_ROCKETFUEL_LINK = r"^[^\s,]+,\+\S*\d[ \t]+\S+[ \t]+[\d.]+[ \t]*$"
"""Such as `San+Jose,+CA12 Tokyo7 41`."""
_LINK_WITH_VALUE = r"^[ \t]*[^\s#:]+[ \t]+[^\s:]+[ \t]+[\d{]"
_FENCE = r"^[ \t]*(?:```|~~~)"
_SESSIONS_KEY = r"""\bsessions["']?\s*:"""
_SCENARIO_KEY = r"""^[^#\n]*?\b(links|sessions|network)["']?[ \t]*:"""


def reader_for(path: Path, text: Text) -> Reader | None:
    """The reader for a file, or None if it may be a scenario.

    Raises `InputError` for a network format that is not read.
    """
    suffix, content = path.suffix.lower(), text.content
    sample = content[:_SAMPLE_CHARACTERS]
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    has_sessions = re.search(_SESSIONS_KEY, content, re.I)
    for name, mark in () if has_sessions else _NOT_READ.items():
        if re.search(mark, sample, re.M):
            raise _not_read(name, path)
    if suffix in (".yaml", ".yml"):
        return None
    for mark, reader in _BY_CONTENT.items():
        if re.search(mark, content, re.M):
            return reader
    if re.match(r"\s*(```\w*\s*)?\{", content):
        is_network = re.search(r'"(nodes|edges|switches)"\s*:', content, re.I) and not has_sessions
        return _json_reader(path, content) if is_network else None
    if suffix == ".intra" or re.search(_ROCKETFUEL_LINK, sample, re.M):
        return partial(read_rocketfuel, file_name=path.name)
    # A sentence before a fence, such as "Our links:", is no key of a scenario.
    after_prose = content if has_sessions else re.split(_FENCE, content, maxsplit=1, flags=re.M)[-1]
    if re.search(_SCENARIO_KEY, after_prose, re.I | re.M):
        return None
    is_list = suffix in _LIST_SUFFIXES or re.search(_LINK_WITH_VALUE, sample, re.M)
    return read_table if is_list and suffix != ".json" else None


def _not_read(format_name: str, path: Path) -> InputError:
    return InputError(f"{format_name} is not read; {KNOWN_FORMATS}", file=str(path))


def _json_reader(path: Path, text: str) -> Reader:
    """The reader for the format that the keys at the top of a JSON text show."""
    try:
        text, _ = strip_markdown(text)
        data = json_object(parse_document(text, ".json"), "")
    except InputError as error:
        raise InputError(error.cause, place=error.place, file=str(path)) from None
    if "hosts" in data and "switches" in data:
        links = data.get("links")
        has_lists = isinstance(links, list) and any(isinstance(link, list) for link in links)
        is_p4 = has_lists or isinstance(data["switches"], dict)
        return lambda _: read_p4(data) if is_p4 else read_miniedit(text)
    if "nodes" in data and ("links" in data or "edges" in data):
        return lambda _: read_node_link(data)
    for key, name in _NOT_READ_JSON.items():
        if key in data:
            raise _not_read(name, path)
    cause = f"this JSON has no `sessions`, nor `nodes` and `links`; {KNOWN_FORMATS}"
    raise InputError(cause, file=str(path))
