"""`fair-share` with packets, against `link-shares`."""

import math
from dataclasses import replace

import pytest

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import membership
from hostapps.protocols.fair_share import PROTOCOL
from hostapps.protocols.fair_share.packets import DATA, FORMAT, Kind, RateRequest
from tests.support import simulate
from topologies import Scenario

EITHER_DELIVERY = pytest.mark.parametrize("delivery", ["single-rate", "multirate"])
EITHER_FEEDBACK = pytest.mark.parametrize("feedback", ["timers", "designated"])
LINKS = {"s r": 3, "r a": 0.5, "r b": 1.25, "r q": 4, "q c": 2.5, "q d": 2}


def fork(delivery, *, link=None, group=None, a=None, d=None, **keys):
    """A group to b, a and c, against a flow beside it and one that comes the other way."""
    sessions = [
        {"name": "g", "source": "s", "receivers": ["b", {"host": "a", **(a or {})}, "c"]},
        {"name": "beside", "source": "s", "receivers": [{"host": "d", **(d or {})}]},
        {"name": "back", "source": "d", "receivers": ["b"]},
    ]
    sessions[0] |= group or {}
    return Scenario(
        links=[{"between": ends.split(), "capacity": rate} for ends, rate in LINKS.items()],
        sessions=[session | {"delivery": delivery} for session in sessions],
        defaults={"link": {"delay": "1ms", **(link or {})}},
        **{"protocol": {"name": "fair-share"}, "duration": "10s", **keys},
    )


def star(receivers, feedback):
    """One session behind a hub, whose receivers' links all differ."""
    hosts = [f"h{index}" for index in range(receivers)]
    links = [{"between": ["s", "hub"], "capacity": 1}]
    for index, host in enumerate(hosts):
        links += [{"between": ["hub", host], "capacity": 0.9 - 0.6 * index / (receivers - 1)}]
    return Scenario(
        links=links,
        sessions=[{"name": "g", "source": "s", "delivery": "single-rate", "receivers": hosts}],
        protocol={"name": "fair-share", "feedback": feedback},
        duration="10s",
    )


def drops(run):
    return sum(points[-1][1].dropped_packets for points in run.links.values())


@EITHER_FEEDBACK
def test_table_one_at_full_utilization_leaves_the_queues_short(feedback):
    run = simulate("nineteen-links", {"duration": "8s", "protocol.feedback": feedback})
    assert run.phases[0].worst_error < 0.02
    assert drops(run) == 0
    late = [c.backlog_bytes for points in run.links.values() for t, c in points if t > 4]
    assert max(late) < 16 * 1500  # Half of the shortest queue.
    assert not any(name.startswith("dropped") for name in run.outcome.counts)


def test_the_published_marks_fall_far_short_on_table_one():
    run = simulate("nineteen-links", {"duration": "4s", "protocol.tuning": "paper"})
    assert run.phases[0].worst_error > 0.3


def test_the_published_marks_work_over_one_link():
    options = {"name": "fair-share", "tuning": "paper", "min_share": 1, "max_share": 4, "power": 20}
    sessions = [
        {"name": name, "source": "s", "delivery": "single-rate", "receivers": ["h"]}
        for name in "xy"
    ]
    links = [{"between": ["s", "h"], "capacity": 8}]
    scenario = Scenario(links=links, sessions=sessions, protocol=options, utilization=0.5)
    assert simulate(scenario).phases[0].worst_error < 0.05


VARIANTS = {
    "shared": {"link": {"duplex": "shared"}},
    "far-and-lossy": {"link": {"delay": "50ms"}, "control_loss": "5%", "duration": "12s"},
    "bounds": {"a": {"max": 0.4}, "d": {"min": 1.9}, "utilization": "98%"},
    "join-and-leave": {"a": {"join": "6s", "leave": "12s"}, "duration": "20s"},
    "narrowed": {"events": [{"at": "8s", "link": ["s", "r"], "capacity": 0.9}], "duration": "22s"},
}


@EITHER_DELIVERY
@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_rates_follow_link_shares(delivery, variant):
    assert max(phase.worst_error for phase in simulate(fork(delivery, **variant)).phases) < 0.05


@EITHER_DELIVERY
def test_sessions_come_back_after_a_flood(delivery):
    flood = {"source": "s", "destination": "q", "rate": 3.3, "start": "2s", "stop": "9s"}
    assert (
        simulate(fork(delivery, cross_traffic=[flood], duration="23s")).phases[2].worst_error < 0.05
    )


def test_a_zone_is_heard_when_its_designated_receiver_has_crashed(monkeypatch):
    monkeypatch.setattr(membership, "HOLD_S", 9)
    cross = {"source": "r", "destination": "a", "rate": 0.2, "start": "4s"}
    events = [{"at": "4s", "crash": "c"}]
    scenario = fork("single-rate", events=events, cross_traffic=[cross], duration="7.5s")
    run = simulate(scenario, {"protocol.feedback": "designated"})
    assert len(run.nodes["r"].router.branches(1)) == 3  # The router still leads to c.
    assert run.series["requested_mbps", "g", None, None][-1][1] < 0.33


@EITHER_FEEDBACK
def test_feedback_does_not_implode(feedback):
    def bytes_to_source(receivers):
        run = simulate(star(receivers, feedback))
        assert run.phases[0].worst_error < 0.05
        return run.links["hub", "s"][-1][1].sent_bytes

    # Timers leave about 1 + 1/2 + ... + 1/n reports a round, which doubles from 3 to 24.
    assert bytes_to_source(24) < 3 * bytes_to_source(3)


def layer_rates(scenario, settings=None):
    """The rate of each layer that each member of the group gets, from 5 s on."""
    arrived = {}

    class Watched(PROTOCOL.host):
        def start(self, now):
            self.counted_from_s = now + 5

        def receive(self, datagram, now):
            kind, layer, session = wire.HEADER.unpack_from(datagram.payload)
            if (kind, session) == (wire.Kind.DATA, 1) and now > self.counted_from_s:
                layers = arrived.setdefault(self.config.address, [0.0] * 3)
                layers[layer] += 1500 * 8e-6 / 5
            super().receive(datagram, now)

    run = simulate(scenario, settings, replace(PROTOCOL, host=Watched))
    assert drops(run) == 0
    return {run.deployment.names[address]: layers for address, layers in arrived.items()}


def approximately(**layers):
    return {host: pytest.approx(rates, abs=0.02) for host, rates in layers.items()}


def test_layers_are_filled_from_the_lowest():
    group = {"layers": [0.3, 0.3, 2]}
    assert layer_rates(fork("multirate", group=group)) == approximately(
        a=[0.3, 0.2, 0], b=[0.3, 0.3, 0.025], c=[0.3, 0.3, 0.9]
    )
    same = [0.3, 0.2, 0]
    assert layer_rates(fork("single-rate", group=group)) == approximately(a=same, b=same, c=same)


def test_each_receiver_gets_one_replicated_stream():
    def streams(delivery, *layers):
        scenario = fork(delivery, group={"layers": layers})
        return layer_rates(scenario, {"protocol.media": "replicated"})

    low, middle = [0.2, 0, 0], [0, 0.55, 0]
    assert streams("single-rate", 0.2, 0.35, 0.15) == approximately(a=low, b=low, c=low)
    assert streams("multirate", 0.2, 0.35, 0.15) == approximately(a=low, b=middle, c=[0, 0, 0.7])
    # The first link's share of 1.5 has no room for 1.2 beside 0.2 and 0.55.
    assert streams("multirate", 0.2, 0.35, 0.65) == approximately(a=low, b=middle, c=middle)


def test_a_receiver_with_room_for_no_replicated_stream_finds_that_its_link_has_widened():
    stream = {"name": "g", "source": "s", "receivers": ["h"], "layers": [0.3, 0.5]}
    scenario = Scenario(
        links=[{"between": ["s", "h"], "capacity": 0.25}],
        sessions=[stream | {"delivery": "multirate"}],
        events=[{"at": "4s", "link": ["s", "h"], "capacity": 2}],
        protocol={"name": "fair-share", "media": "replicated"},
        duration="20s",
    )
    rates_mbps = [phase.measured["g", "h"] for phase in simulate(scenario).phases]
    assert rates_mbps == pytest.approx([0, 0.8], abs=0.02)


def test_a_router_forgets_a_session_that_has_ended():
    run = simulate(fork("multirate", link={"duplex": "shared"}, d={"leave": "2s"}, duration="3s"))
    for node in "srqd":
        router = run.nodes[node].router
        assert {1, 3} >= {session for flows in router.flows.values() for session in flows}
        assert 2 not in router.subscribed


@pytest.mark.parametrize("bad", [math.nan, -1.0])
def test_values_out_of_range_are_counted_and_dropped(bad):
    run = simulate(fork("single-rate", duration="1s"))
    addresses, group = run.deployment.addresses, wire.group_address(1)
    data = wire.HEADER.pack(wire.Kind.DATA, 0, 1) + wire.STREAM.pack(0, 0) + DATA.pack(bad, 1, 0)
    pilot = FORMAT.pack(Kind.PILOT, 1, 1, 0, bad, 1, 0.5, 0)
    report = RateRequest(bad, 0, 1).pack(Kind.OPEN_REPORT, 1)
    for payload, sender in ((data, "s"), (pilot, "s"), (report, "a")):
        packet = wire.build_packet(addresses[sender], group, payload, 64, wire.ECT)
        run.nodes["r"].on_packet(packet, addresses[sender], 0.0)
        run.nodes["a"].on_datagram(Datagram(payload, addresses["s"], wire.ECT, 0.0), 0.0)
    run.nodes["s"].on_datagram(Datagram(report, addresses["a"], 0, 0.0), 0.0)
    assert [run.nodes[node].counts["dropped_out_of_range"] for node in "ras"] == [3, 3, 1]


@pytest.mark.mininet
def test_on_mininet(emulate):
    run = emulate(fork("multirate", duration="8s"), settings={"sessions.g.delivery": "single-rate"})
    assert run.summary["worst_error"] < 0.05
