"""What both tunings' sources and receivers share."""

from itertools import accumulate

from hostapps.agent import HostAgent, Source, Subscription
from hostapps.multicast import Refusal, Sender, layers_within
from hostapps.protocols.stateless_maxmin.messages import MOST_MBPS, SATURATION, Label
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.segments import LAYER_SLACK
from hostapps.units import bytes_per_s

_LATEST_START_S = 0.5


class LabellingSender(Sender[MaxMinOptions]):
    """The router on the source's own node heads the first segments, and fills in the labels."""

    def __init__(self, host: HostAgent[MaxMinOptions], source: Source) -> None:
        super().__init__(host, source)
        totals_mbps = list(accumulate(source.layers_mbps)) or [0.0]
        self._wanted = 0.0, 1.0
        self._begins_s: float | None = None
        self._labels = [SATURATION.pack(*Label(layers_mbps=total)) for total in totals_mbps]

    def data_fields(self, layer: int, now: float) -> bytes:
        return self._labels[layer]

    def send_at(self, rate_mbps: float, efficiency: float, now: float) -> None:
        """Send the layers that fit in the rate, slowed if need be to `efficiency` of it."""
        if rate_mbps >= MOST_MBPS:
            return self.io.count(Refusal.OUT_OF_RANGE)
        self._wanted = rate_mbps, efficiency
        if self._begins_s is None and rate_mbps:
            # Sessions that began together at one rate would send in one burst for ever.
            gap_s = min(self.config.frame_bytes / bytes_per_s(rate_mbps), _LATEST_START_S)
            self._begins_s = now + gap_s * self.io.random.random()
            self.call_at(self._begins_s, self._pace)
        return self._pace(now)

    def _pace(self, now: float) -> None:
        if self._begins_s is None or now < self._begins_s:
            return None
        rate_mbps, efficiency = self._wanted
        layers = self.source.layers_mbps
        if not layers:
            return self.stream.set_rate(rate_mbps * efficiency, now)
        layers = layers[: layers_within(layers, rate_mbps * LAYER_SLACK)]
        scale = min(1.0, rate_mbps * efficiency / sum(layers)) if layers else 1.0
        return self.stream.set_layer_rates([scale * layer for layer in layers], now)


def ceiling_mbps(subscription: Subscription) -> float:
    """The most that a receiver can use."""
    return min(subscription.max_mbps, sum(subscription.layers_mbps) or MOST_MBPS, MOST_MBPS)
