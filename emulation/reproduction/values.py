"""A claim's values on several seeds: their median, and how they and their ranges are written."""

import math
from collections.abc import Sequence

import numpy as np

from emulation.reproduction.claims import Range

Values = Sequence[Sequence[float]]
"""For each seed, the numbers of a claim's value."""


def median(values: Values) -> list[float]:
    """The median of each number over the seeds. NaN, which is unknown, counts as the largest."""
    ordered = np.sort(values, axis=0)
    middle = (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    return [float(number) for number in middle]


def format_values(values: Values, number_format: str) -> str:
    """Write each number's median and, if seeds differ, its least and most: "3% (2% to 5%)"."""
    ordered = np.sort(values, axis=0)
    texts = []
    for numbers in zip(median(values), ordered[0], ordered[-1], strict=True):
        middle, low, high = (_format_number(number, number_format) for number in numbers)
        texts.append(middle if low == high else f"{middle} ({low} to {high})")
    return ", ".join(texts)


def format_range(bounds: Range, number_format: str) -> str:
    """Write a range in words, such as "at most 5%" or "95 to 105"."""
    spans = []
    for low, high in zip(*np.broadcast_arrays(np.atleast_1d(bounds.low), bounds.high), strict=True):
        ends = [number_format.format(end) for end in (low, high) if math.isfinite(end)]
        lead = "" if len(ends) == 2 else "at least " if math.isfinite(low) else "at most "
        spans.append(lead + " to ".join(dict.fromkeys(ends)) if ends else "never")
    return ", ".join(spans)


def _format_number(number: float, number_format: str) -> str:
    """Infinity is a time that never came, and NaN is unknown."""
    if math.isfinite(number):
        return number_format.format(number)
    return "never" if number == math.inf else "?"
