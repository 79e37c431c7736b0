"""Verdicts and values over seeds, on claims whose value on each seed is given."""

import math

import pytest

from emulation.reproduction.claims import Claim, Counted, Solved, at_most, between, differs
from tests.emulation.reproduction.without_runs import judge

RECORDED = {"expected": between(0, 5, "Known."), "otherwise": differs("Ours.")}


def row(values, **keys):
    ours = Solved(lambda seed: values[seed - 1], seeded=True)
    return judge(Claim("Fig. 1", "It is small", at_most(1, "1"), ours, **keys), len(values))


@pytest.mark.parametrize(
    ("values", "held", "verdict"),
    [
        ([1, 1, 1, 1, 1], 5, "holds"),
        ([9, 1, 1, 1, 1], 4, "holds"),
        ([1, 1, 1, 2, 2], 3, "differs here"),
        ([1, 1, 1, 2, 9], 3, "differs here"),
        ([1, 1, 1, 9, math.nan], 3, "UNEXPECTED"),
        ([1, 1, 1, 2], 3, "differs here"),
        ([1] * 8 + [9] * 2, 8, "holds"),
        ([1] * 7 + [9] * 3, 7, "UNEXPECTED"),
        ([9], 0, "UNEXPECTED"),
    ],
)
def test_a_verdict_needs_four_seeds_in_five(values, held, verdict):
    found = row(values, **RECORDED)
    assert (found["seeds"], found["seeds_held"], found["verdict"]) == (len(values), held, verdict)


def test_a_fitted_claim_never_holds_but_can_fail():
    verdicts = [row([value], fitted=True, **RECORDED)["verdict"] for value in (1, 2, 9)]
    assert verdicts == ["fitted", "differs here", "UNEXPECTED"]


def test_a_value_that_is_not_the_papers_never_holds_for_want_of_a_reason():
    assert row([2], expected=RECORDED["expected"])["verdict"] == "UNEXPECTED"


def test_a_value_is_the_median_with_the_spread_of_each_number_that_has_one():
    found = row([[1, 7, 1], [math.inf, 7, math.nan], [2, 7, 3]])
    assert found["our_figure"] == "2 (1 to never), 7, 3 (1 to ?)"
    assert found["numbers"] == {"paper": [2, 7, 3]}
    assert found["numbers_by_seed"]["paper"]["3"] == [2, 7, 3]
    assert row([1, 2])["numbers"] == {"paper": [1.5]}


def test_auto_is_judged_on_the_same_seeds_and_can_only_be_unexpected():
    ours = Counted(lambda tuning, seed: seed if tuning == "auto" else 1, seeded=True)
    rows = [
        judge(Claim("", "", at_most(1, "1"), ours, expected_of_auto=at_most(most, "Known.")))
        for most in (4, 3)
    ]
    assert [(each["seeds_held"], each["verdict"]) for each in rows] == [
        (5, "holds"),
        (5, "UNEXPECTED"),
    ]
    assert "auto, we expected at most 3, and 2 of 5 seeds are outside that" in rows[1]["why"]


def test_a_value_with_nothing_random_is_found_once():
    found = judge(Claim("", "", at_most(1, "1"), Solved(iter([1]).__next__)))
    assert (found["seeded"], found["seeds"], found["seeds_held"], found["notes"]) == (
        False,
        1,
        1,
        [],
    )
