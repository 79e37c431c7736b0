"""What both tunings' sources and receivers share."""

import math
from itertools import accumulate
from typing import Any

from hostapps.agent import Datagram, HostAgent, HostIO, Source, Subscription
from hostapps.multicast import Refusal, Sender, layers_within
from hostapps.protocols.stateless_maxmin import messages
from hostapps.protocols.stateless_maxmin.messages import SATURATION, WITHDRAW, Label
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.segments import LAYER_SLACK


class LabellingSender(Sender[MaxMinOptions]):
    """The router on the source's own node heads the first segments, and fills in the labels."""

    def __init__(self, host: HostAgent[MaxMinOptions], source: Source) -> None:
        super().__init__(host, source)
        totals_mbps = list(accumulate(source.layers_mbps)) or [0.0]
        self._labels = [SATURATION.pack(*Label(layers_mbps=total)) for total in totals_mbps]

    def data_fields(self, layer: int, now: float) -> bytes:
        return self._labels[layer]

    def send_at(self, rate_mbps: float, efficiency: float, now: float) -> None:
        """Send the layers that fit in the rate, slowed if need be to `efficiency` of it."""
        if rate_mbps == math.inf:
            return self.io.count(Refusal.OUT_OF_RANGE)
        layers = self.source.layers_mbps
        if not layers:
            return self.stream.set_rate(rate_mbps * efficiency, now)
        layers = layers[: layers_within(layers, rate_mbps * LAYER_SLACK)]
        scale = min(1.0, rate_mbps * efficiency / sum(layers)) if layers else 1.0
        return self.stream.set_layer_rates([scale * layer for layer in layers], now)


def ceiling_mbps(subscription: Subscription) -> float:
    """The most that a receiver can use."""
    return min(subscription.max_mbps, sum(subscription.layers_mbps) or math.inf)


def expect(kind: int, datagram: Datagram, io: HostIO) -> Any:
    """The message in a control packet, or None unless it is a sound one of this kind."""
    if datagram.payload[0] == kind:
        return messages.read(datagram.payload) or io.count(Refusal.OUT_OF_RANGE)
    return None if datagram.payload[0] == WITHDRAW else io.count(Refusal.FOREIGN)
