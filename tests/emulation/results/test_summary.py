import json
import math
from dataclasses import replace

import pytest

from emulation.engines.interface import LinkSample
from hostapps.agent import LinkCounters
from tests.emulation.results.scripted import SILENT, run_script, star, steady
from topologies import Scenario


def first_receiver(run, phase=0):
    return run.summary["phases"][phase]["receivers"][0]


def test_measured_is_the_second_half_on_the_true_sample_times():
    # 1 Mbit/s until 1.5 s, 3 until 3.5 s, then 5; no sample falls on 2 s or 4 s.
    totals = {0.1: 0.1, 1.5: 1.5, 3.5: 7.5, 4.5: 12.5}
    receiver = first_receiver(run_script(star(["a"]), lambda s: s.received("a", totals)))
    assert receiver["measured_mbps"] == pytest.approx((1.5 * 3 + 0.5 * 5) / 2)
    assert receiver["optimal_mbps"] == pytest.approx(2)
    assert receiver["error"] == pytest.approx(0.75)


def test_a_last_sample_that_is_missing_does_not_count_as_silence():
    run = run_script(star(["a"]), lambda s: s.received("a", {0: 0, 3.5: 7}))
    assert first_receiver(run)["measured_mbps"] == pytest.approx(2)


def test_a_receiver_without_samples_is_not_passed_over():
    run = run_script(star(), lambda s: s.received("b", {0: 0, 4: 8}))
    assert first_receiver(run)["measured_mbps"] is None
    assert run.summary["worst_error"] is None


def test_a_request_holds_until_the_next_and_a_hosts_own_comes_before_its_sessions():
    def write(script):
        steady(script)
        script.report(2.5, "requested_mbps", 4, host="a", node="b")
        script.report(3.0, "requested_mbps", 1)

    receivers = run_script(star(), write).receivers
    assert receivers["requested_mbps"].tolist() == pytest.approx([(0.5 * 2 + 1.5 * 4) / 2, 1.5])
    assert receivers["measured_mbps"].tolist() == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("requests", "settle_s"),
    [
        ({0: 2.09}, 0),
        ({0: 2.11}, None),
        ({}, None),
        ({0: 1, 1.5: 2.01}, 1.4),
        ({0.5: 2}, 0.5),
        ({0: 2, 2: 4, 2.5: 2}, 2.5),
        ({0: 2, 3.5: 1}, None),
        ({step / 10: 2 + (-1) ** step for step in range(40)}, 0),
    ],
)
def test_settling_takes_every_later_second_within_five_percent(requests, settle_s):
    def write(script):
        script.report(0, "requested_mbps", 2, host="b")
        for time_s, rate_mbps in requests.items():
            script.report(time_s, "requested_mbps", rate_mbps, host="a")

    assert run_script(star(), write).summary["phases"][0]["settle_s"] == settle_s


def test_each_phase_has_its_own_members_optimum_and_clock():
    events = [{"at": "3s", "link": ["source", "a"], "capacity": 1}]
    scenario = star([{"host": "a", "join": "1s"}], events=events, duration="6s")

    def write(script):
        script.received("a", {0: 0, 1: 0, 3: 4, 6: 7})
        script.report(1, "requested_mbps", 2)
        script.report(4, "requested_mbps", 1)

    run = run_script(scenario, write)
    phases = run.summary["phases"]
    assert [(p["start_s"], p["end_s"]) for p in phases] == [(0, 1), (1, 3), (3, 6)]
    assert phases[0]["receivers"] == []
    assert [p["settle_s"] for p in phases[1:]] == [0, 1]
    assert run.receivers["measured_mbps"].tolist() == pytest.approx([2, 1])
    assert run.rates["optimal_mbps"].tolist() == pytest.approx(
        [math.nan, math.nan, 2, 1], nan_ok=True
    )
    assert run.rates["measured_mbps"].tolist() == pytest.approx([math.nan, 0, 2, 1], nan_ok=True)


def test_the_error_in_layers_counts_unequal_layers():
    scenario = star(["a"], capacity=3, session={"layers": [0.5, 0.5, 1, 2]})
    run = run_script(scenario, lambda script: steady(script, 0.75))
    assert first_receiver(run)["error_layers"] == pytest.approx(1.5 - 3.5)
    assert run.summary["phases"][0]["worst_error_layers"] == pytest.approx(2)


def test_a_starved_receivers_utility_is_null_in_strict_json():
    def write(script):
        steady(script, 0)
        script.report(1, "link_price", math.inf, link=("source", "a"))
        script.report(2, "link_price", math.nan, link=("source", "a"))
        script.outcome.facts["lateness_s"] = math.inf

    run = run_script(star(), write)
    summary = json.loads((run.folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["phases"][0]["measured_utility"] is None
    assert summary["phases"][0]["optimal_utility"] == pytest.approx(2 * math.log(2))
    assert summary["worst_error"] == 1
    assert run.prices["value"].tolist() == pytest.approx([math.inf, math.nan], nan_ok=True)


def test_a_fault_makes_the_run_not_valid_and_is_the_first_warning():
    def write(script):
        steady(script)
        script.outcome.warnings.append("a remark")
        script.outcome.faults.append("timers ran late")

    run = run_script(star(), write)
    assert not run.valid
    assert run.summary["warnings"] == ["timers ran late", "a remark"]


def chain():
    links = [
        {"between": ["source", "a"], "capacity": 4, "delay": "1ms"},
        {"between": ["a", "b"], "capacity": 9, "delay": "1ms"},
    ]
    stream = {"name": "s", "source": "source", "tree": "nearest", "receivers": ["a", "b"]}
    return Scenario(links=links, sessions=[stream], duration="4s")


@pytest.mark.parametrize(
    ("chosen", "parents", "optimal_mbps", "warnings"),
    [
        ({}, ["source", "a"], 4, 0),
        ({"a": "source", "b": "source"}, ["source", "source"], 2, 1),
        ({"b": "source"}, ["source", "a"], 4, 1),
        ({"a": "b", "b": "a"}, ["source", "a"], 4, 1),
    ],
)
def test_the_optimum_is_that_of_the_tree_that_members_chose(
    chosen, parents, optimal_mbps, warnings
):
    def write(script):
        steady(script)
        for host, parent in chosen.items():
            script.report(0, "parent", script.addresses[parent], host=host)

    run = run_script(chain(), write)
    assert run.receivers["parent"].tolist() == parents
    assert run.receivers["optimal_mbps"].tolist() == pytest.approx([optimal_mbps] * 2)
    assert len(run.summary["warnings"]) == warnings
    assert run.summary["phases"][0]["predicted_value"] == pytest.approx(2 * math.log(4))


def test_a_worse_tree_than_the_predicted_one_shows():
    def write(script):
        steady(script)
        for host in "ab":
            script.report(0, "parent", script.addresses["source"], host=host)

    summary = run_script(chain(), write).summary
    assert summary["worst_error"] == pytest.approx(0, abs=1e-4)
    assert summary["phases"][0]["optimal_value"] == pytest.approx(2 * math.log(2))
    assert "can deliver 4 Mbit/s in all, and the predicted tree 8" in summary["warnings"][0]


def test_members_with_no_way_from_the_source_are_listed_with_the_reason():
    events = [
        {"at": "1s", "link": ["source", "a"], "capacity": 0},
        {"at": "2s", "crash": "b"},
        {"at": "3s", "crash": "source"},
    ]
    run = run_script(star(["a", "b", {"host": "c", "leave": "3s"}], events=events), steady)
    assert run.unserved[["start_s", "host", "reason"]].to_numpy().tolist() == [
        [1, "a", "the link from 'source' to 'a' has failed"],
        [2, "a", "the link from 'source' to 'a' has failed"],
        [2, "b", "it has crashed"],
        [3, "a", "its source 'source' has crashed"],
        [3, "b", "it has crashed"],
    ]


def test_tracking_error_sees_a_swing_that_the_mean_rate_hides():
    def write(script):
        script.received("a", {0: 0, 1: 1, 2: 4, 3: 5, 4: 8})

    (receiver,) = run_script(star(["a"]), write).summary["phases"][0]["receivers"]
    assert (receiver["error"], receiver["tracking_error"]) == pytest.approx((0, 0.5), abs=1e-4)


@pytest.mark.parametrize(
    ("stall", "probes", "probed_mbps", "fault"),
    [
        ("a stall", 9, 3.5, "a stall, and the link from 'source' to 'a' was probed at 3.5 Mbit/s"),
        ("a stall", 9, None, "a stall, which may have spoiled a probe"),
        ("a stall", 9, 3.97, None),  # It did no harm.
        ("a stall", 0, None, None),  # Nothing was measured.
        ("", 9, 3.5, None),  # The protocol's own mistake.
    ],
)
def test_a_stall_in_the_set_up_counts_if_it_may_have_spoiled_a_probe(
    stall, probes, probed_mbps, fault
):
    def write(script):
        steady(script)
        script.outcome.set_up_stall = stall
        script.outcome.set_up_counts["probe_packets"] = probes
        if probed_mbps:
            script.report(0, "probed_mbps", probed_mbps, link=("source", "a"))
            script.report(1, "probed_mbps", 4, link=("source", "a"))

    run = run_script(chain(), write)
    assert run.valid == (fault is None)
    assert run.valid or run.summary["faults"][0].startswith(fault)


def test_a_spoiled_probe_does_not_count_against_a_protocol_that_corrects_it():
    def write(script):
        steady(script)
        script.outcome.set_up_stall = "a stall"
        script.outcome.set_up_counts["probe_packets"] = 9
        script.report(0, "probed_mbps", 3.5, link=("source", "a"))

    assert run_script(chain(), write, protocol=replace(SILENT, corrects_probes=True)).valid


def test_the_latest_probe_stands_beside_the_true_capacity():
    def write(script):
        steady(script)
        script.report(0, "probed_at_least_mbps", 1, link=("source", "a"))
        script.report(0, "probed_at_least_mbps", 4, link=("a", "b"), node="b")
        script.report(0, "probed_mbps", 7, link=("b", "a"))  # No stream goes this way.
        script.report(1, "probed_mbps", 4.2, link=("source", "a"))

    narrow, hidden = run_script(chain(), write).summary["phases"][0]["probes"]
    assert (narrow["capacity_mbps"], narrow["at_least"], narrow["binding"]) == (4, False, True)
    assert narrow["error"] == pytest.approx(0.05)
    assert (hidden["node"], hidden["at_least"], hidden["error"]) == ("b", True, 0)


def test_link_load_and_drops_leave_out_the_set_up():
    def write(script):
        for time_s, counters in {0: (9000, 0, 5), 0.5: (134_000, 3000, 7)}.items():
            script.sink.link_samples(
                time_s, [LinkSample(("source", "a"), LinkCounters(*counters), 0)]
            )

    last = run_script(star(), write).links.iloc[-1]
    assert (last["load_mbps"], last["backlog_bytes"], last["dropped_packets"]) == (2, 3000, 2)
