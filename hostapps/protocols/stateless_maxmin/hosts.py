"""What both tunings' sources and receivers share."""

from itertools import accumulate

from hostapps.agent import HostAgent, Source, Subscription
from hostapps.multicast import Refusal, Sender, layers_within
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.packets import MAX_MBPS, SATURATION, Label
from hostapps.protocols.stateless_maxmin.segments import LAYER_SLACK
from hostapps.units import bytes_per_s

_MAX_START_DELAY_S = 0.5
"""A stream starts after a random part of its packet gap, but a slow one waits at most this."""


class LabellingSender(Sender[MaxMinOptions]):
    """A source that paces its stream and puts a `Label` in each data packet.

    It sets only `layers_mbps`. The router on its own node is the session's first junction, and
    fills in the rest.
    """

    def __init__(self, host: HostAgent[MaxMinOptions], source: Source) -> None:
        super().__init__(host, source)
        totals_mbps = list(accumulate(source.layers_mbps)) or [0.0]
        self._rate_mbps = 0.0
        self._efficiency = 1.0
        self._start_s: float | None = None
        self._labels = [SATURATION.pack(*Label(layers_mbps=total)) for total in totals_mbps]

    def data_fields(self, layer: int, now: float) -> bytes:
        return self._labels[layer]

    def send_at(self, rate_mbps: float, efficiency: float, now: float) -> None:
        """Send the layers that fit in the rate, slowed if need be to `efficiency` of it."""
        if rate_mbps >= MAX_MBPS:
            return self.io.count(Refusal.OUT_OF_RANGE)
        self._rate_mbps, self._efficiency = rate_mbps, efficiency
        if self._start_s is None and rate_mbps:
            # Sessions that began together at one rate would send in one burst for ever.
            gap_s = min(self.config.frame_bytes / bytes_per_s(rate_mbps), _MAX_START_DELAY_S)
            self._start_s = now + gap_s * self.io.random.random()
            self.call_at(self._start_s, self._pace)
        return self._pace(now)

    def _pace(self, now: float) -> None:
        """Apply the latest rate to the stream, once its start time has come."""
        if self._start_s is None or now < self._start_s:
            return None
        rate_mbps, efficiency = self._rate_mbps, self._efficiency
        layers = self.source.layers_mbps
        if not layers:
            return self.stream.set_rate(rate_mbps * efficiency, now)
        layers = layers[: layers_within(layers, rate_mbps * LAYER_SLACK)]
        scale = min(1.0, rate_mbps * efficiency / sum(layers)) if layers else 1.0
        return self.stream.set_layer_rates([scale * layer for layer in layers], now)


def max_rate_mbps(subscription: Subscription) -> float:
    """The most that a receiver can use: its own maximum, or all the layers."""
    return min(subscription.max_mbps, sum(subscription.layers_mbps) or MAX_MBPS, MAX_MBPS)
