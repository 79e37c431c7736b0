"""The pieces of `fair-share`, with literal values."""

import math
from random import Random

import pytest
from pydantic import ValidationError

import emulation
from hostapps import wire
from hostapps.protocols.fair_share.auto import ThresholdEstimator, ThresholdPicker
from hostapps.protocols.fair_share.media import best_stream, fill_layers, streams_within
from hostapps.protocols.fair_share.options import FairShareOptions
from hostapps.protocols.fair_share.packets import Kind, RateRequest, ReplicatedStream, Report
from hostapps.protocols.fair_share.paper import MarkRateEstimator, marking_probability
from hostapps.water_filling import water_level

PAPER = FairShareOptions(tuning="paper", power=20, min_share=1, max_share=16, window=20_000)


@pytest.mark.parametrize(
    ("capacity", "flows", "level"),
    [
        (3.5, [(0, 0.67), (0, 1), (0, 2)], 1.83),  # Example 2.1
        (10, [(0, 1), (0, 2), (0, 5), (0, 7)], 3.5),  # Example 2.2
        (3, [(0, 5), (0, 7)], 1.5),  # No flow is satisfied, which the pseudocode gets wrong.
        (12, [(0, 5), (0, 7)], math.inf),
        (10, [(7, 9), (0, math.inf), (0, 9)], 1.5),
        (5, [(6, 9), (0, 9)], 0),
    ],
)
def test_water_filling(capacity, flows, level):
    assert water_level(capacity, flows) == pytest.approx(level)


def test_marking_spans_one_minus_epsilon_to_one_plus_epsilon():
    for share, phi in ((16, 0.95), (4, 1), (1, 1.05)):
        assert marking_probability(share, PAPER) == pytest.approx(1 - math.exp(-(phi**20)))
    assert marking_probability(0, PAPER) == 1


def published_estimate(shares):
    random, estimator = Random(1), MarkRateEstimator(PAPER)
    probabilities = [marking_probability(share, PAPER) for share in shares]
    for _ in range(PAPER.window):
        estimator.observe(0, any(random.random() < p for p in probabilities))
    return estimator.share_mbps


def test_the_published_estimate_inverts_one_link_but_adds_up_several():
    assert published_estimate([4]) == pytest.approx(4, rel=0.03)
    assert published_estimate([4, 8]) < 2.5


@pytest.mark.parametrize("marked", [False, True])
def test_the_published_estimate_stays_in_range_when_marks_say_nothing(marked):
    estimator = MarkRateEstimator(PAPER)
    for _ in range(1000):
        estimator.observe(0, marked)
    assert estimator.share_mbps == pytest.approx(1 if marked else 16)


@pytest.mark.parametrize("share", [1e-3, 3, 1e5])
@pytest.mark.parametrize("guess", [0.01, 100])
def test_thresholds_find_a_share_at_any_scale(share, guess):
    thresholds, estimator = ThresholdPicker(Random(1)), ThresholdEstimator(guess * share)
    for index in range(200):
        if index % 10 == 0:
            thresholds.adapt_resolution(share, share)
        threshold = thresholds.around(estimator.share_mbps)
        estimator.observe(threshold, share < threshold)
    assert estimator.share_mbps == pytest.approx(share, rel=0.003)


def test_lower_layers_and_streams_come_first():
    assert fill_layers([1, 2, 4], 2.5) == [1, 1.5, 0]
    assert best_stream([1, 2, 4], 6.9) == ((1, 3),)
    assert best_stream([1, 2, 4], 0.9) == ()
    assert streams_within(((0, 1), (1, 3), (2, 7)), 10) == ((0, 1), (1, 3))


def test_a_subscription_has_the_bytes_of_its_scapy_layers():
    request = RateRequest(1.5, 0.5, math.inf, ((2, 1.5),))
    layers = wire.Header(kind=Kind.SUBSCRIPTION, session=7)
    layers /= Report(share=1.5, floor=0.5, demand=math.inf) / ReplicatedStream(layer=2, rate=1.5)
    assert request.pack(Kind.SUBSCRIPTION, 7) == bytes(layers)
    assert RateRequest.unpack(bytes(layers)) == request


@pytest.mark.parametrize("options", [{"min_share": "200Mbit"}, {"interval": "0s"}])
def test_options_that_do_not_fit_are_refused(options):
    with pytest.raises(ValidationError):
        FairShareOptions(**options)


@pytest.mark.parametrize(
    ("key", "value"),
    [("epsilon", 0.1), ("power", 20), ("min_share", 1), ("max_share", 9), ("window", 50)],
)
def test_a_constant_of_the_paper_draws_a_warning_under_auto(key, value):
    def notes(tuning):
        settings = {"protocol.tuning": tuning, f"protocol.{key}": value}
        return emulation.check("nineteen-links", settings=settings).notes

    assert notes("auto") == (f"protocol.{key} has no effect without tuning: paper",)
    assert notes("paper") == ()
