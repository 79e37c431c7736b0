"""Patience with a noisy machine. A virtual one can lose its processors for minutes on end."""

import time
from collections.abc import Callable

from hostapps.sockets.loop import Lag

_ATTEMPTS = 6
_QUIET_SHARE = 0.004
_waiting_left_s = 210.0
"""For all tests together."""


def late_share(goes_on: Callable[[], bool]) -> float:
    """The share of time for which a short sleep is late, by the measure that runs use."""
    lag, start_s = Lag(), time.monotonic()
    while goes_on():
        due_s = time.monotonic() + 0.001
        time.sleep(0.001)
        lag.note(due_s, time.monotonic())
    return lag.behind_s / max(time.monotonic() - start_s, 0.001)


def wait_until_quiet(span_s=0.5):
    global _waiting_left_s
    while _waiting_left_s > 0:
        end_s = time.monotonic() + span_s
        if late_share(lambda end_s=end_s: time.monotonic() < end_s) <= _QUIET_SHARE:
            return
        _waiting_left_s -= span_s
        span_s = 3.0


def attempts():
    """For repeating a run that was disturbed: each next try waits for a quiet moment."""
    yield 1
    for number in range(2, _ATTEMPTS + 1):
        wait_until_quiet(3.0)
        yield number
