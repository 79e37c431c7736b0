"""What hosts find out about routes and links, and what that costs."""

import pytest

from tests.hostapps.protocols.overlay_price.cases import first_probes, random_overlay
from tests.support import simulate
from topologies import load

BRIEF = {"duration": "0.2s"}


def test_the_papers_example_with_its_hidden_links():
    assert first_probes(simulate("five-flows", BRIEF)) == {
        ("h0", "r1"): (pytest.approx(6, rel=0.01), True),
        ("r1", "h1"): (pytest.approx(3, rel=0.01), True),
        ("r1", "h2"): (pytest.approx(8, rel=0.01), True),
        ("r1", "r2"): (pytest.approx(8, rel=0.01), False),  # 15, but only h2's 8 can reach it
        ("r2", "h3"): (pytest.approx(10, rel=0.01), True),  # only full with both directions
        ("r2", "h4"): (pytest.approx(2, rel=0.01), True),
        ("r2", "h5"): (pytest.approx(2, rel=0.01), True),
    }


@pytest.mark.parametrize("seed", range(1, 7))
def test_no_figure_is_wrong_and_every_binding_link_has_one(seed):
    from emulation.optimum import solve_snapshot

    run = simulate(random_overlay(seed, **BRIEF))
    true_mbps = run.deployment.timeline.capacities_mbps(0)
    binding = solve_snapshot(run.phases[0].snapshot, run.phases[0].objective).binding
    probes = first_probes(run)
    assert set(binding) <= probes.keys()
    for channel, (probed_mbps, is_exact) in probes.items():
        assert probed_mbps < 1.03 * true_mbps[channel]
        assert probed_mbps > 0.97 * true_mbps[channel] or not (is_exact or channel in binding)


@pytest.mark.parametrize("scale", [0.05, 100])
def test_probing_needs_no_hint_of_the_scale(scale):
    links = load("five-flows").links
    rates = {f"links.{n}.capacity": link.capacity_mbps * scale for n, link in enumerate(links)}
    limits = {"defaults.receiver.min": 0, "defaults.receiver.max": None, "fluid": False}
    probes = first_probes(simulate("five-flows", {**rates, **limits, **BRIEF}))
    assert probes["h0", "r1"] == (pytest.approx(6 * scale, rel=0.03), True)


def test_traced_routes_are_the_true_ones():
    run = simulate(random_overlay(4, **BRIEF))
    addresses = run.deployment.addresses
    for flow in run.phases[0].snapshot.flows:
        path = run.nodes[flow.sender].host._prober.paths[addresses[flow.receiver.host]]
        assert path.nodes == [addresses[node] for node in flow.route[1:]]


def test_probes_beside_a_stream_take_under_one_percent_of_the_link():
    settings = {"sessions.0.receivers": [{"host": "h4"}], "duration": "60s"}
    counts = simulate("five-flows", settings).outcome.counts
    assert counts["link_measurements"] > 5
    assert counts["probe_bytes"] * 8 / 60 < 0.01 * 2e6
