"""Thinning: dropping packets of a multirate stream to give a branch the rate it asked for."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

from hostapps.units import bytes_per_s
from hostapps.wire import HEADER, PAYLOAD_OFFSET

_LAYER_OFFSET = PAYLOAD_OFFSET + HEADER.offsets["layer"]
_JITTER_S = 0.05
"""The bucket holds this much time's tokens, so that a branch loses nothing to bursty arrivals."""
_MIN_DEPTH_FRAMES = 3
"""Added to that. At a low rate, it keeps the tokens that accrue while no packet happens to come."""
_ALL_LAYERS = 256
"""A packet's layer is one byte."""
_ROUNDING_SLACK = 1e-6
"""Relative. Without it, three layers of 0.1 would not fit in 0.3, as their float sum is larger."""


def layers_within(layers_mbps: Sequence[float], rate_mbps: float) -> int:
    """How many whole layers, from the base up, fit in a rate.

    Args:
        layers_mbps: Each layer's own rate, base layer first.
        rate_mbps: The limit on their sum.
    """
    return bisect_right(list(accumulate(layers_mbps)), rate_mbps * (1 + _ROUNDING_SLACK))


class Thinner:
    """Chooses which of a session's data packets go to one branch. Keep one for each branch.

    After `set_layers` it passes the lowest layers. After `set_rate` it is a token bucket counted in
    frames, used as a policer: tokens accrue at the rate, a packet that finds one spends it and
    passes, and any other is refused. Nothing is queued. The bucket's depth is three frames plus 50
    ms at the rate. A new thinner passes nothing.

    Args:
        frame_bytes: The size of a data packet: the router's `config.frame_bytes`.
    """

    __slots__ = ("_depth", "_frame_bytes", "_frames_per_s", "_layers", "_refilled_s", "_tokens")

    def __init__(self, frame_bytes: int) -> None:
        self._frame_bytes = frame_bytes
        self._layers: int | None = 0
        """How many layers pass; None while the token bucket decides."""
        self._frames_per_s = 0.0
        self._tokens = self._depth = 1.0
        self._refilled_s = 0.0

    def set_layers(self, count: int) -> None:
        """Pass the lowest `count` layers whole, in place of any limit on the rate."""
        self._layers = count

    def set_rate(self, rate_mbps: float, now: float) -> None:
        """Pass packets of any layer up to `rate_mbps`, which may be infinite, from `now` on."""
        if rate_mbps == math.inf:
            return self.set_layers(_ALL_LAYERS)
        if self._layers is None:
            earned = (now - self._refilled_s) * self._frames_per_s
            self._tokens = min(self._tokens + earned, self._depth)
        self._layers = None
        self._refilled_s = now
        self._frames_per_s = bytes_per_s(rate_mbps) / self._frame_bytes
        self._depth = _MIN_DEPTH_FRAMES + _JITTER_S * self._frames_per_s
        return None

    def admits(self, packet: bytes | bytearray, now: float) -> bool:
        """Whether to forward this IP packet. Ask once for each, as a yes spends a token."""
        if self._layers is not None:
            return packet[_LAYER_OFFSET] < self._layers
        tokens = self._tokens + (now - self._refilled_s) * self._frames_per_s
        if tokens > self._depth:
            tokens = self._depth
        self._refilled_s = now
        admitted = tokens >= 1
        self._tokens = tokens - admitted
        return admitted
