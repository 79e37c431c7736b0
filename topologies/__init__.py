"""Scenarios and networks: the model, and reading and writing their files."""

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
