"""Random draws that no Python version changes.

Of `random.Random`, only `random()` is promised to keep its sequence, so all draws come from it.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate
from random import Random
from typing import TypeVar

T = TypeVar("T")


class Rng:
    """A seeded random number generator."""

    def __init__(self, seed: int, purpose: str) -> None:
        """Each `purpose` has its own sequence, so that changing the members keeps the network."""
        self._random = Random(int.from_bytes(f"{purpose} {seed}".encode())).random

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self._random()

    def log_uniform(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform, so that each decade is equally likely."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def integer(self, low: int, high: int) -> int:
        """From `low` to `high`, both included."""
        return low + int(self._random() * (high - low + 1))

    def choice(self, items: Sequence[T]) -> T:
        return items[self.integer(0, len(items) - 1)]

    def weighted_index(self, weights: Sequence[float]) -> int:
        """An index, drawn with a probability in proportion to its weight."""
        totals = list(accumulate(weights))
        return bisect(totals, self._random() * totals[-1], hi=len(totals) - 1)

    def sample(self, items: Sequence[T], count: int) -> list[T]:
        """`count` items in random order. None is repeated until all have been drawn."""
        drawn: list[T] = []
        while len(drawn) < count:
            drawn += sorted(items, key=lambda _: self._random())
        return drawn[:count]


def round_to_3_digits(value: float) -> float:
    """Round a drawn value, to read well in a file and to be the same with any maths library."""
    return float(f"{value:.3g}")
