import re

import pytest

from tests.emulation.results.scripted import run_script, star
from topologies import Scenario


@pytest.fixture
def shown(capsys, monkeypatch):
    """The last table that a run drew, in which `count` receivers get 2 Mbit/s but h3 gets 1."""
    monkeypatch.setattr("emulation.results.progress._REDRAW_EVERY_S", 0)
    for name, value in {"TERM": "xterm", "COLUMNS": "80", "LINES": "12"}.items():
        monkeypatch.setenv(name, value)

    def run(count, *, is_terminal=True, scenario=None):
        monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)

        def write(script):
            script.report(0, "requested_mbps", 2.5)
            for number in range(count):
                script.received(f"h{number}", {0: 0, 2: 0, 3: 1 if number == 3 else 2})
            monkeypatch.setattr("emulation.results.collector._FLUSH_EVERY_S", 0)
            script.sink.link_samples(3, [])

        scenario = scenario or star([f"h{number}" for number in range(count)])
        run_script(scenario, write, progress=True)
        text = re.sub(r"\x1b\[[\d;?]*\w", "", capsys.readouterr().err)
        return text.rpartition("Running")[2].partition("\r")[0].splitlines()

    return run


def test_the_live_table_has_the_last_seconds_rates(shown):
    lines = shown(4)
    assert lines[1].split() == ["Mbit/s", "requested", "measured", "optimal", "error"]
    assert lines[5].split()[:5] == ["h3", "2.500", "1.000", "2.000", "-50.0%"]
    assert lines[6].startswith("3 of 4 within 5%")


def test_of_more_receivers_than_fit_it_shows_the_worst(shown):
    lines = shown(40)
    assert len(lines) < 12
    assert lines[2].startswith("h3 ")


def test_rounding_to_whole_layers_is_no_error(shown):
    hosts = ["h0", "h1", "h2", "h3"]
    lines = shown(4, scenario=star(hosts, 2.5, {"layers": [1, 1, 1]}))
    assert lines[2].split()[2:5] == ["2.000", "2.500", "+0.0%"]
    assert lines[5].split()[2:5] == ["1.000", "2.500", "-40.0%"]


def test_under_a_trace_the_optimum_is_the_current_seconds(shown):
    trace = {"period": "4s", "steps": [["0s", "1Mbit"], ["3s", "4Mbit"]]}
    scenario = Scenario(
        links=[{"between": ["source", "h0"], "trace": trace}],
        sessions=star(["h0"]).sessions,
        duration="4s",
    )
    assert shown(1, scenario=scenario)[2].split()[2:5] == ["2.000", "4.000", "-50.0%"]


def test_nothing_is_drawn_but_in_a_terminal(shown):
    assert shown(4, is_terminal=False) == []
