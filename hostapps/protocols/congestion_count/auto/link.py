"""A link's price: the integral of its overload, scaled by how its traffic answers a price.

The inputs are the link's load and available capacity, and the K, elasticity and lag in the packets
that cross it (`auto/__init__.py` defines them). The state is the price. About every dt = 40 ms,

    price ← max(0, price + (dt / response time) × ln(load / available) / sensitivity)

The sensitivity is −d ln(load) / d price: the mean of elasticity / K over the link's bytes. So the
last two factors are Newton's step, the change of price that would remove the overload. The link
spreads that step over a response time of two lags. In logarithms the loop is then an integrator
whose gain times its delay is about 0.5, well below the limit of π/2, however large the overload
and whatever the scale of rates and prices.

Two corrections apply. Links in series all answer the same error, so each scales its step by its
part of the path's price (`observe`). A small error that persists gets a higher gain
(`_gain_boost`).
"""

import math
from random import Random

from hostapps.multicast import LinkMonitor, mark
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.congestion_count.auto.penalty import BYTE_STEPS, mark_probability
from hostapps.protocols.congestion_count.auto.timing import LAGS_PER_RESPONSE
from hostapps.protocols.congestion_count.options import CountOptions
from hostapps.protocols.congestion_count.packets import (
    BYTE_CODE,
    MAX_PENALTY,
    PENALTY,
    PENALTY_LAYER,
    SCALE_CODE,
)
from hostapps.protocols.congestion_count.router import Link
from hostapps.units import bytes_per_s
from hostapps.wire import PAYLOAD_OFFSET

FIELDS_OFFSET = PAYLOAD_OFFSET + DATA_FIELDS_OFFSET
"""Where the `Penalty` layer starts in an IP packet."""
UPDATE_INTERVAL_S = 0.04
"""The time between price updates. It adds to the lag; a shorter one costs more CPU time."""
MAX_PRICE = 1e80
"""Keeps the price finite if an overload never ends. No packet can carry more than about 3e77."""

_MIN_PATH_SHARE = 0.3
"""Added to a link's part of the path's price. Without it, a price of 0 could never rise."""
_MAX_PATH_SHARE = 2.0
"""That part exceeds 1 while K lags behind a rising price. A packet holds a price of only about
2.5 K, so a price that grew any faster would outrun what the receivers can read."""
_MIN_LOAD_RATIO = 0.1
"""A lower load counts as this share of what is available, which keeps its logarithm finite."""
_MIN_RESPONSE_FRAMES = 15
"""A response time spans at least this many frames, since fewer do not show the load well."""
_MAX_STEP_S = 3 * UPDATE_INTERVAL_S
"""The most time that one update integrates over, so that a late timer makes no jump in price."""
_MIN_AVAILABLE_SHARE = 0.01
"""Of the capacity. It keeps the excess finite when cross traffic fills the link."""
_AVERAGED_PACKETS = 10
"""The sums over recent packets decay by 1/e in this many, so they soon follow a change of K."""
_MIN_DECAY_FACTOR = 1e-3
"""Keeps those sums from underflowing to 0 on a fast link, which would stop the updates."""

_EXCESS_EWMA_RATE = 2
"""The mean excess has a time constant of half a response time, so it is quicker than the loop."""
_BOOST_PER_RESPONSE = 1.25
"""With it the boost starts after 1.6 response times, when an ordinary error has mostly decayed."""
_MAX_BOOST = 2.0
"""Keeps the boosted loop within its limit of stability, for traffic that answers the price after
all."""
_MAX_BOOSTED_EXCESS = 0.5
"""The boost times the mean excess stays below this. A large error makes a large step anyway."""

_DITHER_TERMS = ("1", "2", "12", "112", "122", "1112", "1122", "1222", "11112", "11212")
"""Each is the repeating terms of a continued fraction, which gives a *stride*: "1" is 0.618.

The multiples of a stride, modulo 1, spread evenly over [0, 1), and the more so the smaller its
terms are. Rounding or marking by them has less noise than by random numbers. Each link draws its
own stride, so that the links of a path seldom choose the same packets.
"""


def _continued_fraction(terms: str) -> float:
    """1 / (a + 1 / (b + ...)), with the digits a, b, ... of `terms` repeated without end."""
    value = 0.0
    for term in reversed(terms * 40):  # Forty terms exhaust a float's precision.
        value = 1 / (int(term) + value)
    return value


class AutoLink(Link):
    """A link that keeps a price, and adds price / K to the penalty of each packet."""

    def __init__(self, monitor: LinkMonitor, options: CountOptions, random: Random) -> None:
        super().__init__(monitor, options, random)
        self.price = 0.0
        self._uses_ecn = options.feedback == "ecn"
        self._dither_stride = _continued_fraction(random.choice(_DITHER_TERMS))
        # Sums over recent packets: of bytes, of bytes × sensitivity, and of that × lag.
        self._sum_bytes = self._sum_sensitivity = self._sum_weighted_lag_s = 0.0
        self._new_packets = 0
        self._mean_excess = 0.0
        self._same_sign_responses = 0.0
        """For how many response times the mean excess has kept its sign."""

    @property
    def is_limiting(self) -> bool:
        return self.price > 0

    def observe(self, size_bytes: int, scale: float, elasticity: float, lag_s: float) -> None:
        """Add a packet to the sums from which the link learns its traffic's sensitivity and lag.

        K is about the price of the packet's whole path, so price / K is this link's part of it.
        """
        path_share = min(self.price / scale, _MAX_PATH_SHARE) + _MIN_PATH_SHARE
        sensitivity = size_bytes * elasticity / (scale * path_share)
        self._sum_bytes += size_bytes
        self._sum_sensitivity += sensitivity
        self._sum_weighted_lag_s += sensitivity * lag_s
        self._new_packets += 1

    def observe_packet(self, packet: bytearray) -> tuple[float, int]:
        """`observe` a packet by its own fields, and return its K and its sequence number."""
        _, scale_code, elasticity, lag, sequence = PENALTY_LAYER.unpack_from(packet, FIELDS_OFFSET)
        scale = SCALE_CODE.decode(scale_code)
        self.observe(len(packet), scale, BYTE_CODE.decode(elasticity), BYTE_CODE.decode(lag))
        return scale, sequence

    def charge(self, packet: bytearray) -> None:
        scale, sequence = self.observe_packet(packet)
        if not self.price:
            return
        dither = sequence * self._dither_stride % 1
        if not self._uses_ecn:
            penalty = packet[FIELDS_OFFSET] + BYTE_STEPS * self.price / scale + dither
            PENALTY.write(packet, int(penalty) if penalty < MAX_PENALTY else MAX_PENALTY)
        elif dither < mark_probability(self.price / scale):
            mark(packet)

    def update(self) -> float:
        if not self._sum_sensitivity:
            return self.price
        monitor = self.monitor
        min_mbps = _MIN_AVAILABLE_SHARE * monitor.capacity_mbps
        frame_s = monitor.frame_bytes / bytes_per_s(max(monitor.available_mbps, min_mbps))
        lag_s = self._sum_weighted_lag_s / self._sum_sensitivity + UPDATE_INTERVAL_S
        response_s = max(LAGS_PER_RESPONSE * lag_s, _MIN_RESPONSE_FRAMES * frame_s)
        available_mbps = max(monitor.available_mbps_for(response_s), min_mbps)
        responses = min(monitor.interval_s, _MAX_STEP_S) / response_s  # dt / response time

        excess = self.load_mbps / available_mbps - 1  # Eq. 3 takes only its sign.
        # One sample may hold no packet, so the logarithm is taken of the mean and not of each.
        mean = max(self._mean_excess, _MIN_LOAD_RATIO - 1)
        log_excess = excess * math.log1p(mean) / mean if mean else excess
        boost = self._gain_boost(excess, responses)
        step = responses * boost * self._sum_bytes / self._sum_sensitivity
        price = self.price + step * log_excess
        self.price = min(max(0.0, price), MAX_PRICE)
        self._decay_sums()
        return self.price

    def _gain_boost(self, excess: float, responses: float) -> float:
        """Update the mean excess, and return a factor of 1 or more for the step.

        The factor grows while a small error outlasts the response time. That happens when much of
        the traffic sits at a bound, or when another link undoes each change of price.
        """
        before = self._mean_excess
        self._mean_excess += min(1.0, _EXCESS_EWMA_RATE * responses) * (excess - before)
        same_sign = before * self._mean_excess > 0 and self.price > 0
        self._same_sign_responses = self._same_sign_responses + responses if same_sign else 0.0
        boost = min(_BOOST_PER_RESPONSE * self._same_sign_responses - 1, _MAX_BOOST)
        limit = _MAX_BOOSTED_EXCESS / (abs(self._mean_excess) + 1e-9)  # The mean may be 0.
        return max(1.0, min(boost, limit))

    def _decay_sums(self) -> None:
        """Age the sums by packets and not by time, so that an idle link keeps what it knows."""
        if self._new_packets:
            factor = max(math.exp(-self._new_packets / _AVERAGED_PACKETS), _MIN_DECAY_FACTOR)
            self._sum_bytes *= factor
            self._sum_sensitivity *= factor
            self._sum_weighted_lag_s *= factor
            self._new_packets = 0
