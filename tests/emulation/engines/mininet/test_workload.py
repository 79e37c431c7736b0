"""Many nodes in few processes."""

import os

import pytest

from emulation.engines.mininet import workload
from emulation.errors import RunError
from hostapps.agent import Protocol
from tests.emulation.engines.mininet import fixed_rate as fixed

HOSTS = [f"h{number}" for number in range(30)]


@pytest.fixture(autouse=True)
def _two_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})


def star(protocol=fixed.UNICAST, delivery="overlay", **keys):
    links = [fixed.link("s", "r", 20), *(fixed.link("r", host, 1) for host in HOSTS)]
    sessions = [fixed.session("s", *HOSTS, delivery=delivery)]
    return fixed.deploy(links, sessions, protocol, 0.24, packet_size=500, **keys)


def test_the_server_and_nodes_that_crash_have_processes_of_their_own():
    deployment = star(events=[{"at": "0.5s", "crash": "h7"}])
    server, crashing, *shared = workload.plan_workload(deployment, False).processes
    assert (server, crashing) == (("s",), ("h7",))
    assert sorted(map(len, shared)) == [14, 15]
    assert {*server, *crashing, *shared[0], *shared[1]} == set(deployment.plans)


@pytest.mark.mininet
@pytest.mark.parametrize(
    ("protocol", "delivery"), [(fixed.UNICAST, "overlay"), (fixed.MULTICAST, "multirate")]
)
def test_nodes_that_share_a_process_each_keep_to_their_own_links(protocol, delivery):
    cut = [{"at": 0, "link": ["r", "h3"], "capacity": 0}]
    run = fixed.record_valid(star(protocol, delivery, duration="2s", events=cut))
    assert run.outcome.facts["processes"] == 3
    rates_mbps = {host: run.received_mbps(host, 0.5, 2) for host in HOSTS}
    assert rates_mbps == pytest.approx(dict.fromkeys(HOSTS, 0.24) | {"h3": 0}, rel=0.05)


def test_only_much_unicast_in_real_time_needs_several_processes_in_the_delay_line():
    def processes(capacity, has_other_traffic=False, slowdown=1):
        links = [fixed.link("a", "r", capacity), fixed.link("r", "b", capacity)]
        deployment = fixed.deploy(links, [fixed.session("a", "b")])
        return workload.plan_workload(deployment, has_other_traffic, slowdown).line_processes

    assert processes(10_000) == processes(1000) == 2
    assert processes(100) == processes(1000, slowdown=4) == processes(1000, True) == 1


@pytest.mark.mininet
def test_links_in_different_processes_of_the_delay_line_keep_their_effects(monkeypatch):
    monkeypatch.setattr(workload, "_FRAMES_PER_LINE_PROCESS", 1)
    links = [fixed.link("a", "r", 4, aqm="red"), fixed.link("r", "b", 2, aqm="red", queue=5)]
    deployment = fixed.deploy(links, [fixed.session("a", "b")], rate=3, packet_size=500)
    assert workload.plan_workload(deployment, False).line_shares == {("r", "b"): 1}
    run = fixed.record_valid(deployment)
    assert run.received_mbps("b", 0.3, 1) == pytest.approx(2, rel=0.05)
    sent_mbit = [run.links[hop][-1][1].sent_bytes * 8e-6 for hop in (("a", "r"), ("r", "b"))]
    assert sent_mbit == pytest.approx([3, 2], rel=0.05)


class OneFails(fixed.FixedHost):
    def join(self, subscription, now):
        if self.config.address & 0xFF == 2 + HOSTS.index("h17"):
            self.io.call_at(now + 0.1, lambda now: 1 / 0)


@pytest.mark.mininet
@pytest.mark.untimed
def test_the_node_that_fails_in_a_shared_process_is_named():
    protocol = Protocol("trial", "", ("overlay",), OneFails, None, fixed.RateOptions)
    with pytest.raises(RunError, match=r"(?s)^node 'h17' failed.*ZeroDivisionError"):
        fixed.record(star(protocol, duration="600s"))
