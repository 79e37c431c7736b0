"""A paced stream of plain or layered data.

One `Pacer` spaces the packets at the total rate. Which layer gets each packet is decided as in
weighted fair queueing: every layer has a virtual time at which its next packet is due, the earliest
goes, and its time then advances by 1 / its rate.
"""

import heapq
import math
from collections.abc import Callable, Sequence

from hostapps import wire
from hostapps.agent import HostIO, Source
from hostapps.multicast.thinning import layers_within
from hostapps.pacing import Pacer

_DATA = int(wire.Kind.DATA)
_INVERSE_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
"""Its multiples, modulo 1, are spread nearly evenly however few of them are taken."""
_UINT32_MASK = 0xFFFFFFFF
"""The fields of `wire.Stream` wrap at 32 bits."""


class PacedSource:
    """Sends ECN-capable data packets to a session's group, evenly spaced: a `Sender`'s `stream`.

    It sends nothing until it is given a rate, and never more than the source's line rate.

    Args:
        io: The host's `HostIO`.
        source: The session to send.
        frame_bytes: The size to which each packet is padded, with all its headers.
        fields: `fields(layer, now)` gives the bytes of the `Format`'s `data` layer for a packet.

    Attributes:
        sequence: The number of the next packet, counted over all layers.
    """

    def __init__(
        self, io: HostIO, source: Source, frame_bytes: int, fields: Callable[[int, float], bytes]
    ) -> None:
        self.sequence = 0
        self._io = io
        self._source = source
        self._payload_bytes = frame_bytes - wire.FRAME_OVERHEAD_BYTES
        self._fields = fields
        self._group = wire.group_address(source.session)
        self._pacer = Pacer(io.call_at, frame_bytes, self._emit)
        self._rates_mbps: Sequence[float] = ()
        self._schedule: list[tuple[float, int]] = []
        """A heap of (virtual time of its next packet, layer)."""
        self._virtual_time = 0.0

    @property
    def rate_mbps(self) -> float:
        """The total rate that is being sent, after any rounding to layers."""
        return self._pacer.rate_mbps

    def set_rate(self, rate_mbps: float, now: float) -> None:
        """Send at a rate, rounded down to whole layers if the session has any; 0 pauses."""
        layers = self._source.layers_mbps
        rates = layers[: layers_within(layers, rate_mbps)] if layers else (rate_mbps,)
        self.set_layer_rates(rates, now)

    def set_layer_rates(self, rates_mbps: Sequence[float], now: float) -> None:
        """Send each layer, base first, at a rate of its own, with no rounding. `()` pauses."""
        if tuple(rates_mbps) == self._rates_mbps:
            return
        old_rates, self._rates_mbps = self._rates_mbps, tuple(rates_mbps)
        # Each layer keeps its phase: the share of the gap between its packets that it has yet to
        # wait. New layers get staggered phases, so that a branch that is thinned to the lowest few
        # still gets evenly spaced packets.
        phases = {
            layer: (due - self._virtual_time) * old_rates[layer] for due, layer in self._schedule
        }
        self._virtual_time = 0.0
        self._schedule = sorted(
            (phases.get(layer, layer * _INVERSE_GOLDEN_RATIO % 1) / rate_mbps, layer)
            for layer, rate_mbps in enumerate(rates_mbps)
            if rate_mbps > 0
        )
        self._pacer.set_rate(min(sum(rates_mbps), self._source.line_rate_mbps), now)

    def _emit(self, now: float) -> None:
        self._virtual_time, layer = self._schedule[0]
        heapq.heapreplace(self._schedule, (self._virtual_time + 1 / self._rates_mbps[layer], layer))
        payload = (
            wire.HEADER.pack(_DATA, layer, self._source.session)
            + wire.STREAM.pack(self.sequence & _UINT32_MASK, int(now * 1e6) & _UINT32_MASK)
            + self._fields(layer, now)
        )
        self.sequence += 1
        self._io.send(payload.ljust(self._payload_bytes, b"\0"), self._group, ecn=wire.ECT)
