"""What each stream is worth, from its receivers' utilities."""

from collections.abc import Sequence

import numpy as np

from emulation.optimum.model import Vector
from emulation.optimum.options import UtilityOptions
from emulation.optimum.scores import session_factor
from hostapps.utility import AlphaFair, Utility
from topologies.model.timeline import Flow

Terms = Sequence[tuple[float, Utility]]
"""A stream's utility: the sum of these, each times its factor. A junction has none."""


def terms_of(flows: Sequence[Flow], options: UtilityOptions) -> Terms:
    return [(session_factor(f, len(flows), options), f.receiver.utility_function()) for f in flows]


def marginal(terms: Terms, rate_mbps: float) -> float:
    try:
        return sum(factor * utility.marginal(rate_mbps) for factor, utility in terms)
    except (ZeroDivisionError, OverflowError):
        return np.inf


class Marginals:
    """U' and -U'' of many streams at once: by NumPy if α-fair, else through `Utility`."""

    def __init__(self, streams: Sequence[Terms]) -> None:
        self._count = len(streams)
        self._others: list[tuple[int, float, Utility]] = []
        fair = []
        for index, terms in enumerate(streams):
            for factor, utility in terms:
                if type(utility) is AlphaFair:
                    fair.append((index, factor * utility.weight, utility.alpha, utility.shift_mbps))
                else:
                    self._others.append((index, factor, utility))
        stream, self._weight, self._alpha, self._shift = np.array(fair).reshape(-1, 4).T
        self._stream = stream.astype(np.intp)

    def __call__(self, rates: Vector) -> tuple[Vector, Vector]:
        shifted = rates[self._stream] + self._shift
        each = self._weight * shifted**-self._alpha
        slope = np.bincount(self._stream, each, self._count).astype(float)
        bend = np.bincount(self._stream, self._alpha * each / shifted, self._count).astype(float)
        for index, factor, utility in self._others:
            slope[index] += factor * utility.marginal(float(rates[index]))
            bend[index] += factor * utility.curvature(float(rates[index]))
        return slope, bend
