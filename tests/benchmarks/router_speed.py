"""Packets a second through a router, against a Scapy forwarder that does the same work.

    python -m tests.benchmarks.router_speed

Each takes a 400-byte frame, lowers its TTL, adds to its penalty byte or sets CE, and mends both
checksums. Rounds alternate, and each forwarder's best counts. The first column is the work alone;
the second adds one receive and one send on a socket for every packet.
"""

import socket
import time
from types import SimpleNamespace

from scapy.layers.inet import IP, UDP

from hostapps import wire
from hostapps.agent import Port, RouterConfig
from hostapps.multicast import MulticastRouter, mark
from hostapps.multicast.format import JOIN
from hostapps.node import Node, NodePlan
from hostapps.protocols.congestion_count import FORMAT, PROTOCOL
from hostapps.protocols.congestion_count.packets import Penalty

FRAME_BYTES = 400
UP, DOWN = 1, 2
ROUNDS, ROUND_S = 7, 0.1


def packet(payload):
    return wire.build_packet(9, wire.group_address(1), payload, 64, wire.ECT)


DATA = packet(wire.HEADER.pack(1, 0, 1).ljust(FRAME_BYTES - wire.FRAME_OVERHEAD_BYTES, b"\0"))


def scapy_forwarder(send):
    FORMAT.bind()

    def forward(raw, port, now):
        ip = IP(raw)
        ip.ttl -= 1
        ip[Penalty].penalty += 1
        del ip.chksum, ip[UDP].chksum
        send(DOWN, bytes(ip))

    return forward


class MarkingRouter(MulticastRouter):
    def on_data(self, session, packet, ports, now):
        mark(packet)
        self.send(ports[0], packet)


def node_forwarder(send, protocol, options, **link_state):
    config = RouterConfig(7, {UP: Port(10), DOWN: Port(10)}, {1: UP}, FRAME_BYTES)
    backend = SimpleNamespace(send_packet=lambda *_: None, call_at=lambda *_: None)
    node = Node(NodePlan(7, 0, FRAME_BYTES, router=config), protocol, options, backend)
    node.start(0.0)
    node.on_packet(packet(wire.HEADER.pack(JOIN, 0, 1)), DOWN, 0.0)
    for name, value in link_state.items():
        setattr(node.router.used_links[DOWN], name, value)
    backend.send_packet = send
    return node.on_packet


def forwarders(send):
    paper, auto = PROTOCOL.options(tuning="paper"), PROTOCOL.options()
    return {
        "Scapy, dissect and rebuild": scapy_forwarder(send),
        "shared data path, setting CE": node_forwarder(
            send, SimpleNamespace(router=MarkingRouter), auto
        ),
        "congestion-count, paper": node_forwarder(send, PROTOCOL, paper, congested=True),
        "congestion-count, auto": node_forwarder(send, PROTOCOL, auto, price=0.01),
    }


def packets_per_s(forward, receive):
    packets, began_s = 0, time.process_time()
    while (spent_s := time.process_time() - began_s) < ROUND_S:
        for _ in range(100):
            forward(receive(), UP, 0.0)
        packets += 100
    return packets / spent_s


def best_rates(send, receive):
    contenders = forwarders(send)
    rounds = [{n: packets_per_s(f, receive) for n, f in contenders.items()} for _ in range(ROUNDS)]
    return {name: max(rates[name] for rates in rounds) for name in contenders}


def main():
    outputs = []
    for forward in forwarders(lambda _, raw: outputs.append(raw)).values():
        forward(DATA, UP, 0.0)
    assert outputs[0] == outputs[2] == outputs[3] != DATA, "the forwarders must do the same work"

    alone = best_rates(lambda *_: None, lambda: DATA)
    inlet, outlet = socket.socketpair(type=socket.SOCK_DGRAM)
    with inlet, outlet:
        inlet.send(DATA)
        with_sockets = best_rates(lambda *_: inlet.send(DATA), lambda: outlet.recv(2048))
    print(f"{'packets/s':30} {'alone':>18} {'with a socket':>18}")
    for name in alone:
        cells = [
            f"{r[name]:9,.0f} {r[name] / next(iter(r.values())):6.1f} x"
            for r in (alone, with_sockets)
        ]
        print(f"{name:30}", *cells)


if __name__ == "__main__":
    main()
