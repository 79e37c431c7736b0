from concurrent.futures import ThreadPoolExecutor

import pytest

import emulation
from tests import machine
from tests.hostapps.standalone import rough_path
from tests.hostapps.standalone.own_machines import CAPACITIES_MBPS, PARENTS, observe
from topologies import Link, Receiver, Scenario, Session


def observe_undisturbed():
    """Outside the harness no verdict says that the machine paused, so watch for that here."""
    for _ in machine.attempts():
        with ThreadPoolExecutor() as pool:
            observing = pool.submit(observe)
            if machine.late_share(lambda job=observing: not job.done()) < 0.005:
                return observing.result()
    pytest.fail("the machine disturbed every run")


@pytest.mark.mininet
def test_hosts_started_by_hand_share_fairly_keep_the_base_layer_and_ignore_a_stranger():
    links = [Link(between=(host, "r"), capacity=rate) for host, rate in CAPACITIES_MBPS.items()]
    receivers = [Receiver(host=host, parent=parent) for host, parent in PARENTS.items()]
    scenario = Scenario(links=links, sessions=[Session(name="s", source="h0", receivers=receivers)])
    optimal = {r["host"]: r["optimal_mbps"] for r in emulation.solve(scenario).summary["receivers"]}

    seen = observe_undisturbed()

    assert seen["measured_mbps"] == pytest.approx(optimal | {"h0": 0, "stranger": 0}, rel=0.05)
    assert seen["video_bytes"] > 100_000
    assert seen["intact"] == dict.fromkeys(PARENTS, True)
    assert seen["last"]["stranger"]["parent"] is None
    assert seen["last"]["h0"]["refused"]["not_authentic"] > 0


@pytest.mark.mininet
@pytest.mark.untimed
def test_datagrams_cross_a_small_mtu_and_silent_routers_and_flow_again_after_a_restart():
    seen = rough_path.observe()
    assert seen["running"] == ["a", "b", "s"]
    assert None not in (seen["start_s"], seen["restart_s"])
