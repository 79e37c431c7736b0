"""`congestion-count` under both tunings: router state, wire format and bad packets."""

import math
from random import Random

import pytest
from scapy.packet import Raw

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import Refusal
from hostapps.protocols.congestion_count import FORMAT
from hostapps.protocols.congestion_count.packets import (
    CONGESTION,
    LINK_PRICE,
    RATE,
    CongestionPacket,
    Penalty,
    RatePacket,
    Request,
)
from tests.hostapps.multicast.plain import link, session
from tests.hostapps.protocols.congestion_count.cases import fan, fork, scenario
from tests.support import simulate

both_tunings = pytest.mark.parametrize("tuning", ["auto", "paper"])


@both_tunings
def test_feedback_on_a_link_does_not_grow_with_the_receivers_below(tuning):
    def feedback_bytes(receivers):
        run = simulate(fan(receivers, duration_s=4, protocol={"tuning": tuning}))
        sent = {time_s: counters.sent_bytes for time_s, counters in run.links["r", "s"]}
        return sent[4] - sent[2]

    assert 0 < feedback_bytes(24) < 1.35 * feedback_bytes(1)


@pytest.mark.parametrize(("load", "rates_kept"), [("measured", 0), ("reported", 5)])
def test_with_measured_load_only_a_junction_keeps_control_state(load, rates_kept):
    links = [link("s", "q", 2), link("q", "r", 2), link("r", "a", 2), link("r", "b", 2)]
    sessions = [session("s", "a", name=f"u{index}") for index in range(3)]
    sessions += [session("s", "a", "b"), session("s", "a", {"host": "b", "leave": "1s"}, name="t")]
    run = simulate(scenario(links, sessions, 2, {"load": load}))
    plain, junction = (run.nodes[name].router for name in "qr")
    assert (list(plain.junctions), list(junction.junctions)) == ([], [4])
    assert [len(link.reported_mbps) for link in plain.used_links.values()] == [rates_kept]


def test_scapy_reads_the_protocols_packets():
    FORMAT.bind()
    rate = wire.Header(FORMAT.pack(RATE, 3, *Request(1.5, 7, -2, 8, 9)))
    assert bytes(rate) == bytes.fromhex("10000003 3fc00000 07 fffe 08 00000009")
    assert (rate.session, rate[RatePacket].rate_mbps, rate[RatePacket].scale) == (3, 1.5, -2)
    fields = bytes(wire.Stream(sequence=5) / Penalty(penalty=2))
    assert wire.Header(bytes(wire.Header() / Raw(fields)))[Penalty].penalty == 2
    congestion = wire.Header(bytes(wire.Header(kind=CONGESTION) / Raw(fields)))
    assert congestion[CongestionPacket].penalty == 2


def packet(payload):
    return wire.build_packet(9, wire.group_address(1), payload, 64, wire.ECT)


@both_tunings
@pytest.mark.parametrize("rate_mbps", [math.nan, math.inf, -1, 1e30])
def test_a_rate_out_of_range_is_counted_and_changes_nothing(tuning, rate_mbps):
    run = simulate(fork(duration_s=0.3, protocol={"tuning": tuning}))
    source, junction = run.nodes["s"], run.nodes["r"]
    port = run.deployment.addresses["a"]
    child, stream = junction.router.junctions[1].children[port], source.host.senders[1].stream
    before = child.request, stream.rate_mbps
    payload = FORMAT.pack(RATE, 1, *Request(rate_mbps))
    junction.on_packet(packet(payload), port, 1.0)
    source.on_datagram(Datagram(payload, 9, 0, 1.0), 1.0)
    assert source.counts[Refusal.OUT_OF_RANGE] == junction.counts[Refusal.OUT_OF_RANGE] == 1
    assert (child.request, stream.rate_mbps) == before


@both_tunings
@pytest.mark.parametrize("feedback", ["byte", "ecn"])
def test_packets_of_any_length_and_content_stop_no_agent(tuning, feedback):
    links = [link("s", "r", 2, duplex="shared"), link("r", "a", 2), link("r", "b", 2)]
    sessions = [session("s", "a", "b"), session("r", "s")]
    run = simulate(scenario(links, sessions, 0.5, {"tuning": tuning, "feedback": feedback}))
    addresses, random = run.deployment.addresses, Random(1)
    router = run.nodes["r"]
    for step in range(3000):
        now = 1 + step / 200
        kind = random.choice([wire.Kind.DATA, RATE, RATE, CONGESTION, LINK_PRICE, 99])
        payload = wire.HEADER.pack(kind, 0, 1) + random.randbytes(20)
        payload = payload[: random.choice([24, 24, 24, random.randrange(24)])]
        router.on_packet(packet(payload), addresses[random.choice("sab")], now)
        run.nodes[random.choice("sa")].on_datagram(Datagram(payload, 9, step % 4, now), now)
        if step % 10 == 0:
            router.router.update_links(now)
    for node in (router, run.nodes["s"], run.nodes["a"]):
        assert node.counts[Refusal.TRUNCATED] > 0
        assert node.counts[Refusal.FOREIGN] > 0
    assert router.counts[Refusal.OUT_OF_RANGE] > 0
