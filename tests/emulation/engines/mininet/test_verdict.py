import pytest

from emulation.engines.interface import LinkSample
from emulation.engines.mininet import load, load_warning
from emulation.engines.mininet.verdict import Health, Judge
from hostapps.agent import LinkCounters
from tests.emulation.engines.mininet.fixed_rate import UNICAST, deploy, link, session


def judge(**keys):
    return Judge(deploy([link("a", "b", 8)], [session("a", "b")], duration="10s", **keys), 2, 1514)


def judged(node, at_s, **incident):
    """A process that handles 1,000 packets a second, with one incident in the second to `at_s`."""
    verdict = judge()
    for time_s in range(-1, 11):
        totals = incident if time_s >= at_s else {}
        verdict.health(
            time_s, node and f"node {node!r}", Health(packets=1000 * (time_s + 2), **totals)
        )
    return verdict


def test_a_hiccup_is_no_fault():
    assert judged("a", 8, behind_s=0.1, dropped=10).faults() == []


def test_a_stall_counts_most_where_rates_are_measured():
    assert judged("a", 3, behind_s=0.3).faults() == []
    (fault,) = judged("a", 8, behind_s=0.3, waited_s=0.3).faults()
    assert "node 'a' was over 5 ms behind for 6.0% of the time from 5 to 10 s" in fault
    assert "starved" in fault


def test_a_brief_set_up_is_not_filled_by_one_hiccup():
    verdict = Judge(deploy([link("a", "b")], [session("a", "b")]), 0.01, 1514)
    verdict.health(0, None, Health(behind_s=0.03, packets=1000, late_s=10))
    assert verdict.faults() == []


def test_a_long_stall_in_set_up_is_a_fault():
    (fault,) = judged("a", 0, behind_s=0.8).faults()
    assert "during set-up: the machine paused" in fault


def test_an_agent_that_is_too_slow_is_told_from_a_busy_machine():
    (fault,) = judged("a", 8, behind_s=1, ran_s=4).faults()
    assert "more work than one processor can do" in fault


def test_a_busy_host_is_told_from_other_work_on_the_machine():
    verdict = judged("a", 8, behind_s=0.3, waited_s=0.3)
    for time_s, total_s in ((0, 70.0), (7, 70.0), (8, 70.9), (10, 70.9)):
        verdict.stolen(time_s, total_s)
    assert "the host of this virtual machine took 0.9 s" in verdict.faults()[0]


def test_drops_outside_the_queues_are_a_fault():
    (fault,) = judged("b", 8, dropped=100).faults()
    assert "node 'b' lost 2.0% of its packets" in fault


def test_a_late_delay_line_draws_a_warning_and_then_a_fault():
    assert judged(None, 8, late_s=2).warnings() == []
    slightly = judged(None, 8, late_s=4)
    assert slightly.faults() == []
    assert "0.8 ms too much" in slightly.warnings()[0]
    assert "2.0 ms too much" in judged(None, 8, late_s=10).faults()[0]


def link_faults(sent_share, backlog_bytes, **keys):
    verdict = judge(**keys)
    for step in range(101):
        counters = LinkCounters(round(step * 100_000 * sent_share), backlog_bytes, 0)
        verdict.link_samples(step / 10, [LinkSample(("a", "b"), counters)])
    return verdict.faults()


def test_a_backlogged_link_must_keep_its_rate():
    assert link_faults(1.0, 150_000) == []
    (fault,) = link_faults(0.9, 150_000)
    assert "from 'a' to 'b' fell 8.5% short" in fault


def test_a_link_that_may_have_run_dry_owes_nothing():
    assert link_faults(0.5, 3000) == []


def test_a_link_is_held_to_its_present_capacity():
    assert link_faults(0.5, 150_000, events=[{"at": 0, "link": ["a", "b"], "capacity": 4}]) == []


@pytest.mark.parametrize(
    ("delivery", "packet_hops"), [("overlay", "6,000"), ("multirate", "5,000")]
)
def test_a_run_that_asks_too_much_is_warned(monkeypatch, delivery, packet_hops):
    links = [link("a", "r", 100), link("r", "b", 100), link("r", "c", 100)]
    deployment = deploy(links, [session("a", "b", "c", delivery=delivery)], UNICAST)
    phases = [(deployment.timeline.snapshot(0), {("a", "b"): 12.0, ("a", "c"): 24.0})]
    monkeypatch.setattr(load, "packet_hop_limit", lambda: 6000)
    assert load_warning(deployment, phases) is None
    monkeypatch.setattr(load, "packet_hop_limit", lambda: 4000)
    assert f"about {packet_hops} packet-hops" in load_warning(deployment, phases)
