"""A primal-dual interior-point method for sums of concave utilities of very different sizes.

The problem is

    maximise  Σ U_i(y_i)   subject to   G y + slack = h,   slack >= 0.

Here y holds the unknowns, U_i are their utilities, and each row of G and h is one constraint. Each
constraint has a price (its Lagrange multiplier). The optimum is the solution of the
Karush-Kuhn-Tucker conditions, with mu = 0:

    U'(y) - Gᵀ prices = 0      the left side is the dual residual
    G y + slack - h   = 0      the left side is the primal residual
    price × slack     = mu     for each constraint (complementarity)

Their solutions for mu > 0 form the central path. Each iteration takes one Newton step towards
the point of that path at a smaller mu, by Mehrotra's predictor-corrector method (Nocedal and
Wright, Numerical Optimization, chapters 14 and 19).

A general solver stops when the total utility has converged. With U'(x) = x^-8 and rates from 1 to
10,000 Mbit/s the terms of that total differ by 10^28, so most rates are then still arbitrary.
Hence three differences from the textbook:

1. The total is never formed. The method goes on until mu is small beside the smallest term.
2. A constraint with a high price becomes tight long before that, and its slack, mu / price, would
   be lost in rounding. So no slack is aimed below `_MIN_SLACK`.
3. At the end the active constraints, those with no slack at the optimum, are solved as equations.
   This "polishing" gives exact rates even where a link is full at a price of zero.

The constants affect only whether an answer is found, and how soon: `verify` checks each answer.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emulation.optimum.model import Vector
from emulation.optimum.newton import NewtonSystem

_MAX_STEPS = 1000
"""Ends an attempt that has stalled. It is generous, since mu may have to fall by 10^35 or more."""
_MIN_SLACK = 1e-10
"""A fraction of the constraint's size: far above rounding, and below what `verify` calls tight."""
_POLISH_BELOW_GAP = 1e-7
"""The relative gap at which to polish first. Earlier, active constraints are harder to tell."""
_MIN_GAP = 1e-16
"""The relative gap at which to give up: the precision of a 64-bit float."""
_MAX_LOG_MARGINAL_STEP = 4.0
"""The most that a step may change any ln U', since the Newton model of U' holds only nearby."""
_MIN_BOUNDARY_MARGIN = 0.02
"""The fraction of each slack and price that a step must leave, as the method stalls at 0."""
_MAX_SIGMA_FOR_CORRECTOR = 0.1
"""From this `min_sigma` up, steps are short and leave out Mehrotra's second-order term."""
_MIN_SECANT_RATIO = 0.01
"""The secant follows U' down to this fraction at most, so a price near 0 leaves some curvature."""
_MAX_SECANT_RATIO = 1 - 1e-9
"""At 1 the secant's formula is 0 / 0. Just below 1 it gives the tangent."""

_MAX_POLISH_STEPS = 12
"""Near the optimum Newton's method needs few steps. If these fail, polishing is tried again further
along the central path."""
_POLISH_PRICE_TOLERANCE = 1e-9
"""A polished price counts as negative below minus this fraction of its value before polishing."""
_POLISH_EXCESS_TOLERANCE = 1e-12
"""A constraint counts as violated if it is exceeded by this fraction of its size."""
_POLISH_STEP_TOLERANCE = 1e-11
"""Polishing has converged when no unknown moves by this fraction of its scale."""
_MIN_POLISH_FACTOR = 1e-30
"""A step shrinks an unknown by this factor at most, since U' may be undefined at 0 and below."""


@dataclass(frozen=True)
class Program:
    """Maximise Σ U_i(y_i) subject to G y <= h."""

    rows: sparse.csr_array
    """G. Its first rows are -y <= 0, one for each unknown."""
    limits: Vector
    """h."""
    start: Vector
    """A point strictly inside the constraints."""
    marginals: Callable[[Vector], tuple[Vector, Vector]]
    """U' and -U'' at a point. Both are zero for an unknown without a utility."""


def candidates(program: Program, min_sigma: float) -> Iterator[tuple[Vector, Vector]]:
    """Yield ever better solutions, as y and the constraints' prices, for the caller to verify.

    `min_sigma` is the least centring parameter: no step aims below that fraction of the present mu,
    or leaves less than that fraction of a slack. A larger one is slower and more robust.
    """
    path = _CentralPath(program)
    polish_below_gap = _POLISH_BELOW_GAP
    for _ in range(_MAX_STEPS):
        path.step(min_sigma)
        gap = path.relative_gap()
        if gap < polish_below_gap:
            yield path.polished()
            polish_below_gap = gap / 10  # If that one is refused, try again one digit later.
        if not gap > _MIN_GAP:  # Written so that NaN ends the loop too.
            return


class _CentralPath:
    """The iterate (y, slack, prices and mu), and the steps that move it along the central path."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._rows = program.rows
        self._columns = program.rows.T.tocsr()
        self._absolute_rows = abs(program.rows)
        self._positive_columns = self._columns.maximum(0)
        self._system = NewtonSystem(program.rows)
        self._move_to(program.start)
        self._slack = program.limits - program.rows @ program.start
        # Start with mu as large as the largest term, and with price × slack = mu everywhere.
        self._mu = float(np.max(self._marginal * self._y))
        self._prices = self._mu / self._slack

    def relative_gap(self) -> float:
        """Return mu as a fraction of the smallest term of the objective, taken as U' × scale."""
        terms = self._marginal * self._y_scale
        return float(self._mu / np.min(terms, where=terms > 0, initial=np.inf))

    def step(self, min_sigma: float) -> None:
        """Take one predictor-corrector step."""
        slack, prices, marginal = self._slack, self._prices, self._marginal
        # A constraint whose slack has come down to `_MIN_SLACK` no longer follows mu.
        min_products = _MIN_SLACK * self._row_size * prices
        follows_mu = min_products < self._mu
        dual_residual = marginal - self._columns @ prices
        # Without this term, rounding errors made while a rate was large would remain once it is
        # small.
        primal_residual = self._rows @ self._y + slack - self._program.limits
        paid = self._positive_columns @ prices

        # U' is convex, so along its tangent a rate whose U' is far above the price that it pays
        # would rise in many small steps. Use the secant down to that price, for an exponential U'.
        ratio = np.clip(paid / marginal, _MIN_SECANT_RATIO, _MAX_SECANT_RATIO)
        self._system.factor(self._curvature * (ratio - 1) / np.log(ratio), prices / slack)
        offset = prices * (primal_residual / slack - 1)

        # Predictor: how far would mu fall on the affine-scaling step, which aims at mu = 0?
        d_y, d_prices = self._system.solve(dual_residual, offset + min_products / slack)
        d_slack = -primal_residual - self._rows @ d_y
        prices_affine = prices + _step_to_boundary(prices, d_prices) * d_prices
        slack_affine = slack + _step_to_boundary(slack, d_slack) * d_slack
        products = np.array([prices * slack, prices_affine * slack_affine])
        mu, mu_affine = products @ follows_mu / follows_mu.sum()

        # Centring: Mehrotra's cube, but mu waits while any U' is still far from its price.
        dual_error = np.max(np.abs(dual_residual) / (marginal + paid))
        sigma = min(1, max((mu_affine / mu) ** 3, dual_error**2, min_sigma))
        self._mu = mu * sigma

        # Corrector: aim at the new mu, less the second-order term that the predictor left out.
        second_order = d_prices * d_slack if min_sigma < _MAX_SIGMA_FOR_CORRECTOR else 0
        target = np.maximum(self._mu, min_products) - second_order
        d_y, d_prices = self._system.solve(dual_residual, offset + target / slack)
        d_slack = -primal_residual - self._rows @ d_y

        # Step lengths: the fraction-to-the-boundary rule, and a limit on the change of any U'.
        fraction = 1 - max(min_sigma, _MIN_BOUNDARY_MARGIN)
        d_log_marginal = np.max(
            np.abs(self._curvature * d_y) / marginal,
            where=marginal > 0,
            initial=_MAX_LOG_MARGINAL_STEP,
        )
        primal_length = min(
            fraction * _step_to_boundary(slack, d_slack, 1 / fraction),
            _MAX_LOG_MARGINAL_STEP / d_log_marginal,
        )
        dual_length = fraction * _step_to_boundary(prices, d_prices, 1 / fraction)
        self._move_to(self._y + primal_length * d_y)
        self._slack = slack + primal_length * d_slack
        self._prices = prices + dual_length * d_prices

    def polished(self) -> tuple[Vector, Vector]:
        """Return y and the prices with the active constraints met exactly. `self` is unchanged.

        This is the method of multipliers: Newton steps with a heavy penalty on each active
        constraint. One whose price turns negative is dropped, and one that is violated is added.
        """
        program, y, prices, size = self._program, self._y, self._prices, self._row_size
        # Tapia's indicator: a step to mu = 0 takes nearly all the slack of an active constraint,
        # and nearly none of another's. A slack that is near its minimum is active as well.
        self._system.factor(self._curvature, prices / self._slack)
        d_y, _ = self._system.solve(self._marginal - self._columns @ prices, -prices)
        active = (self._rows @ d_y > self._slack / 2) | (self._slack < 10 * _MIN_SLACK * size)
        for _ in range(_MAX_POLISH_STEPS):
            prices = np.where(active, prices, 0.0)
            marginal, curvature = program.marginals(y)
            penalty = self._prices / size / np.where(active, _MIN_SLACK, 1.0)
            offset = np.where(active, penalty * (self._rows @ y - program.limits), 0.0)
            self._system.factor(curvature, penalty)
            d_y, d_prices = self._system.solve(marginal - self._columns @ prices, offset)
            prices = prices + d_prices
            excess = self._rows @ (y + d_y) - program.limits
            y = np.maximum(y + d_y, y * _MIN_POLISH_FACTOR)
            misjudged = np.where(
                active,
                prices < -_POLISH_PRICE_TOLERANCE * self._prices,
                excess > _POLISH_EXCESS_TOLERANCE * size,
            )
            active = active ^ misjudged
            if not misjudged.any() and np.all(np.abs(d_y) < _POLISH_STEP_TOLERANCE * self._y_scale):
                break
        return y, np.where(active, np.maximum(prices, 0.0), 0.0)

    def _move_to(self, y: Vector) -> None:
        """Set y, its derivatives, and the sizes against which slacks and steps are judged."""
        self._y = y
        self._marginal, self._curvature = self._program.marginals(y)
        self._row_size = np.maximum(self._program.limits, self._absolute_rows @ y)
        # An unknown's scale is itself, unless it is near 0. There it is the distance over which
        # U' changes much, or the unknown's starting value if that is less.
        self._y_scale = np.maximum(
            y, np.fmin(self._program.start, self._marginal / self._curvature)
        )


def _step_to_boundary(values: Vector, changes: Vector, max_length: float = 1.0) -> float:
    """The longest step along `changes`, up to `max_length`, that turns no value negative."""
    fastest_fall = float(np.max(-changes / values))
    return min(max_length, 1 / fastest_fall) if fastest_fall > 0 else max_length
