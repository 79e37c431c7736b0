"""The derivatives of each stream's utility, which is the sum of its receivers' utilities."""

from collections.abc import Sequence

import numpy as np

from emulation.optimum.model import Vector
from emulation.optimum.options import UtilityOptions
from emulation.optimum.scores import session_factor
from hostapps.utility import AlphaFair, Utility
from topologies.model.timeline import Flow

Terms = Sequence[tuple[float, Utility]]
"""Pairs of a factor and a utility, whose products add up to a stream's utility. A junction, which
is a stream without a receiver, has none."""


def terms_of(flows: Sequence[Flow], options: UtilityOptions) -> Terms:
    """The utility of the stream that serves these flows."""
    return [(session_factor(f, len(flows), options), f.receiver.utility_function()) for f in flows]


def marginal(terms: Terms, rate_mbps: float) -> float:
    """U' of one stream. It is infinite where it cannot be computed, as for log at a rate of 0."""
    try:
        return sum(factor * utility.marginal(rate_mbps) for factor, utility in terms)
    except (ZeroDivisionError, OverflowError):
        return np.inf


class Marginals:
    """Computes the marginal utility U' and the curvature -U'' of many streams at once.

    α-fair terms, with U'(x) = weight × (x + shift)^-α, are computed together by NumPy. A user's
    own `Utility` is called term by term.
    """

    def __init__(self, streams: Sequence[Terms]) -> None:
        self._count = len(streams)
        self._others: list[tuple[int, float, Utility]] = []
        alpha_fair = []
        for index, terms in enumerate(streams):
            for factor, utility in terms:
                if type(utility) is AlphaFair:
                    alpha_fair.append(
                        (index, factor * utility.weight, utility.alpha, utility.shift_mbps)
                    )
                else:
                    self._others.append((index, factor, utility))
        stream, self._weight, self._alpha, self._shift = np.array(alpha_fair).reshape(-1, 4).T
        self._stream = stream.astype(np.intp)

    def __call__(self, rates: Vector) -> tuple[Vector, Vector]:
        shifted = rates[self._stream] + self._shift
        term_marginals = self._weight * shifted**-self._alpha
        marginals = np.bincount(self._stream, term_marginals, self._count).astype(float)
        curvatures = np.bincount(
            self._stream, self._alpha * term_marginals / shifted, self._count
        ).astype(float)
        for index, factor, utility in self._others:
            marginals[index] += factor * utility.marginal(float(rates[index]))
            curvatures[index] += factor * utility.curvature(float(rates[index]))
        return marginals, curvatures
