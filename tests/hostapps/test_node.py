from unittest.mock import Mock

from hostapps import wire
from hostapps.agent import Options, Protocol, RouterConfig
from hostapps.node import Node, NodePlan


def test_a_router_starts_before_it_gets_a_packet_that_came_early():
    router = Mock()
    protocol = Protocol("watched", "", ("multirate",), Mock(), lambda *_: router)
    node = Node(NodePlan(1, 0, 1500, router=RouterConfig(1, {}, {})), protocol, Options(), Mock())
    packet = wire.build_packet(2, wire.group_address(1), bytes(wire.HEADER.size), 64, 0)
    node.on_packet(packet, 2, 10.001)
    node.start(10.0)
    node.on_packet(packet, 2, 10.002)
    assert [call[0] for call in router.method_calls] == ["start", "receive", "receive"]
