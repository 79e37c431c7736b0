"""Whole runs in virtual time, against the optimum."""

import numpy as np
import pytest

from emulation.optimum import solve_snapshot
from tests.hostapps.protocols.tree_rem import cases
from tests.hostapps.protocols.tree_rem.cases import link, session
from tests.support import simulate
from topologies.generators import random_scenario

both_schemes = pytest.mark.parametrize("marks", ["sum", "or"])


def worst_error(scenario, settings=None):
    return max(phase.worst_error for phase in simulate(scenario, settings).phases)


def late_mean(points):
    return np.mean([value for _, value in points[len(points) // 2 :]])


@both_schemes
@pytest.mark.parametrize("depth", range(4))
def test_the_binary_trees_of_table_1(depth, marks):
    settings = {"protocol.marks": marks, "duration": "6s", "packet_size": 2000}
    assert worst_error(f"binary-tree-{depth}", settings) < 0.1


@both_schemes
@pytest.mark.parametrize("seed", [1, 2])
def test_random_scenarios(seed, marks):
    settings = {"protocol.name": "tree-rem", "protocol.marks": marks, "duration": "8s"}
    assert worst_error(random_scenario("single-rate", seed), settings) < 0.05


@both_schemes
def test_the_published_algorithm(marks):
    options = {"name": "tree-rem", "tuning": "paper", "marks": marks, "step": 0.02}
    assert worst_error(cases.fork(), {"protocol": options, "duration": "24s"}) < 0.1


@pytest.mark.parametrize(
    ("scale", "receiver"),
    [
        (0.1, {"weight": 1e6}),
        (6, {"weight": 1e-6, "utility": "min-delay"}),
        (1, {"utility": "log1p"}),
        (1, {"utility": "alpha-fair", "alpha": 0.5}),
        (1, {"utility": "alpha-fair", "alpha": 8}),
    ],
)
def test_marks_stay_readable_and_carry_the_optimal_price_at_any_scale(scale, receiver):
    result = simulate(cases.fork(scale, **receiver), {"duration": "12s"})
    (phase,) = result.phases
    assert phase.worst_error < 0.05
    prices = solve_snapshot(phase.snapshot, phase.objective).link_prices
    tree_price = late_mean(result.series["tree_price", "tree", None, None])
    assert tree_price == pytest.approx(sum(prices.values()), rel=0.05)
    for name in ("tree", "near", "far"):
        assert 0.55 < late_mean(result.series["marking_probability", name, None, None]) < 0.7


@pytest.mark.parametrize(
    ("options", "tree_mbps"),
    [({}, 2.0), ({"kappa": 0.25}, 1.0), ({"session_utility": "sender"}, 1.5)],
)
def test_session_utility_and_kappa_set_the_share_of_a_group(options, tree_mbps):
    links = [link("s", "r", 3), link("r", "a", 9), link("r", "b", 9)]
    scenario = cases.scenario(links, [session("tree", "s", "ab"), session("one", "s", "a")], "5s")
    (phase,) = simulate(scenario, {"protocol": {"name": "tree-rem", **options}}).phases
    assert phase.optimal["tree", "a"] == pytest.approx(tree_mbps)
    assert phase.worst_error < 0.03


def test_mixed_utilities_with_a_minimum_and_a_maximum():
    settings = {
        "sessions.tree.receivers.0.utility": "min-delay",
        "sessions.tree.receivers.1.utility": "log1p",
        "sessions.tree.receivers.1.weight": 4,
        "sessions.near.receivers.0.max": 1,
        "sessions.far.receivers.0.min": 1.2,
    }
    (phase,) = simulate(cases.fork(), settings).phases
    assert [phase.optimal["near", "a"], phase.optimal["far", "b"]] == pytest.approx([1, 1.2])
    assert phase.worst_error < 0.03


@both_schemes
def test_a_shared_link_has_one_price_for_both_directions(marks):
    sessions = [session("east", "a", "b", weight=3), session("west", "b", "a")]
    sessions[0]["receivers"][0]["leave"] = "8s"
    scenario = cases.scenario([link("a", "b", 4, duplex="shared")], sessions, "14s")
    assert worst_error(scenario, {"protocol.marks": marks}) < 0.05


CHANGES = {
    "join": {"sessions.tree.receivers.1.join": "7s"},
    "leave": {"sessions.tree.receivers.0.leave": "7s"},
    "crash": {"events": [{"at": "7s", "crash": "a"}]},
    "slower": {"events": [{"at": "7s", "link": ["r", "a"], "capacity": 2}]},
    "faster": {"events": [{"at": "7s", "link": ["r", "b"], "capacity": 5}], "utilization": 0.9},
    "cross": {"cross_traffic": [{"source": "s", "destination": "a", "rate": 2, "start": "7s"}]},
}


@pytest.mark.parametrize("change", CHANGES)
def test_rates_follow_a_change(change):
    assert worst_error(cases.fork(), {"duration": "21s", **CHANGES[change]}) < 0.05


@both_schemes
def test_a_session_starts_afresh_after_all_have_left(marks):
    settings = {"sessions.tree.receivers.0.leave": "4s", "sessions.tree.receivers.1.join": "5s"}
    result = simulate(cases.fork(), {"duration": "12s", "protocol.marks": marks, **settings})
    assert result.phases[-1].worst_error < 0.05


@both_schemes
def test_a_fifth_of_the_reports_may_be_lost_on_every_hop(marks):
    settings = {"control_loss": 0.2, "protocol.marks": marks, "duration": "14s"}
    assert worst_error(cases.fork(), settings) < 0.05


def test_random_loss_of_data_does_not_shake_the_rate():
    links = [link("s", "r", 1, delay="10ms"), link("r", "a", 5, loss="1%")]
    result = simulate(cases.scenario(links, [session("tree", "s", "a")], "24s"))
    rates_mbps = [
        rate for at_s, rate in result.series["requested_mbps", "tree", None, None] if at_s > 4
    ]
    assert rates_mbps == pytest.approx([1] * len(rates_mbps), rel=0.1)


@both_schemes
def test_feedback_on_a_link_does_not_grow_with_the_receivers_below(marks):
    def bytes_up(receivers):
        hosts = [f"h{index}" for index in range(receivers)]
        links = [link("s", "r", 0.6)]
        links += [link("r", host, 9, delay=f"{index}ms") for index, host in enumerate(hosts)]
        scenario = cases.scenario(links, [session("tree", "s", hosts)], "6s")
        counters = simulate(scenario, {"protocol.marks": marks}).links["r", "s"]
        return counters[-1][1].sent_bytes - counters[len(counters) // 2][1].sent_bytes

    assert bytes_up(32) == pytest.approx(bytes_up(1), rel=0.1)


def test_a_maximum_at_the_edge_of_a_layer_keeps_that_layer():
    stream = session("tree", "s", "a", max=0.7) | {"layers": [0.3, 0.4, 1]}
    assert worst_error(cases.scenario([link("s", "a", 5)], [stream], "4s")) < 0.02
