"""A receiver: it estimates its least share from the marks, and reports or subscribes to it."""

import math

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import Receiver, Refusal
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.fair_share.auto import ThresholdEstimator
from hostapps.protocols.fair_share.feedback import ReportScheduler
from hostapps.protocols.fair_share.media import best_stream
from hostapps.protocols.fair_share.options import FairShareOptions
from hostapps.protocols.fair_share.packets import (
    DATA,
    FORMAT,
    Kind,
    RateRequest,
    are_rates,
    is_valid_pilot,
)
from hostapps.protocols.fair_share.paper import MarkRateEstimator

_INITIAL_FRACTION = 1 / 4
"""The fraction of its narrowest link that a receiver asks for before it has read any marks.

More would flood a link that many sessions cross. Less would bring fewer packets to learn from.
"""
_RESTART_RATIO = 2
"""A demand that grows by this factor shows that the path has changed, and is not just noise."""
_RESUBSCRIBE_TOLERANCE = 0.02
"""A smaller relative change of the estimate waits for the next pilot, which saves packets."""
_MIN_SUBSCRIPTION_GAP_S = 0.05
"""Limits subscriptions to 20 a second while the estimate changes with almost every packet."""


class FairShareReceiver(Receiver[FairShareOptions]):
    """A receiver. It sends subscriptions if multirate; otherwise its `ReportScheduler` reports."""

    def start(self, now: float) -> None:
        subscription = self.subscription
        self._multirate = subscription.delivery == "multirate"
        self._max_mbps = min(subscription.max_mbps, sum(subscription.layers_mbps) or math.inf)
        self._demand_mbps = self._max_mbps
        self._estimator: MarkRateEstimator | ThresholdEstimator | None = None
        self._scheduler = ReportScheduler(self, self._request)
        self._subscribed_mbps = 0.0
        self._subscribed_s = -math.inf

    def on_data(self, datagram: Datagram, now: float) -> None:
        threshold_mbps, label_mbps, _ = DATA.unpack_from(datagram.payload, DATA_FIELDS_OFFSET)
        if not are_rates(threshold_mbps, label_mbps):
            self.io.count(Refusal.OUT_OF_RANGE)
        elif not self._multirate:
            self._observe(threshold_mbps, datagram.ecn, guess_mbps=label_mbps)
            self._scheduler.on_data(label_mbps, self._rate_mbps(), now)
        elif self._estimator:
            self._observe(threshold_mbps, datagram.ecn)
            has_changed = not math.isclose(
                self._rate_mbps(), self._subscribed_mbps, rel_tol=_RESUBSCRIBE_TOLERANCE
            )
            if has_changed and now > self._subscribed_s + _MIN_SUBSCRIPTION_GAP_S:
                self._subscribe(now)

    def on_control(self, datagram: Datagram, now: float) -> None:
        kind = datagram.payload[0]
        if kind == Kind.PILOT:
            self._on_pilot(datagram, now)
        elif request := RateRequest.unpack(datagram.payload):
            self._scheduler.on_report(kind, datagram.source, request, now)
        else:
            self.io.count(Refusal.OUT_OF_RANGE)

    def _on_pilot(self, datagram: Datagram, now: float) -> None:
        """Update the demand from the path's least capacity, and subscribe or start a round."""
        fields = FORMAT.unpack(datagram.payload)
        threshold_mbps, _, _, narrowest_mbps, interval_s, _ = fields
        if not (is_valid_pilot(fields) and are_rates(narrowest_mbps)):
            return self.io.count(Refusal.OUT_OF_RANGE)
        guess_mbps = _INITIAL_FRACTION * narrowest_mbps
        demand_mbps = min(narrowest_mbps, self._max_mbps)
        if demand_mbps > _RESTART_RATIO * self._demand_mbps and self._rate_mbps() < guess_mbps:
            # Start again from the guess. At the old, low rate, marks would come too seldom.
            self._estimator = None
        self._demand_mbps = demand_mbps
        self._observe(threshold_mbps, datagram.ecn, guess_mbps)
        if self._multirate:
            self._subscribe(now)
        else:
            self._scheduler.on_pilot(interval_s, now)
        return None

    def _observe(self, threshold_mbps: float, ecn: int, guess_mbps: float = 0.0) -> None:
        """Pass a packet's mark to the estimator. If there is none yet, start one at the guess."""
        if self._estimator is None:
            is_paper = self.options.tuning == "paper"
            self._estimator = (
                MarkRateEstimator(self.options) if is_paper else ThresholdEstimator(guess_mbps)
            )
        self._estimator.observe(threshold_mbps, ecn == wire.CE)

    def _rate_mbps(self) -> float:
        """The estimated share, but at most the demand and at least the receiver's minimum."""
        share_mbps = self._estimator.share_mbps if self._estimator else self._demand_mbps
        return max(self.subscription.min_mbps, min(share_mbps, self._demand_mbps))

    def _request(self) -> RateRequest:
        return RateRequest(self._rate_mbps(), self.subscription.min_mbps, self._demand_mbps)

    def _subscribe(self, now: float) -> None:
        """Ask the router for the estimated rate, or for the best replicated stream within it."""
        request, layers = self._request(), self.subscription.layers_mbps
        self._subscribed_mbps, self._subscribed_s = request.share_mbps, now
        if layers and self.options.media == "replicated":
            streams = best_stream(layers, request.share_mbps)
            request = request._replace(share_mbps=sum(rate for _, rate in streams), streams=streams)
        self.send(request.pack(Kind.SUBSCRIPTION, self.session))
        self.io.report_rate(self.session, request.share_mbps, self.config.address)
