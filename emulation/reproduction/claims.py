"""The terms in which a paper's claims are declared. The package's docstring has an example."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple

import numpy as np

from emulation.api.results import Run
from topologies import Scenario

Tuning = Literal["paper", "auto"]
TUNINGS: tuple[Tuning, ...] = ("paper", "auto")
Numbers = float | Sequence[float]
"""A claim's value: one number, or several."""

_EXACT_TOLERANCE = 1e-4
"""A relative tolerance. It allows for the solver's error, and for a value recorded to five
digits."""
_MIN_PRINTED_DECIMALS = 2
"""Papers leave out trailing zeros, so a printed 2 is read as 2.00 and not as 1 to 3."""


class Verdict(StrEnum):
    """The outcome of a claim, as the table shows it."""

    HOLDS = "holds"
    """Our value is within the paper's range, on at least four seeds in five."""
    FITTED = "fitted"
    """Our value is within that range, but only with a network or constant fitted to the answer."""
    DIFFERS = "differs here"
    """Our value is outside, but on a network, scale or constant of ours. The paper may be right."""
    REFUTED = "does not hold"
    """Our value is outside, although all inputs are the paper's own."""
    UNEXPECTED = "UNEXPECTED"
    """Our value misses `expected` on more than one seed in five, so suspect faircast."""
    NOT_VALID = "not valid"
    """The machine disturbed every attempt at a run, so there is no value."""


class Range(NamedTuple):
    """Inclusive bounds on a value: one pair for all of its numbers, or a pair for each."""

    low: Numbers
    high: Numbers
    text: str
    """For the paper's range, how the table shows it. For an expected range, the reason for it."""

    def contains(self, numbers: Sequence[float]) -> bool:
        """Whether all numbers are within bounds. Never for NaN, or for too few or too many."""
        if not numbers or {np.size(self.low), np.size(self.high)} - {1, len(numbers)}:
            return False
        values = np.array(numbers)
        return bool(np.all((values >= self.low) & (values <= self.high)))


def between(low: Numbers, high: Numbers, text: str) -> Range:
    return Range(low, high, text)


def at_most(high: Numbers, text: str) -> Range:
    return Range(-math.inf, high, text)


def at_least(low: Numbers, text: str) -> Range:
    return Range(low, math.inf, text)


def exactly(values: Numbers, text: str) -> Range:
    """The range of positive `values` that are known exactly, such as from a formula."""
    centres = np.atleast_1d(values)
    low, high = centres * (1 - _EXACT_TOLERANCE), centres * (1 + _EXACT_TOLERANCE)
    return Range(low.tolist(), high.tolist(), text)


def printed(text: str) -> Range:
    """The range of numbers as a paper prints them, each good to one in its last decimal place."""
    numbers = text.split(", ")
    values = np.array(numbers, float)
    decimals = [max(_MIN_PRINTED_DECIMALS, len(number.partition(".")[2])) for number in numbers]
    slack = np.array([10.0**-count for count in decimals])
    return Range((values - slack).tolist(), (values + slack).tolist(), text)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A run with packets, made once for each tuning and seed, for all the claims that read it."""

    name: str
    """Names the run's folder, so it is unique within a paper."""
    scenario: Callable[..., Scenario]
    """Makes the scenario, given the length of a phase in seconds."""
    phase_s: float
    """The time between changes of membership, or the whole run if there are none."""
    auto_phase_s: float = 0
    """The same under `tuning: auto`, which settles sooner. 0 if no claim runs it."""
    options: Mapping[str, object] = field(default_factory=dict)
    """Keys under `protocol`, for both tunings."""
    constants: Mapping[str, object] = field(default_factory=dict)
    """Keys under `protocol`, for `tuning: paper`."""
    scaled: str = ""
    """How the run is smaller than the paper's."""
    on_mininet: "Experiment | None" = None
    """A smaller experiment that takes its place on Mininet, where it would take too long."""
    seeded: bool = False
    """Whether the network is random too. `scenario` is then also given the run's `seed=`."""

    def sized_for(self, engine: str) -> "Experiment":
        """Its smaller form if the engine is Mininet and it has one, or else itself."""
        return (engine == "mininet" and self.on_mininet) or self


class Solved(NamedTuple):
    """A value that is computed without running a protocol."""

    compute: Callable[..., Numbers]
    seeded: bool = False
    """Whether it rests on a random network. Only then is `compute` given `seed=`."""


class Counted(NamedTuple):
    """A value from the algorithm in lockstep: synchronous rounds, with no packets."""

    compute: Callable[..., Numbers]
    """Called with the tuning, `paper` or `auto`."""
    seeded: bool = False
    """Whether it rests on a random network. `compute` is then also given `seed=`."""


class Measured:
    """A value from runs with packets. `compute` is given one `Run` for each experiment."""

    seeded = True

    def __init__(self, compute: Callable[..., Numbers], *experiments: Experiment) -> None:
        self.compute = compute
        self.experiments = experiments


def for_each(compute: Callable[[Run], Numbers], *experiments: Experiment) -> Measured:
    """Measure each of several experiments in the same way, and join the numbers in one value."""
    return Measured(lambda *runs: np.hstack([compute(run) for run in runs]).tolist(), *experiments)


class Disagreement(NamedTuple):
    """A verdict against a paper's value, with the reason."""

    verdict: Verdict
    why: str


def differs(why: str) -> Disagreement:
    """Our value is not the paper's, but rests on a network, scale or constant of ours."""
    return Disagreement(Verdict.DIFFERS, why)


def refuted(why: str) -> Disagreement:
    """Our value is not the paper's, although all inputs are the paper's own."""
    return Disagreement(Verdict.REFUTED, why)


@dataclass(frozen=True)
class Claim:
    """One result of a paper, and how to check it: a row of the table."""

    where: str
    """The paper's section, table, figure or equation."""
    statement: str
    paper: Range
    """The paper's value."""
    ours: Solved | Counted | Measured
    """How our value is found."""
    number_format: str = "{:.4g}"
    """How each number of our value is written."""
    expected: Range | None = None
    """What faircast is known to give under `tuning: paper`. By default, the paper's value."""
    expected_of_auto: Range | None = None
    """The same under `tuning: auto`. Without it, the claim has no value for `auto`."""
    otherwise: Disagreement | None = None
    """The verdict for a value that is as expected, but not the paper's."""
    reconstruction: str = ""
    """What is ours in the network, if the paper does not give all of it."""
    fitted: bool = False
    """Whether the network or a constant was fitted to the answer. The claim then cannot "hold"."""

    @property
    def recorded(self) -> dict[Tuning, Range]:
        """What faircast is known to give, under each tuning for which the claim has a value."""
        ranges: dict[Tuning, Range] = {"paper": self.expected or self.paper}
        if self.expected_of_auto:
            ranges["auto"] = self.expected_of_auto
        return ranges

    @property
    def experiments(self) -> Sequence[Experiment]:
        return self.ours.experiments if isinstance(self.ours, Measured) else ()
