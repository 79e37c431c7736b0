"""Maximise a sum of concave utilities subject to G y <= h, whatever their scales.

A general solver stops when the total utility has converged. With α = 8 and rates from 1 to
10,000 Mbit/s the terms of that total differ by 10^28, so most rates are then still arbitrary.
This primal-dual interior-point method never forms the total. It follows the central path, where
price × slack is the same `gap` for every constraint, until the gap is small beside the smallest
term. The slack of a constraint that binds long before that would drown in rounding, so it is held
at `_HELD_SLACK` instead. At the end the constraints that bind are solved as equations, which gives
exact rates even where a link is full at a price of zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emulation.optimum.model import Vector
from emulation.optimum.newton import NewtonSystem

_MAX_STEPS = 1000
_HELD_SLACK = 1e-10
_POLISH_BELOW = 1e-7
_LAST_ERROR = 1e-16
_POLISH_STEPS = 12
_MAX_SWING = 4.0
"""No step may change a marginal utility by more than about e to this power."""


@dataclass(frozen=True)
class Program:
    rows: sparse.csr_array
    """G. Its first rows are -y <= 0, one for each unknown."""
    limits: Vector
    start: Vector
    """A point strictly inside the constraints."""
    marginals: Callable[[Vector], tuple[Vector, Vector]]
    """U' and -U'' at a point. Both are zero for an unknown without a utility."""


def candidates(program: Program, caution: float) -> Iterator[tuple[Vector, Vector]]:
    """Ever better points with their constraints' prices, for the caller to verify.

    A step aims at no less than `caution` times the present gap, and keeps that share of each slack.
    """
    path = _CentralPath(program)
    polish_below = _POLISH_BELOW
    for _ in range(_MAX_STEPS):
        path.step(caution)
        error = path.error()
        if error < polish_below:
            yield path.polished()
            polish_below = error / 10
        if not error > _LAST_ERROR:
            return


class _CentralPath:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._rows = program.rows
        self._columns = program.rows.T.tocsr()
        self._magnitudes = abs(program.rows)
        self._charges = self._columns.maximum(0)
        self._system = NewtonSystem(program.rows)
        self._move_to(program.start)
        self._slack = program.limits - program.rows @ program.start
        self._gap = float(np.max(self._slope * self._point))
        self._prices = self._gap / self._slack

    def error(self) -> float:
        """The gap, as a share of the least that any rate is worth."""
        worth = self._slope * self._scale
        return float(self._gap / np.min(worth, where=worth > 0, initial=np.inf))

    def step(self, caution: float) -> None:
        """One predictor-corrector step, after Mehrotra."""
        slack, prices, slope = self._slack, self._prices, self._slope
        held = _HELD_SLACK * self._size * prices
        moving = held < self._gap
        force = slope - self._columns @ prices
        paid = self._charges @ prices
        # A rate far below its price would creep up along the tangent of U': take the secant.
        ratio = np.clip(paid / slope, 0.01, 1 - 1e-9)
        self._system.factor(self._bend * (ratio - 1) / np.log(ratio), prices / slack)
        # Rounding from when a rate was large must not stay with it once it is small.
        drift = self._rows @ self._point + slack - self._program.limits
        push = prices * (drift / slack - 1)

        move, change = self._system.solve(force, push + held / slack)
        freed = -drift - self._rows @ move
        hoped = (prices + _reach(prices, change) * change) * (slack + _reach(slack, freed) * freed)
        gap, hoped_gap = np.array([prices * slack, hoped]) @ moving / moving.sum()
        imbalance = np.max(np.abs(force) / (slope + paid))
        self._gap = gap * min(1, max((hoped_gap / gap) ** 3, imbalance**2, caution))

        target = np.maximum(self._gap, held) - (change * freed if caution < 0.1 else 0)
        move, change = self._system.solve(force, push + target / slack)
        freed = -drift - self._rows @ move
        swing = np.max(np.abs(self._bend * move) / slope, where=slope > 0, initial=_MAX_SWING)
        margin = 1 - max(caution, 0.02)
        length = min(margin * _reach(slack, freed, 1 / margin), _MAX_SWING / swing)
        self._move_to(self._point + length * move)
        self._slack = slack + length * freed
        self._prices = prices + margin * _reach(prices, change, 1 / margin) * change

    def polished(self) -> tuple[Vector, Vector]:
        """Newton's method with the binding constraints as equations, by multiplier updates."""
        program, point, prices, size = self._program, self._point, self._prices, self._size
        # Tapia's indicator: on the way to a gap of zero, a binding constraint loses its slack.
        self._system.factor(self._bend, prices / self._slack)
        move, _ = self._system.solve(self._slope - self._columns @ prices, -prices)
        binds = (self._rows @ move > self._slack / 2) | (self._slack < 10 * _HELD_SLACK * size)
        for _ in range(_POLISH_STEPS):
            prices = np.where(binds, prices, 0.0)
            slope, bend = program.marginals(point)
            stiffness = self._prices / size / np.where(binds, _HELD_SLACK, 1.0)
            push = np.where(binds, stiffness * (self._rows @ point - program.limits), 0.0)
            self._system.factor(bend, stiffness)
            move, change = self._system.solve(slope - self._columns @ prices, push)
            prices = prices + change
            excess = self._rows @ (point + move) - program.limits
            point = np.maximum(point + move, point * 1e-30)
            wrong = np.where(binds, prices < -1e-9 * self._prices, excess > 1e-12 * size)
            binds = binds ^ wrong
            if not wrong.any() and np.all(np.abs(move) < 1e-11 * self._scale):
                break
        return point, np.where(binds, np.maximum(prices, 0.0), 0.0)

    def _move_to(self, point: Vector) -> None:
        self._point = point
        self._slope, self._bend = self._program.marginals(point)
        self._size = np.maximum(self._program.limits, self._magnitudes @ point)
        # What counts as a small change. Next to a minimum, the distance from it is no guide.
        self._scale = np.maximum(point, np.fmin(self._program.start, self._slope / self._bend))


def _reach(values: Vector, changes: Vector, most: float = 1.0) -> float:
    """How much of `changes` keeps `values` positive."""
    fastest = float(np.max(-changes / values))
    return min(most, 1 / fastest) if fastest > 0 else most
