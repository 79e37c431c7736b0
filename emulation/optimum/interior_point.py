"""Maximise a sum of concave utilities subject to G y <= h, whatever their scales.

A general solver stops when the total utility has converged. With α = 8 and rates from 1 to
10,000 Mbit/s the terms of that total differ by 10^28, so most rates are then still arbitrary.
This primal-dual interior-point method never forms the total. It measures each constraint's
price against the smallest marginal utility that the price acts on, and its slack against its own
load, and drives all those ratios down together. Near the end it solves the equations of the
constraints that bind, which gives exact rates even where a link is full at a price of zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emulation.optimum.model import Indices, Vector
from emulation.optimum.newton import NewtonSystem

_MAX_STEPS = 400
_POLISH_BELOW = 1e-6
_LAST_GAP = 1e-13
_POLISH_STEPS = 12
_RIGID = 1e7
"""In the polish, how much stiffer than a utility a binding constraint is, and a free one softer."""


@dataclass(frozen=True)
class Program:
    rows: sparse.csr_array
    """G. Its first rows are -y <= 0 or tighter, one for each unknown."""
    limits: Vector
    start: Vector
    """A point strictly inside the constraints."""
    marginals: Callable[[Vector], tuple[Vector, Vector]]
    """U' and -U'' at a point."""
    junctions: Indices
    fed: Indices
    """Pairs: each of `junctions`, which have no utility, feeds the unknown at its place here."""


def candidates(program: Program, caution: float) -> Iterator[tuple[Vector, Vector]]:
    """Ever better points with their constraints' prices, for the caller to verify.

    A step aims at no less than `caution` times the present gap.
    """
    path = _CentralPath(program)
    polish_below = _POLISH_BELOW
    for _ in range(_MAX_STEPS):
        error = path.step(caution)
        if not np.isfinite(error):
            return
        if error < polish_below:
            yield path.polished()
            polish_below = error / 10
        if error < _LAST_GAP:
            break
    yield path.polished()


class _CentralPath:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._rows = program.rows
        self._columns = program.rows.T.tocsr()
        self._magnitudes = abs(program.rows)
        self._charges = self._columns.maximum(0)
        self._system = NewtonSystem(program.rows)
        self._point = program.start
        self._slack = self._first_slack = program.limits - program.rows @ program.start
        self._measure()
        self._prices = self._row_worth * 0.3
        self.steps = 0

    def _measure(self) -> None:
        """Find the scale of every price and slack at the present point."""
        program, rows, point = self._program, self._rows, self._point
        self._slope, self._bend = program.marginals(point)
        self._worth = self._slope.copy()
        self._worth[program.junctions] = np.inf
        np.minimum.at(self._worth, program.junctions, self._slope[program.fed])
        self._row_worth = np.minimum.reduceat(self._worth[rows.indices], rows.indptr[:-1])
        self._row_size = np.maximum(self._first_slack, self._magnitudes @ point)
        # A rate that is tiny by its utility's own measure is still not at its minimum.
        own_scale = np.where(self._bend > 0, self._slope / self._bend, np.inf)
        lower = self._row_size[: len(point)]
        np.minimum(lower, np.maximum(point, own_scale), out=lower)

    def step(self, caution: float) -> float:
        """Take one predictor-corrector step, and return the error that was left before it."""
        slack, prices = self._slack, self._prices
        weight = self._row_size * (self._row_worth + prices)
        gaps = prices * slack / weight
        gap = gaps.mean()
        force = self._slope - self._columns @ prices
        imbalance = np.abs(force) / (self._worth + self._charges @ prices)
        self._system.factor(self._bend, prices / slack)

        move, change = self._system.solve(force, -prices)
        freed = -(self._rows @ move)
        primal, dual = _reach(slack, freed), _reach(prices, change)
        hoped = ((prices + dual * change) * (slack + primal * freed) / weight).mean()
        target = gap * min(max((hoped / gap) ** 3, caution), 0.8)
        target = max(target, min(gap, 0.01 * imbalance.max()))
        second_order = primal * dual * change * freed
        move, change = self._system.solve(force, (target * weight - second_order) / slack - prices)
        freed = -(self._rows @ move)

        # U' is far from linear: let no step change it by more than a few times.
        swing = np.max(np.abs(self._bend * move) / self._worth)
        length = min(1.0, 0.99 * _reach(slack, freed, np.inf), 2 / swing if swing else 1.0)
        self._point = self._point + length * move
        self._slack = slack + length * freed
        self._prices = np.maximum(prices + length * change, prices / 100)
        self._measure()
        self.steps += 1
        return float(np.max([gaps.max(), imbalance.max()]))

    def polished(self) -> tuple[Vector, Vector]:
        """Newton's method with the binding constraints as equations, by multiplier updates."""
        program, point, prices = self._program, self._point, self._prices
        size = self._row_size
        natural = (self._row_worth + prices) / size
        binds = prices > natural * self._slack
        damping = self._worth / size[: len(point)] / _RIGID
        for _ in range(_POLISH_STEPS):
            prices = np.where(binds, prices, 0.0)
            slope, bend = program.marginals(point)
            stiffness = natural * np.where(binds, _RIGID, _RIGID**-2)
            excess = self._rows @ point - program.limits
            self._system.factor(bend + damping, stiffness)
            move, change = self._system.solve(
                slope - self._columns @ prices, np.where(binds, stiffness * excess, 0.0)
            )
            point = np.maximum(point + move, point * 1e-30)
            prices = prices + change
            excess = self._rows @ point - program.limits
            wrong = np.where(binds, prices < -1e-10 * self._row_worth, excess > 1e-12 * size)
            binds = binds ^ wrong
            if not wrong.any() and np.all(np.abs(move) < 1e-11 * size[: len(point)]):
                break
        return point, np.where(binds, np.maximum(prices, 0.0), 0.0)


def _reach(values: Vector, changes: Vector, most: float = 1.0) -> float:
    """How much of `changes` keeps `values` positive."""
    fastest = float(np.max(-changes / values))
    return min(most, 1 / fastest) if fastest > 0 else most
