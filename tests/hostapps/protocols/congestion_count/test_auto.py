"""`congestion-count` under `tuning: auto`: runs against the optimum, then its parts."""

from statistics import median

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hostapps.protocols.congestion_count.auto.junction import split_price
from hostapps.protocols.congestion_count.auto.timing import age_s, echo_us
from tests.hostapps.multicast.plain import link, session
from tests.hostapps.protocols.congestion_count.cases import fork, scenario
from tests.support import simulate
from topologies.generators import random_scenario


def worst_error(run):
    return max(phase.worst_error for phase in run.phases)


def test_two_groups():
    assert worst_error(simulate("two-groups", {"duration": "12s", "packet_size": 1000})) < 0.05


def test_a_random_scenario():
    settings = {"protocol.name": "congestion-count", "duration": "8s"}
    assert worst_error(simulate(random_scenario("multirate", 1), settings)) < 0.05


FORKS = {
    "log": {},
    "log1p": {"receiver": {"utility": "log1p"}},
    "steep": {"receiver": {"utility": "alpha-fair", "alpha": 6}},
    "flat": {"receiver": {"utility": "alpha-fair", "alpha": 0.5}},
    "tiny weights": {"receiver": {"weight": 1e-6}},
    "huge weights": {"receiver": {"weight": 1e9}},
    "slow": {"scale": 0.1, "packet_size": 150},
    "fast": {"scale": 10, "packet_size": 9000},
    "capped": {"receiver": {"max": 1.8}},
    "reported load": {"protocol": {"load": "reported"}},
    "lost messages": {"control_loss": "10%"},
    "cross traffic": {"cross_traffic": [{"source": "s", "destination": "b", "rate": 1}]},
}


@pytest.mark.parametrize("case", FORKS)
def test_no_case_needs_a_constant(case):
    assert worst_error(simulate(fork(**FORKS[case]))) < 0.05


def test_ecn_alone_carries_the_penalty():
    run = simulate(fork(protocol={"feedback": "ecn"}, packet_size=600, duration_s=16))
    assert worst_error(run) < 0.10


def test_ecn_follows_a_cut_to_an_eighth_that_leaves_a_session_17_packets_a_second():
    links = [link("s", "r", 8, delay="60ms"), link("r", "a", 10, delay="20ms")]
    links.append(link("r", "b", 3, delay="20ms"))
    sessions = [
        session("s", {"host": "a", "weight": 4}, "b"),
        session("s", "a", {"host": "b", "weight": 0.25}, name="light"),
    ]
    events = [{"at": "8s", "link": ["s", "r"], "capacity": 1}]
    cut = scenario(links, sessions, 28, {"feedback": "ecn"}, events=events)
    # So few marks make a noisy price: about one seed in twenty is over 5% off.
    errors = [simulate(cut, {"seed": seed}).phases[1].worst_error for seed in (1, 2, 3)]
    assert median(errors) < 0.05


def test_a_minimum_is_kept_against_a_heavier_rival():
    sessions = [
        session("s", {"host": "h", "min": 1.2}),
        session("s", {"host": "h", "weight": 9}, name="t"),
    ]
    run = simulate(scenario([link("s", "h", 2)], sessions))
    assert list(run.phases[0].measured.values()) == pytest.approx([1.2, 0.8], rel=0.05)


def test_both_ends_of_a_shared_link_come_to_one_price():
    # The late session finds the other end's price already high.
    sessions = [session("a", "b"), session("b", {"host": "a", "weight": 2, "join": "4s"})]
    run = simulate(scenario([link("a", "b", 3, duplex="shared")], sessions, 16))
    assert list(run.phases[1].measured.values()) == pytest.approx([1, 2], rel=0.05)


def test_rates_follow_joins_leaves_and_capacity_events():
    members = [{"host": "a", "leave": "20s"}, {"host": "b", "join": "10s"}]
    links = [link("s", "r", 2), link("r", "a", 4), link("r", "b", 4)]
    sessions = [session("s", *members), session("s", "a", name="rival")]
    events = [{"at": f"{t}s", "link": ["s", "r"], "capacity": c} for t, c in ((10, 3), (20, 1.5))]
    assert worst_error(simulate(scenario(links, sessions, 30, events=events))) < 0.05


def test_the_others_take_over_from_a_crashed_receiver():
    run = simulate(fork(events=[{"at": "4s", "crash": "b"}], duration_s=16))
    assert run.phases[1].worst_error < 0.05


@pytest.mark.parametrize(
    "layers", [[0.25] * 12, [0.25, 0.25, 0.5, 1, 2]], ids=["uniform", "geometric"]
)
def test_layered_rates_stay_between_the_levels_around_the_optimum(layers):
    phase = simulate(fork(layers=layers, utilization=0.9)).phases[0]
    below, above = (1.75, 2) if layers[-1] == 0.25 else (1, 2)
    assert phase.optimal["tree", "a"] == pytest.approx(1.8, rel=1e-3)
    assert 0.98 * below < phase.measured["tree", "a"] < 1.02 * above
    assert 0.25 <= phase.measured["tree", "c"] <= 0.5


positive = st.floats(1e-3, 1e3)


@given(positive, st.lists(st.tuples(positive, positive, st.floats(0, 1)), min_size=1, max_size=6))
def test_a_junction_passes_on_exactly_the_price_that_it_was_charged(price, children):
    payments = split_price(price, *zip(*children, strict=True))
    assert min(payments) >= 0
    assert sum(payments) == pytest.approx(price, rel=1e-6)


def test_payment_moves_to_the_faster_child_and_stops_there():
    assert split_price(2, [1, 1], [1, 1], [1, 0.8]) == pytest.approx([1.1, 0.9])
    assert split_price(2, [2, 0], [1, 1], [1, 0.8]) == pytest.approx([2, 0])


def test_an_echo_survives_the_wrap_of_the_clock():
    assert age_s(echo_us(1000, 0.25), 2**32 + 1000) == pytest.approx(0.25)
