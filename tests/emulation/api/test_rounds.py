from itertools import islice

import numpy as np
import pytest

import emulation
from emulation.api.lockstep import Lockstep, Overlay, Settling
from hostapps.protocols.overlay_price.pricing import role_makers
from tests.benchmarks.overlay_rounds import fixed_step_rates
from topologies import load
from topologies.generators import random_scenario
from topologies.model.timeline import Timeline


def overlay_of(scenario):
    return Overlay.of(Timeline(scenario).snapshot(0))


def test_five_flows():
    counted = emulation.count_rounds("five-flows")
    assert counted.settled_round <= 40
    assert list(counted.receivers.requested_mbps) == pytest.approx([2, 4, 4, 2, 2], rel=1e-3)
    errors = (counted.rates / [2, 4, 4, 2, 2] - 1).abs().max(axis="columns")
    assert errors[errors > 0.05].index.max() == counted.settled_round - 1


@pytest.mark.parametrize(("step", "rounds"), [(0.0005, 1970), (0.03, 39), (0.05, None)])
def test_the_fixed_step_is_slow_or_swings(step, rounds):
    settings = {"protocol.tuning": "paper", "protocol.step": step}
    assert (
        emulation.count_rounds("five-flows", limit=2000, settings=settings).settled_round == rounds
    )


def test_the_tables_order_is_table_iii_to_the_letter():
    """Every line of the table reads the values of time t, and gives those of t + 1."""
    overlay, step = overlay_of(load("five-flows")), 0.02
    crosses = np.array([[f in flows for f in range(5)] for flows in overlay.link_flows], float)
    relays = np.array([[0, -1, 1, 0, 0], [0, 0, -1, 1, 0], [0, 0, -1, 0, 1]])
    rates, link_prices, relay_prices = np.ones(5), np.zeros(len(crosses)), np.zeros(3)
    settings = {"protocol.tuning": "paper", "protocol.step": step}
    counted = emulation.count_rounds("five-flows", order="table", settings=settings)
    for ours in counted.rates.to_numpy():
        rates, link_prices, relay_prices = (
            1 / np.clip(link_prices @ crosses + relay_prices @ relays, 1 / 35, 1),
            np.maximum(0, link_prices + step * (crosses @ rates - overlay.capacities_mbps)),
            np.maximum(0, relay_prices + step * relays @ rates),
        )
        assert ours == pytest.approx(rates)
    assert (counted.settled_round, counted.summary["order"]) == (105, "table")


def test_a_passing_visit_is_not_settling():
    settling = Settling(limit=1000)
    assert not any(settling.take(error) for error in [0.01] * 99 + [float("nan")] + [0.01] * 101)
    assert settling.take(0.01)
    assert settling.settled_round == 101


def test_links_with_the_same_flows_merge_into_the_narrowest():
    links = [
        {"between": ends, "capacity": mbps} for ends, mbps in [(["a", "r"], 9), (["r", "b"], 4)]
    ]
    sessions = [{"name": "s", "source": "a", "receivers": [{"host": "b"}]}]
    scenario = load("five-flows", {"links": links, "sessions": sessions})
    assert overlay_of(scenario).capacities_mbps == (4,)


def test_delay_and_loss_reach_the_messages():
    def rates(delay, loss):
        settings = {"control_loss": loss}
        return emulation.count_rounds("five-flows", delay=delay, settings=settings).rates[:20]

    assert rates(0, 0.2).equals(rates(0, 0.2))
    assert not rates(0, 0.2).equals(rates(0, 0))
    assert not rates(1, 0).equals(rates(0, 0))


def test_the_benchmarks_fast_fixed_step_is_the_protocols():
    overlays = [overlay_of(load("five-flows")), overlay_of(random_scenario("overlay", 1))]
    locksteps = [Lockstep(overlay, role_makers(0.01)) for overlay in overlays]
    for fast in islice(fixed_step_rates(overlays, 0.01), 100):
        assert list(fast) == pytest.approx([rate for each in locksteps for rate in each.step()])


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        ("two-groups", {}, "has no mode that is counted in rounds"),
        ("five-flows", {"limit": 0}, "--limit"),
        ("five-flows", {"delay": -1}, "--delay"),
        ("five-flows", {"order": "tabel"}, "did you mean 'table'"),
        ("five-flows", {"order": "table"}, "add --set protocol.tuning=paper"),
    ],
)
def test_bad_input(scenario, arguments, message):
    with pytest.raises(emulation.InputError, match=message):
        emulation.count_rounds(scenario, **arguments)
