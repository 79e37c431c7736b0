import dataclasses
import json
import time

import pytest
from scapy.utils import RawPcapReader

import faircast
from emulation.engines.mininet import (
    Capture,
    choose_pace,
    estimate_load,
    slowdown,
    workload,
)
from emulation.engines.mininet.load import Load
from emulation.engines.mininet.network import tc_commands
from emulation.engines.mininet.network.layout import Layout
from tests.emulation.engines.mininet import fixed_rate as fixed
from tests.emulation.engines.mininet.fixed_rate import MULTICAST, UNICAST, deploy, link, session

LIGHT, HEAVY = Load(1000, 0.1, 0.05), Load(200_000, 6.5, 1)
TCP = [{"source": "h0", "destination": "h2"}]


def pace(
    monkeypatch, load, factor=None, free=(2, 2), duration="20s", user="", capacity=10, quota=9
):
    """The choice on two cores, of which `free` are free at the first and second look."""
    looks = iter(free)
    monkeypatch.setattr(slowdown, "useful_cores", lambda: 2)
    monkeypatch.setattr(slowdown, "quota_cores", lambda: quota)
    monkeypatch.setattr(slowdown, "free_cores", lambda wanted, _: min(wanted, next(looks)))
    deployment = deploy([link("a", "b", capacity)], [session("a", "b")], duration=duration)
    return choose_pace(factor, deployment, load, user)


def test_a_run_that_fits_keeps_real_time(monkeypatch):
    assert pace(monkeypatch, LIGHT) == (1, "", "", "Try `--slowdown 4`")


def test_auto_says_first_how_long_a_heavy_run_will_take(monkeypatch):
    chosen = pace(monkeypatch, HEAVY)
    assert (chosen.slowdown, chosen.warning, chosen.remedy) == (5, "", "Try `--slowdown 12`")
    assert "200,000 packet-hops" in chosen.notice
    assert "20 s will take 100 s" in chosen.notice


def test_auto_slows_down_beside_lasting_work_but_not_for_a_moments(monkeypatch):
    assert pace(monkeypatch, LIGHT, free=(0.2, 0.9)).slowdown == 1
    chosen = pace(monkeypatch, LIGHT, free=(0.2, 0.2))
    assert chosen.slowdown == 5
    assert "busy with other work" in chosen.notice
    assert pace(monkeypatch, HEAVY, free=(1, 1)).slowdown == 10


def test_a_quota_limits_the_load_but_is_not_taken_for_other_work(monkeypatch):
    assert pace(monkeypatch, LIGHT, free=(0.5,), quota=0.5).slowdown == 1
    assert pace(monkeypatch, HEAVY, free=(0.5,), quota=0.5).slowdown == 19


def test_auto_adds_at_most_ten_minutes(monkeypatch):
    assert pace(monkeypatch, HEAVY, duration="150s").slowdown == 5
    chosen = pace(monkeypatch, HEAVY, duration="151s")
    assert (chosen.slowdown, chosen.notice) == (1, "")
    assert "`--slowdown 5` should carry it, in 13 minutes" in chosen.warning


def test_a_given_factor_is_kept_and_warned_of_if_too_low(monkeypatch):
    assert pace(monkeypatch, HEAVY, 50, free=()).warning == ""
    chosen = pace(monkeypatch, HEAVY, 1, free=())
    assert (chosen.slowdown, chosen.remedy) == (1, "Try `--slowdown 5`")
    assert "`--slowdown 5`" in chosen.warning


def test_no_factor_is_chosen_or_advised_that_the_run_cannot_take(monkeypatch):
    for factor, keys in ((1, {"user": "commands"}), (3, {"capacity": 0.007})):
        chosen = pace(monkeypatch, HEAVY, **keys)
        assert chosen.slowdown == factor
        assert "not valid" in chosen.warning
        assert "--slowdown" not in chosen.warning + chosen.remedy


def fork_load(delivery, protocol=UNICAST):
    links = [link("a", "r", 1200), link("r", "b", 100), link("r", "c", 100)]
    deployment = deploy(links, [session("a", "b", "c", delivery=delivery)], protocol)
    rates_mbps = {("a", "b"): 12.0, ("a", "c"): 24.0}
    return estimate_load(deployment, [(deployment.timeline.snapshot(0), rates_mbps)])


def test_multicast_crosses_a_link_once_and_an_overlay_once_for_each_flow():
    assert fork_load("overlay").packet_hops_per_s == pytest.approx(6000)
    assert fork_load("multirate").packet_hops_per_s == pytest.approx(5000)


def test_probing_a_fast_link_needs_a_factor_that_more_cores_do_not_lower():
    assert fork_load("overlay").slowdown_on(2) == 1
    probing = fork_load("overlay", dataclasses.replace(UNICAST, probe_speed=2))
    assert probing.slowdown_on(2) == probing.slowdown_on(4) > 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(({"slowdown": bad}, "from 1 to 1,000") for bad in (0, 0.5, "4x", "nan", True, None, 1e9)),
        ({"engine": "sim"}, "virtual time"),
        ({"settings": {"tcp_flows": TCP}}, "with TCP flows cannot be slowed down"),
        ({"commands": [faircast.Command("h0", ["true"])]}, "with commands cannot be slowed down"),
        ({"settings": {"links.0.capacity": "7kbit"}}, "more than 3"),
    ],
)
def test_a_factor_that_cannot_be_used_is_refused(tmp_path, arguments, cause):
    with pytest.raises(faircast.InputError, match=f"--slowdown.*{cause}"):
        faircast.run("five-flows", out=tmp_path / "run", **{"slowdown": 4, **arguments})
    assert not (tmp_path / "run").exists()


def test_many_runs_refuse_a_factor_before_the_first(tmp_path):
    with pytest.raises(faircast.InputError, match="TCP flows cannot be slowed down"):
        faircast.sweep("five-flows", slowdown=4, settings={"tcp_flows": TCP}, out=tmp_path)
    with pytest.raises(faircast.InputError, match="TCP cannot be slowed down"):
        faircast.evaluate("tree-rem", cases="rfc8867-5.6-1s", slowdown=4, out=tmp_path)
    assert not any(tmp_path.iterdir())


def test_tc_gets_slower_rates_and_longer_delays_but_the_same_sizes():
    deployment = deploy([link("a", "b", 12, delay="5ms", jitter="1ms")], [session("a", "b")])
    real, slowed = (
        " ".join(tc_commands.node_tc(layout, "a") + tc_commands.middle_tc(layout, "netem"))
        for layout in (Layout(deployment), Layout(deployment, slowdown=4))
    )
    expected = real.replace("12000000bit", "3000000bit").replace("5000us 1000us", "20000us 4000us")
    assert slowed == expected
    assert "rate 3000000bit" in slowed
    assert "delay 20000us 4000us" in slowed


def test_a_slowed_run_leaves_shaping_to_tc_once_its_real_load_is_light():
    links = [link(node, "r", 100) for node in "abc"]
    deployment = deploy(links, [session("a", "b", "c", delivery="multirate")], MULTICAST)
    assert workload.plan_workload(deployment, False, 1).has_user_shaper
    assert not workload.plan_workload(deployment, False, 4).has_user_shaper


@pytest.mark.mininet
def test_rates_events_and_captures_are_in_the_scenarios_own_time(tmp_path):
    links = [link("a", "r", 20), link("r", "b", 6, queue=5), link("r", "c", 9, aqm="codel")]
    cut = [{"at": "0.3s", "link": ["r", "b"], "capacity": 3}]
    sessions = [session("a", "b", "c", delivery="multirate")]
    deployment = deploy(links, sessions, MULTICAST, 8, "0.6s", events=cut, packet_size=500)
    capture, began_s = Capture(("r", "c"), tmp_path / "c.pcap"), time.monotonic()
    run = fixed.record_valid(deployment, slowdown=4, captures=[capture])
    assert time.monotonic() - began_s > 4 * 0.6
    spans = (("b", 0.1, 0.3), ("b", 0.4, 0.6), ("c", 0.1, 0.6))
    assert [run.received_mbps(*span) for span in spans] == pytest.approx([6, 3, 8], rel=0.03)
    with RawPcapReader(str(capture.path)) as frames:
        times_s = [at.sec + at.usec / 1e6 for frame, at in frames if len(frame) == 500]
    assert times_s[1100] - times_s[100] == pytest.approx(0.5, rel=0.02)


@pytest.mark.mininet
def test_a_slowed_run_has_the_scenarios_delays_and_states_its_factor(emulate):
    links = [link("a", "r", delay="20ms"), link("r", "b", delay="5ms")]
    scenario = deploy(links, [session("a", "b")], duration="0.5s").scenario
    run = emulate(scenario, protocol=UNICAST, slowdown=3)
    assert run.receivers["delay_p50_ms"].tolist() == pytest.approx([25], abs=0.5)
    assert json.loads((run.folder / "summary.json").read_text())["slowdown"] == 3
    assert "slowed down 3 times" in run._repr_html_()
