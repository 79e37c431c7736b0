"""What a chart holds, whether a page or a figure draws it."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from emulation.results.samples import Floats

MAX_CURVES_DRAWN = 8
"""As many curves as can be told apart in one chart: the palette has eight colours."""
_MAX_CURVES_KEPT = 48
"""Curves that a page's filter can reach in one chart. Each one more makes the file larger."""


@dataclass(frozen=True)
class Curve:
    """One line of a chart. The page's scripts read its fields by these names."""

    label: str
    values: Floats
    """At the middles of equal steps that span the chart's time. NaN leaves a gap."""
    role: Literal["plain", "measured", "requested", "optimal", "bound"] = "plain"
    """Chooses the line's style. The area between two `bound`s is filled."""
    color: int | None = None
    """An index into the palette, for a curve that must look the same in several charts."""


@dataclass(frozen=True)
class Chart:
    """Curves over one time axis. The page's scripts read its fields by these names."""

    title: str
    unit: str
    curves: Sequence[Curve]
    note: str = ""
    left_out: int = 0
    """How many curves ranked too low to be kept."""
    guides: Sequence[float] = ()
    """Values at which to draw a dotted horizontal line."""
    top: float | None = None
    """Where to end the y axis, so that one spike does not flatten all else."""

    @property
    def constant(self) -> float | None:
        """The value of the chart's only curve if it never changes, and else None."""
        values = np.unique(self.curves[0].values) if len(self.curves) == 1 else np.empty(0)
        known = values[np.isfinite(values)]
        return float(known[0]) if len(known) == 1 else None

    def decimated(self, max_points: int) -> "Chart":
        """A copy in which no curve has more than `max_points` values."""
        curves = [
            replace(curve, values=decimated(curve.values, max_points)) for curve in self.curves
        ]
        return replace(self, curves=curves)


class DelayPoint(NamedTuple):
    """A receiver or a run in a plot of throughput against delay."""

    label: str
    mbps: float
    p50_ms: float
    p95_ms: float
    group: str
    """Points of one group share a colour, if there are too many for each to have its own."""
    color: int | None = None
    """An index into the palette, for a point that must look as it does in other charts."""


def step_middles_s(duration_s: float, count: int) -> Floats:
    """The times of a curve's values: the middles of `count` equal steps."""
    return (np.arange(count) + 0.5) * (duration_s / count)


def decimated(values: Floats, max_points: int) -> Floats:
    """Reduce a curve to at most `max_points` values by min-max decimation.

    Each bucket of neighbouring values gives its minimum and its maximum, so no spike is lost. The
    maximum comes first where the curve falls across the bucket.
    """
    if len(values) <= max_points:
        return values
    edges = np.linspace(0, len(values), max_points // 2 + 1).astype(int)
    lows, highs = (extreme.reduceat(values, edges[:-1]) for extreme in (np.fmin, np.fmax))
    falls = values[edges[:-1]] > values[edges[1:] - 1]
    return np.where(falls, [highs, lows], [lows, highs]).T.ravel()


def ranked_chart(
    title: str, unit: str, scored: Iterable[tuple[float, Curve]], note: str = ""
) -> Chart:
    """Make a chart of the curves with the highest scores, the highest first.

    Those that score 0 are dropped. A heap holds only the best so far, so that thousands of curves
    are never in memory at once. Of equal scores, the earlier curve wins.
    """
    kept: list[tuple[float, int, Curve]] = []
    count = 0
    for score, curve in scored:
        if score:
            count += 1
            keep = heapq.heappush if len(kept) < _MAX_CURVES_KEPT else heapq.heappushpop
            keep(kept, (score, -count, curve))
    ranked = [curve for _, _, curve in sorted(kept, reverse=True)]
    return Chart(title, unit, ranked, note, left_out=count - len(kept))


def ranked_by_area(title: str, unit: str, curves: Iterable[Curve], note: str = "") -> Chart:
    """Make a chart of the curves with the largest `area`. Those that are always 0 are dropped."""
    return ranked_chart(title, unit, ((area(curve.values), curve) for curve in curves), note)


def area(values: Floats) -> float:
    """The sum of the absolute values, without the gaps."""
    return float(np.abs(values[np.isfinite(values)]).sum())


def peak(curves: Iterable[Curve], percentile: float = 100) -> float:
    """The highest value of any curve or, to ignore brief spikes, the highest such percentile."""
    known = (curve.values[np.isfinite(curve.values)] for curve in curves)
    return max((float(np.percentile(v, percentile)) for v in known if len(v)), default=0.0)


def ratio(values: Floats, wholes: Floats) -> Floats:
    """Divide, with a gap where the whole is 0."""
    return values / np.where(wholes > 0, wholes, np.nan)
