"""Virtual time: the event queue of the simulation."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar

_T = TypeVar("_T")


class Clock:
    """Runs actions in order of time and, at equal times, in the order they were scheduled."""

    def __init__(self) -> None:
        self.now = 0.0
        self.order = count()
        self.pending: list[tuple[float, int, Callable[[Any, float], None], Any]] = []
        """A heap. The busiest callers push onto it as `schedule` does, to save a call."""

    def schedule(self, time_s: float, action: Callable[[_T, float], None], argument: _T) -> None:
        """Have `action(argument, time_s)` called at that time."""
        heappush(self.pending, (time_s, next(self.order), action, argument))

    def run_until(self, end_s: float) -> None:
        """Run all that is due before `end_s`, and then set the clock to `end_s`."""
        pending = self.pending
        while pending and pending[0][0] < end_s:
            now, _, action, argument = heappop(pending)
            self.now = now
            action(argument, now)
        self.now = end_s
