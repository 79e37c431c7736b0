"""The allocation of greatest total utility, with its prices (Cui, Kar, Shapiro)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emulation.optimum import interior_point, verify
from emulation.optimum.marginals import Marginals, Terms, marginal, terms_of
from emulation.optimum.model import CLOSE, ROOT, Model, Vector
from emulation.optimum.options import UtilityOptions
from emulation.optimum.result import OptimumError

_CAUTIONS = (0.001, 0.3)
"""A fast way down the central path, then a slow one for when its answers fail verification."""
_FEW_STREAMS, _FEW_BUSY_LINKS = 4, 200
_NEARLY_FULL = 0.7


class Priced(NamedTuple):
    rates: Vector
    link_prices: Vector
    relay_prices: Vector


def maximise_utility(model: Model, options: UtilityOptions) -> Priced:
    terms = [terms_of(stream.flows, options) for stream in model.streams]
    problem = _Problem(model, terms)
    fault = "the marginal utilities are undefined, or beyond the range of floating point"
    for caution in _CAUTIONS:
        # A factorisation that breaks down, or a utility that overflows, ends only this attempt.
        with np.errstate(all="ignore"), suppress(ArithmeticError, RuntimeError, ValueError):
            for answer in problem.answers(caution):
                found = verify.infeasibility(model, answer.rates)
                found = found or verify.utility_fault(model, terms, *answer)
                if not found:
                    return answer
                fault = found
    raise OptimumError(
        f"no allocation of greatest utility could be verified: {fault}. Utilities must be "
        "increasing and strictly concave; for a very large alpha, use the objective max-min"
    )


def unicast_then_clip(model: Model, options: UtilityOptions) -> Priced:
    """Solve as if overlay flows were independent, then cut each to its parent (Cui, Sec. III-D).

    A relay keeps its descendants' minimum rates, which the cut would otherwise break.
    """
    relayed = np.array([bool(s.flows) for s in model.streams] + [False])[model.parent]
    unicast = copy(model)
    unicast.parent = np.where(relayed, ROOT, model.parent)
    unicast.minimum = np.where(model.is_junction, 0.0, model.floor)
    answer = maximise_utility(unicast, options)
    return answer._replace(rates=model.least_above(answer.rates))


class _Problem:
    """The streams that have room to move, as a program in their rates above their floors.

    The others are pinned: by a max, or by a link that the minimum rates already fill.
    """

    def __init__(self, model: Model, terms: Sequence[Terms]) -> None:
        self._model = model
        self._terms = terms
        self._room = model.capacity - model.usage @ model.floor
        self._full = self._room <= CLOSE * model.capacity
        on_full_link = model.usage.T @ self._full > 0
        self._ceiling = model.least_above(np.where(on_full_link, model.floor, model.maximum))
        movable = ~model.is_junction & (self._ceiling > model.floor * (1 + CLOSE))
        # A junction moves only for the sake of a receiver that can rise above its floor.
        wanted = model.greatest_below(np.where(movable, self._ceiling, 0.0))
        self._is_free = movable | model.is_junction & (wanted > model.floor * (1 + CLOSE))
        self._free = np.flatnonzero(self._is_free)
        self._crowd = model.usage @ self._is_free
        equal_shares = self._room / np.maximum(self._crowd, 1)
        self._shares = model.least_on_links(equal_shares)
        self._watched = self._crowd > 0
        if np.sum(self._crowd > _FEW_STREAMS) > _FEW_BUSY_LINKS:
            # Busy links make the Newton system dense, and few of them bind. Begin with each
            # stream's tightest, and add the others as answers come near them.
            crossings = model.usage.tocoo()
            tightest = crossings.row[equal_shares[crossings.row] == self._shares[crossings.col]]
            self._watched &= self._crowd <= _FEW_STREAMS
            self._watched[tightest] = self._crowd[tightest] > 0

    def answers(self, caution: float) -> Iterator[Priced]:
        model = self._model
        if not len(self._free):
            yield self._price_pinned(model.floor, 0 * model.capacity, 0 * model.floor)
            return
        for point, prices in interior_point.candidates(self._build(), caution):
            rates = model.floor.copy()
            rates[self._free] += np.where(prices[: len(point)] > 0, 0.0, point)
            rates = model.trim_junctions(model.least_above(np.minimum(rates, model.maximum)))
            unwatched_load = np.where(self._watched, 0.0, model.usage @ (rates - model.floor))
            if np.any(unwatched_load > np.maximum(self._room, 0.0)):
                self._watched |= (unwatched_load > _NEARLY_FULL * self._room) & (self._crowd > 0)
                yield from self.answers(caution)
                return
            link_prices, relay_prices = np.zeros(len(model.channels)), np.zeros(len(rates))
            link_prices[self._links] = prices[self._link_rows]
            relay_prices[self._relayed] = prices[self._relay_rows]
            yield self._price_pinned(rates, link_prices, relay_prices)

    def _build(self) -> interior_point.Program:
        model, free, floor = self._model, self._free, self._model.floor
        unknowns = sparse.eye_array(len(floor), format="csr")[:, free]
        usage = model.usage[:, free]
        self._links = np.flatnonzero(self._watched)
        self._relayed = free[model.parent[free] != ROOT]
        parents = model.parent[self._relayed]
        capped = free[np.isfinite(model.maximum[free])]
        blocks = [
            (-unknowns[free], np.zeros(len(free))),
            (usage[self._links], self._room[self._links]),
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
            lambda point: marginals(free_floor + point),
        )

    def _start(self) -> Vector:
        """Most of an equal share of each link, with every child a little below its parent."""
        model = self._model
        extra = 0.8 * np.minimum(self._shares, self._ceiling - model.floor)
        extra = np.where(self._is_free, extra, 0.0).tolist()
        floor = model.floor.tolist()
        parents = model.parent.tolist()
        height = [0] * len(parents)
        for index in reversed(range(len(parents))):
            if parents[index] != ROOT:
                height[parents[index]] = max(height[parents[index]], height[index] + 1)
        for index, parent in enumerate(parents):
            if parent != ROOT:
                gap = floor[parent] - floor[index] + extra[parent]
                extra[index] = min(extra[index], gap * (1 - 1 / (height[index] + 5)))
        start: Vector = np.array(extra)[self._free]
        return start

    def _price_pinned(self, rates: Vector, link_prices: Vector, relay_prices: Vector) -> Priced:
        """Complete the prices of the constraints that the program left out."""
        model = self._model
        held = rates <= model.floor * (1 + CLOSE)
        if not np.any(held & (model.floor > model.minimum) | ~self._is_free):
            return Priced(rates, link_prices, relay_prices)
        children = model.children()

        def surplus(index: int) -> float:
            earned = marginal(self._terms[index], float(rates[index]))
            earned += sum(relay_prices[child] for child in children[index])
            paid = relay_prices[index] + link_prices[model.streams[index].links].sum()
            return 0.0 if earned == paid else float(earned - paid)

        # Upwards: a pinned stream that wants more bids up whatever pins it.
        for index in np.flatnonzero(~self._is_free)[::-1].tolist():
            if rates[index] < model.maximum[index] * (1 - CLOSE) and (bid := surplus(index)) > 0:
                links = model.streams[index].links
                if full := [link for link in links if self._full[link]]:
                    link_prices[full[0]] += bid / links.count(full[0])
                else:
                    relay_prices[index] += bid
        # Downwards: a stream that runs at a loss for a child's minimum charges that child.
        for index in np.flatnonzero(held & (model.floor > model.minimum)).tolist():
            if (loss := -surplus(index)) > 0:
                relay_prices[max(children[index], key=lambda child: model.floor[child])] += loss
        return Priced(rates, link_prices, relay_prices)
