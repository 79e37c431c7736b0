import math

import pytest

from emulation.optimum import solve_snapshot
from emulation.optimum.session_analysis import Group, best_splits, unicast_bounds
from topologies.generators import generate, random_scenario
from topologies.io.reader import load
from topologies.model.scenario import Choice, Scenario
from topologies.model.timeline import Timeline


def analyse(function, scenario, **objective):
    snapshot, choice = Timeline(scenario).snapshot(0), Choice(**objective)
    return function(snapshot, choice, solve_snapshot(snapshot, choice))


def star(trunk_mbps, leaves_mbps, others=(), **receiver):
    hosts = [f"h{index}" for index in range(len(leaves_mbps))]
    links = [{"between": ["s", "r"], "capacity": trunk_mbps}]
    links += [{"between": ["r", h], "capacity": c} for h, c in zip(hosts, leaves_mbps, strict=True)]
    groups = {"tree": hosts} | {f"to-{host}": [host] for host in others}
    sessions = [
        {
            "name": name,
            "source": "s",
            "delivery": "single-rate",
            "receivers": [{"host": host, **receiver} for host in members],
        }
        for name, members in groups.items()
    ]
    return Scenario(links=links, sessions=sessions)


@pytest.mark.parametrize(("depth", "unicast_mbps"), [(0, 0.5), (1, 1), (2, 2), (3, 4)])
def test_table_1_runs_from_the_upper_bound_to_the_lower(depth, unicast_mbps):
    (bounds,) = analyse(unicast_bounds, load(f"binary-tree-{depth}"))
    assert (bounds.session, bounds.receivers, bounds.alpha, bounds.scaling) == ("tree", 8, 1, 8)
    rates = bounds.rate_mbps, bounds.unicast_mbps, bounds.lower_mbps, bounds.upper_mbps
    assert rates == pytest.approx((4, unicast_mbps, unicast_mbps, 8 * unicast_mbps), rel=1e-4)


@pytest.mark.parametrize(
    ("objective", "low", "high"),
    [({}, 1, 2), ({"kappa": 0.25}, 0.5, 1), ({"session_utility": "sender"}, 0.5, 1)],
)
def test_min_delay_is_bounded_by_a_root_against_the_real_unicast_flow(objective, low, high):
    scenario = star(999, [9, 3, 9, 9], others=["h0", "h1", "h2", "h3"], utility="min-delay")
    (bounds,) = analyse(unicast_bounds, scenario, **objective)
    assert bounds.soft_bottleneck == "h1"
    assert bounds.unicast_mbps == pytest.approx(3 - bounds.rate_mbps, rel=1e-4)
    ratios = bounds.lower_mbps / bounds.unicast_mbps, bounds.upper_mbps / bounds.unicast_mbps
    assert ratios == pytest.approx((low, high))


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_bounds_hold_for_mixed_utilities_and_a_maximum(seed):
    settings = {"sessions.*.receivers.0.utility": "log1p", "sessions.s1.receivers.1.max": 1}
    found = analyse(unicast_bounds, load(random_scenario("single-rate", seed), settings))
    assert found
    for bounds in found:
        assert bounds.alpha is None
        assert bounds.lower_mbps * 0.9999 <= bounds.rate_mbps <= bounds.upper_mbps * 1.0001


def test_other_objectives_and_deliveries_have_no_entries():
    for function in (unicast_bounds, best_splits):
        assert analyse(function, load("binary-tree-0"), name="max-min") == []
        assert analyse(function, load("two-groups")) == []


def test_a_slow_receiver_is_split_off():
    (split,) = analyse(best_splits, star(10, [20, 1, 20]))
    assert split.exact
    assert split.groups == (
        Group(("h1",), pytest.approx(1, rel=1e-4)),
        Group(("h0", "h2"), pytest.approx(9)),
    )
    assert (split.utility, split.unsplit_utility) == pytest.approx((2 * math.log(9), 0), abs=1e-4)


@pytest.mark.parametrize(
    "scenario",
    [star(10, [20, 8, 20]), star(3, [20, 2, 20], min=1.6), load("binary-tree-2")],
    ids=["costs more than it gives", "minimums would not fit", "others keep their rates"],
)
def test_a_session_stays_whole(scenario):
    (split,) = analyse(best_splits, scenario)
    assert len(split.groups) == 1
    assert split.utility == split.unsplit_utility


def test_only_a_sender_oriented_split_depends_on_the_unit_of_rate():
    """Theorem 1. With log utility, a change of unit adds a constant."""

    def sizes(scale, kind):
        scenario = star(10 * scale, [20 * scale, 1 * scale, 20 * scale])
        (split,) = analyse(best_splits, scenario, session_utility=kind)
        return [len(group.hosts) for group in split.groups]

    assert sizes(0.01, "receiver") == sizes(100, "receiver") == [1, 2]
    assert (sizes(0.01, "sender"), sizes(100, "sender")) == ([3], [1, 1, 1])


def test_a_large_group_is_split_by_bands():
    (split,) = analyse(best_splits, star(100, [1, 5, 50] * 10))
    assert not split.exact
    assert [len(group.hosts) for group in split.groups] == [10, 10, 10]
    assert [group.rate_mbps for group in split.groups] == pytest.approx([1, 5, 50], rel=1e-4)


@pytest.mark.parametrize("members", [7, 200])
def test_a_split_serves_everyone_once_and_fits_the_links(members):
    scenario = generate("waxman", delivery="single-rate", members=members, seed=1)
    (split,) = analyse(best_splits, scenario)
    assert split.utility > split.unsplit_utility
    snapshot = Timeline(scenario).snapshot(0)
    paths = {flow.receiver.host: snapshot.routes.channels(flow.route) for flow in snapshot.flows}
    assert sorted(host for group in split.groups for host in group.hosts) == sorted(paths)
    left_mbps = dict(snapshot.available_mbps)
    for group in split.groups:
        for channel in {channel for host in group.hosts for channel in paths[host]}:
            left_mbps[channel] -= group.rate_mbps
    assert min(left_mbps.values()) > -1e-6
