"""Crashes, failed links, impaired control packets and stalls, for all router-assisted protocols."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hostapps.protocols import find_protocol
from tests.hostapps.protocols.router_faults import (
    IMPAIRED,
    PROTOCOLS,
    VARIANTS,
    crash,
    outage,
    rivals,
    stalling,
)
from tests.support import simulate

each_protocol = pytest.mark.parametrize("variant", PROTOCOLS)
TOLERANCE = {
    "congestion-count": 0.05,
    "tree-rem": 0.10,
    "stateless-maxmin": 0.03,
    "fair-share": 0.05,
}


@pytest.mark.parametrize(
    ("variant", "host"),
    [(variant, "slow") for variant in VARIANTS]
    + [(variant, host) for variant in PROTOCOLS for host in ("relay", "s")]
    + [("congestion-count reported", "s"), ("fair-share multirate", "s")],
)
def test_survivors_reach_their_new_optimum_after_a_crash(variant, host):
    assert simulate(rivals(variant, 13, events=crash(host, 3))).phases[1].worst_error < 0.05


@each_protocol
def test_a_source_whose_last_receiver_crashes_stops_and_leaves_no_state(variant):
    run = simulate(rivals(variant, 13, events=crash("other", 3)))
    sent = {time_s: counters.sent_bytes for time_s, counters in run.links["t", "r"]}
    assert sent[3] < sent[4] < sent[6] == sent[13]
    assert [list(run.nodes[name].router.table.branches) for name in "trm"] == [[], [1], [1]]
    assert run.phases[1].worst_error < 0.05


@each_protocol
@pytest.mark.parametrize("ends", [("m", "relay"), ("s", "r")], ids="-".join)
def test_a_failed_link_frees_its_room_and_a_repair_brings_everyone_back(variant, ends):
    run = simulate(rivals(variant, 23, events=outage(ends, 3, 3, 13)))
    failed, mended = run.phases[1:]
    assert len(failed.measured) < len(mended.measured) == 4
    assert max(failed.worst_error, mended.worst_error) < 0.05


@each_protocol
@settings(max_examples=4)
@given(
    seed=st.integers(0, 999),
    duplication=st.sampled_from([0.3, 0.05, 0]),
    jitter_ms=st.sampled_from([100, 20, 0]),
)
def test_control_packets_may_be_lost_repeated_and_late(variant, seed, duplication, jitter_ms):
    faults = {"control_duplication": duplication, "control_jitter": f"{jitter_ms}ms"}
    run = simulate(rivals(variant, 10, seed=seed, control_loss="5%", **faults))
    assert run.phases[0].worst_error < TOLERANCE[variant] + 0.03


@pytest.mark.parametrize(
    ("variant", "seed"),
    [
        ("congestion-count", 7),
        ("stateless-maxmin", 3),
        ("fair-share", 2),
        ("fair-share multirate", 106),
    ],
)
def test_nobody_starves_when_each_link_loses_half_of_the_control_packets(variant, seed):
    """On these seeds a whole round trip is so rare that a protocol must not wait for one."""
    (phase,) = simulate(rivals(variant, 14, seed=seed, control_loss="50%")).phases
    assert all(phase.measured[key] > rate_mbps / 2 for key, rate_mbps in phase.optimal.items())


@each_protocol
def test_the_papers_tuning_runs_on_through_every_fault(variant):
    events = outage(("r", "m"), 2, 1, 4) + crash("relay", 5) + crash("t", 5.5)
    run = simulate(rivals(variant, 8, events=events, **IMPAIRED), {"protocol.tuning": "paper"})
    assert run.phases[-1].measured["s", "fast"] > 0


@each_protocol
@pytest.mark.parametrize("node", ["r", None], ids=["router", "machine"])
def test_stalls_do_no_lasting_harm(variant, node):
    scenario = rivals(variant, 14)
    address = node and simulate(scenario, {"duration": "0.1s"}).deployment.addresses[node]
    stalls = [(2 + 0.3 * index, (0.02, 0.05, 0.1)[index % 3]) for index in range(6)]
    run = simulate(scenario, protocol=stalling(find_protocol(variant), stalls, address))
    assert run.phases[0].worst_error < 0.03


@pytest.mark.mininet
@pytest.mark.parametrize(("variant", "host"), [("tree-rem", "slow"), ("congestion-count", "relay")])
def test_a_crash_with_impaired_control_on_mininet(variant, host, emulate):
    run = emulate(rivals(variant, 10, events=crash(host, 2), **IMPAIRED))
    assert run.summary["phases"][1]["worst_error"] < TOLERANCE[variant] + 0.03
