"""The terms in which a paper's claims are declared.

A claim has two ranges. `paper` is what the paper says, and decides the verdict. `expected` is what
faircast is known to give: a figure outside it is no evidence about the paper, but a fault here.
"""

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


class Verdict(StrEnum):
    HOLDS = "holds"
    DIFFERS = "differs here"
    """With a network, scale or constant that the paper does not give. The paper may be right."""
    REFUTED = "does not hold"
    """With the paper's own numbers."""
    UNEXPECTED = "UNEXPECTED"
    NOT_VALID = "not valid"


class Range(NamedTuple):
    """Bounds for all of a figure's numbers, or for each."""

    low: Numbers
    high: Numbers
    words: str
    """For `paper` the figure as it is shown, and for an expectation its reason."""

    def contains(self, numbers: Sequence[float]) -> bool:
        if not numbers or {np.size(self.low), np.size(self.high)} - {1, len(numbers)}:
            return False
        values = np.array(numbers)
        return bool(np.all((values >= self.low) & (values <= self.high)))


def between(low: Numbers, high: Numbers, words: str) -> Range:
    return Range(low, high, words)


def at_most(high: Numbers, words: str) -> Range:
    return Range(-math.inf, high, words)


def at_least(low: Numbers, words: str) -> Range:
    return Range(low, math.inf, words)


def near(values: Numbers, share: float, words: str) -> Range:
    centres = np.atleast_1d(values)
    return Range((centres * (1 - share)).tolist(), (centres * (1 + share)).tolist(), words)


def exactly(values: Numbers, words: str) -> Range:
    return near(values, 1e-4, words)


def printed(text: str) -> Range:
    """Numbers as the paper prints them, each good to one in its last decimal place."""
    numbers = text.split(", ")
    values = np.array(numbers, float)
    slack = np.array([10.0 ** -max(2, len(number.partition(".")[2])) for number in numbers])
    return Range((values - slack).tolist(), (values + slack).tolist(), text)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A run with packets, made once under each tuning for all the claims that read it."""

    name: str
    scenario: Callable[[float], Scenario]
    """It is given the length of a phase, in seconds."""
    phase_s: float
    auto_phase_s: float = 0
    """`auto` settles sooner."""
    options: Mapping[str, object] = field(default_factory=dict)
    """Keys under `protocol`, for both tunings."""
    constants: Mapping[str, object] = field(default_factory=dict)
    """Keys under `protocol`, for `tuning: paper`."""
    scaled: str = ""
    """How the run is smaller than the paper's."""
    on_mininet: "Experiment | None" = None
    """A shorter one for real time."""
    only_in_sim: str = ""
    """Why it cannot run with real packets."""


class Solved(NamedTuple):
    """A figure computed without running a protocol."""

    figure: Callable[[], Numbers]


class Counted(NamedTuple):
    """A figure from the algorithm in lockstep."""

    figure: Callable[[Tuning], Numbers]


class Measured:
    """A figure from the runs of some experiments."""

    def __init__(self, figure: Callable[..., Numbers], *experiments: Experiment) -> None:
        self.figure = figure
        self.experiments = experiments


def for_each(figure: Callable[[Run], Numbers], *experiments: Experiment) -> Measured:
    """The same figure of several experiments, in a row."""
    return Measured(lambda *runs: np.hstack([figure(run) for run in runs]).tolist(), *experiments)


class Finding(NamedTuple):
    verdict: Verdict
    why: str


def differs(why: str) -> Finding:
    return Finding(Verdict.DIFFERS, why)


def refuted(why: str) -> Finding:
    return Finding(Verdict.REFUTED, why)


@dataclass(frozen=True)
class Claim:
    where: str
    says: str
    paper: Range
    ours: Solved | Counted | Measured
    form: str = "{:.4g}"
    """How each number of our figure is written."""
    expected: Range | None = None
    """By default, the paper's own figure."""
    expected_of_auto: Range | None = None
    """Without one, the claim has no figure for `auto`."""
    otherwise: Finding | None = None
    """The verdict for a figure that is as expected, but not the paper's."""
    network: str = ""
    """What is ours in the network, if it is a reconstruction."""
