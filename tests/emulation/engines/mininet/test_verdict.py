import pytest

import faircast
from emulation.engines.interface import LinkSample
from emulation.engines.mininet.verdict import ProcessStats, ValidityMonitor
from hostapps.agent import LinkCounters
from tests.emulation.engines.mininet.fixed_rate import deploy, link, session
from tests.pauses import pauses_in_set_up


def new_monitor(**keys):
    return ValidityMonitor(
        deploy([link("a", "b", 8)], [session("a", "b")], duration="10s", **keys), 2, 1514
    )


def monitor_with_incident(node, at_s, **incident):
    """A process that handles 1,000 packets a second, with one incident in the second to `at_s`."""
    monitor = new_monitor()
    for time_s in range(-1, 11):
        totals = incident if time_s >= at_s else {}
        monitor.process_stats(
            time_s, node and f"node {node!r}", ProcessStats(packets=1000 * (time_s + 2), **totals)
        )
    return monitor


def test_a_hiccup_is_no_fault():
    assert monitor_with_incident("a", 8, behind_s=0.1, dropped=10).faults() == []


def test_a_stall_counts_most_where_rates_are_measured():
    assert monitor_with_incident("a", 3, behind_s=0.3).faults() == []
    (fault,) = monitor_with_incident("a", 8, behind_s=0.3, waited_s=0.3).faults()
    assert "node 'a' was over 5 ms behind for 6.0% of the time from 5 to 10 s" in fault
    assert "starved" in fault


def test_a_brief_set_up_is_not_filled_by_one_hiccup():
    monitor = ValidityMonitor(deploy([link("a", "b")], [session("a", "b")]), 0.01, 1514)
    monitor.process_stats(0, 0, ProcessStats(behind_s=0.03, packets=1000, late_s=10))
    assert monitor.faults() == []


def test_a_long_stall_in_set_up_is_a_fault():
    (fault,) = monitor_with_incident("a", 0, behind_s=0.8).faults()
    assert "during set-up: the machine paused" in fault


def test_an_agent_that_is_too_slow_is_told_from_a_busy_machine():
    (fault,) = monitor_with_incident("a", 8, behind_s=1, ran_s=4).faults()
    assert "more work than one processor can do" in fault


def test_a_busy_host_is_told_from_other_work_on_the_machine():
    monitor = monitor_with_incident("a", 8, behind_s=0.3, waited_s=0.3)
    for time_s, total_s in ((0, 70.0), (7, 70.0), (8, 70.9), (10, 70.9)):
        monitor.steal_time(time_s, total_s)
    assert "the host of this virtual machine took 0.9 s" in monitor.faults()[0]


def test_drops_outside_the_queues_are_a_fault():
    (fault,) = monitor_with_incident("b", 8, dropped=100).faults()
    assert "node 'b' lost 2.0% of its packets" in fault


def test_a_late_delay_line_draws_a_warning_and_then_a_fault():
    assert monitor_with_incident(0, 8, late_s=2).warnings() == []
    slightly = monitor_with_incident(0, 8, late_s=4)
    assert slightly.faults() == []
    assert "0.8 ms too much" in slightly.warnings()[0]
    assert "2.0 ms too much" in monitor_with_incident(0, 8, late_s=10).faults()[0]


def link_faults(sent_share, backlog_bytes, **keys):
    monitor = new_monitor(**keys)
    for step in range(101):
        counters = LinkCounters(round(step * 100_000 * sent_share), backlog_bytes, 0)
        monitor.link_samples(step / 10, [LinkSample(("a", "b"), counters, 0)])
    return monitor.faults()


def test_a_backlogged_link_must_keep_its_rate():
    assert link_faults(1.0, 150_000) == []
    (fault,) = link_faults(0.9, 150_000)
    assert "from 'a' to 'b' fell 8.5% short" in fault


def test_a_link_that_may_have_run_dry_owes_nothing():
    assert link_faults(0.5, 3000) == []


def test_a_link_is_held_to_its_present_capacity():
    assert link_faults(0.5, 150_000, events=[{"at": 0, "link": ["a", "b"], "capacity": 4}]) == []


def test_processor_time_is_judged_by_the_machines_clock_in_a_slowed_run():
    deployment = deploy([link("a", "b")], [session("a", "b")], duration="10s")
    monitor = ValidityMonitor(deployment, 2, 1514, slowdown=10)
    monitor.process_stats(5, "node 'a'", ProcessStats())
    monitor.process_stats(10, "node 'a'", ProcessStats(behind_s=1, ran_s=4, waited_s=8))
    assert "20.0% of the time from 5 to 10 s: it was starved" in monitor.faults()[0]


@pytest.mark.mininet
@pytest.mark.parametrize("seed", [1, 2])
def test_a_run_with_pauses_in_its_set_up_is_accurate_or_not_valid(seed, tmp_path):
    with pauses_in_set_up(tmp_path / "run", seed, mean_gap_s=0.2) as pauses:
        run = faircast.run(
            "five-flows", duration="10s", slowdown=1, out=tmp_path / "run", plot=False
        )
    assert len(pauses) >= 5
    assert not run.valid or run.summary["worst_error"] <= 0.03
