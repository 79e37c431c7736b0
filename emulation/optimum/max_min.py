"""Max-min fair rates, by progressive filling.

A water level rises from zero, and each stream's rate is that level, kept between its floor and
its ceiling. When a link fills, the rates of its streams become ceilings for them and for all that
they feed. Receivers' weights and utilities play no part.
"""

import heapq
import math

import numpy as np

from emulation.optimum import verify
from emulation.optimum.model import ROOT, Model, Vector
from emulation.optimum.result import OptimumError
from hostapps.water_filling import water_level


def max_min(model: Model) -> tuple[Vector, list[int | None]]:
    """Each stream's rate, and the link that holds it back unless a max does."""
    filling = _Filling(model)
    # Ceilings only fall, so a link fills no sooner than was last computed.
    due = [(0.0, link) for link in range(len(model.channels))]
    while due:
        expected, link = heapq.heappop(due)
        level = filling.level_that_fills(link)
        if level <= expected:
            filling.close(link, level)
        elif level < math.inf:
            heapq.heappush(due, (level, link))
    rates = model.trim_junctions(np.array(filling.ceiling))
    fault = verify.infeasibility(model, rates)
    fault = fault or verify.max_min_fault(model, rates, filling.bottlenecks)
    if fault:
        raise OptimumError(f"the max-min rates failed verification: {fault}")
    return rates, filling.bottlenecks


class _Filling:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._children = model.children()
        self._floor: list[float] = model.floor.tolist()
        self.ceiling: list[float] = model.trim_junctions(model.least_above(model.maximum)).tolist()
        self.bottlenecks: list[int | None] = [None] * len(model.streams)

    def level_that_fills(self, link: int) -> float:
        streams, crossings = self._model.streams_on(link)
        claims = [
            (self._floor[stream], self.ceiling[stream])
            for stream, times in zip(streams.tolist(), crossings.tolist(), strict=True)
            for _ in range(int(times))
        ]
        return water_level(float(self._model.capacity[link]), claims)

    def close(self, link: int, level: float) -> None:
        for stream in self._model.streams_on(link)[0].tolist():
            rate = max(level, self._floor[stream])
            held = [stream]
            for index in held:
                if self.ceiling[index] > rate:
                    self.ceiling[index] = rate
                    self.bottlenecks[index] = link
                    held += self._children[index]
            self._lower_junctions_above(stream)

    def _lower_junctions_above(self, index: int) -> None:
        model = self._model
        while (index := model.streams[index].parent) != ROOT and model.is_junction[index]:
            fastest = max(self.ceiling[child] for child in self._children[index])
            if fastest >= self.ceiling[index]:
                break
            self.ceiling[index] = fastest
