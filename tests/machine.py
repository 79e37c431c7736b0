"""Waits for a quiet moment before a real-time test, and repeats a run that was disturbed.

A virtual machine can lose its processors to its host for minutes on end.
"""

import math
import time
from collections.abc import Callable

from hostapps.sockets.loop import Lag

_ATTEMPTS = 6
"""Enough to outlast a noisy spell, and few enough that a test that is never valid soon fails."""
_MAX_QUIET_LATE_SHARE = 0.004
"""Well below the 3% of the time for which a valid run may be late."""
_SLEEP_S = 0.001
"""About as long as a busy node sleeps."""
_LONG_SPAN_S = 3.0
"""Once the machine has been noisy, it must stay quiet for about the length of a test's run."""
_QUIET_LASTS_S = 30.0
"""For this long after a quiet span, tests start without measuring, as noisy spells are rare."""
_quiet_until_s = -math.inf
_waiting_left_s = 210.0
"""What all tests together may still spend on waiting, so that the suite's time stays bounded."""


def late_share(keep_measuring: Callable[[], bool]) -> float:
    """The share of time for which a short sleep is late, by the measure that runs use."""
    lag, start_s = Lag(), time.monotonic()
    while keep_measuring():
        due_s = time.monotonic() + _SLEEP_S
        time.sleep(_SLEEP_S)
        lag.record(due_s, time.monotonic())
    return lag.behind_s / max(time.monotonic() - start_s, _SLEEP_S)


def wait_until_quiet(span_s=0.5):
    """Return once sleeps have been prompt for a whole span, or the time for waiting is used up."""
    global _waiting_left_s, _quiet_until_s
    while _waiting_left_s > 0:
        end_s = time.monotonic() + span_s
        if late_share(lambda end_s=end_s: time.monotonic() < end_s) <= _MAX_QUIET_LATE_SHARE:
            _quiet_until_s = end_s + _QUIET_LASTS_S
            return
        _waiting_left_s -= span_s
        span_s = _LONG_SPAN_S


def wait_unless_lately_quiet():
    if time.monotonic() > _quiet_until_s:
        wait_until_quiet()


def attempts():
    """Yield the number of each attempt at a run. Before every repeat, wait for a quiet moment."""
    yield 1
    for number in range(2, _ATTEMPTS + 1):
        wait_until_quiet(_LONG_SPAN_S)
        yield number
