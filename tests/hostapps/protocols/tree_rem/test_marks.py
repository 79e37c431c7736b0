import math
from random import Random
from types import SimpleNamespace

import pytest

import emulation
from hostapps.agent import Subscription
from hostapps.protocols.tree_rem import auto, paper
from hostapps.protocols.tree_rem.demand import Demand
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import SourceState
from hostapps.utility import AlphaFair

PAPER = TreeRemOptions(tuning="paper", step=0.1, window=8)
BASE_TWO = SourceState(0, 1.0, price_unit=1 / math.log(2))


def demand(utility, rate_mbps=2.0, **bounds):
    return Demand.of_receiver(Subscription(1, "single-rate", 9, utility, **bounds), rate_mbps)


def test_marking_is_exponential_in_the_price_and_can_be_inverted():
    assert paper.marking_probability(3, BASE_TWO.price_unit) == pytest.approx(7 / 8)
    assert paper.price_from_marks(7 / 8, BASE_TWO.price_unit) == pytest.approx(3)


def test_a_link_price_follows_the_excess_load_and_stays_positive():
    link = paper.LinkPrice(PAPER)
    prices = []
    for load_mbps in (10, 11, 7, 1):
        link.update(SimpleNamespace(data_mbps=load_mbps, available_mbps=8), [])
        prices.append(link.price)
    assert prices == pytest.approx([0.2, 0.5, 0.4, 0])


def test_the_published_estimate_counts_the_last_packets_and_stays_finite():
    estimate = paper.PriceEstimate(PAPER)
    for marked in [False] * 20 + [True] * 6:
        estimate.add(marked, BASE_TWO)
    assert estimate.price == pytest.approx(2)
    for _ in range(8):
        estimate.add(True, BASE_TWO)
    assert estimate.price == pytest.approx(4)


@pytest.mark.parametrize(
    ("options", "receivers", "rate_mbps"),
    [
        ({}, 4, 4.0),
        ({"kappa": 0.25}, 4, 2.0),
        ({"session_utility": "sender"}, 4, 2.0),
        ({"session_utility": "sender", "kappa": 9}, 4, 6.0),
        ({"kappa": 9}, 1, 2.0),
    ],
)
def test_the_rate_is_the_inverse_marginal_of_the_session_utility(options, receivers, rate_mbps):
    total = Demand.total([demand(AlphaFair(2), rate) for rate in (1, 2, 3, 5)[:receivers]])
    session = total.of_session(TreeRemOptions(**options))
    assert paper.session_rate_mbps(session, 0.25) == pytest.approx(rate_mbps)


def test_mixed_utilities_add_up_and_the_tightest_bounds_hold():
    utilities = AlphaFair(1, 3), AlphaFair(2), AlphaFair(1, shift_mbps=1)
    bounds = {"min_mbps": 1}, {"max_mbps": 3}, {"min_mbps": 0.5, "max_mbps": 7}
    total = Demand.total([demand(u, **b) for u, b in zip(utilities, bounds, strict=True)])
    for rate_mbps, tolerance in ((2.0, 1e-12), (2.1, 1e-3)):
        price = sum(utility.marginal(rate_mbps) for utility in utilities)
        assert paper.session_rate_mbps(total, price) == pytest.approx(rate_mbps, rel=tolerance)
    assert [paper.session_rate_mbps(total, price) for price in (0, 1e9)] == [3, 1]


@pytest.mark.parametrize("probability", [0.003, 0.2, 0.5, 0.632, 0.99])
@pytest.mark.parametrize("independent", [False, True])
def test_spaced_marks_are_never_two_packets_off(probability, independent):
    marker, state = auto.Marker(Random(1)), SourceState(0, 1, 1, independent=independent)
    marks = 0
    for packets in range(1, 2000):
        marks += marker.should_mark(probability, state)
        assert abs(marks - probability * packets) < 2


@pytest.mark.parametrize(("links", "probability"), [(2, 0.4), (4, 0.25), (50, 0.02)])
def test_marks_on_equal_parallel_links_combine_as_if_independent(links, probability):
    state, random = SourceState(0, 1, 1, independent=True), Random(1)
    markers = [auto.Marker(random) for _ in range(links)]
    packets = 10_000
    marked = sum(
        sum(m.should_mark(probability, state) for m in markers) > 0 for _ in range(packets)
    )
    assert marked / packets == pytest.approx(1 - (1 - probability) ** links, abs=0.01)


def test_the_estimate_reads_a_price_closely_while_the_base_keeps_changing():
    random = Random(1)
    marker, estimate = auto.Marker(random), auto.PriceEstimate()
    for index in range(1000):
        if index % 10 == 0:
            state = SourceState(0, 1, price_unit=5e-7 * random.uniform(0.9, 1.1), memory_packets=30)
        estimate.add(
            marker.should_mark(paper.marking_probability(5e-7, state.price_unit), state), state
        )
        if index > 150:
            assert estimate.price == pytest.approx(5e-7, rel=0.05)


@pytest.mark.parametrize(
    ("key", "value"), [("step", 1), ("phi", 3), ("window", 9), ("interval", "1s")]
)
def test_a_constant_of_the_paper_draws_a_warning_under_auto(key, value):
    def notes(tuning):
        settings = {"protocol.tuning": tuning, f"protocol.{key}": value}
        return emulation.check("binary-tree-2", settings=settings).notes

    assert notes("auto") == (f"protocol.{key} has no effect without tuning: paper",)
    assert notes("paper") == ()
