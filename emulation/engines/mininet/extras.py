"""Commands and captures: what a caller may add to a run on Mininet.

A scenario file cannot hold them, so that opening someone's file never runs their code.
"""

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
    """A program to run on a node during a run on Mininet, for `run(..., commands=[...])`.

    It is started without a shell. If it is still running when the run ends, it gets SIGINT and one
    second to stop. Its exit status and the last megabyte of its output go to the run's
    `summary["commands"]`.

    Example:
        Command("h0", ["ping", "-c", "3", "{h4}"], start_s=5)

    Attributes:
        node: The name of the node on which it runs.
        args: The program and its arguments, as a list of words. `{name}` in a word stands for the
            address of the node of that name.
        start_s: When it starts, in seconds from the run's time 0.
    """

    node: str
    args: Sequence[str | os.PathLike[str]]
    start_s: float = 0.0

    def check(self, deployment: Deployment) -> None:
        """Check that the command can be part of a run.

        Args:
            deployment: The run's scenario, with its nodes' addresses.

        Raises:
            InputError: The node or the program does not exist, `args` is not a list of words, or
                the start lies outside the run.
        """
        _check_node(self.node, deployment, "command")
        if isinstance(self.args, str) or not self.args:
            raise InputError('give its words as a list, as in ["ping", "{h1}"]', place="command")
        if find_program(os.fspath(self.args[0])) is None:
            raise InputError(f"there is no program {os.fspath(self.args[0])!r}", place="command")
        if not 0 <= self.start_s < deployment.scenario.duration_s:
            raise InputError(f"its start at {self.start_s:g}s is outside the run", place="command")

    def nodes(self, deployment: Deployment) -> set[str]:
        """The nodes that must be built for the command to work.

        Args:
            deployment: The run's scenario, with its nodes' addresses.

        Returns:
            Its own node, and those that its arguments mention by name or by address.
        """
        text = " ".join(os.fspath(arg) for arg in self.args)
        words = set(re.findall(r"[\w.-]+", text))
        return {self.node} | {
            node
            for node, address in deployment.addresses.items()
            if f"{{{node}}}" in text or node in words or dotted(address) in words
        }

    def resolved_args(self, deployment: Deployment) -> list[str]:
        """The words with which the program is started.

        Args:
            deployment: The run's scenario, with its nodes' addresses.

        Returns:
            `args`, with each `{name}` replaced by that node's address.
        """
        addresses = {f"{{{n}}}": dotted(address) for n, address in deployment.addresses.items()}
        names = re.compile("|".join(map(re.escape, addresses)))
        return [names.sub(lambda name: addresses[name[0]], os.fspath(arg)) for arg in self.args]


@dataclass(frozen=True)
class Capture:
    """A pcap file of the frames that arrive at either end of a link, set-up included."""

    link: tuple[str, str]
    path: Path

    def check(self, deployment: Deployment) -> None:
        """Raise `InputError` unless the scenario has this link."""
        for node in self.link:
            _check_node(node, deployment, "pcap")
        a, b = self.link
        if b not in deployment.routes.links[a]:
            raise InputError(f"there is no link between {a!r} and {b!r}", place="pcap")


def _check_node(node: str, deployment: Deployment, place: str) -> None:
    if node not in deployment.addresses:
        hint = suggestion(str(node), deployment.addresses)
        raise InputError(f"there is no node {node!r}{hint}", place=place)
