"""A link's price: the integral of its overload, scaled by how its traffic answers a price."""

import math
from random import Random

from hostapps.multicast import LinkMonitor, mark
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.congestion_count.auto.penalty import (
    BYTE_STEPS,
    LAGS_PER_RESPONSE,
    mark_probability,
)
from hostapps.protocols.congestion_count.options import CountOptions
from hostapps.protocols.congestion_count.packets import (
    BYTE_CODE,
    PENALTY,
    PENALTY_LAYER,
    SCALE_CODE,
)
from hostapps.protocols.congestion_count.router import Link
from hostapps.units import bytes_per_s, mbps
from hostapps.wire import ETHERNET_BYTES, PAYLOAD_OFFSET, Kind

FIELDS_OFFSET = PAYLOAD_OFFSET + DATA_FIELDS_OFFSET
INTERVAL_S = 0.04
MOST_PRICE = 1e80

_LEAST_PART = 0.3
"""Links in series share a correction by their parts of the price, and each takes this more."""
_LEAST_RESPONSE_FRAMES = 15
"""A link cannot tell its load from fewer."""
_AVERAGED_PACKETS = 10
_QUEUE_S, _QUEUE_FRAMES = 0.06, 5
"""Shedding starts beyond both. That leaves room for the burst of a source that ran late."""
_MOST_SHED = 0.9
_MOST_HASTE = 8.0
_BADLY_APPROXIMABLE = tuple(math.sqrt(n) % 1 for n in (2, 3, 6, 7, 11, 13, 19, 21, 29, 31))


class AutoLink(Link):
    def __init__(self, monitor: LinkMonitor, options: CountOptions, random: Random) -> None:
        super().__init__(monitor, options, random)
        self.price = 0.0
        self._is_ecn = options.feedback == "ecn"
        # Multiples of this spread evenly over [0, 1), so rounding by them has little noise.
        self._dither = random.choice(_BADLY_APPROXIMABLE)
        # Sums over recent packets, weighted by their bytes.
        self._bytes = self._sensitivity = self._sensitivity_s = 0.0
        self._new_packets = 0
        self._mean_excess = 0.0
        self._one_sided_responses = 0.0
        self._shed_share = 0.0
        self._shed_bytes = 0

    def observe(self, size_bytes: int, scale: float, elasticity: float, lag_s: float) -> None:
        """Take note of how a packet's session answers a price: d ln(rate) / d price."""
        part = (self.price / scale if self.price < scale else 1.0) + _LEAST_PART
        sensitivity = size_bytes * elasticity / (scale * part)
        self._bytes += size_bytes
        self._sensitivity += sensitivity
        self._sensitivity_s += sensitivity * lag_s
        self._new_packets += 1

    def observe_packet(self, packet: bytearray) -> tuple[float, int]:
        """`observe` from a packet's own fields, and return its K and its turn."""
        _, scale_code, elasticity, lag, turn = PENALTY_LAYER.unpack_from(packet, FIELDS_OFFSET)
        scale = SCALE_CODE.decode(scale_code)
        self.observe(len(packet), scale, BYTE_CODE.decode(elasticity), BYTE_CODE.decode(lag))
        return scale, turn

    def charge(self, packet: bytearray) -> None:
        scale, turn = self.observe_packet(packet)
        if not self.price:
            return
        dither = turn * self._dither % 1
        if not self._is_ecn:
            penalty = packet[FIELDS_OFFSET] + BYTE_STEPS * self.price / scale + dither
            PENALTY.write(packet, int(penalty) if penalty < 255 else 255)
        elif dither < mark_probability(self.price / scale):
            mark(packet)

    def sheds(self, packet: bytearray) -> bool:
        if packet[PAYLOAD_OFFSET] != Kind.DATA or self.random.random() >= self._shed_share:
            return False
        self._shed_bytes += len(packet) + ETHERNET_BYTES
        return True

    def update(self) -> float:
        if not self._sensitivity:
            return self.price
        monitor = self.monitor
        load_mbps = self.load_mbps
        if self.options.load == "measured" and self._shed_bytes:
            load_mbps += mbps(self._shed_bytes, monitor.interval_s)
        self._shed_bytes = 0
        self._limit_backlog()

        available_mbps = max(monitor.available_mbps, 0.01 * monitor.capacity_mbps)
        frame_s = monitor.frame_bytes / bytes_per_s(available_mbps)
        lag_s = self._sensitivity_s / self._sensitivity + INTERVAL_S
        response_s = max(LAGS_PER_RESPONSE * lag_s, _LEAST_RESPONSE_FRAMES * frame_s)
        responses = min(monitor.interval_s, 3 * INTERVAL_S) / response_s

        # The price that would remove the excess is excess × bytes / sensitivity: Newton's step.
        excess = load_mbps / available_mbps - 1  # Eq. 3, by how much
        step = responses * self._haste(excess, responses) * self._bytes / self._sensitivity
        price = self.price + step * excess / max(1.0, 1 + self._mean_excess)
        self.price = min(max(0.0, price), MOST_PRICE)
        self._forget()
        return self.price

    def _haste(self, excess: float, responses: float) -> float:
        """A factor on the step, for a small error that outlasts the loop's response.

        That happens when much of the traffic sits at a bound, or another link undoes each change.
        """
        before = self._mean_excess
        self._mean_excess += min(1.0, 2 * responses) * (excess - before)
        one_sided = before * self._mean_excess > 0 and self.price > 0
        self._one_sided_responses = self._one_sided_responses + responses if one_sided else 0.0
        haste = min(1.25 * self._one_sided_responses - 1, _MOST_HASTE)
        return max(1.0, min(haste, 0.5 / (abs(self._mean_excess) + 1e-9)))

    def _limit_backlog(self) -> None:
        """Penalties wait in the queue too: a full one slows the loop when it is needed most."""
        monitor = self.monitor
        limit_bytes = max(
            _QUEUE_FRAMES * monitor.frame_bytes, _QUEUE_S * bytes_per_s(monitor.capacity_mbps)
        )
        self._shed_share = min((monitor.backlog_bytes / limit_bytes - 1) / 2, _MOST_SHED)
        self.shedding = self._shed_share > 0

    def _forget(self) -> None:
        if self._new_packets:
            kept = max(math.exp(-self._new_packets / _AVERAGED_PACKETS), 1e-3)
            self._bytes *= kept
            self._sensitivity *= kept
            self._sensitivity_s *= kept
            self._new_packets = 0
