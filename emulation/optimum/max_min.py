"""Max-min fair rates, by progressive filling.

A water level rises from zero, and each stream's rate is that level, kept between its floor (the
minimum that it and those it feeds need) and its ceiling (at first, its maximum). When a link fills,
the rates of its streams become ceilings for them and for all that they feed. Receivers' weights
and utilities play no part.
"""

import heapq
import math

import numpy as np

from emulation.optimum import verify
from emulation.optimum.model import ROOT, Model, Vector
from emulation.optimum.result import OptimumError
from hostapps.water_filling import water_level


def max_min(model: Model) -> tuple[Vector, list[int | None]]:
    """Return each stream's rate and its bottleneck link, or None if its `max` limits it."""
    filling = _Filling(model)
    # Links by the level at which they fill. Ceilings only fall, so that level only rises, and it
    # is enough to compute it again when a link comes to the front.
    queue = [(0.0, link) for link in range(len(model.channels))]
    while queue:
        queued_level, link = heapq.heappop(queue)
        level = filling.level_that_fills(link)
        if level <= queued_level:
            filling.saturate(link, level)
        elif level < math.inf:
            heapq.heappush(queue, (level, link))
    rates = model.trim_junctions(np.array(filling.ceiling))
    fault = verify.infeasibility(model, rates)
    fault = fault or verify.max_min_fault(model, rates, filling.bottlenecks)
    if fault:
        raise OptimumError(f"the max-min rates failed verification: {fault}")
    return rates, filling.bottlenecks


class _Filling:
    """The state of progressive filling: each stream's ceiling, and the link that last lowered it.

    Once every link that can fill is saturated, the ceilings are the max-min fair rates.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._children = model.children()
        self._floor: list[float] = model.floor.tolist()
        self.ceiling: list[float] = model.trim_junctions(model.least_above(model.maximum)).tolist()
        self.bottlenecks: list[int | None] = [None] * len(model.streams)

    def level_that_fills(self, link: int) -> float:
        """The water level at which the link is full; infinite if its streams' ceilings all fit."""
        streams, crossings = self._model.streams_on(link)
        claims = [
            (self._floor[stream], self.ceiling[stream])
            for stream, times in zip(streams.tolist(), crossings.tolist(), strict=True)
            for _ in range(int(times))
        ]
        return water_level(float(self._model.capacity[link]), claims)

    def saturate(self, link: int, level: float) -> None:
        """Stop the streams on a full link at `level`, and with them all that they feed."""
        for stream in self._model.streams_on(link)[0].tolist():
            rate = max(level, self._floor[stream])
            subtree = [stream]
            for index in subtree:
                if self.ceiling[index] > rate:
                    self.ceiling[index] = rate
                    self.bottlenecks[index] = link
                    subtree += self._children[index]
            self._lower_junctions_above(stream)

    def _lower_junctions_above(self, index: int) -> None:
        """Keep each junction above a stream no faster than its fastest child, to free its links."""
        model = self._model
        while (index := model.streams[index].parent) != ROOT and model.is_junction[index]:
            fastest = max(self.ceiling[child] for child in self._children[index])
            if fastest >= self.ceiling[index]:
                break
            self.ceiling[index] = fastest
