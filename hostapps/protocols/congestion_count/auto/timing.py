"""The timing of the control loop: how its lag is measured, and how often rate packets are sent.

Nodes share no clock. Data packets carry the source's timestamp, and a rate packet echoes the
timestamp of the data whose penalties it answers. The age of an echo, on its arrival at the source
or a junction, is the RTT from there plus the time spent averaging and waiting below.
"""

import math

from hostapps.protocols.congestion_count.packets import FORMAT, RATE
from hostapps.units import mbps
from hostapps.wire import FRAME_OVERHEAD_BYTES

LAGS_PER_RESPONSE = 2
"""A controller's response time, over which it would correct a whole error, in lags.

An integrator in a loop with a pure delay is unstable below 2/π, and critically damped at e ≈ 2.7.
At 2 it overshoots by 4%.
"""

_MAX_AGE_S = 8.0
"""Caps an echo's age, so that a stale or corrupt echo cannot all but stop the controllers."""
_LAG_EWMA_GAIN = 0.25
"""The lag is a mean of about four rate packets: one late packet changes the gains only a little."""
_MAX_COUNTED_GAP_S = 0.5
"""Twice the longest regular gap between rate packets. A longer one is an outage, and not lag."""

_RATE_PACKET_MBIT = mbps(FORMAT.up_bytes[RATE] + FRAME_OVERHEAD_BYTES, 1)
_STEADY_OVERHEAD = 0.01
"""Rate packets as a share of a steady rate. On a full link, they take this from the data."""
_TRANSIENT_OVERHEAD = 0.05
"""The same during a transient, when a short lag matters more than the bytes."""
_TRANSIENT_CHANGE = 0.25
"""The relative change of rate that starts a transient. Noise in the price should stay below it."""
_TRANSIENT_S = 0.75
"""How long a transient lasts after the latest such change: three of the longest gaps."""
_MIN_GAP_S = 0.025
"""Links update their prices every 40 ms, so more frequent requests would hardly cut the lag."""
_MAX_GAP_S = 0.25
"""Bounds the lag of a slow session, even if its rate packets then exceed their share."""


class FeedbackPacer:
    """Chooses the gap between rate packets, so that they cost a fixed share of the rate.

    That share is 1%, or half of what `utilization` leaves free if that is more, up to 5%. It is
    5% while the rate is changing fast.
    """

    def __init__(self, utilization: float) -> None:
        free_share = (1 - utilization) / 2
        self._steady_overhead = min(max(_STEADY_OVERHEAD, free_share), _TRANSIENT_OVERHEAD)
        self.gap_s = _MIN_GAP_S
        # The rate and the time at the latest large change.
        self._reference_mbps = 0.0
        self._changed_s = -math.inf

    def on_sent(self, rate_mbps: float, now: float) -> None:
        """Update `gap_s` after a request for `rate_mbps`."""
        if abs(rate_mbps - self._reference_mbps) > _TRANSIENT_CHANGE * self._reference_mbps:
            self._reference_mbps, self._changed_s = rate_mbps, now
        is_transient = now - self._changed_s < _TRANSIENT_S
        overhead = _TRANSIENT_OVERHEAD if is_transient else self._steady_overhead
        gap_s = _RATE_PACKET_MBIT / (overhead * rate_mbps) if rate_mbps else math.inf
        self.gap_s = max(_MIN_GAP_S, min(gap_s, _MAX_GAP_S))


def age_s(echo_us: int, clock_us: float) -> float:
    """How far a timestamp lies behind the source's clock, which wraps at 32 bits.

    The age is 0 for a timestamp of 0, which means that there is none, and for one in the future.
    """
    age_us = (clock_us - echo_us) % 2**32
    return min(age_us / 1e6, _MAX_AGE_S) if echo_us and age_us < 2**31 else 0.0


def echo_us(clock_us: float, age_s: float) -> int:
    """The timestamp that lies `age_s` behind the source's clock: the inverse of `age_s`."""
    return int(clock_us - age_s * 1e6) % 2**32


def smoothed_lag_s(lag_s: float, echo_age_s: float, gap_s: float) -> float:
    """Update an EWMA of the lag with a rate packet that came `gap_s` after the one before.

    A request stays in force until the next one, so on average it is older by half that gap.
    """
    return lag_s + _LAG_EWMA_GAIN * (echo_age_s + min(gap_s, _MAX_COUNTED_GAP_S) / 2 - lag_s)
