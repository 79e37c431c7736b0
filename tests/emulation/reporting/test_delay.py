"""Delay, loss, layers and unserved members, wherever results are shown."""

import numpy as np
import pytest

import emulation
from emulation.reporting.charts.chart import DelayPoint
from emulation.reporting.charts.delay import delay_charts, receiver_points
from emulation.reporting.charts.history import History
from emulation.reporting.figures.delay import delay_figure
from emulation.reporting.pages.comparison import Comparison
from emulation.reporting.scores import worst_scores
from emulation.reporting.text.run import show_run
from emulation.screen import Screen
from hostapps.stamps import Transit
from tests.emulation.reporting.cases import RELEASED_RUN
from tests.emulation.results.scripted import run_script, star, steady


@pytest.fixture
def printed(capsys):
    """The lines of a summary in a terminal of 80 columns, with single spaces."""

    def lines(summary):
        screen = Screen()
        screen.console.width = 80
        show_run(summary, screen)
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return lines


def worsening(script):
    """From 2 s on, `a` has 50 ms for 10, and loses a fifth of its frames."""
    for time_s, megabits in {0: 0, 2: 4, 4: 6}.items():
        script.report(time_s, "received_bytes", megabits * 125_000, host="a", node="a")
    times_s = np.arange(0.05, 4, 0.1)
    script.sink.transits(
        "a", [Transit(t, 1, *((0.01, 4, 0) if t < 2 else (0.05, 4, 1))) for t in times_s]
    )


def test_a_flood_shows_in_the_headline_and_its_warnings_stand_apart(flooded, printed):
    lines = printed(
        flooded.summary | {"warnings": ["a busy machine", *flooded.summary["warnings"]]}
    )
    (row,) = flooded.summary["phases"][0]["receivers"]
    assert lines[0].endswith(f"At worst, p95 delay is 325 ms and loss is {row['loss']:.1%}.")
    assert lines[1] == "warning: a busy machine"
    start = lines.index("Warnings on the protocol, not on the machine")
    kinds = [line.partition(":")[0] for line in lines[start + 1 : start + 4]]
    assert kinds == ["lasting loss", "standing queue", ""]
    assert lines[-1].startswith("r -> a 300 ms 4")


def test_rounding_to_layers_is_no_error_in_the_headline_but_more_than_that_is(printed):
    scenario = star(["a"], session={"layers": [0.8] * 4})
    for rate_mbps, error in ((1.6, "0.0%"), (1.2, "20.0%")):
        run = run_script(scenario, lambda script, rate=rate_mbps: steady(script, rate))
        assert f"is {error} from its optimum, apart from rounding" in printed(run.summary)[0]
        assert run.summary["worst_error"] == pytest.approx(1 - rate_mbps / 2)


def test_unserved_members_are_listed_once_for_all_their_phases(printed):
    events = [{"at": "0s", "link": ["source", "a"], "capacity": 0}, {"at": "2s", "crash": "b"}]
    lines = printed(run_script(star(events=events), steady).summary)
    assert lines[1].startswith("Unserved: a, b ")
    assert lines[-2:] == [
        "s a 0 to 4 s the link from 'source' to 'a' has failed",
        "s b 2 to 4 s it has crashed",
    ]
    nobody = run_script(star(["a"], events=events[:1]), steady)
    assert printed(nobody.summary)[0] == "Valid run. No member could be served."


def test_the_predicted_trees_value_stands_beside_the_members_own(printed):
    summary = run_script(star(), steady).summary
    summary["phases"][0] |= {"optimal_value": 1.5, "predicted_value": 2.5}
    lines = printed(summary)
    assert [lines[-3], lines[-1]] == [
        "phase members' own tree predicted tree",
        "0 to 4 s 1.500 2.500",
    ]


def test_what_was_not_measured_is_not_shown_as_zero(printed):
    summary = emulation.load_run(RELEASED_RUN).summary
    assert printed(summary)[0].endswith("Delay and loss were not measured.")
    assert set(worst_scores(summary["phases"]).values()) == {None}


def test_switches_add_up_over_phases_and_a_failed_links_drops_do_not_count():
    def phase(switches, wait_ms, dropped):
        receiver = {"session": "s", "host": "a", "error": 0, "layer_switches": switches}
        link = {"link_from": "s", "link_to": "a", "queue_p95_ms": wait_ms, "dropped_share": dropped}
        return {"receivers": [receiver], "links": [link]}

    scores = worst_scores([phase(2, 7, 0.1), phase(3, None, 1)])
    assert (scores["worst_layer_switches"], scores["worst_dropped_share"]) == (5, 0.1)


def test_delay_and_loss_are_charted_through_time_and_against_throughput():
    run = run_script(
        star(["a"], events=[{"at": "2s", "link": ["source", "a"], "capacity": 1}]), worsening
    )
    history = History(run)
    comparison = Comparison({"old": emulation.load_run(RELEASED_RUN), "new": run})
    for charts in (delay_charts(history), comparison.delay_charts()):
        curves = [curve for chart in charts for curve in chart.curves]
        values = [np.interp(t, history.times_s, c.values) for c in curves for t in (1.9, 2.1)]
        assert values == pytest.approx([10, 50, 0, 20])
    for (point,) in (receiver_points(history), comparison.delay_points()):
        assert point[1:4] == pytest.approx((1.5, 50, 50))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("count", "series"), [(3, 3), (16, 2), (200, 1)])
def test_every_point_is_drawn_with_its_spread_and_less_delay_is_to_the_right(count, series):
    points = [DelayPoint(f"h{n}", 2, n + 1, n + 5, group=str(n // 8)) for n in range(count)]
    figure = delay_figure(points, "rate", 3.4)
    (axes,) = figure.axes
    spreads = [tuple(line[:, 0]) for lines in axes.collections for line in lines.get_segments()]
    assert spreads == [(point.p50_ms, point.p95_ms) for point in points]
    assert axes.xaxis_inverted()
    assert len(figure.legends[0].get_texts()) == series


def test_the_figures_and_the_json_have_delay_and_loss(flooded, tmp_path):
    report = emulation.report([flooded, RELEASED_RUN], out=tmp_path, formats="svg")
    names = {"compared-throughput-delay", "compared-highest-delay", "compared-highest-loss"}
    assert {path.stem for path in report.figures} >= names
    delays_ms = [run["worst_delay_p95_ms"] for run in report.summary["runs"]]
    assert delays_ms == [pytest.approx(325, abs=1), None]
