import numpy as np
import pytest

from tests.hostapps.multicast.plain import PLAIN, link, run_plain, session
from tests.hostapps.protocols.router_faults import outage, stalling
from tests.support import simulate
from topologies.model.scenario import Scenario


def mean(run, metric, start_s, end_s, ends=("s", "h")):
    series = run.series[metric, None, None, ends]
    return np.mean([value for time_s, value in series if start_s < time_s <= end_s])


def test_cross_traffic_is_told_from_session_data():
    cross = [{"source": "s", "destination": "h", "rate": 2}]
    run = run_plain(
        [link("s", "h", 6)],
        [session("s", "h")],
        3,
        cross_traffic=cross,
        utilization=0.9,
        duration="6s",
    )
    assert mean(run, "data_mbps", 3, 6) == pytest.approx(3, rel=0.01)
    assert mean(run, "available_mbps", 3, 6) == pytest.approx(0.9 * (6 - 2), rel=0.01)


def test_both_ends_of_a_shared_link_see_both_directions():
    sessions = [session("s", "h"), session("h", "s")]
    run = run_plain([link("s", "h", 5, duplex="shared")], sessions, 2, duration="6s")
    for ends in (("s", "h"), ("h", "s")):
        assert mean(run, "data_mbps", 2, 6, ends) == pytest.approx(4, rel=0.01)
        assert mean(run, "cross_mbps", 2, 6, ends) < 0.05


@pytest.mark.parametrize(
    ("before", "after", "rate", "keys"),
    [
        (4, 2, 3.8, {}),
        (4, 3.7, 3.5, {}),
        (4, 4.4, 3.8, {}),
        (2, 30, 1.9, {}),
        (4, 1, 3.8, {"queue": 5}),
        (4, 6, 3.8, {"queue": 5}),
        (1, 2, 0.95, {}),
    ],
)
def test_a_change_of_capacity_is_found(before, after, rate, keys):
    events = [{"at": "2s", "link": ["s", "h"], "capacity": after}]
    links = [link("s", "h", before, **keys)]
    run = run_plain(links, [session("s", "h")], rate, events=events, duration="9s")
    assert mean(run, "capacity_mbps", 0, 2) == before
    assert mean(run, "capacity_mbps", 7, 9) == pytest.approx(after, rel=0.015)


def test_trials_cost_the_data_nothing_and_an_idle_link_has_none():
    busy = run_plain([link("s", "h", 2)], [session("s", "h")], 1.9, duration="12s")
    assert busy.phases[0].measured["s", "h"] == pytest.approx(1.9, rel=0.005)
    assert 0 < busy.outcome.counts["probe_bytes"] < 0.02 * 2 * 125_000 * 12
    idle = run_plain([link("s", "h", 0.3)], [session("s", "h")], 0.15, duration="12s")
    assert "probe_bytes" not in idle.outcome.counts


def capacities(run):
    return [value for _, value in run.series["capacity_mbps", None, None, ("s", "h")]]


@pytest.mark.parametrize("down_s", [0.03, 1, 5])
def test_a_failed_link_leaves_the_estimate_alone(down_s):
    events = [e for at_s in (1.5, 7.5) for e in outage("sh", 2, at_s, at_s + down_s)]
    run = run_plain([link("s", "h", 2)], [session("s", "h")], 2.2, events=events, duration="14s")
    assert set(capacities(run)) == {2}


def test_a_link_that_all_but_stopped_is_soon_found_mended():
    events = [{"at": f"{t}s", "link": ["s", "h"], "capacity": c} for t, c in ((1, 0.1), (12, 2))]
    run = run_plain([link("s", "h", 2)], [session("s", "h")], 0.15, events=events, duration="20s")
    assert min(capacities(run)) == pytest.approx(0.1, rel=0.05)
    assert capacities(run)[-1] == 2


def test_a_deep_cut_of_a_slow_link_is_known_within_half_a_second():
    events = [{"at": "2s", "link": ["s", "h"], "capacity": 0.6}]
    run = run_plain([link("s", "h", 2.5)], [session("s", "h")], 2.4, events=events, duration="5s")
    assert mean(run, "capacity_mbps", 2.5, 2.7) == pytest.approx(0.6, rel=0.1)
    assert mean(run, "capacity_mbps", 4, 5) == pytest.approx(0.6, rel=0.015)


def test_stalls_of_the_machine_are_not_taken_for_a_slower_link():
    stalls = [(1 + 0.09 * index, 0.03) for index in range(30)]
    scenario = Scenario(
        links=[link("s", "h", 6)], sessions=[session("s", "h")], protocol={"rate": 6}, duration="5s"
    )
    assert set(capacities(simulate(scenario, protocol=stalling(PLAIN, stalls)))) == {6}
