"""A router between two veth links, against a Scapy forwarder, with the kernel's as the limit.

Each helper reads a frame from a packet socket, lowers its TTL, adds to its penalty byte, mends both
checksums and sends it on. Frames are put in its socket a batch at a time, off the clock.
"""

import socket
import time
from functools import partial
from pathlib import Path
from random import Random

from scapy.arch.linux import L2Socket
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from emulation.engines.mininet import linux
from emulation.engines.mininet.namespaces.launch import launch
from emulation.engines.mininet.network.scripts import Script, run_scripts
from hostapps import wire
from hostapps.agent import LinkCounters, Port, RouterConfig
from hostapps.multicast.format import JOIN
from hostapps.node import Node, NodePlan
from hostapps.protocols.congestion_count import FORMAT, PROTOCOL
from hostapps.protocols.congestion_count.packets import Penalty
from hostapps.sockets import Loop, SocketBackend
from hostapps.sockets.ports import Attachment, MulticastPorts
from hostapps.sockets.ring import ETH_P_IP
from hostapps.sockets.socket_pool import open_link_socket
from hostapps.stamps import Stamper, StampPlan
from tests.benchmarks.speed.compare import Row, medians

FRAME_BYTES = 400
BATCH = 50
"""Few enough for an ordinary socket's buffer."""
_UP = 1  # The router's port towards the source.
_DOWN = 2
_SOURCE = 0x0A000001  # 10.0.0.1
_FAR_HOST = 0x0A000002
ROUTER_MAC = "02:00:00:00:00:01"
_PAYLOAD = wire.HEADER.pack(wire.Kind.DATA, 0, 1).ljust(
    FRAME_BYTES - wire.FRAME_OVERHEAD_BYTES, b"\0"
)


def _packet(payload=_PAYLOAD, destination=None):
    destination = destination or wire.group_address(1)
    return wire.build_packet(_SOURCE, destination, payload, 64, wire.ECT)


def frame_to(mac, packet=None):
    """An Ethernet frame around a packet, by default one for the host behind the router."""
    header = Ether(dst=mac, src="02:00:00:00:00:02", type=ETH_P_IP)
    return bytes(header) + (packet or _packet(destination=_FAR_HOST))


def frames_arrived(*interfaces):
    rows = map(str.split, Path("/proc/thread-self/net/dev").read_text().splitlines())
    return sum(int(row[2]) for row in rows if row[0].rstrip(":") in interfaces)


class Line:
    """A router's namespace between two veth links: from here to its `in`, and from `out` back."""

    def __init__(self, name, packet=None):
        self.router = linux.NetworkNamespace.create()
        self._sink = f"{name}-sink"
        ends = ((f"{name}-source", "in"), (self._sink, "out"))
        links = [
            f"link add {near} up type veth peer name {far} address {ROUTER_MAC} "
            f"netns {self.router.path}"
            for near, far in ends
        ]
        run_scripts([Script(linux.NetworkNamespace(), "ip", links)])
        self.configure("link set in addrgenmode none", "link set out addrgenmode none")
        self.configure("link set in up", "link set out up")
        self.source = open_link_socket(ends[0][0])
        self._frame = frame_to(ROUTER_MAC, packet)
        offset = wire.ETHERNET_BYTES + wire.PAYLOAD_OFFSET
        self._stamper = Stamper(StampPlan(), {1}, offset, time.monotonic, Random(1))

    def configure(self, *lines):
        run_scripts([Script(self.router, "ip", lines)])

    def offer(self, stamps=True):
        """Send the router one batch of frames, with the stamps that a source would put on them."""
        for _ in range(BATCH):
            self.source.send(self._stamper.outgoing(self._frame, _UP) if stamps else self._frame)

    def arrived(self):
        """The number of frames that have come back from the router."""
        return frames_arrived(self._sink)

    def output(self, forward):
        """The first IP packet that leaves the router."""
        with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0) as tap:
            tap.bind((self._sink, ETH_P_IP))
            tap.settimeout(5)
            self.offer(stamps=False)
            forward()
            return tap.recv(FRAME_BYTES)


def helper(line):
    """The bundled congestion-count router on a priced link, with its timers held still."""
    loop = Loop()
    idle = partial(LinkCounters, 0, 0, 0)
    with line.router.entered():
        attachments = {_UP: Attachment("in", idle), _DOWN: Attachment("out", idle)}
        ports = MulticastPorts(loop, attachments, FRAME_BYTES, enter_namespace=line.router.entered)
        backend = SocketBackend(loop, ports=ports, is_router=True)
    backend.call_at = lambda time_s, timer: None
    config = RouterConfig(7, {_UP: Port(1000), _DOWN: Port(1000)}, {1: _UP}, FRAME_BYTES)
    node = Node(
        NodePlan(7, 0, FRAME_BYTES, router=config, stamps=StampPlan()),
        PROTOCOL,
        PROTOCOL.options(),
        backend,
    )
    node.start(loop.now())
    node.on_packet(_packet(wire.HEADER.pack(JOIN, 0, 1)), _DOWN, loop.now())
    node.router.used_links[_DOWN].price = 0.01
    backend.attach(node)

    def forward():
        goal = ports.received + BATCH
        while ports.received < goal:
            loop.call_at(0, lambda now: loop.stop())
            loop.run()

    return forward


def scapy_forwarder(line):
    """The baseline: a forwarder on Scapy's own sockets, which are opened once."""
    with line.router.entered():
        inlet = L2Socket("in", type=ETH_P_IP, promisc=False)
        outlet = L2Socket("out", type=0, promisc=False)

    def forward():
        for _ in range(BATCH):
            outlet.send(_add_penalty(inlet.recv()))

    return forward


def lean_scapy_forwarder(line):
    """A faster baseline, on plain sockets: Scapy parses only the IP packet."""
    with line.router.entered():
        inlet, outlet = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0), open_link_socket("out")
        inlet.bind(("in", ETH_P_IP))

    def forward():
        for _ in range(BATCH):
            frame = inlet.recv(FRAME_BYTES)
            packet = _add_penalty(IP(frame[wire.ETHERNET_BYTES :]))
            outlet.send(frame[: wire.ETHERNET_BYTES] + bytes(packet))

    return forward


def _add_penalty(packet):
    ip = packet[IP]
    ip.ttl -= 1
    ip[Penalty].penalty += 1
    del ip.chksum, ip[UDP].chksum
    return packet


def route_in_kernel(line):
    with line.router.entered():
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
    line.configure(
        "address add 10.0.0.3/32 dev in",
        f"route add {wire.dotted(_SOURCE)} dev in",
        f"route add {wire.dotted(_FAR_HOST)} dev out",
        f"neighbour add {wire.dotted(_FAR_HOST)} lladdr 02:00:00:00:00:03 dev out",
    )


def packets_per_s(line, prepare, forward, span_s):
    """The rate of `forward`, over `span_s` of its own time. `prepare` is not timed."""
    before, offered, spent_s = line.arrived(), 0, 0.0
    while spent_s < span_s:
        prepare()
        began_s = time.perf_counter()
        forward()
        spent_s += time.perf_counter() - began_s
        offered += BATCH
    assert line.arrived() - before == offered, "every packet must get through"
    return offered / spent_s


def _compare(repeats, span_s, caller):
    FORMAT.bind()
    contenders, outputs = {}, set()
    for name, make in {
        "own": helper,
        "scapy": scapy_forwarder,
        "lean": lean_scapy_forwarder,
    }.items():
        line = Line(name, _packet())
        forward = make(line)
        outputs.add(line.output(forward))
        contenders[name] = partial(packets_per_s, line, line.offer, forward, span_s)
    assert len(outputs) == 1, "all must do the same work"
    assert _packet() not in outputs
    line = Line("kernel")
    route_in_kernel(line)
    # The kernel forwards within the sender's system call, so its time includes the sender's.
    contenders["kernel"] = partial(packets_per_s, line, lambda: None, line.offer, span_s)
    return medians(contenders, repeats)


def measure(repeats=15, span_s=0.2):
    rates = launch(partial(_compare, repeats, span_s))
    return Row(
        "Router helper, against a Scapy forwarder",
        rates["own"] / rates["scapy"],
        goal=50,
        details=(
            f"faircast {rates['own']:,.0f} packets/s, Scapy {rates['scapy']:,.0f}",
            f"Scapy cut down to the IP packet, on plain sockets: {rates['lean']:,.0f}, "
            f"which faircast beats {rates['own'] / rates['lean']:.1f} times",
            f"the limit is kernel forwarding: {rates['kernel']:,.0f}, its sender's work included",
        ),
    )
