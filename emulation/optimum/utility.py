"""The allocation of greatest total utility, with its prices (Cui, Kar, Shapiro).

    maximise    Σ U_s(x_s) over the streams s
    subject to  usage x <= capacity          the multipliers are the link prices
                x_s <= x_parent(s)           the multipliers are the relay prices
                minimum <= x <= maximum

A stream's floor is the greatest minimum of itself and those that it feeds. An interior-point
method needs a point strictly inside the constraints, and there is none if a stream cannot rise
above its floor. Such streams are "pinned": they are left out of the program, and their prices are
worked out afterwards. The other streams are "free".

In a large network most links with many streams are left out at first too, and are added if an
answer overloads one (constraint generation). Each answer is verified against the whole problem.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emulation.optimum import interior_point, verify
from emulation.optimum.marginals import Marginals, Terms, marginal, terms_of
from emulation.optimum.model import ROOT, TOLERANCE, Model, Vector
from emulation.optimum.options import UtilityOptions
from emulation.optimum.result import OptimumError

_MIN_SIGMAS = (0.001, 0.3)
"""The least centring parameter of each attempt: long steps first, and short ones if no answer of
the first attempt passes verification."""
_MAX_QUIET_STREAMS = 4
"""A link with more free streams than this is *busy*. Others add little work to a Newton step."""
_MAX_BUSY_LINKS = 200
"""With up to this many busy links, including them all costs less than solving several times."""
_NEARLY_FULL = 0.7
"""When an omitted link is overloaded, all that are this full are added. A lower value means fewer
restarts, and a larger program."""
_START_FRACTION = 0.8
"""The fraction of its equal share at which a stream starts. Below 1, every constraint has slack."""
_START_STEPS = 5
"""A leaf starts at least 1/5 below its parent, its parent 1/6 below the next, and so on. A fixed
fraction would start the end of a long chain of relays at nearly 0."""


class PricedRates(NamedTuple):
    """Rates in Mbit/s and relay prices by stream, and link prices by channel."""

    rates: Vector
    link_prices: Vector
    relay_prices: Vector


def maximise_utility(model: Model, options: UtilityOptions) -> PricedRates:
    """Return the first answer that passes verification, or raise `OptimumError`."""
    terms = [terms_of(stream.flows, options) for stream in model.streams]
    problem = _Problem(model, terms)
    fault = "the marginal utilities are undefined, or beyond the range of floating point"
    for min_sigma in _MIN_SIGMAS:
        # A factorisation that breaks down, or a utility that overflows, ends only this attempt.
        with np.errstate(all="ignore"), suppress(ArithmeticError, RuntimeError, ValueError):
            for answer in problem.answers(min_sigma):
                found = verify.infeasibility(model, answer.rates)
                found = found or verify.utility_fault(model, terms, *answer)
                if not found:
                    return answer
                fault = found
    raise OptimumError(
        f"no allocation of greatest utility could be verified: {fault}. Utilities must be "
        "increasing and strictly concave; for a very large alpha, use the objective max-min"
    )


def unicast_then_clip(model: Model, options: UtilityOptions) -> PricedRates:
    """Solve as if overlay flows were independent, then cut each to its parent (Cui, Sec. III-D).

    A relay keeps its descendants' minimum rates, which the cut would otherwise break.
    """
    # Whether each stream's parent has a receiver. `ROOT` is -1, and picks the added False.
    relayed = np.array([bool(s.flows) for s in model.streams] + [False])[model.parent]
    unicast = copy(model)
    unicast.parent = np.where(relayed, ROOT, model.parent)
    unicast.minimum = np.where(model.is_junction, 0.0, model.floor)
    answer = maximise_utility(unicast, options)
    return answer._replace(rates=model.least_above(answer.rates))


class _Problem:
    """The program for `interior_point`, whose unknowns y are the free streams' rates above floor.

    A stream is pinned by a max, or by a link that the minimum rates already fill.
    """

    def __init__(self, model: Model, terms: Sequence[Terms]) -> None:
        self._model = model
        self._terms = terms
        self._spare = model.capacity - model.usage @ model.floor
        self._full = self._spare <= TOLERANCE * model.capacity
        on_full_link = model.usage.T @ self._full > 0
        self._ceiling = model.least_above(np.where(on_full_link, model.floor, model.maximum))
        movable = ~model.is_junction & (self._ceiling > model.floor * (1 + TOLERANCE))
        # A junction moves only for the sake of a receiver that can rise above its floor.
        highest_ceiling = model.greatest_below(np.where(movable, self._ceiling, 0.0))
        self._is_free = movable | model.is_junction & (
            highest_ceiling > model.floor * (1 + TOLERANCE)
        )
        self._free = np.flatnonzero(self._is_free)
        self._free_streams_on = model.usage @ self._is_free
        equal_shares = self._spare / np.maximum(self._free_streams_on, 1)
        self._least_share = model.least_on_links(equal_shares)
        self._is_included = self._free_streams_on > 0
        if np.sum(self._free_streams_on > _MAX_QUIET_STREAMS) > _MAX_BUSY_LINKS:
            # Busy links make the Newton system dense, and few of them bind. Begin with each
            # stream's tightest, and add the others as answers come near them.
            crossings = model.usage.tocoo()
            tightest = crossings.row[
                equal_shares[crossings.row] == self._least_share[crossings.col]
            ]
            self._is_included &= self._free_streams_on <= _MAX_QUIET_STREAMS
            self._is_included[tightest] = self._free_streams_on[tightest] > 0

    def answers(self, min_sigma: float) -> Iterator[PricedRates]:
        """Yield ever better answers for all streams and links, not yet verified."""
        model = self._model
        if not len(self._free):
            yield self._price_pinned(model.floor, 0 * model.capacity, 0 * model.floor)
            return
        for y, prices in interior_point.candidates(self._build(), min_sigma):
            rates = model.floor.copy()
            # A stream whose constraint y >= 0 has a price is exactly at its floor.
            rates[self._free] += np.where(prices[: len(y)] > 0, 0.0, y)
            rates = model.trim_junctions(model.least_above(np.minimum(rates, model.maximum)))
            omitted_load = np.where(self._is_included, 0.0, model.usage @ (rates - model.floor))
            if np.any(omitted_load > np.maximum(self._spare, 0.0)):
                self._is_included |= (omitted_load > _NEARLY_FULL * self._spare) & (
                    self._free_streams_on > 0
                )
                yield from self.answers(min_sigma)
                return
            link_prices, relay_prices = np.zeros(len(model.channels)), np.zeros(len(rates))
            link_prices[self._links] = prices[self._link_rows]
            relay_prices[self._relayed] = prices[self._relay_rows]
            yield self._price_pinned(rates, link_prices, relay_prices)

    def _build(self) -> interior_point.Program:
        """Write the program for the links now included, and note which rows give which prices."""
        model, free, floor = self._model, self._free, self._model.floor
        unknowns = sparse.eye_array(len(floor), format="csr")[:, free]
        usage = model.usage[:, free]
        self._links = np.flatnonzero(self._is_included)
        self._relayed = free[model.parent[free] != ROOT]
        parents = model.parent[self._relayed]
        capped = free[np.isfinite(model.maximum[free])]
        # The rows of G and h: no rate below its floor, no link overloaded, no stream faster than
        # its parent, and no rate above its max.
        blocks = [
            (-unknowns[free], np.zeros(len(free))),
            (usage[self._links], self._spare[self._links]),
            (unknowns[self._relayed] - unknowns[parents], floor[parents] - floor[self._relayed]),
            (unknowns[capped], model.maximum[capped] - floor[capped]),
        ]
        ends = np.cumsum([len(limits) for _, limits in blocks])
        self._link_rows, self._relay_rows = slice(ends[0], ends[1]), slice(ends[1], ends[2])
        marginals = Marginals([self._terms[index] for index in free.tolist()])
        free_floor = floor[free]
        return interior_point.Program(
            sparse.vstack([rows for rows, _ in blocks], format="csr"),
            np.concatenate([limits for _, limits in blocks]),
            self._start(),
            lambda y: marginals(free_floor + y),
        )

    def _start(self) -> Vector:
        """A strictly feasible y: most of an equal share of each link, children below parents."""
        model = self._model
        extra = _START_FRACTION * np.minimum(self._least_share, self._ceiling - model.floor)
        extra = np.where(self._is_free, extra, 0.0).tolist()
        floor = model.floor.tolist()
        parents = model.parent.tolist()
        height = [0] * len(parents)
        for index in reversed(range(len(parents))):
            if parents[index] != ROOT:
                height[parents[index]] = max(height[parents[index]], height[index] + 1)
        for index, parent in enumerate(parents):
            if parent != ROOT:
                room_below_parent = floor[parent] - floor[index] + extra[parent]
                extra[index] = min(
                    extra[index], room_below_parent * (1 - 1 / (height[index] + _START_STEPS))
                )
        start: Vector = np.array(extra)[self._free]
        return start

    def _price_pinned(
        self, rates: Vector, link_prices: Vector, relay_prices: Vector
    ) -> PricedRates:
        """Add the prices of the constraints that pin streams, so that those are stationary too."""
        model = self._model
        at_floor = rates <= model.floor * (1 + TOLERANCE)
        if not np.any(at_floor & (model.floor > model.minimum) | ~self._is_free):
            return PricedRates(rates, link_prices, relay_prices)
        children = model.children()

        def surplus(index: int) -> float:
            """What a stream earns less what it pays; 0 if both are infinite."""
            earned = marginal(self._terms[index], float(rates[index]))
            earned += sum(relay_prices[child] for child in children[index])
            paid = relay_prices[index] + link_prices[model.streams[index].links].sum()
            return 0.0 if earned == paid else float(earned - paid)

        # From the leaves up: a pinned stream's surplus becomes the price of what pins it, which is
        # a full link or else its parent.
        for index in np.flatnonzero(~self._is_free)[::-1].tolist():
            if (
                rates[index] < model.maximum[index] * (1 - TOLERANCE)
                and (bid := surplus(index)) > 0
            ):
                links = model.streams[index].links
                if full := [link for link in links if self._full[link]]:
                    link_prices[full[0]] += bid / links.count(full[0])
                else:
                    relay_prices[index] += bid
        # From the roots down: a stream that pays more than it earns, only to meet a child's
        # minimum, passes the difference to that child as a relay price.
        for index in np.flatnonzero(at_floor & (model.floor > model.minimum)).tolist():
            if (loss := -surplus(index)) > 0:
                relay_prices[max(children[index], key=lambda child: model.floor[child])] += loss
        return PricedRates(rates, link_prices, relay_prices)
