"""Builds a layout as a Mininet network. Runs only inside the namespaces that `launch` made."""

import array
import contextlib
import fcntl
import os
import re
import socket
import struct
import subprocess
import tempfile
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from emulation.engines.mininet import linux
from emulation.engines.mininet.network import tc_commands
from emulation.engines.mininet.network.layout import Layout, mac_address
from emulation.engines.mininet.network.mininet_classes import new_mininet
from emulation.errors import RunError
from hostapps.agent import LinkCounters
from hostapps.sockets.netlink import QueueReader
from hostapps.wire import dotted
from topologies.entries.link import Link
from topologies.routing.routes import Channel

TRIAL_LINK = Link.model_validate(
    {"between": ["a", "b"], "capacity": 1, "delay": "1ms", "loss": "1%"}
)

_SIOCETHTOOL, _ETHTOOL_STXCSUM = 0x8946, 0x17
_BATCHES_AT_ONCE = 8
_MISSING_FEATURE = ("unknown", "not supported", "not found", "No such file")


class Batch(NamedTuple):
    namespace: linux.NetworkNamespace
    program: str
    lines: Sequence[str]


def run_batches(batches: Iterable[Batch]) -> None:
    """Run `ip` and `tc` scripts side by side. The first line that fails stops the run."""
    running: deque[tuple[Batch, subprocess.Popen[str]]] = deque()
    for batch in batches:
        if len(running) == _BATCHES_AT_ONCE:
            _finish(*running.popleft())
        if batch.lines:
            running.append((batch, _start(batch)))
    for started in running:
        _finish(*started)


def _start(batch: Batch, *options: str) -> "subprocess.Popen[str]":
    with os.fdopen(os.memfd_create("batch"), "w+") as script, batch.namespace.entered():
        script.write("\n".join(batch.lines) + "\n")
        script.seek(0)
        command = [batch.program, *options, "-batch", "-"]
        return subprocess.Popen(command, stdin=script, stderr=subprocess.PIPE, text=True)


def _finish(batch: Batch, process: "subprocess.Popen[str]") -> None:
    complaint = process.communicate()[1]
    if process.returncode:
        cause, _, number = complaint.strip().partition("Command failed -:")
        line = batch.lines[int(number) - 1] if number.isdigit() else "-batch"
        message = f"`{batch.program} {line}` failed: {' '.join(cause.split())}"
        if any(words.lower() in cause.lower() for words in _MISSING_FEATURE):
            message += " The kernel may lack a module; `faircast doctor` says which."
        raise RunError(message)


def works(**scripts: Sequence[str]) -> bool:
    """Whether the `ip` and `tc` lines succeed, in that order, in a namespace for the purpose."""
    scratch = linux.NetworkNamespace.create()
    try:
        for program, lines in scripts.items():
            run_batches([Batch(scratch, program, lines)])
    except RunError:
        return False
    finally:
        os.close(scratch.descriptor)
    return True


def best_impairment() -> tc_commands.Impairment:
    if not works(tc=[tc_commands.netem("lo", TRIAL_LINK, None)]):
        return "delay line"
    # An older kernel takes a seed from a newer tc without a word, and ignores it.
    kernel = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    is_seeded = kernel >= (6, 6) and works(tc=[tc_commands.netem("lo", TRIAL_LINK, 1)])
    return "seeded netem" if is_seeded else "netem"


class Network:
    """There is no `stop`: the network ends with this process, far faster than it could."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.middle = linux.NetworkNamespace()
        impaired = any(cable.impaired for cable in layout.cables)
        self.impairment = best_impairment() if impaired else None
        self.mininet = new_mininet()
        try:
            self.hosts = {node: self.mininet.addHost(layout.labels[node]) for node in layout.nodes}
        except OSError as error:
            raise RunError(
                f"cannot make {len(layout.nodes)} network namespaces: {error.strerror}. "
                "See `ulimit -n` and the setting user.max_net_namespaces."
            ) from error
        self._add_links()
        self._configure()
        self._queues = self._open_queues()
        self._name_hosts()

    def namespace(self, node: str | None) -> linux.NetworkNamespace:
        return self.middle if node is None else self.hosts[node].namespace

    def counters(self, channel: Channel) -> LinkCounters:
        reader, interface_index = self._queues[channel]
        return reader.read(interface_index)

    def set_capacities(self, capacities_mbps: Mapping[Channel, float]) -> None:
        frame_bytes = self.layout.deployment.scenario.frame_bytes
        scripts: dict[str | None, list[str]] = {}
        for channel, capacity_mbps in capacities_mbps.items():
            queue = self.layout.queues[channel]
            link = self.layout.deployment.routes.links[channel[0]][channel[1]]
            lines = tc_commands.new_capacity(queue, link, capacity_mbps, frame_bytes)
            scripts.setdefault(queue.node, []).extend(lines)
        run_batches(Batch(self.namespace(node), "tc", lines) for node, lines in scripts.items())

    def interface_totals(self) -> tuple[int, int]:
        """The packets that nodes' interfaces have sent, and those lost between interfaces."""
        sent = lost = 0
        for node in (None, *self.layout.nodes):
            with self.namespace(node).entered():
                table = Path("/proc/thread-self/net/dev").read_text()
            for row in table.splitlines()[2:]:
                columns = row.partition(":")[2].split()
                sent += int(columns[9]) if node else 0
                lost += int(columns[11])
        return sent, lost

    def _add_links(self) -> None:
        addresses = self.layout.deployment.addresses
        for cable in self.layout.cables:
            options: dict[str, object] = {}
            for side, end in enumerate(cable.ends, 1):
                options[f"node{side}"] = self.hosts[end.node]
                options[f"intfName{side}"] = end.interface
                options[f"addr{side}"] = mac_address(addresses[end.node])
                options[f"params{side}"] = {"ip": dotted(addresses[end.node])}
            self.mininet.addLink(**options)

    def _configure(self) -> None:
        layout = self.layout
        _apply_settings({})
        for node in layout.nodes:
            with self.namespace(node).entered():
                _apply_settings(tc_commands.NODE_SETTINGS)
        paths = {node: self.namespace(node).path for node in layout.nodes}
        run_batches(
            [Batch(self.middle, "ip", ["link set lo up", *tc_commands.middle_ip(layout, paths)])]
        )
        batches = [
            Batch(self.middle, "tc", tc_commands.middle_tc(layout, self.impairment or "netem"))
        ]
        for node, next_hops in layout.next_hops().items():
            namespace = self.namespace(node)
            with namespace.entered():
                _compute_checksums(layout.interfaces[node].values())
            routing = Batch(namespace, "ip", tc_commands.node_ip(layout, node, next_hops))
            self.hosts[node].restore_routes = partial(_restore, routing)
            batches += [Batch(namespace, "tc", tc_commands.node_tc(layout, node)), routing]
        run_batches(batches)

    def _open_queues(self) -> dict[Channel, tuple[QueueReader, int]]:
        readers: dict[str | None, QueueReader] = {}
        queues = {}
        for channel, (node, interface, _) in self.layout.queues.items():
            with self.namespace(node).entered():
                if node not in readers:
                    readers[node] = QueueReader()
                queues[channel] = (readers[node], socket.if_nametoindex(interface))
        return queues

    def _name_hosts(self) -> None:
        """Give the run an /etc/hosts of its own, so that tools take and show node names."""
        names, labels = self.layout.deployment.names, self.layout.labels
        rows = [f"{dotted(address)} {labels[node]}\n" for address, node in names.items()]
        with contextlib.suppress(OSError), tempfile.NamedTemporaryFile("w") as hosts:
            hosts.writelines(["127.0.0.1 localhost\n", *rows])
            hosts.flush()
            os.fchmod(hosts.fileno(), 0o644)
            linux.mount(hosts.name, "/etc/hosts", "", linux.MS_BIND)


def _restore(routing: Batch) -> None:
    """Put back the routes of the interfaces that are up, and leave the others down."""
    lines = [line for line in routing.lines if not line.startswith("link set")]
    _start(routing._replace(lines=lines), "-force").communicate()


def _apply_settings(settings: Mapping[str, int]) -> None:
    has_ipv6 = Path("/proc/sys/net/ipv6").exists()
    for name, value in {**settings, **(tc_commands.NO_IPV6 if has_ipv6 else {})}.items():
        Path("/proc/sys/net", name).write_text(str(value))


def _compute_checksums(interfaces: Iterable[str]) -> None:
    """veth leaves checksums to hardware that is not there, and packet sockets pass that on."""
    switch_off = array.array("I", [_ETHTOOL_STXCSUM, 0])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for interface in interfaces:
            request = struct.pack("16sP16x", interface.encode(), switch_off.buffer_info()[0])
            fcntl.ioctl(handle, _SIOCETHTOOL, request)
