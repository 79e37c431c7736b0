"""What a chart through time holds, whether a page or a figure draws it."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from emulation.results.samples import Floats

MOST_DRAWN = 8
"""As many curves as can be told apart in one chart."""
_MOST_KEPT = 48


@dataclass(frozen=True)
class Curve:
    label: str
    values: Floats
    """At the middles of equal steps that span the chart's time. NaN leaves a gap."""
    role: Literal["plain", "measured", "requested", "optimal", "bound"] = "plain"
    """The area between two `bound`s is filled."""
    color: int | None = None
    """A place in the palette, for a curve that must look the same in several charts."""


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    curves: Sequence[Curve]
    note: str = ""
    left_out: int = 0
    """How many more curves there were."""
    guides: Sequence[float] = ()
    top: float | None = None
    """Where to end the axis, so that one spike does not flatten all else."""

    @property
    def constant(self) -> float | None:
        """The value of a lone curve that never changes, which is better told than drawn."""
        values = np.unique(self.curves[0].values) if len(self.curves) == 1 else np.empty(0)
        known = values[np.isfinite(values)]
        return float(known[0]) if len(known) == 1 else None

    def thinned(self, points: int) -> "Chart":
        curves = [replace(curve, values=thinned(curve.values, points)) for curve in self.curves]
        return replace(self, curves=curves)


def step_middles_s(duration_s: float, count: int) -> Floats:
    return (np.arange(count) + 0.5) * (duration_s / count)


def thinned(values: Floats, points: int) -> Floats:
    """At most `points` values: the least and the greatest of each stretch, so no spike is lost."""
    if len(values) <= points:
        return values
    edges = np.linspace(0, len(values), points // 2 + 1).astype(int)
    least, greatest = (extreme.reduceat(values, edges[:-1]) for extreme in (np.fmin, np.fmax))
    falls = values[edges[:-1]] > values[edges[1:] - 1]
    return np.where(falls, [greatest, least], [least, greatest]).T.ravel()


def leading(title: str, unit: str, scored: Iterable[tuple[float, Curve]], note: str = "") -> Chart:
    """A chart of the curves with the highest scores. Those that score 0 are dropped."""
    kept: list[tuple[float, int, Curve]] = []
    count = 0
    for score, curve in scored:
        if score:
            count += 1
            keep = heapq.heappush if len(kept) < _MOST_KEPT else heapq.heappushpop
            keep(kept, (score, -count, curve))
    ranked = [curve for _, _, curve in sorted(kept, reverse=True)]
    return Chart(title, unit, ranked, note, left_out=count - len(kept))


def highest(title: str, unit: str, curves: Iterable[Curve], note: str = "") -> Chart:
    return leading(title, unit, ((area(curve.values), curve) for curve in curves), note)


def area(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).sum())


def greatest(curves: Iterable[Curve], percentile: float = 100) -> float:
    """The highest that any curve gets, or is for all but the rest of its time."""
    known = (curve.values[np.isfinite(curve.values)] for curve in curves)
    return max((float(np.percentile(v, percentile)) for v in known if len(v)), default=0.0)
