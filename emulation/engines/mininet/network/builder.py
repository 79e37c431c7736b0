"""Builds a `Layout` as a Mininet network. Runs only inside the namespaces that `launch` made."""

import array
import contextlib
import fcntl
import os
import re
import resource
import socket
import struct
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

from emulation.engines.interface import LinkSample
from emulation.engines.mininet import linux
from emulation.engines.mininet.network import tc_commands
from emulation.engines.mininet.network.layout import Layout, mac_address
from emulation.engines.mininet.network.line_memory import LineMemory
from emulation.engines.mininet.network.mininet_classes import new_mininet
from emulation.engines.mininet.network.scripts import (
    Script,
    commands_succeed,
    run_ignoring_errors,
    run_scripts,
)
from emulation.errors import RunError
from hostapps.sockets.netlink import QueueReader
from hostapps.wire import dotted
from topologies.entries.link import Link
from topologies.model.changes import LinkChange
from topologies.routing.routes import Channel

TRIAL_LINK = Link.model_validate(
    {"between": ["a", "b"], "capacity": 1, "delay": "1ms", "loss": "1%"}
)
"""A link with a capacity, delay and loss, for trying what the kernel can do."""

_NETEM_SEED_KERNEL = (6, 6)
"""The first Linux whose netem takes a seed."""

_SIOCETHTOOL = 0x8946  # From <linux/sockios.h>.
_ETHTOOL_STXCSUM = 0x17  # From <linux/ethtool.h>: set checksum offload for sending.
_IFREQ = struct.Struct("16sP16x")  # struct ifreq: an interface's name, and a pointer.

# Columns of /proc/net/dev, after the interface's name.
_TX_PACKETS_COLUMN = 9
_TX_DROPPED_COLUMN = 11


def best_impairment() -> tc_commands.Impairment:
    """Find by trial the best way that this kernel has to delay and lose packets."""
    if not commands_succeed(tc=[tc_commands.netem("lo", TRIAL_LINK, None)]):
        return "delay line"
    # An older kernel takes a seed from a newer tc without a word, and ignores it.
    kernel = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    is_seeded = kernel >= _NETEM_SEED_KERNEL and commands_succeed(
        tc=[tc_commands.netem("lo", TRIAL_LINK, 1)]
    )
    return "seeded netem" if is_seeded else "netem"


class Network:
    """A built network, and the means to read its queues and change its links.

    It has no `stop`. The kernel removes the network when this process ends, which is far faster
    than taking it apart.
    """

    def __init__(self, layout: Layout) -> None:
        _allow_open_files(layout.open_files())
        self.layout = layout
        self.middle = linux.NetworkNamespace()
        impaired = any(link.is_impaired for link in layout.links)
        self.impairment = best_impairment() if impaired else None
        self.has_netem = self.impairment not in (None, "delay line")
        self.needs_delay_line = any(link.uses_delay_line(self.has_netem) for link in layout.links)
        self.line_memory = LineMemory(layout.line_queues)
        self.mininet = new_mininet()
        try:
            self.hosts = {node: self.mininet.addHost(layout.labels[node]) for node in layout.nodes}
        except OSError as error:
            raise RunError(
                f"cannot make {len(layout.nodes)} network namespaces: {error.strerror}. "
                "See the setting user.max_net_namespaces."
            ) from error
        self._add_links()
        self._configure()
        self._queues = self._open_queues()
        self._write_etc_hosts()

    def namespace(self, node: str | None) -> linux.NetworkNamespace:
        """A node's network namespace, or for None the run's own (the middle)."""
        return self.middle if node is None else self.hosts[node].namespace

    def sample(self, channel: Channel) -> LinkSample:
        """Read the counters of a channel's queue, from the kernel or from the delay line."""
        if channel not in self._queues:
            return self.line_memory.sample(channel)
        reader, interface_index = self._queues[channel]
        return LinkSample(channel, *reader.read_with_packets(interface_index))

    def apply(self, changes: Iterable[LinkChange]) -> None:
        """Make the changes that tc is in charge of. The delay line makes its own."""
        layout, scripts = self.layout, defaultdict[str | None, list[str]](list)
        routes, frame_bytes = layout.deployment.routes, layout.deployment.scenario.frame_bytes
        for _, (a, b), link, sets_capacity, sets_propagation in changes:
            if sets_capacity and (queue := layout.queues.get(routes.channel(a, b))):
                scripts[queue.node] += tc_commands.new_capacity(
                    queue, routes.links[a][b], link.capacity_mbps, frame_bytes, layout.slowdown
                )
            built = layout.link_between.get((a, b))
            if (
                sets_propagation
                and built
                and built.is_impaired
                and self.impairment
                and not built.uses_delay_line(self.has_netem)
            ):
                scripts[None].append(
                    tc_commands.netem_of(layout, (a, b), link, self.impairment, "change")
                )
        run_scripts(Script(self.namespace(node), "tc", lines) for node, lines in scripts.items())

    def interface_totals(self) -> tuple[int, int]:
        """The packets that nodes' interfaces have sent, and those lost between interfaces."""
        sent = lost = 0
        for node in (None, *self.layout.nodes):
            with self.namespace(node).entered():
                table = Path("/proc/thread-self/net/dev").read_text()
            for row in table.splitlines()[2:]:
                columns = row.partition(":")[2].split()
                sent += int(columns[_TX_PACKETS_COLUMN]) if node else 0
                lost += int(columns[_TX_DROPPED_COLUMN])
        return sent, lost

    def _add_links(self) -> None:
        """Tell Mininet of the links. This makes only its objects; `_configure` makes interfaces."""
        addresses = self.layout.deployment.addresses
        for link in self.layout.links:
            options: dict[str, object] = {}
            for side, end in enumerate(link.ends, 1):
                options[f"node{side}"] = self.hosts[end.node]
                options[f"intfName{side}"] = end.interface
                options[f"addr{side}"] = mac_address(addresses[end.node])
                options[f"params{side}"] = {"ip": dotted(addresses[end.node])}
            self.mininet.addLink(**options)

    def _configure(self) -> None:
        """Make the interfaces, and give them their queues, addresses and routes."""
        layout = self.layout
        _apply_sysctls({})
        links = layout.deployment.routes.links
        has_ecn = any(links[a][b].ecn for a, b in layout.line_queues)
        for node in layout.nodes:
            with self.namespace(node).entered():
                _apply_sysctls(
                    tc_commands.NODE_SETTINGS | (tc_commands.ASK_FOR_ECN if has_ecn else {})
                )
        paths = {node: self.namespace(node).path for node in layout.nodes}
        run_scripts(
            [Script(self.middle, "ip", ["link set lo up", *tc_commands.middle_ip(layout, paths)])]
        )
        scripts = [
            Script(self.middle, "tc", tc_commands.middle_tc(layout, self.impairment or "netem"))
        ]
        for node, next_hops in layout.next_hops().items():
            namespace = self.namespace(node)
            with namespace.entered():
                _disable_checksum_offload(layout.interfaces[node].values())
            routing = Script(namespace, "ip", tc_commands.node_ip(layout, node, next_hops))
            self.hosts[node].restore_routes = partial(_restore_routes, routing)
            scripts += [Script(namespace, "tc", tc_commands.node_tc(layout, node)), routing]
        run_scripts(scripts)

    def _open_queues(self) -> dict[Channel, tuple[QueueReader, int]]:
        """For each channel, a netlink reader in its namespace and its interface's index."""
        readers: dict[str | None, QueueReader] = {}
        queues = {}
        for channel, (node, interface, _) in self.layout.queues.items():
            with self.namespace(node).entered():
                if node not in readers:
                    readers[node] = QueueReader()
                queues[channel] = (readers[node], socket.if_nametoindex(interface))
        return queues

    def _write_etc_hosts(self) -> None:
        """Give the run an /etc/hosts of its own, so that tools take and show node names."""
        names, labels = self.layout.deployment.names, self.layout.labels
        rows = [f"{dotted(address)} {labels[node]}\n" for address, node in names.items()]
        with contextlib.suppress(OSError), tempfile.NamedTemporaryFile("w") as hosts:
            hosts.writelines(["127.0.0.1 localhost\n", *rows])
            hosts.flush()
            os.fchmod(hosts.fileno(), 0o644)
            linux.mount(hosts.name, "/etc/hosts", "", linux.MS_BIND)


def _allow_open_files(needed: int) -> None:
    """Raise this process's soft limit if it is too low, or fail if the hard limit is."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if needed > hard:
        raise RunError(
            f"this network needs {needed} open files, and the hard limit is {hard} (`ulimit -Hn`). "
            "Raise it: `nofile` in /etc/security/limits.conf, or a container's `--ulimit nofile`."
        )
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, needed), hard))


def _restore_routes(routing: Script) -> None:
    """Put back the routes of the interfaces that are up, and leave the others down."""
    lines = [line for line in routing.lines if not line.startswith("link set")]
    run_ignoring_errors(routing._replace(lines=lines))


def _apply_sysctls(settings: Mapping[str, int]) -> None:
    """Apply settings in the calling thread's network namespace, and turn IPv6 off there."""
    has_ipv6 = Path("/proc/sys/net/ipv6").exists()
    for name, value in {**settings, **(tc_commands.NO_IPV6 if has_ipv6 else {})}.items():
        Path("/proc/sys/net", name).write_text(str(value))


def _disable_checksum_offload(interfaces: Iterable[str]) -> None:
    """Have the kernel compute checksums itself on these interfaces.

    veth leaves them to hardware that is not there. A frame that passes through a packet socket, as
    in the delay line, would arrive with a wrong checksum.
    """
    switch_off = array.array("I", [_ETHTOOL_STXCSUM, 0])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for interface in interfaces:
            request = _IFREQ.pack(interface.encode(), switch_off.buffer_info()[0])
            fcntl.ioctl(handle, _SIOCETHTOOL, request)
