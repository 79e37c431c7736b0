"""What hosts find out about routes and links, and what that costs."""

import pytest

from emulation.optimum import solve_snapshot
from tests.hostapps.protocols.overlay_price.cases import first_probes, random_overlay
from tests.support import simulate
from topologies import load

BRIEF = {"duration": "0.2s"}


def last_probes(run):
    channel = run.deployment.routes.channel
    return {
        channel(*link): points[-1][1]
        for (metric, _, _, link), points in run.series.items()
        if metric == "probed_mbps"
    }


def test_trains_measure_the_papers_links_that_are_not_hidden():
    assert first_probes(simulate("five-flows", BRIEF)) == {
        ("h0", "r1"): (pytest.approx(6, rel=0.01), True),
        ("r1", "h1"): (pytest.approx(3, rel=0.01), True),
        ("r1", "h2"): (pytest.approx(8, rel=0.01), True),
        ("r2", "h3"): (pytest.approx(10, rel=0.01), True),
        ("r2", "h4"): (pytest.approx(2, rel=0.01), True),
        ("r2", "h5"): (pytest.approx(2, rel=0.01), True),
    }  # Only h2's 8 Mbit/s can reach the 15 of r1-r2.


@pytest.mark.parametrize("seed", range(1, 7))
def test_no_train_gives_a_wrong_figure(seed):
    run = simulate(random_overlay(seed, **BRIEF))
    true_mbps = run.deployment.timeline.capacities_mbps(0)
    probes = first_probes(run)
    assert len(probes) >= 3
    for channel, (probed_mbps, _) in probes.items():
        assert probed_mbps == pytest.approx(true_mbps[channel], rel=0.03)


def test_the_streams_find_the_binding_links_that_trains_cannot_see():
    run = simulate(random_overlay(6, duration="10s"))
    (phase,) = run.phases
    true_mbps = run.deployment.timeline.capacities_mbps(0)
    found = last_probes(run)
    binding = set(solve_snapshot(phase.snapshot, phase.objective).binding)
    assert binding - first_probes(run).keys()
    for link in binding:
        assert found[link] == pytest.approx(true_mbps[link], rel=0.03)


@pytest.mark.parametrize(("scale", "duration"), [(0.05, "30s"), (100, "0.2s")])
def test_probing_needs_no_hint_of_the_scale(scale, duration):
    links = load("five-flows").links
    rates = {f"links.{n}.capacity": link.capacity_mbps * scale for n, link in enumerate(links)}
    limits = {"defaults.receiver.min": 0, "defaults.receiver.max": None, "fluid": False}
    run = simulate("five-flows", {**rates, **limits, "duration": duration})
    assert last_probes(run)["h0", "r1"] == pytest.approx(6 * scale, rel=0.05)


def test_probes_beside_a_stream_take_under_one_percent_of_the_link():
    settings = {"sessions.0.receivers": [{"host": "h4"}], "duration": "60s"}
    counts = simulate("five-flows", settings).outcome.counts
    assert counts["link_measurements"] > 5
    assert counts["probe_bytes"] * 8 / 60 < 0.01 * 2e6
