"""The suite's cases, and how they are adapted to protocols."""

import pytest

from emulation import InputError, solve
from emulation.engines.mininet.namespaces.launch import unpack
from emulation.evaluation.suite import CASES, choose_cases, plan_suite
from tests.docs import ROOT
from topologies import bundled, load
from topologies.model.timeline import Timeline


def test_the_suite_is_bundled_documented_and_open_to_any_protocol():
    assert set(CASES) == {name for name in bundled() if name.startswith(("rfc8867-", "hard-"))}
    manual = (ROOT / "docs/guides/evaluate.md").read_text(encoding="utf-8")
    for case in CASES:
        scenario = load(case)
        assert (scenario.protocol.name, scenario.objective.name) == (None, None)
        assert f"`{case}`" in manual


@pytest.mark.parametrize(
    ("case", "optima_mbps"),
    [
        ("rfc8867-5.1-50ms", {0: [1], 40: [2.5], 60: [0.6], 80: [1]}),
        ("rfc8867-5.1-100ms", {0: [1], 40: [2.5], 60: [0.6], 80: [1]}),
        ("rfc8867-5.2", {0: [2] * 2, 25: [1] * 2, 50: [1.75] * 2, 75: [0.5] * 2, 100: [1] * 2}),
        (
            "rfc8867-5.3",
            {0: [2, 2], 20: [1, 2], 35: [1, 0.8], 40: [0.5, 0.8], 60: [2, 0.8], 70: [2, 2]},
        ),
        ("rfc8867-5.4", {0: [3.5], 20: [1.75] * 2, 40: [3.5 / 3] * 3}),
        ("rfc8867-5.5", {10 * n: [4 / (n + 1)] * (n + 1) for n in range(5)}),
        ("rfc8867-5.8", {0: [3.5 / 3] * 3, 40: [1.75] * 2, 60: [3.5 / 3] * 3}),
    ],
)
def test_the_rfcs_flows_are_owed_an_even_split_of_its_capacities(case, optima_mbps):
    assert [start_s for start_s, _ in Timeline(load(case)).phases()] == list(optima_mbps)
    for at_s, expected in optima_mbps.items():
        found = solve(case, at=at_s).receivers["optimal_mbps"].tolist()
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("case", "one_way_ms"),
    [("rfc8867-5.5", [10, 25, 50, 100, 150]), ("hard-round-trips", [5, 25, 75, 200])],
)
def test_routes_have_the_stated_delays(case, one_way_ms):
    snapshot = Timeline(load(case)).snapshot(45)
    routes = snapshot.routes
    delays_ms = [
        1000 * sum(routes.links[a][b].delay_s for a, b in routes.channels(flow.route))
        for flow in snapshot.flows
    ]
    assert delays_ms == pytest.approx(one_way_ms)


@pytest.mark.parametrize(
    ("protocol", "delivery", "objective"),
    [
        ("overlay-price", "overlay", "utility"),
        ("stateless-maxmin", "multirate", "max-min"),
        ("tree-rem", "single-rate", "utility"),
    ],
)
def test_every_case_is_adapted_to_a_protocol_or_skipped_with_a_reason(
    protocol, delivery, objective
):
    entries, grid = plan_suite([protocol], CASES, [1], "sim", {})
    assert [entry.case for entry in entries] == list(CASES)
    assert {(entry.delivery, entry.objective) for entry in entries} == {(delivery, objective)}
    skipped = {entry.case: entry.skipped for entry in entries if entry.skipped}
    assert ("hard-layers" in skipped) == (delivery == "overlay")
    assert skipped.keys() - {"hard-layers"} == {"rfc8867-5.6-300ms", "rfc8867-5.6-1s"}
    scenarios = {point.settings["case"]: unpack(point.experiment)[0] for point in grid.points}
    assert scenarios.keys() == set(CASES) - skipped.keys()
    parents = {r.parent for r in scenarios["hard-relay-leaves"].sessions[0].receivers}
    assert ("relay" in parents) == (delivery == "overlay")


def test_mininet_skips_no_tcp_and_a_setting_overrides_the_adaptation():
    settings = {"sessions.*.delivery": "single-rate"}
    cases = ["rfc8867-5.6-1s", "hard-crowd"]
    entries, grid = plan_suite(["stateless-maxmin"], cases, [1], "mininet", settings)
    assert [(entry.delivery, entry.skipped) for entry in entries] == [("single-rate", None)] * 2
    assert len(grid.points) == 2


def test_cases_are_chosen_by_pattern_and_keep_the_suites_order():
    chosen = choose_cases(["HARD-crowd,hard-crowd", "*5.1*"])
    assert chosen == ["rfc8867-5.1-50ms", "rfc8867-5.1-100ms", "hard-crowd"]
    with pytest.raises(InputError, match="did you mean 'hard-crowd'"):
        choose_cases(["hard-crowds"])
