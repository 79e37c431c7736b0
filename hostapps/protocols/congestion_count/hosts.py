"""What sources and receivers do under both tunings."""

from abc import ABC, abstractmethod

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import Receiver, Refusal, Sender, layers_within
from hostapps.protocols.congestion_count.options import CountOptions
from hostapps.protocols.congestion_count.packets import (
    CONGESTION,
    FORMAT,
    MAX_RATE_MBPS,
    PENALTY_LAYER,
    RATE,
    Request,
)

_MAX_LAYERS = 254
"""A rate packet holds 1 + the number of layers in one byte."""
_AUTO_MAX_SILENCE_S = 0.25
"""The longest gap between `auto`'s rate packets, so that each can answer a fresh penalty."""


def max_silence_s(options: CountOptions) -> float:
    """How long a branch may go without data before it is sent a congestion packet."""
    return options.interval if options.tuning == "paper" else _AUTO_MAX_SILENCE_S


class CountSender(Sender[CountOptions]):
    """A session's source. It sends at the rate that its child asks for, with a penalty of zero."""

    _last_sent_s = float("-inf")
    _congestion_packets = 0

    def data_fields(self, layer: int, now: float) -> bytes:
        self._last_sent_s = now
        return self.penalty_fields()

    def penalty_fields(self) -> bytes:
        """The `Penalty` layer of the next data or congestion packet."""
        return bytes(PENALTY_LAYER.size)

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        request = Request(*FORMAT.unpack(datagram.payload))
        if request.in_range:
            self.on_request(request, now)
        else:
            self.io.count(Refusal.OUT_OF_RANGE)

    def on_request(self, request: Request, now: float) -> None:
        """Adopt the requested rate, and send a congestion packet if no data has left lately."""
        self.stream.set_rate(request.rate_mbps, now)
        if now - self._last_sent_s > max_silence_s(self.options):
            self._congestion_packets += 1
            payload = (
                wire.HEADER.pack(CONGESTION, 0, self.session)
                + wire.STREAM.pack(self._congestion_packets, int(now * 1e6) & 0xFFFFFFFF)
                + self.data_fields(0, now)
            )
            self.io.send(payload, wire.group_address(self.session), ecn=wire.ECT)


class CountReceiver(Receiver[CountOptions], ABC):
    """A receiver. It reads penalties from data and congestion packets, and sends rate packets."""

    @abstractmethod
    def on_penalty(self, datagram: Datagram, now: float) -> None:
        """Read the penalty of a data or congestion packet."""

    @property
    def max_mbps(self) -> float:
        """The paper's B_r: the receiver's maximum rate, or the sum of all layers if less."""
        return min(self.subscription.max_mbps, sum(self.subscription.layers_mbps) or MAX_RATE_MBPS)

    def on_data(self, datagram: Datagram, now: float) -> None:
        self.on_penalty(datagram, now)

    def on_control(self, datagram: Datagram, now: float) -> None:
        if datagram.payload[0] == CONGESTION:
            self.on_penalty(datagram, now)

    def send_request(self, rate_mbps: float, *auto_fields: int) -> None:
        """Send a rate packet, and report the rate. `auto_fields` are the rest of a `Request`."""
        layers_mbps = self.subscription.layers_mbps
        layers = 1 + min(layers_within(layers_mbps, rate_mbps), _MAX_LAYERS) if layers_mbps else 0
        self.send(FORMAT.pack(RATE, self.session, *Request(rate_mbps, layers, *auto_fields)))
        self.io.report_rate(self.session, rate_mbps, self.config.address)
