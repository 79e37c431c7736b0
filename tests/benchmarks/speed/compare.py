"""Times faircast and a baseline in turns, and prints the result against its goal."""

import gc
import time
from dataclasses import dataclass
from statistics import median


@dataclass(frozen=True)
class Row:
    """The result of one comparison. `goal` is the least `ratio` that counts as reached."""

    title: str
    ratio: float
    """The baseline's time over ours."""
    goal: float
    details: tuple[str, ...]

    @property
    def is_reached(self):
        return self.ratio >= self.goal

    def __str__(self):
        if self.goal < 1:
            result = f"{1 / self.ratio:.2f} times its time (goal: at most {1 / self.goal:g})"
        else:
            result = f"{self.ratio:.1f} times as fast (goal: at least {self.goal:g})"
        missed = "" if self.is_reached else ", MISSED"
        return "\n    ".join([f"{self.title}: {result}{missed}", *self.details])


def medians(contenders, repeats):
    """Each contender's median figure. They take turns, so that a slow spell meets them all."""
    rounds = [[contender() for contender in contenders.values()] for _ in range(repeats)]
    return dict(zip(contenders, map(median, zip(*rounds, strict=True)), strict=True))


def timed(function, *arguments):
    """Call a function, and return its result and its wall-clock time.

    Garbage is collected first, so that no contender pays for another's.
    """
    gc.collect()
    began_s = time.perf_counter()
    result = function(*arguments)
    return result, time.perf_counter() - began_s
