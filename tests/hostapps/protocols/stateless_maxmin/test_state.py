"""What routers keep, and what control costs."""

from collections import deque

import pytest

from hostapps.multicast.membership import REFRESH_S
from tests.hostapps.protocols.stateless_maxmin.networks import line, link, scenario, session
from tests.support import simulate

# The node, and what any multicast router has: its routes and its forwarding table's upkeep.
NOT_CONTROL_STATE = ("io", "config", "options", "table", "_upstream", "_reporter")


def values_held(thing, seen):
    """How many values can be reached from an object; a ring counts as full."""
    if thing is None or isinstance(thing, int | float | str) or callable(thing):
        return 1
    if id(thing) in seen:
        return 0
    seen.add(id(thing))
    if isinstance(thing, deque) and thing.maxlen:
        return thing.maxlen
    if isinstance(thing, dict):
        parts = [*thing, *thing.values()]
    elif isinstance(thing, list | tuple | set | deque | bytes | bytearray):
        parts = thing
    else:
        parts = [getattr(thing, name) for name in getattr(thing, "__slots__", None) or vars(thing)]
    return sum(values_held(part, seen) for part in parts)


def control_state(router):
    return values_held(router, {id(getattr(router, name)) for name in NOT_CONTROL_STATE})


@pytest.mark.parametrize("tuning", ["auto", "paper"])
def test_a_non_junction_keeps_as_much_for_1000_sessions_as_for_10(tuning):
    def routers(count):
        sessions = [session(f"x{i}", "n0", "n2") for i in range(count)]
        run = scenario(line(50, 50, queue=5000), sessions, tuning, duration="300ms")
        result = simulate(run, {"utilization": 0.5})
        assert sum(rate > 0 for rate in result.phases[0].requested.values()) == count
        return result.nodes["n0"].router, result.nodes["n1"].router

    (few_source, few), (many_source, many) = routers(10), routers(1000)
    assert len(many.table.branches) == 1000
    assert control_state(many) == control_state(few)
    assert control_state(many_source) > 10 * control_state(few_source)


def test_feedback_on_a_link_does_not_grow_with_the_receivers_below_it():
    def feedback_bytes(receivers):
        hosts = [f"h{i}" for i in range(receivers)]
        leaves = [link("n1", host, 0.5 + 0.01 * i) for i, host in enumerate(hosts)]
        run = scenario([*line(0.4), *leaves], [session("x", "n0", *hosts)], duration="5s")
        return simulate(run).links["n1", "n0"][-1][1].sent_bytes

    assert 0 < feedback_bytes(32) < 1.25 * feedback_bytes(2)


def test_rate_packets_are_rare_once_rates_have_settled():
    samples = dict(simulate("forked-max-min", {"duration": "10s"}).links["h2", "b"])
    join_bytes_per_s = 46 / REFRESH_S
    assert samples[10.0].sent_bytes - samples[5.0].sent_bytes < 5 * (join_bytes_per_s + 100)


def test_sessions_that_start_together_do_not_flood_the_link():
    sessions = [session(f"x{i}", "n0", "n2") for i in range(50)]
    result = simulate(scenario(line(10, 10, queue=1000), sessions, duration="500ms"))
    offered_bytes = sum(result.links["n0", "n1"][-1][1][:2])
    assert offered_bytes < 1.1 * 0.5 * 10e6 / 8
