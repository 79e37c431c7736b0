"""Crashes, failed links, impaired control and stalls."""

from dataclasses import replace
from itertools import groupby

import pytest

from hostapps.protocols.overlay_price import PROTOCOL
from hostapps.protocols.overlay_price.notices import Silent
from tests.hostapps.protocols.overlay_price.cases import (
    OVERLAY,
    capacity_event,
    crash,
    late_member_without_server,
    outage,
    random_overlay,
)
from tests.hostapps.protocols.overlay_price.stalls import KINDS, stalling
from tests.support import simulate
from topologies import Scenario
from topologies.generators import random_scenario

OWNERS = ["receiver", "sender"]
IMPAIRED = {"control_loss": "5%", "control_duplication": "10%", "control_jitter": "50ms"}


def ring(owner, receivers, sources="A"):
    """Routers a to e in a ring, each with a host of its name in capitals. A is the source."""
    rates = dict.fromkeys(["ab", "bc", "cd", "de", "ea"], 4)
    rates |= {router + router.upper(): 2 for router in "abcde"}
    return Scenario(
        links=[{"between": list(ends), "capacity": r} for ends, r in rates.items()],
        defaults={"link": {"delay": "1ms"}},
        sessions=[
            {"name": source, "source": source, "delivery": "overlay", "receivers": receivers}
            for source in sources
        ],
        protocol={"name": "overlay-price", "owner": owner},
    )


def sent_bytes(run, channel, start_s, end_s):
    """The bytes that one direction of a link carried between two times."""
    totals = [c.sent_bytes for at_s, c in run.links[channel] if start_s <= at_s <= end_s]
    return totals[-1] - totals[0]


@pytest.mark.parametrize(
    ("host", "owner"), [("h1", "receiver"), ("h2", "sender"), ("h3", "receiver")]
)
def test_the_papers_example_survives_a_crash(host, owner):
    run = simulate("five-flows", {**crash(host), "protocol.owner": owner})
    assert run.phases[1].worst_error < 0.05


@pytest.mark.parametrize("fluid", [False, True])
def test_orphans_find_the_nearest_member_and_a_bottleneck_that_nobody_probed(fluid):
    """The link is shared as well. With packets, finding that out takes some 6 s."""
    scenario = random_scenario("overlay", 4, max_degree=3)
    duration = "13s" if fluid else "21s"
    run = simulate(scenario, {**OVERLAY, **crash("h1"), "fluid": fluid, "duration": duration})
    assert "h1" in {flow.sender for flow in run.phases[0].snapshot.flows}
    assert run.phases[1].worst_error < 0.05


def test_a_relay_and_its_child_crash_together():
    events = [{"at": "3s", "crash": host} for host in ("h2", "h3")]
    assert (
        simulate("five-flows", {"events": events, "duration": "13s"}).phases[1].worst_error < 0.05
    )


@pytest.mark.parametrize("owner", OWNERS)
def test_a_source_left_alone_backs_off(owner):
    run = simulate(ring(owner, [{"host": "B"}]), crash("B"))
    assert sent_bytes(run, ("A", "a"), 2, 3) > 200_000
    assert sent_bytes(run, ("A", "a"), 4.5, 13) < 5_000


@pytest.mark.parametrize(
    ("link", "owner", "senders"),
    [
        (2, "receiver", {"B": "A", "C": "B", "D": "A"}),
        (7, "sender", {"B": "A", "D": "B"}),
        (5, "receiver", {}),
    ],
    ids=["new parent", "cut off", "all cut off"],
)
def test_members_agree_with_the_optimum_when_a_link_fails_and_is_mended(link, owner, senders):
    chain = [{"host": "B"}, {"host": "C", "parent": "B"}, {"host": "D", "parent": "C"}]
    scenario = ring(owner, chain)
    _, failed, mended = simulate(scenario, outage(scenario.links[link])).phases
    assert {flow.receiver.host: flow.sender for flow in failed.snapshot.flows} == senders
    assert max(failed.worst_error, mended.worst_error) < 0.05


def parents(run):
    """Each member's parents in turn."""
    return {
        host: [run.deployment.names[int(parent)] for parent, _ in groupby(p for _, p in points)]
        for (metric, _, host, _), points in run.series.items()
        if metric == "parent"
    }


@pytest.mark.parametrize("one_way", [False, True])
def test_a_member_that_no_ancestor_reaches_streams_from_its_child(one_way):
    chain = [{"host": "B"}, {"host": "C", "parent": "B"}, {"host": "D", "parent": "C"}]
    scenario = ring("sender", chain)
    changes = outage(scenario.links[1])
    changes["events"][0]["one_way"] = one_way
    run = simulate(scenario, changes)
    _, failed, mended = run.phases
    senders = {flow.receiver.host: flow.sender for flow in failed.snapshot.flows}
    assert senders == {"B": "A", "C": "D", "D": "A"}
    assert parents(run)["C"] == ["B", "D", "B"]
    assert max(failed.worst_error, mended.worst_error) < 0.05


def test_a_member_joins_through_a_sibling_while_its_source_is_out_of_reach():
    scenario = ring("receiver", [{"host": "C", "join": "2s"}, {"host": "D"}])
    run = simulate(scenario, {"events": [capacity_event("1s", ["b", "c"], 0)], "duration": "14s"})
    assert parents(run)["C"] == ["D"]
    assert run.phases[-1].worst_error < 0.05


def test_a_member_joins_while_a_failed_link_parts_two_sessions():
    joined = simulate(late_member_without_server()).phases[-1]
    assert list(joined.measured.values()) == pytest.approx([5, 2.5, 2.5], rel=0.05)


@pytest.mark.parametrize(
    "trouble",
    [
        {"cross_traffic": [{"source": "C", "destination": "A", "rate": 4, "start": "2s"}]},
        {"defaults.link": {"loss": "1%", "delay": "10ms", "jitter": "10ms"}},
        {"defaults.link.queue": 1000, "events": [capacity_event("4s", ["a", "b"], 0.1)]},
    ],
    ids=["full return path", "loss and jitter", "queue of seconds"],
)
def test_a_live_member_is_not_taken_for_dead(trouble):
    silent = []

    def make_host(config, options, io):
        host = PROTOCOL.host(config, options, io)
        post = host._mailbox.post

        def tapped(notice, peer, now):
            silent.extend([notice] * isinstance(notice, Silent))
            post(notice, peer, now)

        host._mailbox.post = tapped
        return host

    scenario = ring("receiver", [{"host": "B"}, {"host": "C", "parent": "B"}])
    run = simulate(scenario, {**trouble, "duration": "20s"}, replace(PROTOCOL, host=make_host))
    assert (silent, parents(run)) == ([], {"B": ["A"], "C": ["B"]})


def test_a_failed_via_gives_way_to_the_usual_route():
    scenario = ring("receiver", [{"host": "B", "via": list("aedcb")}])
    run = simulate(scenario, outage(scenario.links[2]))
    assert max(phase.worst_error for phase in run.phases[1:]) < 0.05
    assert sent_bytes(run, ("c", "b"), 18, 23) > 1_000_000


def test_control_goes_round_a_failed_link():
    """D has lost the server, and only through C can it hear that its child has left."""
    chain = [{"host": "B"}, {"host": "C", "parent": "B"}, {"host": "D", "parent": "C"}]
    scenario = ring("receiver", [*chain, {"host": "c", "parent": "D", "leave": "5s"}])
    events = outage(scenario.links[4])["events"][:1]
    run = simulate(scenario, {"events": events, "duration": "12s"})
    assert sent_bytes(run, ("D", "d"), 3, 5) > 400_000
    assert run.outcome.counts["detoured_messages"] > 0
    assert sent_bytes(run, ("D", "d"), 8, 12) < 20_000
    assert run.phases[2].worst_error < 0.05


@pytest.mark.parametrize("owner", OWNERS)
def test_a_session_outlives_anothers_source(owner):
    """It takes the room that the other's stream leaves, and admits a member."""
    late = {"sessions.B.receivers": ["C", {"host": "E", "join": "12s"}]}
    scenario = ring(owner, [{"host": "C"}], sources="AB")
    before, after, joined = simulate(scenario, {**crash("A"), **late, "duration": "20s"}).phases
    assert before.measured["B", "C"] < 1.1
    assert max(after.worst_error, joined.worst_error) < 0.05


@pytest.mark.parametrize("until_s", [9, 100])
def test_streams_go_on_while_the_server_is_quiet(until_s):
    def make_host(config, options, io):
        host = PROTOCOL.host(config, options, io)
        if host._server:
            take, start, held = host._server.take, host.start, []

            def fall_quiet(now):
                start(now)
                host._server.take = lambda notice, peer, now: held.append((notice, peer))
                io.call_at(now + until_s, wake)

            def wake(now):
                host._server.take = take
                for notice, peer in held:
                    take(notice, peer, now)

            host.start = fall_quiet
        return host

    changes = {**crash("h3"), "duration": "25s"}
    run = simulate("five-flows", changes, replace(PROTOCOL, host=make_host))
    rates = run.phases[1].measured
    if until_s < 25:
        assert run.phases[1].worst_error < 0.05
    else:  # Nobody finds the orphans a parent, but the others share what is free.
        assert list(rates.values()) == pytest.approx([3, 3, 0, 0], rel=0.05)


@pytest.mark.parametrize(
    ("seed", "owner", "loss", "duplication", "jitter_ms"),
    [(1, "receiver", 0.05, 0.5, 20), (2, "sender", 0.02, 0.1, 200), (3, "sender", 0.05, 0, 0)],
)
def test_impaired_control(seed, owner, loss, duplication, jitter_ms):
    faults = {"control_loss": loss, "control_duplication": duplication}
    faults |= {"control_jitter": f"{jitter_ms}ms", "duration": "12s"}
    run = simulate(random_overlay(seed, owner, **faults))
    assert run.phases[0].worst_error < 0.08
    assert all(len(in_turn) == 1 for in_turn in parents(run).values())


@pytest.mark.parametrize("kind", ["node", "arrivals"])
def test_rates_bear_stalls_of_hosts(kind):
    """While the links stall too, they really carry 5% less, and the overlay follows that."""
    run = simulate("five-flows", {"duration": "16s"}, stalling(kind, gap_s=1.3, seed=1))
    assert run.phases[0].worst_error < 0.05


@pytest.mark.parametrize("kind", KINDS)
def test_stalls_do_no_lasting_harm(kind):
    run = simulate("five-flows", {"duration": "24s"}, stalling(kind, 1.3, seed=1, until_s=16))
    true_mbps = run.deployment.timeline.capacities_mbps(0)
    for (metric, _, _, link), points in run.series.items():
        if metric == "probed_mbps":
            assert points[-1][1] > 0.96 * true_mbps[run.deployment.routes.channel(*link)]
    assert run.phases[0].worst_error < 0.05


@pytest.mark.mininet
def test_a_crash_with_impaired_control_on_mininet(emulate):
    _, after = emulate("five-flows", settings={**crash("h3", 2), **IMPAIRED}).summary["phases"]
    assert [receiver["parent"] for receiver in after["receivers"]] == ["h0", "h0", "h2", "h2"]
    assert after["worst_error"] < 0.08
