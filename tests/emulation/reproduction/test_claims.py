"""The declarations themselves, and the claims that need no packets."""

import math

import numpy as np
import pytest

from emulation.planning.selection import select
from emulation.reproduction.claims import Measured, Solved, at_most, between, printed
from emulation.reproduction.judging import Judge
from emulation.reproduction.papers import PAPERS, cui, cui_overhead
from emulation.screen import Screen
from hostapps.protocols.overlay_price.pricing.paper import Owner
from tests.benchmarks.reproduce_page import PAGE

CLAIMS = [claim for paper in PAPERS for claim in paper.claims]


def judge(claim):
    """The row of a claim that needs no runs."""
    return Judge("", "sim", None, Screen(quiet=True)).row(claim)


@pytest.mark.parametrize("paper", PAPERS, ids=lambda paper: paper.author)
def test_claims_without_packets_come_out_as_recorded(paper):
    cheap = [c for c in paper.claims if not c.ours.seeded]
    rows = [judge(claim) for claim in cheap if claim not in cui_overhead.CLAIMS]
    assert [row for row in rows if row["verdict"] == "UNEXPECTED"] == []
    refuted = {"shapiro": ["Fig. 5, Eq. 44", "Eq. 64"], "sarkar": ["Fig. 1(a)"]}
    refuted["yousefizadeh"] = ["Table II"]
    found = [row["where"] for row in rows if row["verdict"] == "does not hold"]
    assert found == refuted.get(paper.author, [])


def test_an_algorithm_without_relay_prices_contradicts_the_record(monkeypatch):
    monkeypatch.setattr(Owner, "_next_relay_price", lambda *_: 0.0)
    row = judge(cui.CLAIMS[2])
    assert (row["our_figure"], row["verdict"]) == ("never", "UNEXPECTED")
    assert "Under paper, we expected 95 to 105" in row["why"]


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.where)
def test_a_claim_says_why_wherever_it_may_fail(claim):
    expected = claim.expected or claim.paper
    may_fail = np.any(np.less(expected.low, claim.paper.low)) or np.any(
        np.greater(expected.high, claim.paper.high)
    )
    assert may_fail == bool(claim.otherwise)
    if claim.expected_of_auto and isinstance(claim.ours, Measured):
        assert all(each.auto_phase_s for each in claim.ours.experiments)
    assert all(len(each.text) > 15 for each in (claim.expected, claim.expected_of_auto) if each)
    if claim.otherwise and claim.otherwise.verdict == "does not hold":
        assert isinstance(claim.ours, Solved)
        assert not claim.reconstruction


@pytest.mark.parametrize("paper", PAPERS, ids=lambda paper: paper.author)
def test_every_small_experiment_is_a_scenario_that_its_protocol_takes(paper):
    measured = [claim.ours for claim in paper.claims if isinstance(claim.ours, Measured)]
    experiments = {each for ours in measured for each in ours.experiments}
    assert len({each.name for each in experiments}) == len(experiments)
    real = [each.on_mininet or each for each in experiments if not each.only_in_sim]
    assert real
    for each in real:
        protocol = {"name": paper.protocol, "tuning": "paper", **each.options, **each.constants}
        chosen = select(each.scenario(each.phase_s), None, {"protocol": protocol})
        assert chosen.options.tuning == "paper"


def test_a_printed_number_is_good_to_its_last_place():
    assert printed("22.95, 2").contains([22.958, 2])
    assert not printed("22.79").contains([22.771])
    assert not printed("1.583").contains([1.585])
    assert not printed("2").contains([2.1])


@pytest.mark.parametrize("numbers", [[], [math.nan], [0.5, math.inf]])
def test_no_range_holds_what_is_unknown(numbers):
    assert not at_most(1, "").contains(numbers)


def test_a_range_needs_as_many_numbers_as_it_has_bounds():
    assert not between([0, 0], [1, 1], "").contains([0.5])


def test_the_manual_has_every_claim():
    page = PAGE.read_text(encoding="utf-8")
    assert [c.statement for c in CLAIMS if f"| {c.where}: {c.statement} " not in page] == []
