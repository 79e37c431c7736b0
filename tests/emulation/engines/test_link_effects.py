"""Directions, events, traces and AQM in whole runs, on both engines."""

from dataclasses import replace

import pytest
from scapy.layers.inet import IP, TCP
from scapy.utils import rdpcap

import faircast
from hostapps import wire
from tests.emulation.engines.mininet import fixed_rate as fixed

STEPS = [["0s", 4], ["1s", 1], ["2s", 0], ["2.5s", 6]]


@pytest.fixture(params=["sim", pytest.param("mininet", marks=pytest.mark.mininet)])
def run(request, emulate):
    def run_with(links, sessions, rate, protocol=fixed.UNICAST, **keys):
        scenario = faircast.Scenario(links=links, sessions=sessions, **keys)
        settings = {"protocol.rate": rate}
        return emulate(scenario, engine=request.param, protocol=protocol, settings=settings)

    return run_with


def by_host(run, field):
    return run.receivers.groupby("host")[field].agg(list).to_dict()


@pytest.mark.parametrize("protocol", [fixed.UNICAST, fixed.MULTICAST], ids=lambda p: p.name)
def test_each_direction_has_its_own_values_and_an_event_may_change_one(run, protocol):
    reverse = {"capacity": 1, "delay": "30ms"}
    sessions = [fixed.session(*ends, delivery=protocol.deliveries[0]) for ends in ("ab", "ba")]
    events = [{"at": "2s", "link": ["b", "a"], "capacity": 2, "one_way": True}]
    links = [fixed.link("a", "b", 4, delay="10ms", reverse=reverse)]
    ran = run(links, sessions, 3, protocol, events=events, duration="4s")
    optima_mbps, measured_mbps = by_host(ran, "optimal_mbps"), by_host(ran, "measured_mbps")
    assert optima_mbps["a"] + optima_mbps["b"] == pytest.approx([1, 2, 4, 4], rel=1e-3)
    assert measured_mbps["a"] + measured_mbps["b"] == pytest.approx([1, 2, 3, 3], rel=0.03)
    assert by_host(ran, "delay_p50_ms")["b"] == pytest.approx([10, 10], abs=2)
    assert by_host(ran, "delay_p50_ms")["a"][0] == pytest.approx(30 + 32 * 12, abs=10)


def test_events_change_delay_and_loss(run):
    events = [
        {"at": "1s", "link": ["a", "b"], "delay": "40ms"},
        {"at": "2s", "link": ["b", "a"], "delay": "5ms", "loss": "30%"},
    ]
    links = [fixed.link("a", "b", delay="0s")]
    ran = run(links, [fixed.session("a", "b")], 6, events=events, duration="4s")
    assert by_host(ran, "delay_p50_ms")["b"] == pytest.approx([0, 40, 5], abs=1)
    assert by_host(ran, "loss")["b"] == pytest.approx([0, 0, 0.3], abs=0.05)


def test_a_link_and_the_optimum_follow_a_trace_second_by_second(run):
    links = [fixed.link("a", "b", trace={"period": "3s", "steps": STEPS})]
    ran = run(links, [fixed.session("a", "b")], 8, duration="6s")
    (phase,) = ran.summary["phases"]
    (receiver,) = phase["receivers"]
    assert receiver["optimal_by_second_mbps"] == pytest.approx([4, 1, 3] * 2, rel=1e-3)
    assert receiver["optimal_mbps"] == pytest.approx(8 / 3, rel=1e-3)
    assert receiver["tracking_error"] < 0.02
    assert receiver["settle_s"] is None
    assert ran.rates.query("4.2 < time_s < 4.8")["optimal_mbps"].mean() == pytest.approx(1, 1e-3)


def test_a_member_may_leave_and_come_back():
    for name, host in ("five-flows", "h3"), ("forked-max-min", None), ("two-groups", None):
        host = host or faircast.load(name).sessions[0].receivers[0].host
        events = [{"at": "3s", "leave": host}, {"at": "6s", "join": host}]
        settings = {"events": events}
        ran = faircast.run(name, engine="sim", duration=18, settings=settings, plot=False)
        own = ran.receivers.query("host == @host")
        assert sorted(set(own["start_s"])) == [0, 6]
        assert ran.rates.query("host == @host and 5 < time_s < 6")["measured_mbps"].max() == 0
        assert ran.summary["phases"][-1]["worst_error"] < 0.05


class CountingMarks(fixed.FixedHost):
    def emit(self, session, payload, now):
        for member in self.members[session]:
            self.io.send(payload, member, ecn=wire.ECT)

    def receive(self, datagram, now):
        super().receive(datagram, now)
        self.io.count("marks", datagram.ecn == wire.CE)


@pytest.mark.parametrize("protocol", [fixed.UNICAST, fixed.MULTICAST], ids=lambda p: p.name)
def test_a_links_marks_reach_the_receiver(run, protocol):
    links = [fixed.link("s", "r", 4, aqm="codel", ecn=True, queue="1s"), fixed.link("r", "a")]
    sessions = [fixed.session("s", "a", delivery=protocol.deliveries[0])]
    ran = run(links, sessions, 4.4, replace(protocol, host=CountingMarks), duration="2s")
    # Mark number n comes about 0.2 √n s after the first.
    assert 50 < ran.summary["counts"]["marks"] < 120
    assert ran.receivers["loss"].tolist() == [0]
    assert ran.receivers["measured_mbps"].tolist() == pytest.approx([4], rel=0.02)


@pytest.mark.mininet
def test_routers_measure_a_link_whose_queue_is_in_the_delay_line(emulate):
    links = [fixed.link("s", "r", trace={"period": "9s", "steps": [["0s", 4], ["1s", 2]]})]
    sessions = [fixed.session("s", "r", delivery="multirate")]
    scenario = faircast.Scenario(links=links, sessions=sessions, duration="6s")
    assert emulate(scenario, protocol="stateless-maxmin").summary["worst_error"] < 0.05


@pytest.mark.mininet
def test_real_tcp_fills_a_drop_tail_queue_and_answers_codels_marks(emulate):
    queues = {"plain": {}, "marking": {"aqm": "codel", "ecn": True}}
    scenario = faircast.Scenario(
        links=[fixed.link("s", b, 5, delay="5ms", queue="500ms", **k) for b, k in queues.items()],
        sessions=[fixed.session("s", "plain")],
        tcp_flows=[{"source": "s", "destination": b} for b in queues],
        duration="8s",
    )
    ran = emulate(
        scenario, protocol=fixed.UNICAST, settings={"protocol.rate": 0}, pcap=["s-marking"]
    )
    late = ran.links.query("time_s > 4 and link_from == 's'").groupby("link_to")
    waits_ms = late["backlog_bytes"].median() * 8 / 5e3
    assert waits_ms["marking"] < 20 < 60 < waits_ms["plain"]
    assert late["dropped_packets"].max()["marking"] == 0
    frames = rdpcap(str(ran.folder / "s-marking.pcap"))
    assert any(TCP in frame and frame[IP].tos & 3 == wire.CE for frame in frames)
    for flow in ran.summary["phases"][0]["tcp_flows"]:
        assert flow["measured_mbps"] == pytest.approx(5, rel=0.1)


def test_fluid_follows_directions_events_and_traces():
    scenario = faircast.Scenario(
        links=[
            fixed.link("s", "a", trace={"period": "20s", "steps": [["0s", 4], ["4s", 2]]}),
            fixed.link("b", "s", 9, reverse={"capacity": 3}),
        ],
        sessions=[fixed.session("s", "a", "b")],
        events=[{"at": "10s", "link": ["s", "b"], "loss": "10%", "one_way": True}],
        duration="14s",
        fluid=True,
    )
    measured_mbps = by_host(faircast.run(scenario, engine="sim", plot=False), "measured_mbps")
    assert measured_mbps["a"] + measured_mbps["b"] == pytest.approx([2, 2, 3, 2.7], rel=0.04)
