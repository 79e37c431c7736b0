"""A session's source: it sends pilots, and the stream at the rate that comes back."""

import math
from itertools import accumulate

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import Refusal, Sender
from hostapps.protocols.fair_share.auto import Thresholds
from hostapps.protocols.fair_share.feedback import ReportBox
from hostapps.protocols.fair_share.media import best_stream, fill_layers
from hostapps.protocols.fair_share.options import FairShareOptions
from hostapps.protocols.fair_share.packets import DATA, FORMAT, Kind, Wish, slowest
from hostapps.units import bytes_per_s

_SHORTEST_INTERVAL_S, _LONGEST_INTERVAL_S = 0.5, 2.0
_BYTES_A_PILOT = 15_000
"""Stream bytes between pilots, which keeps a slow session's control packets near 1% of it."""
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class FairShareSender(Sender[FairShareOptions]):
    def start(self, now: float) -> None:
        layers = self.source.layers_mbps
        self._multirate = self.source.delivery == "multirate"
        self._replicated = bool(layers) and self.options.media == "replicated"
        self._thresholds = Thresholds(self.io.random)
        self._reports = ReportBox()
        self._wish: Wish | None = None
        self._interval_s = self.options.interval or _SHORTEST_INTERVAL_S
        self._polled_mbps = 0.0
        self._layer_starts_mbps = list(accumulate(layers, initial=0.0))
        self._layer_rates_mbps: list[float] = []
        self._turns = [0.0] * (len(layers) or 1)
        # Not at once: the other receivers that join now should hear the first pilot too.
        self.call_at(now + self.io.random.uniform(0.05, 0.1), self._poll)

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        wish = Wish.unpack(datagram.payload)
        if wish is None or any(layer >= len(self._turns) for layer, _ in wish.streams):
            self.io.count(Refusal.OUT_OF_RANGE)
        elif self._multirate:
            self._adopt(wish, now)
        else:
            # A cut counts at once. A rise waits for the round's end, when all have spoken.
            self._reports.put(datagram.source, wish)
            self._adopt(slowest([wish, self._wish or wish]), now)

    def data_fields(self, layer: int, now: float) -> bytes:
        assert self._wish is not None
        label_mbps = self._wish.rate_mbps
        if not self._multirate:
            threshold_mbps = self._thresholds.around(label_mbps)
            if self._replicated:
                label_mbps = self.stream.rate_mbps
        elif self._replicated:
            label_mbps = self._layer_rates_mbps[layer]
            threshold_mbps = self._thresholds.among(self._layer_starts_mbps[layer + 1 :])
        else:
            # Labels sweep each layer evenly, so the packets below any rate make up just that rate.
            turn = self._turns[layer] = (self._turns[layer] + _GOLDEN_RATIO) % 1
            label_mbps = self._layer_starts_mbps[layer] + turn * self._layer_rates_mbps[layer]
            threshold_mbps = self._thresholds.above(label_mbps)
        return DATA.pack(threshold_mbps, label_mbps, layer)

    def _poll(self, now: float) -> None:
        self._reports.end_round()
        if reports := self._reports.held():
            self._adopt(slowest(reports), now)
        _, floor_mbps, demand_mbps, _ = self._wish or Wish(0.0, 0.0, math.inf)
        threshold_mbps = 0.0
        if self._replicated:
            threshold_mbps = self._thresholds.among(self._layer_starts_mbps[1:])
        elif demand_mbps < math.inf:
            threshold_mbps = self._thresholds.below(demand_mbps)
        self._interval_s = self.options.interval or self._fitting_interval_s()
        self._thresholds.refocus(self._polled_mbps, self.stream.rate_mbps)
        self._polled_mbps = self.stream.rate_mbps
        fields = threshold_mbps, floor_mbps, demand_mbps, math.inf, self._interval_s
        pilot = FORMAT.pack(Kind.PILOT, self.session, *fields, self._multirate)
        self.io.send(pilot, wire.group_address(self.session), ecn=wire.ECT)
        self.call_at(now + self._interval_s, self._poll)

    def _fitting_interval_s(self) -> float:
        """Short while the rate moves, and longer for a slow session once it has settled."""
        rate_mbps = self.stream.rate_mbps
        if not (self._multirate or self._reports.is_confirmed()):
            return _SHORTEST_INTERVAL_S  # The slowest receiver may be gone.
        if not rate_mbps or not math.isclose(rate_mbps, self._polled_mbps, rel_tol=0.2):
            return max(self._interval_s / 2, _SHORTEST_INTERVAL_S)
        fitting_s = _BYTES_A_PILOT / bytes_per_s(rate_mbps)
        return max(
            min(fitting_s, 1.2 * self._interval_s, _LONGEST_INTERVAL_S), _SHORTEST_INTERVAL_S
        )

    def _adopt(self, wish: Wish, now: float) -> None:
        self._wish = wish
        layers = self.source.layers_mbps
        if self._replicated:
            streams = wish.streams if self._multirate else best_stream(layers, wish.rate_mbps)
            self._layer_rates_mbps = [0.0] * len(layers)
            for layer, _ in streams:
                self._layer_rates_mbps[layer] = self._layer_starts_mbps[layer + 1]
        else:
            self._layer_rates_mbps = fill_layers(layers or (math.inf,), wish.rate_mbps)
        self.stream.set_layer_rates(self._layer_rates_mbps, now)
        if not self._multirate:
            self.io.report_rate(self.session, self.stream.rate_mbps)
