"""The clock that agents see, which may run slower than the machine's.

With a `slowdown` of N, one second on this clock lasts N real seconds. It is the monotonic clock
divided by N, so all processes with the same factor agree on the time.
"""

import time
from collections.abc import Callable

_CLOCK_STEP_S = 0.0002
"""A smaller change in the wall clock's offset is taken for noise in reading the two clocks."""
_MAX_CLOCK_READ_S = _CLOCK_STEP_S / 10
"""If reading both clocks took longer, the process was preempted, and the offset is not exact."""


class Clock:
    """Tells the time, sleeps, and converts the kernel's time stamps.

    Attributes:
        slowdown: The real seconds in one second of this clock.
        now: `now()` gives the time in seconds.
    """

    def __init__(self, slowdown: float = 1) -> None:
        self.slowdown = slowdown
        real = time.monotonic
        self.now: Callable[[], float] = real if slowdown == 1 else lambda: real() / slowdown
        self._offset_s = 0.0

    def sleep_until(self, time_s: float) -> None:
        if (wait_s := self.real_s_until(time_s)) > 0:
            time.sleep(wait_s)

    def real_s_until(self, time_s: float) -> float:
        """The timeout to give a system call that is to return at `time_s`; 0 if that has passed."""
        return max(0.0, time_s * self.slowdown - time.monotonic())

    def wall_offset_s(self) -> float:
        """The wall clock's offset from the monotonic clock, in real seconds.

        The kernel stamps packets by the wall clock, which someone may set at any time. On this
        clock a stamp is `(stamp_s - wall_offset_s()) / slowdown`. The offset changes only when the
        wall clock is stepped, so converted stamps keep their order.
        """
        while True:
            before_s = time.monotonic()
            offset_s = time.time() - before_s
            if abs(offset_s - self._offset_s) < _CLOCK_STEP_S:
                return self._offset_s
            if time.monotonic() - before_s < _MAX_CLOCK_READ_S:
                self._offset_s = offset_s
