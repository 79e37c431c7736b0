"""A session's source: it sends pilots, and the stream at the rate that the receivers ask for.

A single-rate source holds its receivers' reports and sends at the lowest. A multirate source gets
one subscription, which the routers have merged, and sends at the rate of the fastest receiver.
It labels each packet with a rate between 0 and that, spread evenly. A router thins the stream to
any lower rate by passing just the packets whose labels are below it.
"""

import math
from itertools import accumulate

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import Refusal, Sender
from hostapps.protocols.fair_share.auto import ThresholdPicker
from hostapps.protocols.fair_share.feedback import MIN_PILOT_INTERVAL_S, ReportTable
from hostapps.protocols.fair_share.media import best_stream, fill_layers
from hostapps.protocols.fair_share.options import FairShareOptions
from hostapps.protocols.fair_share.packets import DATA, FORMAT, Kind, RateRequest, slowest
from hostapps.units import bytes_per_s

_MAX_PILOT_INTERVAL_S = 2.0
"""A longer round would save a slow session more control packets, but delay each rise in rate."""
_BYTES_PER_PILOT = 15_000
"""Stream bytes between pilots, which keeps a slow session's control packets near 1% of it."""
_STEADY_TOLERANCE = 0.2
"""A rate that changes by more than this fraction in a round is still moving: rounds stay short."""
_RETRY_INTERVAL_S = 0.1
"""The time between pilots while nobody has answered the first. No data flows until a pilot and a
report have each crossed the whole path, which takes many tries where control packets are lost."""
_INTERVAL_GROWTH = 1.2
"""The interval grows by this factor a round, so that one quiet round does not slow the search."""
_FIRST_PILOT_DELAY_S = (0.05, 0.1)
"""The range of the wait for the first pilot, so that receivers who join together all get it."""
_LABEL_STRIDE = (math.sqrt(5) - 1) / 2
"""The golden ratio less 1. Its multiples, modulo 1, cover [0, 1) as evenly as possible."""


class FairShareSender(Sender[FairShareOptions]):
    """A source, for either kind of delivery and of media."""

    def start(self, now: float) -> None:
        layers = self.source.layers_mbps
        self._multirate = self.source.delivery == "multirate"
        self._replicated = bool(layers) and self.options.media == "replicated"
        self._thresholds = ThresholdPicker(self.io.random)
        self._reports = ReportTable()
        self._request: RateRequest | None = None
        self._interval_s = self.options.interval or MIN_PILOT_INTERVAL_S
        self._last_round_mbps = 0.0
        self._layer_starts_mbps = list(accumulate(layers, initial=0.0))
        self._layer_rates_mbps: list[float] = []
        self._label_phases = [0.0] * (len(layers) or 1)
        self.call_at(now + self.io.random.uniform(*_FIRST_PILOT_DELAY_S), self._send_pilot)

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        request = RateRequest.unpack(datagram.payload)
        if request is None or any(layer >= len(self._label_phases) for layer, _ in request.streams):
            self.io.count(Refusal.OUT_OF_RANGE)
        elif self._multirate:
            self._adopt(request, now)
        else:
            # A cut counts at once. A rise waits for the round's end, when all have reported.
            self._reports.put(datagram.source, request)
            self._adopt(slowest([request, self._request or request]), now)

    def data_fields(self, layer: int, now: float) -> bytes:
        """The next data packet's `DataFields`: its threshold, its label and its layer."""
        assert self._request is not None
        label_mbps = self._request.rate_mbps
        if not self._multirate:
            threshold_mbps = self._thresholds.around(label_mbps)
            if self._replicated:
                label_mbps = self.stream.rate_mbps
        elif self._replicated:
            label_mbps = self._layer_rates_mbps[layer]
            threshold_mbps = self._thresholds.among(self._layer_starts_mbps[layer + 1 :])
        else:
            # Labels sweep each layer evenly, so the packets below any rate make up just that rate.
            phase = self._label_phases[layer] = (self._label_phases[layer] + _LABEL_STRIDE) % 1
            label_mbps = self._layer_starts_mbps[layer] + phase * self._layer_rates_mbps[layer]
            threshold_mbps = self._thresholds.above(label_mbps)
        return DATA.pack(threshold_mbps, label_mbps, layer)

    def _send_pilot(self, now: float) -> None:
        """End the round, adopt the lowest report that is held, and start the next round."""
        self._reports.end_round()
        if reports := self._reports.held():
            self._adopt(slowest(reports), now)
        _, floor_mbps, demand_mbps, _ = self._request or RateRequest(0.0, 0.0, math.inf)
        threshold_mbps = 0.0
        if self._replicated:
            threshold_mbps = self._thresholds.among(self._layer_starts_mbps[1:])
        elif demand_mbps < math.inf:
            threshold_mbps = self._thresholds.below(demand_mbps)
        self._interval_s = self.options.interval or self._next_interval_s()
        self._thresholds.adapt_resolution(self._last_round_mbps, self.stream.rate_mbps)
        self._last_round_mbps = self.stream.rate_mbps
        fields = threshold_mbps, floor_mbps, demand_mbps, math.inf, self._interval_s
        pilot = FORMAT.pack(Kind.PILOT, self.session, *fields, self._multirate)
        self.io.send(pilot, wire.group_address(self.session), ecn=wire.ECT)
        self.call_at(now + self._interval_s, self._send_pilot)

    def _next_interval_s(self) -> float:
        """The time to the next pilot: short while the rate moves, longer if steady and slow."""
        rate_mbps = self.stream.rate_mbps
        if self._request is None and self._reports.round > 1:
            return _RETRY_INTERVAL_S
        if not (self._multirate or self._reports.is_confirmed()):
            return MIN_PILOT_INTERVAL_S  # The slowest receiver may be gone.
        if not rate_mbps or not math.isclose(
            rate_mbps, self._last_round_mbps, rel_tol=_STEADY_TOLERANCE
        ):
            return max(self._interval_s / 2, MIN_PILOT_INTERVAL_S)
        target_s = _BYTES_PER_PILOT / bytes_per_s(rate_mbps)
        return max(
            min(target_s, _INTERVAL_GROWTH * self._interval_s, _MAX_PILOT_INTERVAL_S),
            MIN_PILOT_INTERVAL_S,
        )

    def _adopt(self, request: RateRequest, now: float) -> None:
        """Set the rate of each layer, or of each replicated stream, to meet a request."""
        self._request = request
        layers = self.source.layers_mbps
        if self._replicated:
            streams = request.streams if self._multirate else best_stream(layers, request.rate_mbps)
            self._layer_rates_mbps = [0.0] * len(layers)
            for layer, _ in streams:
                self._layer_rates_mbps[layer] = self._layer_starts_mbps[layer + 1]
        else:
            self._layer_rates_mbps = fill_layers(layers or (math.inf,), request.rate_mbps)
        self.stream.set_layer_rates(self._layer_rates_mbps, now)
        if not self._multirate:
            self.io.report_rate(self.session, self.stream.rate_mbps)
