"""The declarations themselves, and the claims that need no packets."""

import math

import numpy as np
import pytest

from emulation.planning.selection import select
from emulation.reproduction.claims import Measured, Solved, at_least, at_most, between, printed
from emulation.reproduction.papers import PAPERS
from tests.benchmarks.reproduce_page import PAGE
from tests.emulation.reproduction.without_runs import judge

CLAIMS = [claim for paper in PAPERS for claim in paper.claims]


@pytest.mark.parametrize("paper", PAPERS, ids=lambda paper: paper.author)
def test_claims_without_packets_come_out_as_recorded(paper):
    cheap = [c for c in paper.claims if not c.ours.seeded]
    rows = [judge(claim) for claim in cheap]
    assert [row for row in rows if row["verdict"] == "UNEXPECTED"] == []
    refuted = {"shapiro": ["Fig. 5, Eq. 44", "Eq. 64"], "sarkar": ["Fig. 1(a)"]}
    refuted["yousefizadeh"] = ["Table II"]
    found = [row["where"] for row in rows if row["verdict"] == "does not hold"]
    assert found == refuted.get(paper.author, [])


def accepts_everything(bounds, number_format):
    """Whether any number of a value is left free. None is negative, and a share ends at 100%.

    An error of 100% is that of a receiver that gets nothing, so it counts as the worst too.
    """
    worst = 1 if "%" in number_format else math.inf
    return bool(np.any(np.less_equal(bounds.low, 0) & np.greater_equal(bounds.high, worst)))


def test_what_accepts_everything():
    assert accepts_everything(at_most(2, ""), "{:.1%}")
    assert accepts_everything(at_least(0, ""), "{:.1f} s")
    assert accepts_everything(between([0, 0], [0.1, 1], ""), "{:.0%}")
    assert not accepts_everything(at_most(2, ""), "{:.1f} s")
    assert not accepts_everything(at_least(0.9, ""), "{:.0%}")


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.where)
def test_no_range_accepts_everything(claim):
    ranges = [claim.paper, *claim.recorded.values()]
    assert [each for each in ranges if accepts_everything(each, claim.number_format)] == []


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
def test_each_experiment_is_a_scenario_that_its_protocol_takes(paper):
    measured = [claim.ours for claim in paper.claims if isinstance(claim.ours, Measured)]
    experiments = {each for ours in measured for each in ours.experiments}
    assert len({each.name for each in experiments}) == len(experiments)
    fixed = [each for each in experiments if not each.seeded]
    assert fixed
    # A random network takes a while to draw, and all of them are made alike.
    drawn = sorted(experiments - set(fixed), key=lambda each: each.name)[:1]
    for each in (experiment.sized_for("mininet") for experiment in fixed + drawn):
        protocol = {"name": paper.protocol, "tuning": "paper", **each.options, **each.constants}
        scenario = each.scenario(each.phase_s, **({"seed": 1} if each.seeded else {}))
        chosen = select(scenario, None, {"protocol": protocol})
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
