"""Scenarios and networks: the model, and reading and writing their files."""

from topologies.errors import InputError
from topologies.networks._finish import Network
from topologies.networks.export import to_topo_script
from topologies.networks.reading import read_network
from topologies.reader import bundled, load, load_any
from topologies.scenario import CrossTraffic, Event, Link, Receiver, Scenario, Session, TcpFlow
from topologies.schema import json_schema
from topologies.writer import to_yaml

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
