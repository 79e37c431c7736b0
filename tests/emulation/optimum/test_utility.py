"""The utility optimum against closed forms, an independent solver and its own definition."""

import math

import cvxpy
import numpy as np
import pytest

from emulation.optimum import OptimumError, solve_snapshot, total_utility, verify
from emulation.optimum.marginals import terms_of
from emulation.optimum.model import Model
from emulation.optimum.options import UtilityOptions
from emulation.optimum.utility import maximise_utility
from hostapps.utility import Utility
from tests.emulation.optimum.networks import (
    feasible_snapshots,
    key_of,
    linear_form,
    random_snapshot,
    rates_of,
    session,
    snapshot_of,
)
from topologies import bundled, load
from topologies.model.scenario import Choice
from topologies.model.timeline import Timeline


def cvxpy_rates(snapshot):
    keys, rows, limits = linear_form(snapshot)
    rates = cvxpy.Variable(len(keys))
    total = 0
    for index, flow in enumerate(snapshot.flows):
        utility = flow.receiver.utility_function()
        shifted = rates[index] + utility.shift_mbps
        worth = cvxpy.log(shifted) if utility.alpha == 1 else -cvxpy.inv_pos(shifted)
        total += utility.weight * worth
    problem = cvxpy.Problem(cvxpy.Maximize(total), [rows @ rates <= limits])
    problem.solve(solver=cvxpy.CLARABEL)
    return problem.value, rates.value[: len(snapshot.flows)]


@pytest.mark.parametrize("ties", [False, True])
def test_mixed_deliveries_agree_with_cvxpy(ties):
    for snapshot in feasible_snapshots(8, spread=5, alphas=(0, 1, 2), bounds=True, ties=ties):
        if all(rate > 0 for rate in rates_of(snapshot, name="max-min")):
            value, rates = cvxpy_rates(snapshot)
            optimum = solve_snapshot(snapshot)
            assert optimum.value == pytest.approx(value, abs=1e-5)
            assert list(optimum.rates_mbps.values()) == pytest.approx(rates, abs=2e-3)


@pytest.mark.parametrize("alpha", [1, 2])
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_rates_scale_with_capacities(alpha, unit):
    for seed in range(4):
        scaled = rates_of(random_snapshot(seed, alphas=(alpha,), unit=unit))
        plain = rates_of(random_snapshot(seed, alphas=(alpha,)))
        assert scaled == pytest.approx([unit * rate for rate in plain], rel=1e-10)


@pytest.mark.parametrize("case", bundled())
def test_bundled_cases_pass_from_alpha_half_to_eight(case):
    for alpha in (0.5, 3, 8):
        every = "sessions.*.receivers.*"
        settings = {f"{every}.utility": "alpha-fair", f"{every}.alpha": alpha}
        # By 20 s, every case has a receiver.
        timeline = Timeline(load(case, settings))
        assert min(rates_of(timeline.snapshot(20))) > 0


def test_alpha_eight_is_exact_on_links_ten_thousand_times_apart():
    links, sessions, expected = {}, [], []
    for capacity in (1, 100, 10_000):
        links[f"s h{capacity}"] = capacity
        for weight, share in ((1, 1 / 3), (2**8, 2 / 3)):
            receiver = {"host": f"h{capacity}", "utility": "alpha-fair", "alpha": 8}
            entry = session(f"{capacity}/{weight}", "s", "overlay", receiver | {"weight": weight})
            sessions.append(entry)
            expected.append(capacity * share)
    assert rates_of(snapshot_of(links, sessions)) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("alphas", [(8,), (0, 0.5, 1, 2, 8)])
def test_prices_certify_hard_optima(alphas):
    """By the public result alone, each flow between its bounds is worth its price."""
    hard = {"spread": 1e4, "alphas": alphas, "bounds": True, "deliveries": ("overlay",)}
    for snapshot in feasible_snapshots(10, **hard):
        optimum = solve_snapshot(snapshot)
        for flow in snapshot.flows:
            receiver, rate = flow.receiver, optimum.rates_mbps[key_of(flow)]
            if receiver.min_mbps * 1.000001 < rate < receiver.ceiling_mbps * 0.999999:
                paid = sum(optimum.link_prices[c] for c in snapshot.routes.channels(flow.route))
                earned = receiver.utility_function().marginal(rate) + sum(
                    optimum.relay_prices[key_of(child)]
                    for child in snapshot.flows
                    if (child.session.name, child.sender) == key_of(flow)
                )
                assert earned / (paid + optimum.relay_prices[key_of(flow)]) == pytest.approx(1)


@pytest.mark.parametrize("alphas", [(8,), (0, 0.5, 1, 2, 8)])
def test_hundreds_of_receivers_of_every_delivery_are_solved(alphas):
    snapshot = random_snapshot(0, nodes=100, sessions=20, members=30, spread=1e4, alphas=alphas)
    fair = solve_snapshot(snapshot, Choice(name="max-min")).rates_mbps
    assert solve_snapshot(snapshot).value > total_utility(snapshot, fair)


def test_verification_sees_a_wrong_rate_whose_utility_is_negligible():
    receivers = [{"host": host, "utility": "alpha-fair", "alpha": 8} for host in "abb"]
    sessions = [session(f"s{i}", "s", "overlay", entry) for i, entry in enumerate(receivers)]
    model = Model(snapshot_of({"s a": 1, "s b": 10_000}, sessions))
    terms = [terms_of(stream.flows, UtilityOptions()) for stream in model.streams]
    rates, *prices = maximise_utility(model, UtilityOptions())
    assert not verify.utility_fault(model, terms, rates, *prices)
    assert "s1/b" in verify.utility_fault(model, terms, rates + np.array([0, 1, -1]), *prices)
    assert "link s -> b" in verify.utility_fault(model, terms, rates - [0, 1, 1], *prices)
    assert "overloaded" in verify.infeasibility(model, rates + np.array([0, 1, 0]))
    assert verify.infeasibility(model, rates * math.nan)


class Saturating(Utility):
    def __init__(self, scale_mbps):
        self.scale_mbps = scale_mbps

    def value(self, rate_mbps):
        return -self.scale_mbps * math.exp(-rate_mbps / self.scale_mbps)

    def marginal(self, rate_mbps):
        return math.exp(-rate_mbps / self.scale_mbps)


class Undefined(Saturating):
    def marginal(self, rate_mbps):
        return math.nan if 2.7 < rate_mbps < 3.3 else super().marginal(rate_mbps)


def two_sharing(first, second, capacity=9):
    entries = [session(f"s{i}", "s", "overlay", {"host": "h"} | keys) for i, keys in
               enumerate((first, second))]  # fmt: skip
    return snapshot_of({"s h": capacity}, entries)


def test_a_users_own_utility():
    snapshot = two_sharing({"utility": Saturating(1)}, {"utility": Saturating(2)})
    assert rates_of(snapshot) == pytest.approx([3, 6])
    starved = two_sharing({"utility": Saturating(1)}, {"weight": 100})
    assert rates_of(starved) == pytest.approx([0, 9])


def test_what_cannot_be_verified_is_refused():
    with pytest.raises(OptimumError, match="strictly concave"):
        solve_snapshot(two_sharing({"utility": Undefined(1)}, {"utility": Saturating(2)}))
    huge = {"utility": "alpha-fair", "alpha": 500}
    with pytest.raises(OptimumError, match="max-min"):
        solve_snapshot(two_sharing(huge, huge | {"weight": 2}, capacity=1000))


@pytest.mark.parametrize(
    ("options", "factor"),
    [({}, 3), ({"kappa": 0.5}, 1.5), ({"session_utility": "sender", "kappa": "2"}, 2)],
)
def test_session_utility_weighs_a_group_against_unicast(options, factor):
    sessions = [
        session("group", "s", "single-rate", *"abc"),
        session("solo", "s", "single-rate", "a"),
    ]
    snapshot = snapshot_of({"s r": 6, "r a": 9, "r b": 9, "r c": 9}, sessions)
    solo = 6 / (1 + factor)
    optimum = solve_snapshot(snapshot, Choice(**options))
    assert list(optimum.rates_mbps.values()) == pytest.approx([factor * solo] * 3 + [solo])
    assert optimum.value == pytest.approx(factor * math.log(factor * solo) + math.log(solo))


def test_a_parent_is_paid_for_running_at_its_childs_minimum():
    relay = session("relay", "s", "overlay", "a", {"host": "b", "parent": "a", "min": 4, "max": 4})
    optimum = solve_snapshot(
        snapshot_of({"s a": 5, "a b": 9}, [relay, session("x", "s", "overlay", "a")])
    )
    assert list(optimum.rates_mbps.values()) == [4, 4, 1]
    assert optimum.link_prices == pytest.approx({("s", "a"): 1, ("a", "b"): 0})
    assert optimum.relay_prices["relay", "b"] == pytest.approx(1 - 1 / 4)


def test_clipping_keeps_a_childs_minimum():
    relay = session("relay", "s", "overlay", "a", {"host": "b", "parent": "a", "min": 4})
    snapshot = snapshot_of({"s a": 5, "a b": 9}, [relay, session("x", "s", "overlay", "a")])
    assert rates_of(snapshot, name="unicast-then-clip") == [4, 4, 1]
