import math
from random import Random

import pytest
from scapy.packet import Raw

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import Refusal
from hostapps.protocols.tree_rem import RemData, RemReport
from hostapps.protocols.tree_rem.demand import Demand
from hostapps.protocols.tree_rem.feedback import Aggregator
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import REPORT, Report, SourceState
from hostapps.wire import Header, Stream
from tests.hostapps.protocols.tree_rem import cases
from tests.support import simulate

ONE = Demand(1, 2.0, 0.5, 1.0, 0.0, math.inf)


def started(marks):
    """An aggregator that has heard branches 1 and 2 report on packet 0."""
    aggregator = Aggregator(TreeRemOptions(marks=marks))
    for port in (1, 2):
        aggregator.put(port, Report(0, ONE), 0.0)
    return aggregator


def test_prices_and_receivers_are_added_once_every_branch_has_spoken():
    aggregator = started("sum")
    assert aggregator.put(1, Report(8, ONE, price=0.25), 0.1) is None
    merged = aggregator.put(2, Report(8, ONE, price=0.5), 0.1)
    assert (merged.price, merged.demand.receivers, merged.demand.marginal) == (0.75, 2, 1.0)


def test_bit_vectors_are_lined_up_by_packet_before_the_or():
    aggregator = started("or")
    aggregator.put(1, Report(6, ONE, marks=0b1001_11, mark_count=6), 0.1)
    merged = aggregator.put(2, Report(4, ONE, marks=0b0011, mark_count=4), 0.1)
    assert (merged.up_to, merged.marks) == (4, 0b1011)
    merged = aggregator.put(2, Report(6, ONE, marks=0b00, mark_count=2), 0.2)
    assert (merged.up_to, merged.marks) == (6, 0b1011_11)


def test_a_silent_branch_delays_the_others_one_round_and_is_then_left_out():
    aggregator = started("sum")
    merged = [aggregator.put(1, Report(n, ONE), n / 10) for n in range(1, 40)]
    assert None not in merged[1:]
    assert [merged[n].demand.receivers for n in (1, 20, -1)] == [2, 2, 1]
    assert merged[-1].up_to == 39


def test_packets_are_what_scapy_builds():
    state = SourceState(7, 2.0, 1e-30, 1.5, 0.25, 2.0, 0.5, 0.125, 3, 40, True)
    assert state.pack() == bytes(RemData(**state._asdict()))
    assert SourceState.unpack(state.pack()) == state
    report = Report(9, ONE, 1e40, marks=0x155, mark_count=9, busy_links=2, ceiling_mbps=3.0)
    fields = {"up_to": 9, "mark_count": 9, "price": 1e40, "busy_links": 2, "ceiling_mbps": 3.0}
    layer = RemReport(**fields, **ONE._asdict())
    assert report.pack(5) == bytes(Header(kind=REPORT, session=5) / layer / Raw(b"\x01\x55"))
    assert Report.unpack(report.pack(5)) == report


@pytest.fixture(params=["sum", "or"])
def running(request):
    """The agents of the fork after a second, and a way to hand its router a payload."""
    result = simulate(cases.fork(), {"duration": "1s", "protocol.marks": request.param})
    addresses = result.deployment.addresses

    def to_router(payload, neighbour):
        packet = wire.build_packet(
            addresses[neighbour], wire.group_address(1), payload, 9, wire.ECT
        )
        result.nodes["r"].on_packet(packet, addresses[neighbour], 1.0)

    return result.nodes, to_router


def test_values_out_of_range_are_counted_and_dropped(running):
    nodes, to_router = running
    bad = [math.nan, -1.0]
    data = [RemData(**{f: v}) for f in ("rate_mbps", "price_unit", "alpha") for v in bad]
    data += [RemData(memory_packets=0), RemData(busy_links=0), RemData(rate_mbps=math.inf)]
    reports = [RemReport(**{f: v}) for f in ("price", "marginal", "max_mbps") for v in bad]
    reports += [RemReport(receivers=0), RemReport(mark_count=9) / Raw(b"x")]
    for layer in data:
        payload = bytes(Header(session=1) / Stream() / layer)
        to_router(payload, "s")
        nodes["a"].on_datagram(Datagram(payload, 1, wire.CE, 1.0), 1.0)
    for layer in [*reports, RemReport(up_to=10**9)]:
        payload = bytes(Header(kind=REPORT, session=1) / layer)
        if layer in reports:
            to_router(payload, "a")
        nodes["s"].on_datagram(Datagram(payload, 1, 0, 1.0), 1.0)
    counts = [nodes[name].counts[Refusal.OUT_OF_RANGE] for name in "ars"]
    assert counts == [len(data), len(data) + len(reports), len(reports) + 1]


def test_extreme_values_stop_no_agent(running):
    nodes, to_router = running
    random = Random(1)

    def extreme(layer):
        choices = {
            "f": [0.0, 1e-44, 1e-30, 1.0, 1e30, 3e38],
            "d": [0.0, 1e-320, 1e-140, 1.0, 1e140, 1e308],
            "I": [0, 1, 50, 2**32 - 1],
            "H": [0, 1, 2**16 - 1],
            "B": [0, 255],
        }
        fields = random.sample(layer.fields_desc, 3)
        return layer(**{field.name: random.choice(choices[field.fmt[-1]]) for field in fields})

    sender = nodes["s"].host.senders[1]
    for step in range(150):
        data = bytes(Header(session=1) / extreme_stream(random) / extreme(RemData))
        report = bytes(Header(kind=REPORT, session=1) / extreme(RemReport))
        to_router(data, "s")
        to_router(report, random.choice("ab"))
        nodes["a"].on_datagram(Datagram(data, 1, wire.CE, 1.0), 1.0)
        nodes["s"].on_datagram(Datagram(report, 1, 0, 1.0), 1.0)
        assert SourceState.unpack(sender.state.pack()) is not None
        for link in nodes["r"].router.priced_links.values():
            link.update(1.0 + step * 1e-3)
            assert 0 <= link.pricing.price < math.inf


def extreme_stream(random):
    return Stream(sequence=random.choice([0, 1, 10**6, 2**32 - 1]))
