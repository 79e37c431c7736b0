"""Edge cases that every objective must take, and input that must be refused."""

import math
from dataclasses import replace

import pytest

from emulation.optimum import (
    OBJECTIVES,
    check_minimums,
    check_objective,
    compare,
    solve_snapshot,
)
from tests.emulation.optimum.networks import rates_of, session, snapshot_of
from topologies import load
from topologies.errors import InputError
from topologies.model.scenario import Choice

FORK = {"s r": 6, "r a": 9, "r b": 9}


@pytest.fixture(params=OBJECTIVES)
def objective(request):
    zones = {"zones": [["s", "r", "a"]]} if request.param == "zone-hybrid" else {}
    return {"name": request.param} | zones


def unicasts(*receivers, links=FORK):
    entries = [session(f"s{i}", "s", "overlay", entry) for i, entry in enumerate(receivers)]
    return snapshot_of(links, entries)


def test_nobody_has_joined(objective):
    snapshot = replace(unicasts("a"), flows=(), available_mbps={})
    optimum = solve_snapshot(snapshot, Choice(**objective))
    assert (optimum.rates_mbps, optimum.value, optimum.binding) == ({}, 0, ())
    assert {row.throughput_mbps for row in compare(snapshot, Choice(**objective))} == {0}


def test_a_link_with_nothing_available(objective):
    snapshot = unicasts("a", "b")
    snapshot = replace(snapshot, available_mbps={**snapshot.available_mbps, ("r", "a"): 0.0})
    assert rates_of(snapshot, **objective) == [0, 6]


@pytest.mark.parametrize("delivery", ["overlay", "multirate", "single-rate"])
def test_nothing_available_has_an_infinite_price(delivery):
    relayed = {"host": "b", "parent": "a"} if delivery == "overlay" else "b"
    sessions = [session("x", "s", delivery, "a", relayed), session("y", "r", delivery, "b")]
    snapshot = snapshot_of(FORK, sessions)
    snapshot = replace(snapshot, available_mbps={**snapshot.available_mbps, ("s", "r"): 0.0})
    optimum = solve_snapshot(snapshot)
    assert list(optimum.rates_mbps.values()) == [0, 0, 9]
    assert (optimum.value, optimum.link_prices["s", "r"]) == (-math.inf, math.inf)


def test_min_equal_to_max(objective):
    assert rates_of(unicasts({"host": "a", "min": 1, "max": 1}, "b"), **objective) == [1, 5]


def test_minimums_that_fill_a_link_exactly(objective):
    receivers = {"host": "a", "min": 0.1}, {"host": "b", "min": 0.2}
    assert rates_of(unicasts(*receivers, links=FORK | {"s r": 0.3}), **objective) == [0.1, 0.2]


def test_minimums_that_nearly_fill_a_link():
    snapshot = unicasts({"host": "a", "min": 5.999999}, "b", "b")
    assert rates_of(snapshot) == pytest.approx([5.999999, 5e-7, 5e-7])


def test_a_flow_that_crosses_a_shared_link_twice(objective):
    snapshot = unicasts("a", links=FORK | {"r b": {"capacity": 4, "duplex": "shared"}})
    detour = replace(snapshot.flows[0], route=("s", "r", "b", "r", "a"))
    available = {**snapshot.available_mbps, ("r", "b"): 4.0}
    optimum = solve_snapshot(
        replace(snapshot, flows=(detour,), available_mbps=available), Choice(**objective)
    )
    assert (optimum.rates_mbps, optimum.binding) == ({("s0", "a"): 2}, (("r", "b"),))


def test_layers_cap_a_rate_but_do_not_round_it(objective):
    def layered(*layers):
        return snapshot_of(FORK, [session("x", "s", "multirate", "a", layers=layers)])

    assert rates_of(layered(4, 4), **objective) == [6]
    assert rates_of(layered(1, 2), **objective) == [3]


@pytest.mark.parametrize(
    ("delivery", "first", "second", "message"),
    [
        ("overlay", {"min": 4}, {"min": 3}, r"link s -> r: .* need 7 Mbit/s .* only 6"),
        ("overlay", {}, {"min": 7, "parent": "a"}, "link s -> r"),
        ("multirate", {"min": 7}, {"min": 3}, r"link s -> r: .* need 7 Mbit/s"),
        ("overlay", {"max": 1}, {"min": 2, "parent": "a"}, "'b'.*'a'"),
        ("single-rate", {"max": 1}, {"min": 2}, "'b'.*'a'"),
    ],
)
@pytest.mark.parametrize("function", [check_minimums, solve_snapshot])
def test_minimums_that_cannot_be_met(function, delivery, first, second, message):
    snapshot = snapshot_of(FORK, [session("x", "s", delivery, *(
        {"host": "a"} | {key: first[key] for key in first if key != "max"}, {"host": "b"} | second
    ))])  # fmt: skip
    capped = snapshot.flows[0].receiver.model_copy(update={"max_mbps": first.get("max")})
    flows = (replace(snapshot.flows[0], receiver=capped), snapshot.flows[1])
    with pytest.raises(InputError, match=message):
        function(replace(snapshot, flows=flows))


def test_multirate_minimums_share_a_link():
    group = session("x", "s", "multirate", {"host": "a", "min": 6}, {"host": "b", "min": 3})
    assert rates_of(snapshot_of(FORK, [group])) == [6, 6]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"name": "maxmin"}, "objective.name: .*did you mean 'max-min'"),
        ({"name": "q"}, "choose from utility, "),
        ({"kapa": 2}, "objective.kapa: .*did you mean 'kappa'"),
        ({"name": "max-min", "weights": "links"}, "belongs to ordered-lp and zone-hybrid"),
        ({"kappa": 0}, "objective.kappa: must be greater than 0"),
        ({"kappa": "nan"}, "objective.kappa"),
        ({"name": "ordered-lp", "weights": "hops"}, "'equal', 'links' or 'end-nodes', not 'hops'"),
        ({"name": "zone-hybrid"}, "objective.zones: give the nodes"),
        ({"name": "zone-hybrid", "zones": [["h0", "r1"], ["h0"]]}, r"objective.zones\[1\]"),
        ({"name": "zone-hybrid", "zones": [["h0", "r11"]]}, "did you mean 'r1'"),
    ],
)
def test_bad_objectives(entry, message):
    with pytest.raises(InputError, match=message):
        check_objective(Choice(**entry), load("five-flows"))


def test_what_the_ordered_lp_cannot_serve():
    with pytest.raises(InputError, match="multirate session 'x'"):
        rates_of(snapshot_of(FORK, [session("x", "s", "multirate", "a", "b")]), name="ordered-lp")
    with pytest.raises(InputError, match=r"link s -> r: .*smaller demand"):
        rates_of(unicasts({"host": "a", "min": 4, "max": 5}, "b"), name="ordered-lp")
