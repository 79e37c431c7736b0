"""Scenarios and networks: the model, and reading and writing their files."""

from topologies.errors import InputError
from topologies.reader import bundled, load
from topologies.scenario import CrossTraffic, Event, Link, Receiver, Scenario, Session, TcpFlow
from topologies.writer import to_yaml

__all__ = [
    "CrossTraffic",
    "Event",
    "InputError",
    "Link",
    "Receiver",
    "Scenario",
    "Session",
    "TcpFlow",
    "bundled",
    "load",
    "to_yaml",
]
