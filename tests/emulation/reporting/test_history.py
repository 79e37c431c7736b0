"""What the charts and the drawing of the network hold, on samples whose answer is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emulation
from emulation.reporting.charts.chart import decimated
from emulation.reporting.charts.history import History
from emulation.reporting.charts.network import draw_network
from emulation.reporting.charts.placement import place_nodes
from emulation.reporting.charts.signals import metric_charts
from emulation.reporting.pages.comparison import Comparison
from hostapps.node import Reading
from tests.emulation.reporting.cases import link_sample
from tests.emulation.results.scripted import run_script, star, steady
from topologies import load


def at(history, curve, *times_s):
    """A curve's values at the given times."""
    return np.interp(times_s, history.times_s, curve.values).tolist()


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=1), st.integers(2, 20))
def test_decimation_keeps_the_extremes(values, points):
    kept = decimated(np.array(values), points)
    assert len(kept) <= points
    for extreme in (np.fmin, np.fmax):
        assert extreme.reduce(kept) == pytest.approx(extreme.reduce(values), nan_ok=True)


def test_links_are_measured_against_their_capacity_at_the_time():
    def write(script):
        steady(script)
        for time_s in range(5):
            link_sample(script, time_s, "a", 7000 + 125_000 * time_s, 2500, 3 + 10 * time_s)

    event = {"at": "2s", "link": ["a", "source"], "capacity": 1}
    history = History(run_script(star(events=[event]), write))
    load, queue, drops = (at(history, chart.curves[0], 1, 3.5) for chart in history.links)
    assert [*load, *queue, *drops] == pytest.approx([50, 100, 10, 20, 10, 10])


def test_overhead_adds_up_the_nodes_and_stays_where_it_was_sent():
    def write(script):
        script.received("a", {time_s: time_s for time_s in range(5)})
        for time_s, node, total in [(1, "a", 1000), (1, "b", 500), (4, "a", 3000)]:
            script.sink.node_sample(time_s, node, [Reading("control_bytes", 0, 0, None, total)])

    history = History(run_script(star(), write))
    (control,) = history.overhead().curves
    assert at(history, control, 0.3, 2, 3.7) == pytest.approx([12, 0, 16])


def test_any_metric_is_drawn_until_its_reporter_crashes():
    def write(script):
        script.report(0, "own_marks", 0.5, link=("source", "a"), node="a")
        script.report(3, "own_marks", 0.25, link=("source", "a"), node="b")

    history = History(run_script(star(events=[{"at": "2s", "crash": "a"}]), write))
    (chart,) = metric_charts(history)
    assert (chart.title, [curve.label for curve in chart.curves]) == ("Own marks", ["source → a"])
    expected = [0.5, np.nan, 0.25]
    assert at(history, chart.curves[0], 1, 2.5, 3.5) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("name", ["five-flows", "two-groups", "nineteen-links"])
def test_the_bottlenecks_are_the_solvers(name):
    scenario = load(name, {"protocol": {}, "objective": "utility", "utilization": 0.9})
    history = History(run_script(scenario, lambda script: None))
    (state,) = draw_network(history, history.summary["phases"]).states
    links = emulation.solve(scenario).links.set_index(["link_from", "link_to"])
    assert {ends: use.is_bottleneck for ends, use in state.uses.items()} == dict(links["binding"])


@pytest.mark.parametrize(
    "edges",
    [
        [(0, 1)],
        [(n, (n + 1) % 9) for n in range(9)],
        [(0, 1), (1, 2), (2, 0), (3, 4)],
        [(n, n + 1) for n in range(2000)],
        [(0, n) for n in range(1, 200)],
    ],
)
def test_every_node_has_a_position_of_its_own(edges):
    positions, _ = place_nodes([(str(a), str(b)) for a, b in edges], ["0", "unlinked"])
    assert len(set(positions.values())) == len({node for edge in edges for node in edge})
    assert all(0 <= x <= 1 and 0 <= y <= 1 for x, y in positions.values())


def test_compared_runs_share_an_optimum_only_if_they_agree():
    runs = {str(c): run_script(star(capacity=c), steady) for c in (2, 3)}
    again = {"2": runs["2"], "again": run_script(star(duration="2s"), steady)}
    labels = [[c.label for c in Comparison(r).rates(("s", "a")).curves] for r in (runs, again)]
    assert labels == [["2", "3", "optimal in 2", "optimal in 3"], ["2", "again", "optimal"]]
