"""Max-min, link shares and the linear programs against their definitions."""

import numpy as np
import pytest
from scipy.optimize import linprog

from emulation.optimum import compare, solve_snapshot, verify
from emulation.optimum.model import Model
from tests.emulation.optimum.networks import (
    feasible_snapshots,
    key_of,
    linear_form,
    rates_of,
    session,
    snapshot_of,
)
from topologies import load
from topologies.model.scenario import Choice
from topologies.model.timeline import Timeline


def most_for(receiver, kept, form):
    """The best rate for one receiver, if the receivers get at least the rates in `kept`."""
    keys, rows, limits = form
    bounds = [(rate * (1 - 1e-10), None) for rate in kept] + [(0, None)] * (len(keys) - len(kept))
    result = linprog(-np.eye(len(keys))[receiver], rows, limits, bounds=bounds)
    assert result.success
    return -result.fun


@pytest.mark.parametrize("ties", [False, True])
def test_no_max_min_rate_can_rise_unless_one_that_is_no_higher_falls(ties):
    for snapshot in feasible_snapshots(12, spread=5, bounds=True, ties=ties):
        optimum = solve_snapshot(snapshot, Choice(name="max-min"))
        rates = np.array(list(optimum.rates_mbps.values()))
        form = linear_form(snapshot)
        assert most_for(0, rates, form) == pytest.approx(rates[0], abs=1e-6)
        for index, rate in enumerate(rates):
            kept = np.where(rates <= rate * (1 + 1e-9), rates, 0)
            assert most_for(index, kept, form) == pytest.approx(rate, abs=1e-6)
        assert set(optimum.bottlenecks.values()) <= {None, *optimum.binding}


def test_a_receiver_rides_free_on_its_siblings_minimum():
    group = session(
        "group", "s", "multirate", {"host": "a", "min": 4}, "b", {"host": "c", "max": 2}
    )
    links = {"s r": 5, "r a": 9, "r b": 9, "r c": 9}
    snapshot = snapshot_of(
        links, [group, session("solo", "s", "multirate", {"host": "a", "weight": 9})]
    )
    optimum = solve_snapshot(snapshot, Choice(name="max-min"))
    assert list(optimum.rates_mbps.values()) == [4, 4, 2, 1]
    assert list(optimum.bottlenecks.values()) == [("s", "r"), ("s", "r"), None, ("s", "r")]
    assert optimum.value == 1


def test_verification_refuses_rates_that_only_fill_the_link():
    model = Model(snapshot_of({"s h": 4}, [session(name, "s", "overlay", "h") for name in "ab"]))
    assert not verify.max_min_fault(model, np.array([2.0, 2.0]), [0, 0])
    assert "a/h" in verify.max_min_fault(model, np.array([1.0, 3.0]), [0, 0])
    assert "a/h" in verify.max_min_fault(model, np.array([1.0, 1.0]), [0, 0])
    assert "b/h" in verify.max_min_fault(model, np.array([2.0, 2.0]), [0, None])


def test_link_shares_are_each_trees_least_share_of_a_link_by_itself():
    for snapshot in feasible_snapshots(15, deliveries=("single-rate",), sessions=5):
        available, trees = snapshot.available_mbps, {}
        for flow in snapshot.flows:
            trees.setdefault(flow.session.name, set()).update(snapshot.routes.channels(flow.route))
        least = demands = {name: min(map(available.get, tree)) for name, tree in trees.items()}
        for channel, left in available.items():
            waiting = sorted((n for n in trees if channel in trees[n]), key=demands.get)
            for served, name in enumerate(waiting):
                share = min(demands[name], left / (len(waiting) - served))
                left -= share
                least = least | {name: min(least[name], share)}
        expected = [least[flow.session.name] for flow in snapshot.flows]
        assert rates_of(snapshot, name="link-shares") == pytest.approx(expected)


def test_link_shares_are_feasible_for_every_delivery():
    for snapshot in feasible_snapshots(15, bounds=True):
        rates = rates_of(snapshot, name="link-shares")
        assert most_for(0, rates, linear_form(snapshot)) >= rates[0] - 1e-6


def test_a_multirate_session_claims_what_its_best_placed_receiver_could_take():
    sessions = [
        session("group", "s", "multirate", "a", "b"),
        session("solo", "s", "multirate", "c"),
    ]
    snapshot = snapshot_of({"s r": 10, "r a": 1, "r b": 3, "r c": 20}, sessions)
    optimum = solve_snapshot(snapshot, Choice(name="link-shares"))
    assert list(optimum.rates_mbps.values()) == [1, 3, 7]
    assert list(optimum.bottlenecks.values()) == [("r", "a"), ("r", "b"), ("s", "r")]


def test_the_ordered_lp_keeps_its_order_and_scales():
    def shape(unit):
        return feasible_snapshots(8, deliveries=("single-rate",), sessions=5, unit=unit)

    for snapshot, scaled in zip(shape(1), shape(1e-3), strict=True):
        optimum = solve_snapshot(snapshot, Choice(name="ordered-lp"))
        assert solve_snapshot(scaled, Choice(name="ordered-lp")).value == pytest.approx(
            optimum.value
        )
        demands = {}
        for flow in snapshot.flows:
            narrowest = min(map(snapshot.available_mbps.get, snapshot.routes.channels(flow.route)))
            demands[flow.session.name] = min(narrowest, demands.get(flow.session.name, narrowest))
        flows = sorted(snapshot.flows, key=lambda flow: demands[flow.session.name])
        assert np.diff([optimum.rates_mbps[key_of(flow)] for flow in flows]).min() > -1e-8


def test_zones_span_from_link_shares_to_the_ordered_lp():
    scenario = load("thirty-nine-links")
    snapshot = Timeline(scenario).snapshot(0)
    whole = rates_of(snapshot, name="zone-hybrid", zones=[scenario.nodes])
    assert whole == pytest.approx(rates_of(snapshot, name="ordered-lp"))
    no_link = rates_of(snapshot, name="zone-hybrid", zones=[["n29", "n38"]])
    assert no_link == pytest.approx(rates_of(snapshot, name="link-shares"))


def test_a_zone_hands_on_what_a_flow_cannot_use():
    links = {"s r": 10, "r a": 6, "r b": 10}
    sessions = [session(f"s{i}", "s", "single-rate", host) for i, host in enumerate("aaab")]
    snapshot = snapshot_of(links, sessions)
    assert rates_of(snapshot, name="link-shares") == [2, 2, 2, 2.5]
    assert rates_of(snapshot, name="zone-hybrid", zones=[["s", "r", "a"]]) == [2, 2, 2, 4]


def test_compare_shows_the_objectives_that_apply():
    rows = {row.label: row for row in compare(Timeline(load("five-flows")).snapshot(0))}
    assert list(rows) == ["utility", "unicast-then-clip", "max-min", "link-shares"]
    best = rows["utility"]
    assert (best.throughput_mbps, best.lowest_mbps) == (14, 2)
    assert best.jain_index == pytest.approx(14**2 / (5 * 44))
    assert best.utility == pytest.approx(max(row.utility for row in rows.values()))

    zones = Choice(name="zone-hybrid", zones=[["n1", "n2", "n5"]], weights="equal")
    labels = [row.label for row in compare(Timeline(load("nineteen-links")).snapshot(0), zones)]
    programs = [f"ordered-lp ({weights})" for weights in ("equal", "links", "end-nodes")]
    assert labels == ["utility", "max-min", "link-shares", *programs, "zone-hybrid"]
