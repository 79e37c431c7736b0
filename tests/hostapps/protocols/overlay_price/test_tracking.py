"""How the overlay follows a network that changes: its parts with literal times, then whole runs."""

import math

import pytest

import emulation
from hostapps.protocols.overlay_price.notices import Channel
from hostapps.protocols.overlay_price.tracking.arrivals import ArrivalMeter, Arrivals
from hostapps.protocols.overlay_price.tracking.capacity import CapacityTracker
from hostapps.protocols.overlay_price.tracking.duplex import Scan
from hostapps.protocols.overlay_price.tracking.throttle import FlowState, Throttle
from tests.hostapps.protocols.overlay_price.cases import (
    OVERLAY,
    capacity_event,
    dumbbell,
    two_branches,
)
from tests.support import simulate
from topologies import load

HOP = Channel((1, 2))


def meter_after(delay_s, is_lost=lambda number: False, packets=500):
    """A meter's result for a stream of 3 Mbit/s, whose packets take `delay_s(time sent)`."""
    meter = ArrivalMeter()
    for number in range(packets):
        sent_s = number * 0.004
        if not is_lost(number):
            meter.take(number, round(sent_s * 1e6), 3.0, 1500, 70 + sent_s + delay_s(sent_s))
    return meter.arrivals


def test_a_growing_queue_shows_the_links_rate():
    arrivals = meter_after(lambda sent_s: 0.05 * sent_s)
    assert arrivals.arrived_mbps == pytest.approx(3 / 1.05, rel=0.002)
    assert arrivals.queue_s == pytest.approx(0.09, abs=0.015)
    assert not arrivals.is_overloaded


def test_drops_at_a_full_queue_count_and_random_loss_does_not():
    full = meter_after(lambda sent_s: min(0.1, sent_s), lambda n: n > 50 and n % 2)
    assert full.is_overloaded
    assert full.arrived_mbps == pytest.approx(1.5, rel=0.03)
    assert meter_after(lambda _: 0, lambda n: n % 25 == 7) == Arrivals(3.0, 3.0, 0.0, False)


def test_drops_that_come_with_a_short_queue_are_not_learnt_as_random_loss():
    """As under CoDel: the queue is 2 to 10 ms, and the link drops a packet in twelve."""
    arrivals = meter_after(
        lambda sent_s: (sent_s > 2) * (0.002 + sent_s % 0.016 / 1.5),
        lambda number: number > 500 and number % 12 == 0,
        packets=2500,
    )
    assert arrivals.is_overloaded
    assert arrivals.arrived_mbps < 2.85


@pytest.mark.parametrize(("queue_s", "rate_mbps"), [(0, 2.04), (0.02, 2), (0.04, 1.96)])
def test_the_droop_holds_the_queue_at_its_target(queue_s, rate_mbps):
    throttle = Throttle(1500)
    throttle.update(Arrivals(2, 2, queue_s), 0.02, 1, 0)
    assert throttle.allows_mbps(2) == pytest.approx(rate_mbps)


def test_an_overloaded_flow_drops_below_what_arrives_before_any_link_is_blamed():
    throttle = Throttle(1500)
    throttle.update(Arrivals(10, 1, 0.02, True), 0, 1, 0)
    assert 0.9 < throttle.allows_mbps(10) < 1


@pytest.mark.parametrize(
    ("scan", "capacity_mbps"),
    [(Scan(0.08, 0.08, 0), 5), (Scan(0.002, 0.08, 0), math.inf), (Scan(0.08, 0, 0.08), math.inf)],
    ids=["here", "at another link", "on the way back"],
)
def test_a_long_queue_sets_a_capacity_only_where_markers_find_it(scan, capacity_mbps):
    tracker = CapacityTracker(1500, 1, math.inf)
    flows = [FlowState(rate, rate, rate, 0.08) for rate in (2, 3)]
    for step in range(10):
        tracker.update(flows, True, 1, step / 10)
        if tracker.wants_scan(False, 1, step / 10):
            tracker.blame.take(scan.one_way(HOP))
    assert tracker.capacity_mbps == pytest.approx(capacity_mbps)


def queue_s(run, link, capacity_mbps, from_s):
    """The longest queue at a link from a time on."""
    backlog = max(counters.backlog_bytes for at_s, counters in run.links[link] if at_s >= from_s)
    return backlog * 8e-6 / capacity_mbps


def dropped(run, link, from_s=0):
    before = next(counters for at_s, counters in run.links[link] if at_s >= from_s)
    return run.links[link][-1][1].dropped_packets - before.dropped_packets


@pytest.mark.parametrize(
    ("before", "after", "queue"), [(20, 1, None), (10, 2, 1000), (1, 20, None)], ids=str
)
def test_a_great_change_is_followed_within_eight_seconds(before, after, queue, tmp_path):
    events = [capacity_event("2s", ["r1", "r2"], after)]
    settings = {"events": events, "duration": "18s"}
    run = emulation.run(
        dumbbell(before, queue), engine="sim", settings=settings, out=tmp_path / "run", plot=False
    )
    phase = run.summary["phases"][1]
    assert phase["settle_s"] <= 8
    assert phase["worst_error"] < 0.02
    run = simulate(dumbbell(before, queue), settings)
    assert dropped(run, ("r1", "r2")) < 1500
    assert dropped(run, ("r1", "r2"), 10) < 0.002 * 8 * after * 1e6 / 12000
    assert queue_s(run, ("r1", "r2"), after, 10) < 0.1


def test_a_link_that_is_mended_returns_to_its_capacity_without_a_flood():
    events = [capacity_event(at, ["r1", "r2"], mbps) for at, mbps in (("1s", 1.5), ("7s", 4.5))]
    run = simulate(dumbbell(4.5), {"events": events, "duration": "15s"})
    assert run.phases[2].worst_error < 0.05
    assert dropped(run, ("r1", "r2"), 7) == 0


def opposite_sessions(duplex):
    """Two flows cross r1-r2 one way, and one flow the other."""
    sessions = [
        {"name": "tv", "source": "s", "receivers": ["a", "b"]},
        {"name": "back", "source": "a", "receivers": ["s"]},
    ]
    return load(dumbbell(4.5), {"sessions": sessions, "links.r1-r2.duplex": duplex})


@pytest.mark.parametrize("duplex", ["full", "shared"])
def test_trains_tell_a_shared_link_from_a_split_one(duplex):
    run = simulate(opposite_sessions(duplex), {"duration": "5s"})
    assert run.phases[0].worst_error < 0.05
    assert dropped(run, ("r1", "r2")) == 0


def test_two_directions_that_are_cut_at_once_are_not_taken_for_a_shared_link():
    events = [capacity_event("2s", ["r1", "r2"], 1.5)]
    run = simulate(opposite_sessions("full"), {"events": events, "duration": "14s"})
    assert run.phases[1].worst_error < 0.05


def test_traffic_that_takes_most_of_a_link_is_given_its_room():
    cross = {"source": "r1", "destination": "r2", "rate": 8, "start": "2s", "stop": "12s"}
    run = simulate(dumbbell(10), {"cross_traffic": [cross], "duration": "22s"})
    assert max(phase.worst_error for phase in run.phases[1:]) < 0.05


def test_a_full_return_path_costs_a_member_nothing():
    cross = {"source": "c", "destination": "s", "rate": 4, "start": "2s"}
    run = simulate(two_branches("5ms"), {"cross_traffic": [cross], "duration": "16s"})
    assert run.phases[1].worst_error < 0.05
    assert len({parent for _, parent in run.series["parent", "tv", "c", None]}) == 1


@pytest.mark.parametrize(("delay", "set_up_s"), [("50ms", 10), ("150ms", 25)])
def test_long_links(delay, set_up_s):
    run = simulate(two_branches(delay), {"duration": "16s"})
    assert run.outcome.set_up_s <= set_up_s
    assert run.phases[0].worst_error < 0.05


def test_a_longer_delay_is_not_taken_for_a_queue_for_ever():
    events = [{"at": "2s", "link": ["r2", "a"], "delay": "120ms"}]
    assert simulate(dumbbell(3), {"events": events, "duration": "26s"}).phases[1].worst_error < 0.05


def test_a_standing_queue_does_not_creep_up():
    run = simulate("rfc8867-5.5", {**OVERLAY, "seed": 202, "duration": "120s"})
    assert queue_s(run, ("r1", "r2"), 4, 100) < 0.07


def test_thirty_thin_flows_fill_their_link():
    hosts = [f"h{number}" for number in range(30)]
    links = [{"between": ["s", "r"], "capacity": 5}]
    links += [{"between": ["r", host], "capacity": 10} for host in hosts]
    sessions = [{"name": "tv", "source": "s", "receivers": hosts}]
    scenario = load(dumbbell(1), {"links": links, "sessions": sessions, "duration": "14s"})
    assert simulate(scenario).phases[0].worst_error < 0.03


def test_utilization_leaves_room_and_a_rise_is_still_found():
    settings = {"utilization": 0.8, "events": [capacity_event("10s", ["r1", "r2"], 4)]}
    run = simulate(dumbbell(2), {**settings, "duration": "40s"})
    assert max(phase.worst_error for phase in run.phases) < 0.05
    idle = [counters.backlog_bytes < 3000 for _, counters in run.links["r1", "r2"]]
    assert sum(idle) > 0.6 * len(idle)


def test_jitter_is_not_taken_for_queues():
    run = simulate(two_branches("15ms"), {"links.*.jitter": "10ms", "duration": "20s"})
    assert run.phases[0].worst_error < 0.1
