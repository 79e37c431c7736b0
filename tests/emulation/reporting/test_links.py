"""Reports on links with two directions, on traces, and on every kind of event."""

import numpy as np
import pytest

import emulation
from emulation.reporting.charts.history import History
from emulation.reporting.charts.links import changes_by_time
from emulation.reporting.charts.network import draw_network
from emulation.reporting.charts.signals import probes_chart
from emulation.reporting.pages.html import as_html
from emulation.reporting.text.run import show_report, show_run
from tests.emulation.reporting.cases import TRACE, link_sample, two_links
from tests.emulation.reporting.test_history import at
from tests.emulation.results.scripted import run_script, star, steady

DOWN, UP = ["source", "a"], ["a", "source"]


def drawing_of(scenario):
    history = History(run_script(scenario, steady))
    return draw_network(history, history.summary["phases"])


def test_each_direction_is_described_as_it_is_in_the_phase():
    link = {"capacity": 8, "delay": "5ms", "jitter": "1ms", "loss": "1%", "loss_burst": 3}
    link |= {"queue": "50ms", "reverse": {"capacity": 1, "aqm": "codel", "ecn": True}}
    event = {"at": "2s", "link": UP, "capacity": 0, "delay": "9ms", "one_way": True}
    (before, plain), (after, _) = drawing_of(two_links(link, [event])).link_states
    common = "1 ms jitter, 1% loss, in bursts of 3, a queue of 50 ms"
    assert after.facts == [
        f"source → a: 8 Mbit/s, full duplex, 5 ms delay, {common}",
        f"a → source: failed, full duplex, 9 ms delay, {common}, CoDel with ECN",
    ]
    assert [text[1:] for text in before.label.split()] == ["8", "1"]
    assert (before.failed_directions, after.failed_directions) == (0, 1)
    assert plain == ("2", ["2 Mbit/s, full duplex, 0 ms delay"], 0)


def test_a_link_that_is_full_in_some_seconds_is_a_bottleneck():
    drawing = drawing_of(two_links({"trace": TRACE}, delivery="single-rate"))
    uses = drawing.states[0].uses
    assert [use.is_bottleneck for use in uses.values()] == [True, True]
    traced = uses["source", "a"]
    assert (traced.load_mbps, traced.available_mbps) == pytest.approx((1.5, 2), rel=1e-4)
    assert drawing.link_states[0][0].label == "~2"


def test_every_kind_of_event_is_put_in_words():
    events = [
        {"at": "1s", "link": UP, "capacity": 0, "one_way": True},
        {"at": "1.5s", "link": DOWN, "delay": "20ms", "jitter": "2ms"},
        {"at": "2s", "link": DOWN, "capacity": 3, "loss": "1%"},
        {"at": "2.5s", "leave": "b"},
        {"at": "3s", "join": "b"},
    ]
    assert changes_by_time(star(events=events)) == {
        1: "a → source fails",
        1.5: "source - a gets 20 ms delay and gets 2 ms jitter",
        2: "source - a becomes 3 Mbit/s and gets 1% loss",
        2.5: "b leaves s",
        3: "b rejoins s",
    }


@pytest.mark.parametrize(
    ("link", "one_way", "capacities_mbps"),
    [
        ({"capacity": 1, "reverse": {"capacity": 8}}, UP, [1, 1]),
        ({"capacity": 1}, DOWN, [1, 4]),
        ({"trace": TRACE}, None, [1, 3]),
    ],
)
def test_link_charts_use_the_directions_capacity_at_the_time(link, one_way, capacities_mbps):
    def write(script):
        steady(script)
        script.report(0, "probed_mbps", 1, link=DOWN)
        for time_s in range(5):
            link_sample(script, time_s, "a", 125_000 * time_s, 1500)

    events = [{"at": "2s", "link": one_way, "capacity": 4, "one_way": True}] if one_way else []
    history = History(run_script(two_links(link, events), write))
    for chart, at_1_mbps in zip(
        [*history.links[:2], probes_chart(history)], (100, 12, 100), strict=True
    ):
        expected = at_1_mbps / np.array(capacities_mbps)
        assert at(history, chart.curves[0], 0.5, 3.5) == pytest.approx(expected)


def test_a_receiver_that_follows_its_trace_is_drawn_on_its_optimum():
    def write(script):
        script.received("a", {0: 0, 1: 1, 2: 4, 3: 5, 4: 8})
        script.received("b", {0: 0, 4: 8})

    history = History(run_script(two_links({"trace": TRACE}), write))
    assert history.percent_of_optimum == pytest.approx(100, rel=1e-4)


def test_a_rate_that_is_right_only_on_average_is_judged_by_its_tracking_error(tmp_path):
    run = run_script(two_links({"trace": TRACE}), steady)
    assert run.summary["worst_error"] == pytest.approx(0, abs=1e-4)
    text = as_html(show_run, run.summary)
    assert "judged by its tracking error: 66.7% for the worst receiver. At worst" in text
    report = emulation.report([run, run_script(star(), steady)], out=tmp_path)
    assert [r["counted_error"] for r in report.summary["runs"]] == pytest.approx(
        [2 / 3, 0], abs=1e-4
    )
    compared = as_html(show_report, report.summary)
    assert "the error is the tracking error" in compared
    assert "never" not in text + compared


def test_phases_in_which_no_stream_crosses_the_trace_are_judged_as_ever():
    run = run_script(two_links({"trace": TRACE}, [{"at": "2s", "leave": "a"}]), steady)
    text = as_html(show_run, run.summary)
    assert (
        "66.7% for the worst receiver. In the phases with no trace, the worst receiver is 0.0%"
        in text
    )
