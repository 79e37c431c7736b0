"""Cutting a multirate stream down to what one branch asked for."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

from hostapps.units import bytes_per_s
from hostapps.wire import HEADER, PAYLOAD_OFFSET

_LAYER = PAYLOAD_OFFSET + HEADER.offsets["layer"]
_JITTER_S = 0.05
"""Credit is kept this long, so that a branch loses nothing when packets arrive in clumps."""


def layers_within(layers_mbps: Sequence[float], rate_mbps: float) -> int:
    """How many of the lowest layers fit in a rate: rounding down."""
    return bisect_right(list(accumulate(layers_mbps)), rate_mbps * (1 + 1e-6))


class Thinner:
    """Chooses the data packets for one branch. It passes none until it is given a limit."""

    __slots__ = ("_credit", "_credited_s", "_frame_bytes", "_frames_per_s", "_layers", "_most")

    def __init__(self, frame_bytes: int) -> None:
        self._frame_bytes = frame_bytes
        self._layers: int | None = 0
        self._frames_per_s = 0.0
        self._credit = self._most = 1.0
        self._credited_s = 0.0

    def set_layers(self, count: int) -> None:
        """Pass the lowest `count` layers."""
        self._layers = count

    def set_rate(self, rate_mbps: float, now: float) -> None:
        """Pass evenly spread packets up to a rate, which may be infinite."""
        if rate_mbps == math.inf:
            return self.set_layers(256)
        if self._layers is None:
            earned = (now - self._credited_s) * self._frames_per_s
            self._credit = min(self._credit + earned, self._most)
        self._layers = None
        self._credited_s = now
        self._frames_per_s = bytes_per_s(rate_mbps) / self._frame_bytes
        self._most = 3 + _JITTER_S * self._frames_per_s
        return None

    def admits(self, packet: bytes | bytearray, now: float) -> bool:
        if self._layers is not None:
            return packet[_LAYER] < self._layers
        credit = self._credit + (now - self._credited_s) * self._frames_per_s
        if credit > self._most:
            credit = self._most
        self._credited_s = now
        admitted = credit >= 1
        self._credit = credit - admitted
        return admitted
