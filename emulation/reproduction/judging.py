"""Judges a claim: finds our value, compares it with the ranges, and makes the table's row."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from emulation.reproduction.claims import (
    TUNINGS,
    Claim,
    Counted,
    Measured,
    Range,
    Solved,
    Tuning,
    Verdict,
)
from emulation.reproduction.runner import ExperimentRunner, NotValidError


def judge(claim: Claim, runner: ExperimentRunner) -> dict[str, Any]:
    """A claim's entry in claims.json, with our value under each tuning and the verdict.

    Only `tuning: paper` decides whether the claim holds, but an unexpected value under either
    tuning overrides that. docs/reproduce.md lists the fields.
    """
    expected = {"paper": claim.expected or claim.paper, "auto": claim.expected_of_auto}
    numbers: dict[str, list[float]] = {}
    texts = dict.fromkeys(TUNINGS, "")
    unexpected, faults = [], []
    for tuning in TUNINGS if claim.expected_of_auto else TUNINGS[:1]:
        try:
            value = _our_value(claim, tuning, runner)
        except NotValidError as error:
            texts[tuning] = Verdict.NOT_VALID
            faults.append(str(error))
            continue
        numbers[tuning] = np.atleast_1d(value).astype(float).tolist()
        texts[tuning] = _format_numbers(numbers[tuning], claim.number_format)
        if (bounds := expected[tuning]) and not bounds.contains(numbers[tuning]):
            span = _format_range(bounds, claim.number_format)
            unexpected.append(f"Under {tuning}, we expected {span}. {bounds.text}")

    if unexpected:
        verdict, why = Verdict.UNEXPECTED, " ".join(unexpected)
    elif "paper" not in numbers:
        verdict, why = Verdict.NOT_VALID, ""
    elif claim.otherwise and not claim.paper.contains(numbers["paper"]):
        verdict, why = claim.otherwise
    else:
        verdict, why = Verdict.HOLDS, ""
    basis, notes = _basis(claim, runner)
    return {
        "where": claim.where,
        "claim": claim.statement,
        "paper_figure": claim.paper.text,
        "our_figure": str(texts["paper"]),
        "auto_figure": str(texts["auto"]),
        "verdict": str(verdict),
        "why": why,
        "basis": basis,
        "reconstruction": claim.reconstruction,
        "notes": notes,
        "faults": faults,
        "numbers": numbers,
        "expected": {
            tuning: {"low": bounds.low, "high": bounds.high, "reason": bounds.text}
            for tuning, bounds in expected.items()
            if bounds
        },
    }


def _our_value(claim: Claim, tuning: Tuning, runner: ExperimentRunner) -> Any:
    match claim.ours:
        case Solved():
            return claim.ours.compute()
        case Counted():
            return claim.ours.compute(tuning)
    return claim.ours.compute(*(runner.run(each, tuning) for each in claim.ours.experiments))


def _basis(claim: Claim, runner: ExperimentRunner) -> tuple[str, list[str]]:
    """Where our value comes from, and notes on any run that was scaled down or kept in `sim`."""
    if not isinstance(claim.ours, Measured):
        return "computed" if isinstance(claim.ours, Solved) else "rounds", []
    experiments = [runner.sized_for_engine(each) for each in claim.ours.experiments]
    notes = [f"Scaled down: {each.scaled}" for each in experiments if each.scaled]
    notes += [f"Always in sim: {each.only_in_sim}" for each in experiments if each.only_in_sim]
    return ", ".join(_distinct(map(runner.engine_for, experiments))), _distinct(notes)


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))


def _format_numbers(numbers: Iterable[float], number_format: str) -> str:
    """Write a value for the table. Infinity is a time that never came, and NaN is unknown."""
    unknown = {math.inf: "never"}
    return ", ".join(
        number_format.format(n) if math.isfinite(n) else unknown.get(n, "?") for n in numbers
    )


def _format_range(bounds: Range, number_format: str) -> str:
    """Write a range in words, such as "at most 5%" or "95 to 105"."""
    spans = []
    for low, high in zip(*np.broadcast_arrays(np.atleast_1d(bounds.low), bounds.high), strict=True):
        ends = [number_format.format(end) for end in (low, high) if math.isfinite(end)]
        lead = "" if len(ends) == 2 else "at least " if math.isfinite(low) else "at most "
        spans.append(lead + " to ".join(_distinct(ends)))
    return ", ".join(spans)
