from unittest.mock import Mock

from hostapps import wire
from hostapps.agent import Options, Protocol, RouterConfig
from hostapps.node import ControlFaults, Node, NodePlan


def test_a_router_starts_before_it_gets_a_packet_that_came_early():
    router = Mock()
    protocol = Protocol("watched", "", ("multirate",), Mock(), lambda *_: router)
    node = Node(NodePlan(1, 0, 1500, router=RouterConfig(1, {}, {})), protocol, Options(), Mock())
    packet = wire.build_packet(2, wire.group_address(1), bytes(wire.HEADER.size), 64, 0)
    node.on_packet(packet, 2, 10.001)
    node.start(10.0)
    node.on_packet(packet, 2, 10.002)
    assert [call[0] for call in router.method_calls] == ["start", "receive", "receive"]


def test_control_faults_lose_copy_and_reorder_control_packets_alone():
    backend = Mock(**{"now.return_value": 0.0})
    plan = NodePlan(1, 0, 1500, control_faults=ControlFaults(0.2, 0.5, 0.03))
    node = Node(plan, Mock(), Options(), backend)
    for kind in (wire.Kind.DATA, wire.Kind.PROBE):
        node.send(wire.HEADER.pack(kind, 0, 0), 2)
    assert backend.send_datagram.call_count == 2
    backend.reset_mock()

    for number in range(1000):
        node.send(wire.HEADER.pack(wire.Kind.CONTROL, 0, number), 2)
    timers = sorted((call.args for call in backend.call_at.mock_calls), key=lambda args: args[0])
    for due_s, timer in timers:
        timer(due_s)
    sent = [wire.HEADER.unpack_from(call.args[0])[2] for call in backend.send_datagram.mock_calls]
    assert 0.029 < timers[-1][0] <= 0.03
    assert 760 < len(set(sent)) < 840
    assert 1.45 < len(sent) / len(set(sent)) < 1.55
    assert sent != sorted(sent)
    assert node.counts["control_packets"] == 1000
