"""The source and the receiver."""

import math
from itertools import accumulate

from hostapps.agent import Datagram
from hostapps.codec import Codec
from hostapps.multicast import HOLD_S, MulticastHost
from hostapps.protocols.congestion_count.auto.penalty import (
    Pace,
    PriceReader,
    age_s,
    echo_us,
)
from hostapps.protocols.congestion_count.ends import CountReceiver, CountSender
from hostapps.protocols.congestion_count.options import CountOptions
from hostapps.protocols.congestion_count.packets import (
    BYTE_CODE,
    FORMAT,
    PENALTY_LAYER,
    SCALE_CODE,
    CongestionPacket,
    Request,
)
from hostapps.units import mbps
from hostapps.wire import HEADER

_STAMPED = Codec(CongestionPacket)
"""Data packets begin with the same fields."""
_FIRST_FRAMES_PER_S = 20
_GROWTH = 1.5
"""A receiver raises its request to at most this many times what it has lately received."""
_MARK_WINDOW = 32
_MOVE = 0.25
"""Elasticity is taken over this relative change of rate."""


class AutoSender(CountSender):
    """Copies its child's K and elasticity into the data, with the delay of the loop."""

    _lag_s = 0.05
    _heard_s = math.inf
    _codes = (0, 0, 0)
    _turn = 0

    def on_request(self, request: Request, now: float) -> None:
        gap_s, self._heard_s = min(max(0.0, now - self._heard_s), 0.5), now
        self._lag_s += 0.25 * (age_s(request.echo_us, now * 1e6) + gap_s / 2 - self._lag_s)
        self._codes = request.scale, request.elasticity, BYTE_CODE.encode(self._lag_s)
        super().on_request(request, now)

    def penalty_fields(self) -> bytes:
        self._turn = (self._turn + 1) & 0xFFFF
        return PENALTY_LAYER.pack(0, *self._codes, self._turn)


class AutoReceiver(CountReceiver):
    def start(self, now: float) -> None:
        self.price = 0.0
        self._first_mbps = mbps(_FIRST_FRAMES_PER_S * self.config.frame_bytes, 1)
        self._levels_mbps = tuple(accumulate(self.subscription.layers_mbps))
        self.rate_mbps = 0.0
        self._reader = PriceReader(self.options.feedback, _MARK_WINDOW)
        self._price_sum = 0.0
        self._packets = 0
        self._first_sent_us = self._last_sent_us = self._echo_us = 0
        self._received_mbps = 0.0
        self._counted_from_s = self._last_data_s = self._heard_s = now
        self._frames = 0
        self._pace = Pace(self.config.utilization)
        self._step(now)

    def on_data(self, datagram: Datagram, now: float) -> None:
        self._frames += 1
        self._last_data_s = datagram.arrived_s
        self.on_penalty(datagram, now)

    def on_penalty(self, datagram: Datagram, now: float) -> None:
        payload, _, ecn, _ = datagram
        _, self._last_sent_us, penalty, scale, _, _, _ = _STAMPED.unpack_from(payload, HEADER.size)
        self._price_sum += self._reader.read(penalty, ecn, SCALE_CODE.decode(scale), now)
        if not self._packets:
            self._first_sent_us = self._last_sent_us
        self._packets += 1

    def _step(self, now: float) -> None:
        utility, previous_mbps = self.subscription.utility, self.rate_mbps
        if self._packets:
            self.price = self._price_sum / self._packets
            middle_s = age_s(self._first_sent_us, self._last_sent_us) / 2
            self._echo_us = echo_us(self._last_sent_us, middle_s + self._reader.lag_s)
            self._price_sum, self._packets, self._heard_s = 0.0, 0, now
        demand_mbps = utility.demand_mbps(self.price)  # U'(x) = K p, where Eq. 6 stands still
        rate_mbps = min(demand_mbps, max(previous_mbps, self._reach_mbps(now)))
        self.rate_mbps = min(self.most_mbps, max(self.subscription.min_mbps, rate_mbps))
        if now - self._heard_s > HOLD_S:
            # The source is out of reach. A live one answers even this with congestion packets.
            self.rate_mbps = self.price = 0.0

        at_mbps = max(self.rate_mbps, self._first_mbps / 100)
        marginal = utility.marginal(at_mbps)
        scale = max(marginal, self.price)
        # A receiver held at a bound answers only once the price has passed its marginal utility.
        price_change = abs(marginal - self.price) + _MOVE * at_mbps * utility.curvature(at_mbps)
        elasticity = _MOVE * scale / price_change if price_change else 1.0
        self.request(
            self.rate_mbps, SCALE_CODE.encode(scale), BYTE_CODE.encode(elasticity), self._echo_us
        )
        self._pace.sent(self.rate_mbps, now)
        self.call_at(now + self._pace.gap_s, self._step)

    def _reach_mbps(self, now: float) -> float:
        """The most to ask for next: a little more than arrives, or one more layer."""
        elapsed_s = self._last_data_s - self._counted_from_s
        if self._frames >= 2 and elapsed_s > 0.02:
            self._received_mbps = mbps(self._frames * self.config.frame_bytes, elapsed_s)
            self._frames, self._counted_from_s = 0, self._last_data_s
        received_mbps = min(self._received_mbps, self.rate_mbps)
        next_level_mbps = next((m for m in self._levels_mbps if m > 1.2 * received_mbps), 0.0)
        return max(_GROWTH * received_mbps, 1.1 * next_level_mbps, self._first_mbps)


class AutoHost(MulticastHost[CountOptions]):
    format = FORMAT
    sender_class = AutoSender
    receiver_class = AutoReceiver
