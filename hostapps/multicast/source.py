"""A paced stream of plain or layered data."""

import heapq
import math
from collections.abc import Callable, Sequence

from hostapps import wire
from hostapps.agent import HostIO, Source
from hostapps.multicast.thinning import layers_within
from hostapps.pacing import Pacer

_DATA = int(wire.Kind.DATA)
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class PacedSource:
    """Sends ECN-capable data packets to a session's group, evenly spaced.

    `fields(layer, now)` gives the bytes of the protocol's own layer for each packet.
    """

    def __init__(
        self, io: HostIO, source: Source, frame_bytes: int, fields: Callable[[int, float], bytes]
    ) -> None:
        self.sequence = 0
        """The number of the next packet, counted over all layers."""
        self._io = io
        self._source = source
        self._payload_bytes = frame_bytes - wire.FRAME_OVERHEAD_BYTES
        self._fields = fields
        self._group = wire.group_address(source.session)
        self._pacer = Pacer(io.call_at, frame_bytes, self._emit)
        self._rates_mbps: Sequence[float] = ()
        # Layers take turns on a virtual clock, on which a layer's packets are 1 / rate apart.
        self._turns: list[tuple[float, int]] = []
        self._clock = 0.0

    @property
    def rate_mbps(self) -> float:
        """What is being sent, after any rounding."""
        return self._pacer.rate_mbps

    def set_rate(self, rate_mbps: float, now: float) -> None:
        """Send at a rate, rounded down to whole layers if the session has any; 0 pauses."""
        layers = self._source.layers_mbps
        rates = layers[: layers_within(layers, rate_mbps)] if layers else (rate_mbps,)
        self.set_layer_rates(rates, now)

    def set_layer_rates(self, rates_mbps: Sequence[float], now: float) -> None:
        """Send each layer, lowest first, at a rate of its own."""
        if tuple(rates_mbps) == self._rates_mbps:
            return
        old_rates, self._rates_mbps = self._rates_mbps, tuple(rates_mbps)
        # What is left of each layer's wait, as a share of its gap. New layers are staggered, so
        # that the lowest few are evenly spaced too.
        waits = {layer: (due - self._clock) * old_rates[layer] for due, layer in self._turns}
        self._clock = 0.0
        self._turns = sorted(
            (waits.get(layer, layer * _GOLDEN_RATIO % 1) / rate_mbps, layer)
            for layer, rate_mbps in enumerate(rates_mbps)
            if rate_mbps > 0
        )
        self._pacer.set_rate(min(sum(rates_mbps), self._source.line_rate_mbps), now)

    def _emit(self, now: float) -> None:
        self._clock, layer = self._turns[0]
        heapq.heapreplace(self._turns, (self._clock + 1 / self._rates_mbps[layer], layer))
        payload = (
            wire.HEADER.pack(_DATA, layer, self._source.session)
            + wire.STREAM.pack(self.sequence & 0xFFFFFFFF, int(now * 1e6) & 0xFFFFFFFF)
            + self._fields(layer, now)
        )
        self.sequence += 1
        self._io.send(payload.ljust(self._payload_bytes, b"\0"), self._group, ecn=wire.ECT)
