"""Measured rates against the max-min optimum."""

import pytest

from tests.hostapps.protocols.stateless_maxmin.networks import (
    by_host,
    line,
    link,
    scenario,
    session,
)
from tests.support import simulate
from topologies.generators import random_scenario

TUNINGS = ["auto", "paper"]
FIGURE_1B = {"h1": 3.5, "h2": 1, "h3": 3, "h4": 2.5}


def worst_error(run):
    return max(phase.worst_error for phase in simulate(run).phases)


@pytest.mark.parametrize("tuning", TUNINGS)
def test_figure_1b(tuning):
    settings = {"protocol.tuning": tuning, "utilization": 0.9, "duration": "8s"}
    (phase,) = simulate("forked-max-min", settings).phases
    expected = {host: 0.9 * rate for host, rate in FIGURE_1B.items()}
    assert by_host(phase.measured) == pytest.approx(expected, rel=0.03)
    assert by_host(phase.requested) == pytest.approx(expected, rel=0.03)


def test_figure_1a_with_unicast_sessions():
    rates = {"a": 1, "b": 3, "c": 3, "d": 3}
    links = [link("s", "r", 10), link("r", "a", 1), *(link("r", host, 10) for host in "bcd")]
    run = scenario(links, [session(host, "s", host) for host in rates], duration="4s")
    assert by_host(simulate(run).phases[0].measured) == pytest.approx(rates, rel=0.03)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("delivery", ["multirate", "single-rate"])
def test_random_scenarios(delivery, seed):
    settings = {"protocol.name": "stateless-maxmin", "duration": "5s"}
    assert simulate(random_scenario(delivery, seed), settings).phases[0].worst_error < 0.03


@pytest.mark.parametrize("scale", [0.05, 40])
def test_no_constant_depends_on_the_scale_of_rates(scale):
    links = [link("s", "r", 3 * scale), link("r", "a", scale), link("r", "b", 4 * scale)]
    sessions = [session("x", "s", "a"), session("y", "s", "b")]
    size = (
        {"packet_size": 200, "duration": "24s"}
        if scale < 1
        else {"packet_size": 9000, "duration": "3s"}
    )
    assert worst_error(scenario(links, sessions, **size)) < 0.03


def test_many_sessions_and_their_control_packets_fit_a_slow_link_at_full_utilization():
    sessions = [session(f"x{i}", "n0", "n2") for i in range(8)]
    result = simulate(scenario(line(1, 1), sessions, packet_size=400, duration="10s"))
    assert result.phases[0].worst_error < 0.03
    counters = dict(result.links["n0", "n1"])
    assert counters[10.0].dropped_packets == counters[1.0].dropped_packets


@pytest.mark.parametrize("tuning", TUNINGS)
def test_both_directions_of_a_shared_link_divide_one_capacity(tuning):
    sessions = [session("east", "n0", "n2"), session("west", "n2", "n0")]
    links = [link("n0", "n1", 5), link("n1", "n2", 2, duplex="shared")]
    (phase,) = simulate(scenario(links, sessions, tuning, utilization=0.9)).phases
    assert by_host(phase.measured) == pytest.approx({"n0": 0.9, "n2": 0.9}, rel=0.03)


@pytest.mark.parametrize("tuning", TUNINGS)
def test_a_single_rate_session_goes_at_its_slowest_branch(tuning):
    links = [link("s", "r", 4), link("r", "a", 1), link("r", "b", 4)]
    sessions = [session("x", "s", "a", "b", delivery="single-rate")]
    (phase,) = simulate(scenario(links, sessions, tuning, utilization=0.9)).phases
    assert by_host(phase.measured) == pytest.approx({"a": 0.9, "b": 0.9}, rel=0.03)


def test_minimums_and_maximums_hold_and_weights_do_not_count():
    links = [link("s", "r", 5), link("r", "a", 5), link("r", "b", 5)]
    sessions = [
        session("floor", "s", {"host": "a", "min": 3}, "b"),
        session("cap", "s", {"host": "a", "max": 0.5}),
        session("heavy", "s", {"host": "b", "weight": 9}),
        session("plain", "s", "b"),
    ]
    (phase,) = simulate(scenario(links, sessions, packet_size=800)).phases
    expected = {("floor", "a"): 3, ("floor", "b"): 3, ("cap", "a"): 0.5}
    expected |= {("heavy", "b"): 0.75, ("plain", "b"): 0.75}
    assert phase.measured == pytest.approx(expected, rel=0.03)


def test_layers_are_rounded_down():
    links = [link("s", "r", 9), link("r", "a", 0.9), link("r", "b", 2), link("r", "c", 9)]
    sessions = [session("x", "s", "a", "b", "c", layers=[0.5, 0.5, 1, 1])]
    (phase,) = simulate(scenario(links, sessions)).phases
    assert by_host(phase.measured) == pytest.approx({"a": 0.5, "b": 2, "c": 3}, rel=0.03)


def test_junctions_come_and_go_with_joins_and_leaves():
    links = [*line(4, 1.5, 3), link("n1", "side", 3)]
    late = [{"host": "side", "join": "4s", "leave": "8s"}, {"host": "n2", "join": "4s"}]
    sessions = [session("x", "n0", "n3", *late), session("y", "n0", {"host": "n3", "leave": "12s"})]
    result = simulate(scenario(links, sessions, duration="16s", packet_size=1000))
    assert [phase.worst_error < 0.03 for phase in result.phases] == [True] * 4
    assert not result.nodes["n1"].router.junctions
    assert list(result.nodes["n2"].router.junctions) == [1]


def test_rates_follow_cross_traffic_and_untold_changes_of_capacity():
    events = [
        {"at": "6s", "link": ["n0", "n1"], "capacity": 2},
        {"at": "12s", "link": ["n0", "n1"], "capacity": 5},
    ]
    cross = [{"source": "n0", "destination": "n1", "rate": 1, "stop": "6s"}]
    sessions = [session("x", "n0", "n1"), session("y", "n0", "n2")]
    run = scenario(line(4, 9), sessions, events=events, cross_traffic=cross, duration="22s")
    assert worst_error(run) < 0.03


def test_a_path_may_be_longer_than_the_saturation_vector():
    sessions = [session("long", "n0", "n40"), session("short", "n35", "n36")]
    assert worst_error(scenario(line(*[9] * 35, 1, *[9] * 4), sessions, duration="4s")) < 0.03


@pytest.mark.mininet
def test_figure_1b_and_a_leave_on_mininet_with_lost_control_packets(emulate):
    settings = {"control_loss": "2%", "sessions.solo.receivers.0.leave": "4s"}
    before, after = emulate("forked-max-min", duration="9s", settings=settings).summary["phases"]
    for phase, expected in (before, FIGURE_1B), (after, {"h1": 5, "h2": 1, "h3": 3}):
        measured = {entry["host"]: entry["measured_mbps"] for entry in phase["receivers"]}
        assert measured == pytest.approx(expected, rel=0.03)
