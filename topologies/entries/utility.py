"""A receiver's `utility` key: the name of a built-in utility, or a `Utility` object from Python.

A file cannot hold an object, so a saved scenario has a placeholder, `python:module.Class`. Such a
file loads, but cannot be solved or run until a setting replaces the placeholder.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from hostapps.utility import Utility
from topologies.entries.values import parse_keyword
from topologies.errors import EntryError, describe, suggestion_or_list

UTILITY_NAMES = ("log", "log1p", "min-delay", "alpha-fair")
PLACEHOLDER_PREFIX = "python:"
"""Starts the class name that stands for an object in a saved scenario. No class is imported."""

_MAX_CHECKED_SPAN_MBPS = 4.0
"""Only low rates are checked. At high ones, a utility that saturates is flat in floating point."""
_MIN_RELATIVE_SPAN = 1e-3
"""If `max` is this close to `min`, the rate is as good as fixed, and there is nothing to check."""
_CHECKED_FRACTIONS = (0.1, 0.3, 0.9)
"""Where in the span to check. The ends are left out, as a utility may be infinite at 0."""
_RELATIVE_STEP = 1e-4
"""The step of the central difference, as a fraction of the span."""
_SLOPE_TOLERANCE = 0.01
"""Far above the error of the central difference, and below that of a forgotten factor."""
_SLOPE_NOISE = 1e-9
"""Slopes closer than this may differ by rounding alone."""


def parse_utility(value: object) -> str | Utility:
    """A `Utility` object, a placeholder or one of `UTILITY_NAMES`. Else raises `ValueError`."""
    if isinstance(value, Utility):
        return value
    if not isinstance(value, str):
        raise ValueError(f"expected a utility's name or a Utility instance, not {describe(value)}")
    if value.startswith(PLACEHOLDER_PREFIX):
        return str(value)
    if (name := str(parse_keyword(value))) not in UTILITY_NAMES:
        raise ValueError(f"unknown utility {value!r}{suggestion_or_list(name, UTILITY_NAMES)}")
    return name


def format_utility(utility: str | Utility) -> str:
    """The text that a file holds for a utility: its name, or a placeholder for an object."""
    if isinstance(utility, str):
        return utility
    return f"{PLACEHOLDER_PREFIX}{type(utility).__module__}.{type(utility).__qualname__}"


def check_concavity(utility: Utility, min_mbps: float, max_mbps: float) -> None:
    """Refuse a utility that the solver cannot use, by testing it at a few rates in its range.

    It must be increasing and strictly concave, and `marginal` must be the derivative of `value`.
    """
    span_mbps = min(max_mbps - min_mbps, _MAX_CHECKED_SPAN_MBPS)
    if span_mbps < _MIN_RELATIVE_SPAN * min_mbps:
        return
    rates = [min_mbps + span_mbps * fraction for fraction in _CHECKED_FRACTIONS]
    for rate in rates:
        marginal, step = utility.marginal(rate), span_mbps * _RELATIVE_STEP
        slope = (utility.value(rate + step) - utility.value(rate - step)) / (2 * step)
        if not marginal > 0:
            raise EntryError(f"must increase, but marginal({rate:g}) is {marginal:g}", "utility")
        if not math.isclose(slope, marginal, rel_tol=_SLOPE_TOLERANCE, abs_tol=_SLOPE_NOISE):
            cause = f"marginal({rate:g}) is {marginal:g}, but the slope of value() is {slope:g}"
            raise EntryError(cause, "utility")
    for low, high in pairwise(rates):
        if utility.marginal(high) >= utility.marginal(low):
            cause = f"must be strictly concave, but marginal() does not fall from {low:g}"
            raise EntryError(f"{cause} to {high:g} Mbit/s", "utility")


UtilityValue = Annotated[
    str | Utility,
    PlainValidator(parse_utility),
    PlainSerializer(format_utility, when_used="json"),
    WithJsonSchema(
        {
            "anyOf": [
                {"enum": list(UTILITY_NAMES)},
                {"type": "string", "pattern": f"^{PLACEHOLDER_PREFIX}"},
            ]
        }
    ),
]
"""The type of a receiver's `utility` key."""


@dataclass(frozen=True)
class WeightedUtility(Utility):
    """A user's utility, multiplied by the receiver's weight."""

    utility: Utility
    weight: float

    def value(self, rate_mbps: float) -> float:
        return self.weight * self.utility.value(rate_mbps)

    def marginal(self, rate_mbps: float) -> float:
        return self.weight * self.utility.marginal(rate_mbps)

    def curvature(self, rate_mbps: float) -> float:
        return self.weight * self.utility.curvature(rate_mbps)

    def demand_mbps(self, price: float) -> float:
        return self.utility.demand_mbps(price / self.weight)
