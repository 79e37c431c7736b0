"""The wire formats, the published link process step by step, and bad input."""

import math

import pytest
from scapy.layers.inet import IP, UDP

import emulation
from emulation.engines.sim.network import SimBackend
from hostapps import wire
from hostapps.multicast import Refusal
from hostapps.protocols.stateless_maxmin import FORMAT, messages, packets
from hostapps.protocols.stateless_maxmin.packets import (
    ANSWER,
    BACKWARD,
    CONGESTED,
    FORWARD,
    QUERY,
    SATURATION,
    WITHDRAW,
    Answer,
    Label,
    Query,
    Rate,
)
from hostapps.protocols.stateless_maxmin.paper import PaperLink
from tests.hostapps.protocols.stateless_maxmin.networks import line, scenario, session
from tests.support import simulate


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (packets.Saturation, Label),
        (packets.RatePacket, Rate),
        (packets.QueryPacket, Query),
        (packets.AnswerPacket, Answer),
    ],
)
def test_tuples_have_the_fields_of_their_scapy_layers(layer, message):
    assert tuple(field.name for field in layer.fields_desc) == message._fields


@pytest.mark.parametrize("name", ["Saturation", "RatePacket", "QueryPacket", "AnswerPacket"])
def test_the_scapy_layers_can_also_be_imported_from_messages(name):
    assert getattr(messages, name) is getattr(packets, name)


def test_a_rate_packet_on_the_wire():
    payload = FORMAT.pack(FORWARD, 7, *Rate(2, CONGESTED, 0b01, 1.5))
    assert payload.hex(" ") == "10 00 00 07 02 01 00 00 00 01 3f c0 00 00"


@pytest.mark.parametrize("tuning", ["auto", "paper"])
def test_data_carries_the_saturation_vector_and_its_pointer(tuning, monkeypatch):
    sent, send = [], SimBackend.send_packet

    def record(backend, port, packet):
        if backend.name == "n2" and packet[wire.PAYLOAD_OFFSET] == wire.Kind.DATA:
            sent.append(packet)
        send(backend, port, packet)

    monkeypatch.setattr(SimBackend, "send_packet", record)
    simulate(scenario(line(3, 1, 2), [session("x", "n0", "n3")], tuning, duration="2s"))
    FORMAT.bind()
    packet = IP(sent[-1])
    assert packet[packets.Saturation].pointer == 3
    assert packet[packets.Saturation].vector & 0b111 == 0b101
    del packet[UDP].chksum
    assert bytes(packet) == sent[-1]


def test_the_three_cases_of_the_link_control_parameter():
    link = PaperLink(10)
    for _ in range(2):
        link.add_session(0)
    assert link.on_forward(Rate(rate_mbps=math.inf), 0) == Rate(1, CONGESTED, 0, 5)

    assert link.on_forward(Rate(rate_mbps=1), 0) == Rate(1, 0, 1, 1)
    link.on_data(Label(1, 0, 1 << 1), 1, 125_000, 0.5)
    link.on_data(Label(1, 0, 0 << 1), 1, 625_000, 0.5)
    link.estimate_control_parameter(1)
    link.update_maximum_saturated_rate()
    assert (link.unsaturated, link.control_mbps) == (1, pytest.approx(9))

    link.on_forward(Rate(rate_mbps=3), 1)
    link.on_data(Label(1, 0, 1 << 1), 1, 500_000, 1.5)
    link.estimate_control_parameter(2)
    link.update_maximum_saturated_rate()
    assert (link.unsaturated, link.control_mbps) == (0, pytest.approx(3 + 10 - 4))
    assert (link.new_max_mbps, link.old_max_mbps) == (0, 3)


def data(**fields):
    return wire.HEADER.pack(1, 0, 1) + wire.STREAM.pack(0, 0) + SATURATION.pack(*Label(**fields))


OUT, FOREIGN = Refusal.OUT_OF_RANGE, Refusal.FOREIGN
BAD = [
    ("auto", "n0", data(rate_mbps=math.nan), OUT),
    ("auto", "n0", data(span_s=1e30), OUT),
    ("paper", "n0", data(pointer=255), OUT),
    ("auto", "n0", FORMAT.pack(QUERY, 1, *Query(new_mbps=math.inf)), OUT),
    ("auto", "n0", FORMAT.pack(QUERY, 1, *Query(old_mbps=-1)), OUT),
    ("auto", "n0", FORMAT.pack(QUERY, 1, *Query(pointer=33)), OUT),
    ("auto", "n0", FORMAT.pack(QUERY, 1, *Query())[:-1], Refusal.TRUNCATED),
    ("auto", "n0", FORMAT.pack(FORWARD, 1, *Rate()), FOREIGN),
    ("auto", "n2", FORMAT.pack(ANSWER, 1, *Answer(efficiency=2)), OUT),
    ("auto", "n2", FORMAT.pack(WITHDRAW, 1, *Rate(rate_mbps=math.inf)), OUT),
    ("paper", "n0", FORMAT.pack(FORWARD, 1, *Rate(rate_mbps=math.nan)), OUT),
    ("paper", "n2", FORMAT.pack(BACKWARD, 1, *Rate(rate_mbps=math.inf)), OUT),
    ("paper", "n2", FORMAT.pack(ANSWER, 1, *Answer()), FOREIGN),
]


@pytest.mark.parametrize(("tuning", "sender", "payload", "refusal"), BAD, ids=range(len(BAD)))
def test_bad_packets_are_counted_and_dropped(tuning, sender, payload, refusal, monkeypatch):
    result = simulate(scenario(line(1, 1), [session("x", "n0", "n2")], tuning, duration="300ms"))
    node, port = result.nodes["n1"], result.deployment.addresses[sender]
    forwarded = []
    monkeypatch.setattr(node, "forward", lambda port, packet: forwarded.append(packet))
    assert not node.counts[refusal]
    node.on_packet(wire.build_packet(port, wire.group_address(1), payload, 9, 0), port, 0.3)
    assert (node.counts[refusal], forwarded) == (1, [])


@pytest.mark.parametrize("key", ["period", "interval"])
def test_a_constant_of_the_paper_draws_a_warning_under_auto(key):
    notes = emulation.check("forked-max-min", settings={f"protocol.{key}": "1s"}).notes
    assert notes == (f"protocol.{key} has no effect without tuning: paper",)
