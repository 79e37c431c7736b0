"""A receiver: it reads its least share from the marks, and reports or subscribes to it."""

import math

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import Receiver, Refusal
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.fair_share.auto import ThresholdTracker
from hostapps.protocols.fair_share.feedback import Reporter
from hostapps.protocols.fair_share.media import best_stream
from hostapps.protocols.fair_share.options import FairShareOptions
from hostapps.protocols.fair_share.packets import (
    DATA,
    FORMAT,
    Kind,
    Wish,
    are_rates,
    is_sound_pilot,
)
from hostapps.protocols.fair_share.paper import MarkCounter

_FIRST_GUESS = 1 / 4
"""The part of its narrowest link that a receiver asks for before any mark has told it more."""
_NEWS = 0.02
_SUBSCRIPTION_GAP_S = 0.05


class FairShareReceiver(Receiver[FairShareOptions]):
    def start(self, now: float) -> None:
        subscription = self.subscription
        self._multirate = subscription.delivery == "multirate"
        self._most_mbps = min(subscription.max_mbps, sum(subscription.layers_mbps) or math.inf)
        self._demand_mbps = self._most_mbps
        self._estimator: MarkCounter | ThresholdTracker | None = None
        self._reporter = Reporter(self, self._wish)
        self._subscribed_mbps = 0.0
        self._subscribed_s = -math.inf

    def on_data(self, datagram: Datagram, now: float) -> None:
        threshold_mbps, label_mbps, _ = DATA.unpack_from(datagram.payload, DATA_FIELDS_OFFSET)
        if not are_rates(threshold_mbps, label_mbps):
            self.io.count(Refusal.OUT_OF_RANGE)
        elif not self._multirate:
            self._observe(threshold_mbps, datagram.ecn, guess_mbps=label_mbps)
            self._reporter.on_data(label_mbps, self._rate_mbps(), now)
        elif self._estimator:
            self._observe(threshold_mbps, datagram.ecn)
            is_news = not math.isclose(self._rate_mbps(), self._subscribed_mbps, rel_tol=_NEWS)
            if is_news and now > self._subscribed_s + _SUBSCRIPTION_GAP_S:
                self._subscribe(now)

    def on_control(self, datagram: Datagram, now: float) -> None:
        kind = datagram.payload[0]
        if kind == Kind.PILOT:
            self._on_pilot(datagram, now)
        elif wish := Wish.unpack(datagram.payload):
            self._reporter.on_report(kind, datagram.source, wish, now)
        else:
            self.io.count(Refusal.OUT_OF_RANGE)

    def _on_pilot(self, datagram: Datagram, now: float) -> None:
        fields = FORMAT.unpack(datagram.payload)
        threshold_mbps, _, _, narrowest_mbps, interval_s, _ = fields
        if not (is_sound_pilot(fields) and are_rates(narrowest_mbps)):
            return self.io.count(Refusal.OUT_OF_RANGE)
        guess_mbps = _FIRST_GUESS * narrowest_mbps
        demand_mbps = min(narrowest_mbps, self._most_mbps)
        if demand_mbps > 2 * self._demand_mbps and self._rate_mbps() < guess_mbps:
            self._estimator = None  # The way has cleared, and a trickle would take long to show it.
        self._demand_mbps = demand_mbps
        self._observe(threshold_mbps, datagram.ecn, guess_mbps)
        if self._multirate:
            self._subscribe(now)
        else:
            self._reporter.on_pilot(interval_s, now)
        return None

    def _observe(self, threshold_mbps: float, ecn: int, guess_mbps: float = 0.0) -> None:
        if self._estimator is None:
            by_chance = self.options.tuning == "paper"
            self._estimator = (
                MarkCounter(self.options) if by_chance else ThresholdTracker(guess_mbps)
            )
        self._estimator.observe(threshold_mbps, ecn == wire.CE)

    def _rate_mbps(self) -> float:
        share_mbps = self._estimator.share_mbps if self._estimator else self._demand_mbps
        return max(self.subscription.min_mbps, min(share_mbps, self._demand_mbps))

    def _wish(self) -> Wish:
        return Wish(self._rate_mbps(), self.subscription.min_mbps, self._demand_mbps)

    def _subscribe(self, now: float) -> None:
        wish, layers = self._wish(), self.subscription.layers_mbps
        self._subscribed_mbps, self._subscribed_s = wish.share_mbps, now
        if layers and self.options.media == "replicated":
            streams = best_stream(layers, wish.share_mbps)
            wish = wish._replace(share_mbps=sum(rate for _, rate in streams), streams=streams)
        self.send(wish.pack(Kind.SUBSCRIPTION, self.session))
        self.io.report_rate(self.session, wish.share_mbps, self.config.address)
