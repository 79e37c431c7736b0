"""Scenarios and networks: the model, and reading and writing their files.

A scenario is a network, the multicast sessions on it, and what happens when. Build one with
`Scenario(...)`, or read one with `load`. Each folder imports only from those below it:

    generators/   seeded networks, with sources and receivers placed on them
    io/           scenario files in and out, dotted settings, the JSON Schema
    model/        `Scenario`, the checks across its entries, and its timeline
    networks/     other tools' network files, such as GraphML, read into links
    routing/      fewest-hop routes, and the trees of overlays
    entries/      `Link`, `Session` and the other parts of a scenario
    files/        a user's file as text, and YAML, JSON, tables and traces as plain data

`bundled/` holds the scenarios that can be loaded by name.
"""

from topologies.entries.events import CrossTraffic, Event, TcpFlow
from topologies.entries.link import Link
from topologies.entries.session import Receiver, Session
from topologies.errors import InputError
from topologies.io.reader import bundled, load, load_any
from topologies.io.schema import json_schema
from topologies.io.topo_script import to_topo_script
from topologies.io.writer import to_yaml
from topologies.model.scenario import Scenario
from topologies.networks.network import Network
from topologies.networks.reading import read_network

__all__ = [
    "CrossTraffic",
    "Event",
    "InputError",
    "Link",
    "Network",
    "Receiver",
    "Scenario",
    "Session",
    "TcpFlow",
    "bundled",
    "json_schema",
    "load",
    "load_any",
    "read_network",
    "to_topo_script",
    "to_yaml",
]
