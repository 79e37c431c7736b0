"""Judges claims: finds our value on each seed, compares it with the ranges, and makes the row."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from emulation.reproduction.claims import (
    TUNINGS,
    Claim,
    Counted,
    Measured,
    Numbers,
    Range,
    Solved,
    Tuning,
    Verdict,
)
from emulation.reproduction.pool import RunPool
from emulation.reproduction.runner import ExperimentRunner, NotValidError
from emulation.reproduction.values import Values, format_range, format_values, median

DEFAULT_SEEDS = (1, 2, 3, 4, 5)
"""The fewest on which a claim can miss once and still hold."""
_MIN_FRACTION_OF_SEEDS = Fraction(4, 5)
"""A value counts as inside a range if it is so on this fraction of the seeds."""


class Judge:
    """Judges claims on one protocol, with the runs that `make_runner(seed)` makes.

    Without `seeds`, a claim is judged on `DEFAULT_SEEDS`, or on the first alone if it runs on
    Mininet, where each run takes real time.

    Attributes:
        runners: One for each seed.
    """

    def __init__(
        self, make_runner: Callable[[int], ExperimentRunner], seeds: Sequence[int] = ()
    ) -> None:
        self.runners = [make_runner(seed) for seed in seeds or DEFAULT_SEEDS]
        self._engine = engine = self.runners[0].engine
        self._measuring_runners = self.runners if seeds or engine == "sim" else self.runners[:1]

    def start_in_sim(self, claims: Iterable[Claim], pool: RunPool) -> None:
        """Hand the claims' runs to a pool, in the order in which `row` reads them.

        Without that, `row` makes them one by one.
        """
        for claim in claims:
            for tuning, runner in product(claim.recorded, self._runners_for(claim)):
                for experiment in claim.experiments:
                    runner.start(experiment, tuning, pool)

    def row(self, claim: Claim) -> dict[str, Any]:
        """A claim's entry in claims.json, whose fields docs/guides/reproduce.md lists."""
        runners = self._runners_for(claim)
        values: dict[Tuning, Values] = {}
        texts = dict.fromkeys(TUNINGS, "")
        faults = []
        for tuning in claim.recorded:
            try:
                found = [_our_value(claim, tuning, runner) for runner in runners]
            except NotValidError as error:
                texts[tuning] = Verdict.NOT_VALID
                faults.append(str(error))
                continue
            values[tuning] = [np.atleast_1d(each).astype(float).tolist() for each in found]
            texts[tuning] = format_values(values[tuning], claim.number_format)
        verdict, why = _verdict(claim, values)
        return {
            "where": claim.where,
            "claim": claim.statement,
            "paper_figure": claim.paper.text,
            "our_figure": str(texts["paper"]),
            "auto_figure": str(texts["auto"]),
            "verdict": str(verdict),
            "why": why,
            "basis": self._basis(claim),
            "reconstruction": claim.reconstruction,
            "seeded": claim.ours.seeded,
            "seeds": len(runners),
            "seeds_held": _count_inside(claim.paper, values.get("paper", [])),
            "notes": self._notes(claim),
            "faults": faults,
            "numbers": {tuning: median(each) for tuning, each in values.items()},
            "numbers_by_seed": {
                tuning: {str(r.seed): value for r, value in zip(runners, each, strict=True)}
                for tuning, each in values.items()
            },
            "expected": {
                tuning: {"low": bounds.low, "high": bounds.high, "reason": bounds.text}
                for tuning, bounds in claim.recorded.items()
            },
        }

    def _runners_for(self, claim: Claim) -> list[ExperimentRunner]:
        if not claim.ours.seeded:
            return self.runners[:1]
        return self._measuring_runners if claim.experiments else self.runners

    def _basis(self, claim: Claim) -> str:
        """Where our value comes from."""
        if claim.experiments:
            return self._engine
        return "computed" if isinstance(claim.ours, Solved) else "rounds"

    def _notes(self, claim: Claim) -> list[str]:
        """Notes on any run that was scaled down, or made only once."""
        experiments = [each.sized_for(self._engine) for each in claim.experiments]
        notes = [f"Scaled down: {each.scaled}" for each in experiments if each.scaled]
        if claim.ours.seeded and len(self._runners_for(claim)) == 1:
            notes.append("One run only, so the verdict rests on one seed.")
        return list(dict.fromkeys(notes))


def _our_value(claim: Claim, tuning: Tuning, runner: ExperimentRunner) -> Numbers:
    ours = claim.ours
    if isinstance(ours, Measured):
        return ours.compute(*(runner.run(each, tuning) for each in ours.experiments))
    arguments = [tuning] if isinstance(ours, Counted) else []
    return ours.compute(*arguments, **({"seed": runner.seed} if ours.seeded else {}))


def _verdict(claim: Claim, values: dict[Tuning, Values]) -> tuple[Verdict, str]:
    """The verdict, with its reason.

    Only `tuning: paper` decides whether the claim holds, but unexpected values under either tuning
    override that.
    """
    unexpected = [
        _unexpected(claim, tuning, bounds, values[tuning])
        for tuning, bounds in claim.recorded.items()
        if tuning in values and not _is_mostly_inside(bounds, values[tuning])
    ]
    if unexpected:
        return Verdict.UNEXPECTED, " ".join(unexpected)
    if "paper" not in values:
        return Verdict.NOT_VALID, ""
    if _is_mostly_inside(claim.paper, values["paper"]):
        return Verdict.FITTED if claim.fitted else Verdict.HOLDS, ""
    return claim.otherwise or (Verdict.UNEXPECTED, "It is not the paper's, for no recorded reason.")


def _unexpected(claim: Claim, tuning: Tuning, bounds: Range, values: Values) -> str:
    misses = len(values) - _count_inside(bounds, values)
    seeds = f", and {misses} of {len(values)} seeds are outside that" if len(values) > 1 else ""
    span = format_range(bounds, claim.number_format)
    return f"Under {tuning}, we expected {span}{seeds}. {bounds.text}"


def _count_inside(bounds: Range, values: Values) -> int:
    return sum(map(bounds.contains, values))


def _is_mostly_inside(bounds: Range, values: Values) -> bool:
    return _count_inside(bounds, values) >= _MIN_FRACTION_OF_SEEDS * len(values)
