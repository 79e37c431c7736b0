"""From a claim to its row of the table."""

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
from emulation.reproduction.lab import Lab, NotValidError


def judge(claim: Claim, lab: Lab) -> dict[str, Any]:
    expected = {"paper": claim.expected or claim.paper, "auto": claim.expected_of_auto}
    figures: dict[str, list[float]] = {}
    texts = dict.fromkeys(TUNINGS, "")
    surprises, faults = [], []
    for tuning in TUNINGS if claim.expected_of_auto else TUNINGS[:1]:
        try:
            figures[tuning] = np.atleast_1d(_figure(claim, tuning, lab)).astype(float).tolist()
        except NotValidError as error:
            texts[tuning] = Verdict.NOT_VALID
            faults.append(str(error))
            continue
        texts[tuning] = _written(figures[tuning], claim.form)
        if (bounds := expected[tuning]) and not bounds.contains(figures[tuning]):
            span = _span(bounds, claim.form)
            surprises.append(f"Under {tuning}, we expected {span}. {bounds.words}")

    if surprises:
        verdict, why = Verdict.UNEXPECTED, " ".join(surprises)
    elif "paper" not in figures:
        verdict, why = Verdict.NOT_VALID, ""
    elif claim.otherwise and not claim.paper.contains(figures["paper"]):
        verdict, why = claim.otherwise
    else:
        verdict, why = Verdict.HOLDS, ""
    basis, notes = _basis(claim, lab)
    return {
        "where": claim.where,
        "claim": claim.says,
        "paper_figure": claim.paper.words,
        "our_figure": str(texts["paper"]),
        "auto_figure": str(texts["auto"]),
        "verdict": str(verdict),
        "why": why,
        "basis": basis,
        "reconstruction": claim.network,
        "notes": notes,
        "faults": faults,
        "numbers": figures,
        "expected": {
            tuning: {"low": bounds.low, "high": bounds.high, "reason": bounds.words}
            for tuning, bounds in expected.items()
            if bounds
        },
    }


def _figure(claim: Claim, tuning: Tuning, lab: Lab) -> Any:
    match claim.ours:
        case Solved():
            return claim.ours.figure()
        case Counted():
            return claim.ours.figure(tuning)
    return claim.ours.figure(*(lab.run(each, tuning) for each in claim.ours.experiments))


def _basis(claim: Claim, lab: Lab) -> tuple[str, list[str]]:
    """What the figure comes from, and how that departs from the paper or from the engine."""
    if not isinstance(claim.ours, Measured):
        return "computed" if isinstance(claim.ours, Solved) else "rounds", []
    experiments = [lab.as_run(each) for each in claim.ours.experiments]
    notes = [f"Scaled down: {each.scaled}" for each in experiments if each.scaled]
    notes += [f"Always in sim: {each.only_in_sim}" for each in experiments if each.only_in_sim]
    return ", ".join(_distinct(map(lab.engine_for, experiments))), _distinct(notes)


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))


def _written(numbers: Iterable[float], form: str) -> str:
    unknown = {math.inf: "never"}
    return ", ".join(form.format(n) if math.isfinite(n) else unknown.get(n, "?") for n in numbers)


def _span(bounds: Range, form: str) -> str:
    spans = []
    for low, high in zip(*np.broadcast_arrays(np.atleast_1d(bounds.low), bounds.high), strict=True):
        ends = [form.format(end) for end in (low, high) if math.isfinite(end)]
        lead = "" if len(ends) == 2 else "at least " if math.isfinite(low) else "at most "
        spans.append(lead + " to ".join(_distinct(ends)))
    return ", ".join(spans)
