"""Measured rates against the optimum, in virtual time."""

import math

import pytest

from hostapps.utility import Utility
from tests.hostapps.protocols.overlay_price.cases import OVERLAY, capacity_event, random_overlay
from tests.support import simulate
from topologies import Link, Receiver, Scenario, Session
from topologies.generators import generate, random_scenario


def errors(run):
    """The worst receiver's error in each phase."""
    return [phase.worst_error for phase in run.phases]


@pytest.mark.parametrize("owner", ["receiver", "sender"])
def test_the_papers_example(owner):
    (phase,) = simulate("five-flows", {"protocol.owner": owner}).phases
    assert list(phase.measured.values()) == pytest.approx([2, 4, 4, 2, 2], rel=0.03)


@pytest.mark.parametrize(("seed", "owner"), [(1, "receiver"), (2, "sender")])
def test_random_overlays(seed, owner):
    assert max(errors(simulate(random_overlay(seed, owner)))) < 0.05


@pytest.mark.parametrize(
    "settings",
    [
        {"protocol.estimate": "latest-average"},
        {"protocol.tuning": "paper", "protocol.step": 0.01, "duration": "40s"},
        {"control_loss": "5%"},
        {"defaults.link.queue": 10},
    ],
    ids=str,
)
def test_other_settings(settings):
    assert max(errors(simulate("five-flows", settings))) < 0.05


def test_sessions_share_links():
    run = simulate(random_scenario("overlay", 3, sessions=2, members=4), OVERLAY)
    assert max(errors(run)) < 0.05


def test_a_flow_keeps_its_via_and_its_own_utility_reaches_the_sender():
    class Saturating(Utility):
        def value(self, rate_mbps):
            return -math.exp(-rate_mbps)

        def marginal(self, rate_mbps):
            return math.exp(-rate_mbps)

    rates = {("s", "r"): 4, ("r", "a"): 1, ("r", "x"): 9, ("x", "a"): 9, ("r", "b"): 9}
    receivers = [Receiver(host="a", via=["r", "x"]), Receiver(host="b", utility=Saturating())]
    scenario = Scenario(
        links=[Link(between=ends, capacity=rate, delay="1ms") for ends, rate in rates.items()],
        sessions=[Session(name="stream", source="s", receivers=receivers)],
        protocol={"name": "overlay-price", "owner": "sender"},
    )
    (phase,) = simulate(scenario).phases
    assert phase.measured["stream", "a"] > 2.5
    assert phase.worst_error < 0.05


def test_a_relay_passes_on_no_more_than_it_got_whatever_was_requested():
    settings = {"protocol.tuning": "paper", "protocol.step": 1e-9, "duration": "6s"}
    (phase,) = simulate("five-flows", settings).phases
    child, parent = ("stream", "h3"), ("stream", "h2")
    assert phase.requested[child] > 1.2 * phase.measured[child]
    assert phase.measured[child] <= 1.02 * phase.measured[parent]


@pytest.mark.parametrize(
    ("link", "low", "high"), [(["h0", "r1"], 4.2, 6), (["r1", "r2"], 3, 15)], ids=["seen", "hidden"]
)
def test_unannounced_capacity_changes_are_followed_down_and_up(link, low, high):
    events = [capacity_event("10s", link, low), capacity_event("26s", link, high)]
    assert max(errors(simulate("five-flows", {"events": events, "duration": "46s"}))) < 0.05


def test_cross_traffic_is_given_room_and_the_room_taken_back():
    cross = {"source": "h0", "destination": "r1", "rate": 2, "start": "10s", "stop": "26s"}
    run = simulate("five-flows", {"cross_traffic": [cross], "duration": "46s"})
    assert sum(run.phases[1].optimal[("stream", h)] for h in ("h1", "h2")) == pytest.approx(4)
    assert max(errors(run)) < 0.05


@pytest.mark.parametrize(
    "change",
    [{"sessions.0.receivers.2.leave": "8s"}, {"events": [{"at": "8s", "crash": "h3"}]}],
    ids=["leave", "crash"],
)
def test_a_relays_children_move_to_its_parent(change):
    run = simulate("five-flows", {"duration": "26s", **change})
    _, parent = run.series["parent", "stream", "h4", None][-1]
    assert run.deployment.names[parent] == "h2"
    assert run.phases[1].worst_error < 0.05


def test_members_who_join_late_find_capacities_with_their_streams():
    run = simulate("five-flows", {"defaults.receiver.join": "1s", "sessions.0.receivers.0.join": 0})
    assert run.phases[1].worst_error < 0.05


@pytest.mark.parametrize("fluid", [False, True])
def test_members_attach_to_the_nearest_one_with_room(fluid):
    scenario = generate("waxman", seed=1, members=8, max_degree=3, capacity="1Mbit..2Mbit")
    settings = {**OVERLAY, "sessions.0.tree": "nearest", "duration": "1s", "fluid": fluid}
    run = simulate(scenario, settings)
    predicted = run.deployment.timeline.snapshot(0).flows
    names = run.deployment.names
    chosen = {key[2]: names[v[-1][1]] for key, v in run.series.items() if key[0] == "parent"}
    assert chosen == {flow.receiver.host: flow.sender for flow in predicted}
    assert len(set(chosen.values())) > 2


def test_piggybacking_saves_packets_and_not_accuracy():
    plain, piggybacked = (
        simulate("five-flows", {"protocol.piggyback": on}) for on in (False, True)
    )
    assert piggybacked.outcome.counts["piggybacked_messages"] > 0
    assert piggybacked.outcome.counts["control_packets"] < plain.outcome.counts["control_packets"]
    assert piggybacked.phases[0].worst_error < 0.03


@pytest.mark.mininet
def test_the_papers_example_on_mininet(emulate):
    (phase,) = emulate("five-flows").summary["phases"]
    measured = [receiver["measured_mbps"] for receiver in phase["receivers"]]
    assert measured == pytest.approx([2, 4, 4, 2, 2], rel=0.03)
