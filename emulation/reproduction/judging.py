"""Judges claims: finds our value on each seed, compares it with the ranges, and makes the row."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from emulation.reproduction.claims import (
    TUNINGS,
    Claim,
    Counted,
    Experiment,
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
from emulation.screen import Display

DEFAULT_SEEDS = (1, 2, 3, 4, 5)
"""The fewest on which a claim can miss once and still hold."""
_MIN_FRACTION_OF_SEEDS = Fraction(4, 5)
"""A value counts as inside a range if it is so on this fraction of the seeds."""


class Judge:
    """Judges claims on one protocol, whose runs it keeps in `folder`.

    Without `seeds`, a claim is judged on `DEFAULT_SEEDS`, or on the first alone if it runs on
    Mininet, where each run takes real time.

    Attributes:
        runners: One for each seed.
    """

    def __init__(
        self, protocol: str, engine: str, folder: Path, log: Display, seeds: Sequence[int] = ()
    ) -> None:
        self.runners = [
            ExperimentRunner(protocol, engine, folder, log, seed) for seed in seeds or DEFAULT_SEEDS
        ]
        self._engine = engine
        self._mininet_runners = self.runners if seeds else self.runners[:1]

    def run_on_mininet(self, claims: Iterable[Claim]) -> None:
        """Make the claims' Mininet runs. Nothing else should use the processors meanwhile."""
        for runner, experiment, tuning in self._runs_on("mininet", claims):
            with suppress(NotValidError):  # The claim's row will say so.
                runner.run(experiment, tuning)

    def start_in_sim(self, claims: Iterable[Claim], pool: RunPool) -> None:
        """Hand the claims' runs in `sim` to a pool. Without that, `row` makes them one by one."""
        for runner, experiment, tuning in self._runs_on("sim", claims):
            runner.start(experiment, tuning, pool)

    def row(self, claim: Claim) -> dict[str, Any]:
        """A claim's entry in claims.json, whose fields docs/reproduce.md lists."""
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

    def _engines(self, claim: Claim) -> list[str]:
        return _distinct(each.engine_for(self._engine) for each in claim.experiments)

    def _runners_for(self, claim: Claim) -> list[ExperimentRunner]:
        if not claim.ours.seeded:
            return self.runners[:1]
        return self._mininet_runners if "mininet" in self._engines(claim) else self.runners

    def _runs_on(
        self, engine: str, claims: Iterable[Claim]
    ) -> Iterator[tuple[ExperimentRunner, Experiment, Tuning]]:
        """The runs that the claims need on one engine, in the order in which `row` reads them."""
        for claim in claims:
            experiments = [e for e in claim.experiments if e.engine_for(self._engine) == engine]
            for tuning in claim.recorded:
                for runner in self._runners_for(claim):
                    yield from ((runner, each, tuning) for each in experiments)

    def _basis(self, claim: Claim) -> str:
        """Where our value comes from."""
        without_packets = "computed" if isinstance(claim.ours, Solved) else "rounds"
        return ", ".join(self._engines(claim)) or without_packets

    def _notes(self, claim: Claim) -> list[str]:
        """Notes on any run that was scaled down, kept in `sim`, or made only once."""
        experiments = [each.sized_for(self._engine) for each in claim.experiments]
        notes = [f"Scaled down: {each.scaled}" for each in experiments if each.scaled]
        notes += [f"Always in sim: {each.only_in_sim}" for each in experiments if each.only_in_sim]
        if claim.ours.seeded and len(self._runners_for(claim)) == 1:
            notes.append("One run only, so the verdict rests on one seed.")
        return _distinct(notes)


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


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))
