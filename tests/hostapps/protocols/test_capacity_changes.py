"""The multirate protocols follow a link that is cut and widens again, at a wide-area delay."""

import pytest

from tests.hostapps.multicast.plain import link, session
from tests.support import simulate
from topologies.model.scenario import Scenario


def run_changes(protocol, capacities_mbps, sessions, **keys):
    """Each capacity lasts 10 s, so a phase is measured from 5 s after its change."""
    first, *later = capacities_mbps
    events = [
        {"at": f"{10 * n}s", "link": ["s", "h"], "capacity": capacity}
        for n, capacity in enumerate(later, 1)
    ]
    scenario = Scenario(
        links=[link("s", "h", first, **keys)],
        sessions=[session("s", "h", name=f"flow{n}") for n in range(sessions)],
        protocol=protocol,
        events=events,
        duration=f"{10 * len(capacities_mbps)}s",
    )
    return simulate(scenario)


@pytest.mark.parametrize("protocol", ["congestion-count", "stateless-maxmin"])
def test_requests_follow_a_slow_link_within_5_s(protocol):
    run = run_changes(protocol, [2.5, 0.6, 1], 1, delay="100ms", queue="300ms")
    for phase in run.phases:
        assert phase.requested == pytest.approx(phase.optimal, rel=0.05)
        assert phase.worst_error < 0.05
    assert run.links["s", "h"][-1][1].dropped_packets == 0


def test_capacity_trials_leave_room_in_a_short_queue():
    run = run_changes("stateless-maxmin", [8], 4, delay="20ms", queue=8)
    assert run.links["s", "h"][-1][1].dropped_packets < 20  # Of 6,700.
