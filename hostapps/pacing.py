"""Evenly spaced packets at a rate that may change."""

import math
from collections.abc import Callable

from hostapps.agent import Timer
from hostapps.units import bytes_per_s

_MAX_CATCH_UP_S = 0.05
"""After a longer stall the missed packets are given up, as a burst would only be dropped."""


class Pacer:
    """Calls `emit(now)` once for each frame that the rate allows."""

    def __init__(
        self, call_at: Callable[[float, Timer], None], frame_bytes: int, emit: Timer
    ) -> None:
        self.rate_mbps = 0.0
        self._call_at = call_at
        self._frame_bytes = frame_bytes
        self._emit = emit
        self._frames_per_s = 0.0
        self._credit_frames = 1.0
        self._credited_s = 0.0
        self._wake_s = math.inf

    def set_rate(self, rate_mbps: float, now: float) -> None:
        """Change the rate from now on; 0 pauses."""
        self._accrue(now)
        self.rate_mbps = rate_mbps
        self._frames_per_s = bytes_per_s(rate_mbps) / self._frame_bytes
        self._arm(now)

    def _accrue(self, now: float) -> None:
        earned = (now - self._credited_s) * self._frames_per_s
        limit = 2 + _MAX_CATCH_UP_S * self._frames_per_s
        self._credit_frames = min(self._credit_frames + earned, limit)
        self._credited_s = now

    def _arm(self, now: float) -> None:
        if self._frames_per_s > 0:
            due_s = now + max(0.0, 1 - self._credit_frames) / self._frames_per_s
            if due_s < self._wake_s:
                self._wake_s = due_s
                self._call_at(due_s, self._wake)

    def _wake(self, now: float) -> None:
        if now < self._wake_s:
            return  # A faster rate replaced this timer.
        self._wake_s = math.inf
        self._accrue(now)
        while self._frames_per_s > 0 and self._credit_frames > 0.999:
            self._credit_frames -= 1
            self._emit(now)
        self._arm(now)
