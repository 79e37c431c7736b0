"""What a caller may add to a run. A scenario file cannot: data never causes code to run."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from emulation.engines.mininet.machine import find_program
from emulation.planning.deployment import Deployment
from hostapps.wire import dotted
from topologies.errors import InputError, suggestion


@dataclass(frozen=True)
class Command:
    """A program to start on a node, without a shell. It is stopped when the run ends.

    `{name}` in an argument stands for the address of the node of that name.
    """

    node: str
    args: Sequence[str | os.PathLike[str]]
    start_s: float = 0.0

    def check(self, deployment: Deployment) -> None:
        _check_node(self.node, deployment, "command")
        if isinstance(self.args, str) or not self.args:
            raise InputError('give its words as a list, as in ["ping", "{h1}"]', place="command")
        if find_program(os.fspath(self.args[0])) is None:
            raise InputError(f"there is no program {os.fspath(self.args[0])!r}", place="command")
        if not 0 <= self.start_s < deployment.scenario.duration_s:
            raise InputError(f"its start at {self.start_s:g}s is outside the run", place="command")

    def nodes(self, deployment: Deployment) -> set[str]:
        """Its own node, and those that its arguments may mean, by name or by address."""
        text = " ".join(os.fspath(arg) for arg in self.args)
        words = set(re.findall(r"[\w.-]+", text))
        return {self.node} | {
            node
            for node, address in deployment.addresses.items()
            if f"{{{node}}}" in text or node in words or dotted(address) in words
        }

    def resolved_args(self, deployment: Deployment) -> list[str]:
        addresses = {f"{{{n}}}": dotted(address) for n, address in deployment.addresses.items()}
        names = re.compile("|".join(map(re.escape, addresses)))
        return [names.sub(lambda name: addresses[name[0]], os.fspath(arg)) for arg in self.args]


@dataclass(frozen=True)
class Capture:
    """A pcap file of the frames that arrive at either end of a link, set-up included."""

    link: tuple[str, str]
    path: Path

    def check(self, deployment: Deployment) -> None:
        for node in self.link:
            _check_node(node, deployment, "pcap")
        a, b = self.link
        if b not in deployment.routes.links[a]:
            raise InputError(f"there is no link between {a!r} and {b!r}", place="pcap")


def _check_node(node: str, deployment: Deployment, place: str) -> None:
    if node not in deployment.addresses:
        hint = suggestion(str(node), deployment.addresses)
        raise InputError(f"there is no node {node!r}{hint}", place=place)
