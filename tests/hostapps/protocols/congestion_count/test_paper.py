"""`congestion-count` under `tuning: paper`, against the paper's equations."""

import math
from itertools import pairwise

import pytest

import emulation
from tests.hostapps.multicast.plain import link, session
from tests.hostapps.protocols.congestion_count.cases import fork, scenario
from tests.support import simulate


def first_requests(count, **options):
    """The first requests of one receiver on an idle link. Its steps are slow enough to sample."""
    options = {"tuning": "paper", "interval": "0.5s", **options}
    sessions = [session("s", {"host": "h", "utility": "log1p"})]
    run = simulate(scenario([link("s", "h", 100)], sessions, count / 2 + 0.5, options))
    return [rate for _, rate in run.series["requested_mbps", "s", "h", None]][:count]


def test_without_penalties_a_rate_climbs_by_equation_6():
    assert first_requests(3) == pytest.approx([0.15, 0.15 + 0.15 / 1.15, 0.397582], rel=1e-5)


def test_diminishing_steps():
    rates = [0, *first_requests(4, step=1, step_decay=0.5)]
    steps = [(after - before) * (1 + before) for before, after in pairwise(rates)]
    assert steps == pytest.approx([1 / math.sqrt(n) for n in (1, 2, 3, 4)])


def penalties(**options):
    """What receivers hear when all four links are always congested and rates are fixed."""
    links = [link("s", "q", 4), link("q", "r", 4), link("r", "fast", 4), link("r", "slow", 4)]
    receivers = [{"host": "fast", "max": 3}, {"host": "slow", "max": 2}]
    options = {"tuning": "paper", "penalty_scale": 1e-9, "step": 30, "interval": "1s", **options}
    run = simulate(
        scenario(links, [session("s", *receivers)], 4, options, utilization=0.2, packet_size=300)
    )
    return [run.nodes[host].host.receivers[1].penalty for host in ("fast", "slow")]


@pytest.mark.parametrize("load", ["measured", "reported"])
def test_only_the_fastest_child_pays_for_the_links_above_a_junction(load):
    assert penalties(load=load) == [3, 1]


def test_marks_tell_the_same_penalties_up_to_the_cap_of_equation_12():
    assert penalties(feedback="ecn") == pytest.approx([3, 1], rel=0.2)
    assert penalties(feedback="ecn", mark_probability=0.9999, max_path_links=7)[0] == 7


@pytest.mark.parametrize("load", ["measured", "reported"])
def test_a_small_step_comes_close_to_the_optimum(load):
    options = {"tuning": "paper", "step": 0.03, "penalty_scale": 2.5, "load": load}
    run = simulate(
        fork(
            receiver={"utility": "log"},
            protocol=options,
            packet_size=500,
            utilization=0.95,
            duration_s=20,
        )
    )
    assert run.phases[0].worst_error < 0.10


def test_reported_layers_are_rounded_down():
    options = {"tuning": "paper", "step": 0.03, "load": "reported"}
    sessions = [session("s", {"host": "h", "utility": "log1p"}, layers=[0.25, 0.25, 0.5, 1])]
    phase = simulate(scenario([link("s", "h", 1.7)], sessions, 12, options)).phases[0]
    assert phase.requested["s", "h"] == pytest.approx(1.7, rel=0.05)
    assert phase.measured["s", "h"] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "lacking"),
    [
        ({"step": 0.03}, "tuning: paper"),
        ({"mark_probability": 0.5}, "tuning: paper and feedback: ecn"),
        ({"max_path_links": 6, "tuning": "paper"}, "feedback: ecn"),
        ({"max_path_links": 6, "tuning": "paper", "feedback": "ecn"}, None),
    ],
)
def test_a_constant_without_effect_draws_a_warning(keys, lacking):
    notes = emulation.check(fork(protocol=keys)).notes
    warning = f"protocol.{next(iter(keys))} has no effect without {lacking}"
    assert notes == ((warning,) if lacking else ())
