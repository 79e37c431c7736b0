"""Runs that are changed from Python as they go on."""

import pytest

import faircast
from emulation.api import steering
from faircast import Event, InputError, RunError, Scenario
from tests import machine
from tests.docs import python_blocks
from tests.emulation.engines.mininet import tools


def fork(**keys):
    """Two members of one session, and one of another, behind a link of 1.2 Mbit/s."""
    links = [{"between": pair} for pair in (("s", "a"), ("b", "h1"), ("b", "h2"), ("b", "h3"))]
    sessions = [
        {"name": name, "source": "s", "delivery": "multirate", "receivers": receivers}
        for name, receivers in (("video", ["h1", "h2"]), ("file", [{"host": "h3", "min": 0.1}]))
    ]
    usual = {
        "defaults": {"link": {"capacity": 3, "delay": "1ms"}},
        "links": [*links, {"between": ("a", "b"), "capacity": 1.2}],
        "sessions": sessions,
        "protocol": "congestion-count",
        "duration": "2s",
    }
    return Scenario(**usual | keys)


def live(scenario, **arguments):
    return faircast.live(scenario, **{"engine": "sim", "plot": False} | arguments)


def repeated(run):
    return faircast.run(run.folder / "scenario.yaml", engine="sim", plot=False)


def test_each_change_starts_a_phase_with_its_own_optimum_and_the_saved_scenario_repeats_it():
    with live(fork()) as run:
        run.wait("6s")
        assert run.rates()["measured_mbps"].tolist() == pytest.approx([0.8, 0.8, 0.4], rel=0.05)
        run.change(leave="h2")
        run.wait(6)
        assert run.rates()["host"].tolist() == ["h1", "h3"]
        price = run.prices().query("link_from == 'a'")["value"].item()
        assert price == pytest.approx(1 / 0.6, rel=0.1)
        run.change(join="h2", session="video")
        run.change(link=("a", "b"), capacity="1.8Mbit")
        run.wait(8)
        assert run.change(crash="h3") == Event(at="20s", crash="h3")
        run.wait(12)
    rows = run.result.receivers
    assert run.time_s == run.result.scenario.duration_s == 32
    assert rows["start_s"].unique().tolist() == [0, 6, 12, 20]
    optima = [0.8, 0.8, 0.4, 0.6, 0.6, 1.2, 1.2, 0.6, 1.8, 1.8]
    assert rows["optimal_mbps"].tolist() == pytest.approx(optima, rel=1e-4)
    assert rows["measured_mbps"].tolist() == pytest.approx(optima, rel=0.03)
    again = repeated(run.result).receivers
    assert again["measured_mbps"].tolist() == pytest.approx(rows["measured_mbps"], rel=0.03)


def test_changed_links_repeat_exactly_beside_the_scenarios_own_events():
    own = [Event(at="3s", link=("b", "h1"), loss="2%"), Event(at="9s", crash="h1")]
    with live(fork(events=own)) as run:
        run.wait(1)
        run.change(link=("b", "h1"), delay="30ms")
        run.change(link=("b", "h3"), capacity=0)
        run.wait(1)
        run.change(link=("b", "h3"), capacity=3)
        run.wait(2)
    rows = run.result.receivers
    assert rows.query("host == 'h1'")["delay_p50_ms"].iloc[-1] > 30
    assert rows.query("host == 'h3'")["loss"].iloc[1] < 0.2, "the outage is not this phase's loss"
    assert run.result.unserved["host"].tolist() == ["h3"]
    assert repeated(run.result).receivers.equals(rows)


def test_a_change_that_cannot_share_an_instant_comes_at_the_next_and_gets_a_second():
    with live(fork(duration="60s")) as run:
        changes = [{"leave": "h1"}, {"leave": "h2"}, {"join": "h1"}]
        assert [run.change(**keys).at_s for keys in changes] == [0.1, 0.1, 0.2]
    assert run.result.summary["duration_s"] == 1.2


def test_a_refused_change_leaves_no_trace():
    refused = [
        ({"link": ("a", "x"), "capacity": 1}, "^link: unknown node 'x'"),
        ({"link": ("a", "b"), "capcity": 1}, "did you mean 'capacity'"),
        ({"link": ("a", "b"), "capacity": "fast"}, "^capacity: cannot read"),
        ({"link": ("a", "b"), "capacity": 0.05}, "minimum"),
        ({"link": ("a", "b"), "capacity": 0.5}, "from 30 s on.*minimum"),
        ({"link": ("a", "s"), "capacity": 100}, "'s' can send at most 60Mbit"),
        ({"link": ("a", "b")}, "an event has either"),
        ({"leave": "h1", "at": "5s"}, "at once"),
        ({"join": "h1"}, "cannot join"),
        ({"leave": "h2"}, "cannot leave 'video' at 40 s"),
        ({"leave": "a"}, "no receiver"),
        ({"crash": "idle"}, "runs no agent"),
    ]
    links = [*fork().links, {"between": ("b", "idle")}]
    cross = [{"source": "a", "destination": "b", "rate": 0.45, "start": "30s"}]
    scenario = fork(links=links, cross_traffic=cross, events=[{"at": "40s", "leave": "h2"}])
    with live(scenario) as run:
        run.wait(1)
        for keys, message in refused:
            with pytest.raises(InputError, match=message):
                run.change(**keys)
        for time in ("soon", -1, "2h"):
            with pytest.raises(InputError):
                run.wait(time)
        with pytest.raises(InputError, match="need the mininet engine"):
            run.command("h1", ["true"])
        with pytest.raises(RunError, match="only after"):
            assert run.result
    assert run.result.scenario.events == scenario.events
    assert run.time_s == 1
    with pytest.raises(RunError, match="has ended"):
        run.wait(1)


def test_an_exception_keeps_the_samples_and_the_changes(tmp_path):
    def interrupted():
        with live(fork(), out=tmp_path) as run:
            run.wait(3)
            run.change(leave="h1")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="The samples so far are in"):
        interrupted()
    saved = faircast.load_run(tmp_path)
    assert not saved.finished
    assert (saved.scenario.events, saved.scenario.duration_s) == ((Event(at="3s", leave="h1"),), 4)


def test_a_run_that_reaches_its_limit_still_has_its_result(monkeypatch):
    monkeypatch.setattr(steering, "_LIMIT_S", 3.0)
    with live(fork()) as run:
        run.wait(2.5)
        with pytest.raises(InputError, match="about to reach its limit"):
            run.change(leave="h1")
        run.wait(0.5)
        with pytest.raises(RunError, match="reached its limit of 3 s"):
            run.rates()
    assert run.result.summary["duration_s"] == 3


def test_fluid_is_chosen_by_the_given_duration_and_saved_if_the_real_one_would_not():
    links = [{"between": ("s", "h"), "capacity": "10Gbit"}]
    scenario = Scenario(
        links=links, sessions=[{"name": "v", "source": "s", "receivers": ["h"]}], duration="100s"
    )
    with live(scenario) as run:
        run.wait(1)
        run.change(link=("s", "h"), capacity=0)
    assert run.result.summary["engine_facts"]["data"] == "fluid"
    assert run.result.scenario.fluid is True
    assert run.result.rates["measured_mbps"].iloc[-1] == 0


def test_the_manuals_example(capsys):
    (example,) = python_blocks("guides/live.md")
    exec(example.replace('engine="sim"', 'engine="sim", plot=False'), {})
    assert "at_s=2.0" in capsys.readouterr().out


@pytest.mark.mininet
def test_on_mininet_nodes_and_links_follow_and_only_unknown_traffic_draws_a_warning():
    tcp = {"source": "h3", "destination": "b", "start": "0.1s"}
    for _ in machine.attempts():
        with live(
            fork(tcp_flows=[tcp], defaults={"link": {"capacity": 3}}), engine="mininet"
        ) as run:
            run.wait(0.6)
            at_s = run.change(link=("s", "a"), delay="15ms").at_s
            run.change(leave="h2")
            run.change(crash="h3")
            with pytest.raises(InputError, match="from 1kbit"):
                run.change(link=("a", "b"), capacity="1bit")
            with pytest.raises(InputError, match="text or a path"):
                run.command("s", ["ping", "-c", 1])
            assert run.command("a", ["sleep", "60"], background=True) == ""
            run.wait(2.1 - at_s)
            output = run.command("s", ["ping", "-c", "3", "-i", "0.02", "{a}"])
        if run.result.valid:
            break
    result = run.result
    assert result.valid
    assert min(tools.round_trips_s(output)) == pytest.approx(0.030, abs=0.003)
    last = result.rates.groupby("host").last()
    assert last["measured_mbps"]["h1"] > last["measured_mbps"]["h2"] == 0
    assert last["time_s"]["h3"] == pytest.approx(result.scenario.events[-1].at_s, abs=0.1)
    tcp_mbps = [[f["measured_mbps"] for f in p["tcp_flows"]] for p in result.summary["phases"]]
    assert tcp_mbps[1][0] > 1
    assert tcp_mbps[-1] == [0]
    assert [command["node"] for command in result.summary["commands"]] == ["a", "s"]
    (warning,) = (w for w in result.summary["warnings"] if "command" in w)
    assert "commands sent between 2 and 3 s: up to 0.0024 Mbit/s" in warning
