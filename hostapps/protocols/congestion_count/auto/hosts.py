"""The source and the receiver of `tuning: auto`.

A receiver takes no small steps. From the mean price p of the packets since its last request, it
goes straight to the fixed point of Eq. 6:

    x ← the rate at which U'(x) = p,  within its minimum and maximum

So a receiver has no gain of its own: links and junctions set the pace of the loop, and keep it
stable (link.py). On an idle path p is 0 and x would be infinite, so x may grow only a little
beyond the rate that arrives, as in TCP's slow start. A layered receiver may grow by one *level*,
the rate of one more whole layer.
"""

import math
from itertools import accumulate

from hostapps.agent import Datagram
from hostapps.codec import Codec
from hostapps.multicast import HOLD_S, MulticastHost
from hostapps.protocols.congestion_count.auto.penalty import PriceEstimator
from hostapps.protocols.congestion_count.auto.timing import (
    FeedbackPacer,
    age_s,
    echo_us,
    smoothed_lag_s,
)
from hostapps.protocols.congestion_count.hosts import CountReceiver, CountSender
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

_STREAM_AND_PENALTY = Codec(CongestionPacket)
"""Reads data packets too, which begin with the same fields."""
_INITIAL_LAG_S = 0.05
"""A guess for a short path, which the first few rate packets replace."""
_INITIAL_FRAMES_PER_S = 20
"""The first request. Fewer frames would be slow to bring a price; more could flood a slow link."""
_UNHEARD_FRAMES_PER_S = 1
"""The request while nothing is heard of the source. It is too small to keep others from a link.
With 0, the stream would return only if a request and its congestion packet both got through."""
_MAX_GROWTH = 1.5
"""A request may rise to this multiple of what arrives, which bounds the first overshoot."""
_MIN_MEASURING_S = 0.02
"""Over a shorter time, a burst of packets would read as a high received rate."""
_SAME_LEVEL_RATIO = 1.2
"""A level of layers within this ratio of the measured rate is taken as already received."""
_LEVEL_HEADROOM = 1.1
"""The limit lies this far above the next level, since a request is rounded down to whole layers."""
_MARK_WINDOW_PACKETS = 32
"""A longer average of ECN marks has less noise, but adds to the lag."""
_ELASTICITY_SPAN = 0.25
"""The relative change of rate over which elasticity is taken. It matters only at a bound."""


class AutoSender(CountSender):
    """A source that copies its child's K and elasticity into the data, and adds the lag."""

    _lag_s = _INITIAL_LAG_S
    _heard_s = math.inf
    _codes = (0, 0, 0)
    """K, the elasticity and the lag, as they are written in a packet."""
    _sequence = 0

    def on_request(self, request: Request, now: float) -> None:
        gap_s, self._heard_s = max(0.0, now - self._heard_s), now
        self._lag_s = smoothed_lag_s(self._lag_s, age_s(request.echo_us, now * 1e6), gap_s)
        self._codes = request.scale, request.elasticity, BYTE_CODE.encode(self._lag_s)
        super().on_request(request, now)

    def penalty_fields(self) -> bytes:
        self._sequence = (self._sequence + 1) & 0xFFFF
        return PENALTY_LAYER.pack(0, *self._codes, self._sequence)


class AutoReceiver(CountReceiver):
    """A receiver that asks for the rate at which its marginal utility equals its price."""

    def start(self, now: float) -> None:
        self.price = 0.0
        self._initial_mbps = mbps(_INITIAL_FRAMES_PER_S * self.config.frame_bytes, 1)
        self._levels_mbps = tuple(accumulate(self.subscription.layers_mbps))
        """The rate of the first layer, of the first two, and so on."""
        self.rate_mbps = 0.0
        self._estimator = PriceEstimator(self.options.feedback, _MARK_WINDOW_PACKETS)
        self._price_sum = 0.0
        self._packets = 0
        self._first_sent_us = self._last_sent_us = self._echo_us = 0
        self._received_mbps = 0.0
        self._counted_from_s = self._last_data_s = self._heard_s = now
        self._frames = 0
        self._pacer = FeedbackPacer(self.config.utilization)
        self._step(now)

    def on_data(self, datagram: Datagram, now: float) -> None:
        self._frames += 1
        self._last_data_s = datagram.arrived_s
        self.on_penalty(datagram, now)

    def on_penalty(self, datagram: Datagram, now: float) -> None:
        payload, _, ecn, _ = datagram
        _, self._last_sent_us, penalty, scale, _, _, _ = _STREAM_AND_PENALTY.unpack_from(
            payload, HEADER.size
        )
        self._price_sum += self._estimator.read(penalty, ecn, SCALE_CODE.decode(scale), now)
        if not self._packets:
            self._first_sent_us = self._last_sent_us
        self._packets += 1

    def _step(self, now: float) -> None:
        """Choose a rate from the prices since the last step, request it, and set the timer."""
        utility, previous_mbps = self.subscription.utility, self.rate_mbps
        if self._packets:
            self.price = self._price_sum / self._packets
            # The mean price dates from the middle of its packets, less the estimator's delay.
            middle_s = age_s(self._first_sent_us, self._last_sent_us) / 2
            self._echo_us = echo_us(self._last_sent_us, middle_s + self._estimator.lag_s)
            self._price_sum, self._packets, self._heard_s = 0.0, 0, now
        demand_mbps = utility.demand_mbps(self.price)  # The fixed point of Eq. 6
        rate_mbps = min(demand_mbps, max(previous_mbps, self._growth_limit_mbps(now)))
        self.rate_mbps = min(self.max_mbps, max(self.subscription.min_mbps, rate_mbps))
        if now - self._heard_s > HOLD_S:
            self.price = 0.0
            self.rate_mbps = min(
                self.max_mbps, mbps(_UNHEARD_FRAMES_PER_S * self.config.frame_bytes, 1)
            )
        scale, elasticity = self._scale_and_elasticity()
        self.send_request(
            self.rate_mbps, SCALE_CODE.encode(scale), BYTE_CODE.encode(elasticity), self._echo_us
        )
        self._pacer.on_sent(self.rate_mbps, now)
        self.call_at(now + self._pacer.gap_s, self._step)

    def _scale_and_elasticity(self) -> tuple[float, float]:
        """K and the elasticity at the current rate and price."""
        utility = self.subscription.utility
        at_mbps = max(self.rate_mbps, self._initial_mbps / 100)  # U'(0) may be infinite.
        marginal = utility.marginal(at_mbps)
        scale = max(marginal, self.price)
        # The change of price that would move the rate by the span. A receiver that is held at a
        # bound does not move at all until the price has passed its marginal utility.
        along_curve = _ELASTICITY_SPAN * at_mbps * utility.curvature(at_mbps)
        price_change = abs(marginal - self.price) + along_curve
        return scale, _ELASTICITY_SPAN * scale / price_change if price_change else 1.0

    def _growth_limit_mbps(self, now: float) -> float:
        """Measure the received rate, and return the most to ask for: a bit more, or a layer."""
        elapsed_s = self._last_data_s - self._counted_from_s
        if self._frames >= 2 and elapsed_s > _MIN_MEASURING_S:
            self._received_mbps = mbps(self._frames * self.config.frame_bytes, elapsed_s)
            self._frames, self._counted_from_s = 0, self._last_data_s
        received_mbps = min(self._received_mbps, self.rate_mbps)
        higher_mbps = (m for m in self._levels_mbps if m > _SAME_LEVEL_RATIO * received_mbps)
        next_level_mbps = next(higher_mbps, 0.0)
        return max(
            _MAX_GROWTH * received_mbps, _LEVEL_HEADROOM * next_level_mbps, self._initial_mbps
        )


class AutoHost(MulticastHost[CountOptions]):
    """The host agent of `tuning: auto`."""

    format = FORMAT
    sender_class = AutoSender
    receiver_class = AutoReceiver
