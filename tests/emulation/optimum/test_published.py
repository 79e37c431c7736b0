"""The bundled cases against the papers' tables and independently computed optima."""

import json
from pathlib import Path

import pytest

from emulation.optimum import solve_snapshot
from topologies.io.reader import load
from topologies.model.scenario import Choice
from topologies.model.timeline import Timeline

EXPECTED = json.loads((Path(__file__).parents[2] / "expected.json").read_text())


def solve(case, at_s=0, **objective):
    return solve_snapshot(Timeline(load(case)).snapshot(at_s), Choice(**objective))


@pytest.mark.parametrize("entry", EXPECTED, ids=lambda e: f"{e['case']}-{e['objective']}")
def test_expected_rates_and_values(entry):
    options = {"weights": entry["weights"]} if "weights" in entry else {}
    optimum = solve(entry["case"], entry.get("at_s", 0), name=entry["objective"], **options)
    if "mbps" in entry:
        rates = {"/".join(key): rate for key, rate in optimum.rates_mbps.items()}
        assert rates == pytest.approx(entry["mbps"], abs=6e-5)
    if "value" in entry:
        assert optimum.value == pytest.approx(entry["value"], abs=6e-5)


def test_five_flows_has_the_papers_utilities_and_prices():
    optimum = solve("five-flows")
    assert list(optimum.rates_mbps.values()) == [2.0, 4.0, 4.0, 2.0, 2.0]
    assert optimum.value == pytest.approx(4.852, abs=5e-4)
    priced = {link: price for link, price in optimum.link_prices.items() if price}
    assert priced == pytest.approx({("h0", "r1"): 0.5, ("r2", "h4"): 0.5, ("r2", "h5"): 0.5})
    assert set(optimum.binding) == {*priced, ("r1", "h2")}
    assert list(optimum.relay_prices.values()) == pytest.approx([0, 0, 0.25, 0, 0])
    assert solve("five-flows", name="unicast-then-clip").value == pytest.approx(4.682, abs=5e-4)


def test_link_shares_has_the_aggregate_of_table_two():
    assert 22.95 <= solve("nineteen-links", name="link-shares").value < 22.96  # Printed as 22.95.


def test_max_min_names_the_bottlenecks_of_sarkars_figure():
    assert solve("forked-max-min", name="max-min").bottlenecks == {
        ("group", "h1"): ("s", "a"),
        ("group", "h2"): ("b", "h2"),
        ("group", "h3"): ("c", "h3"),
        ("solo", "h4"): ("c", "h4"),
    }
