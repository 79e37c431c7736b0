"""A junction that splits the price among its fastest children, so that their rates stay equal.

The paper gives the whole penalty to one fastest child. If several tie, that child slows down,
another becomes the fastest, and their rates never settle. At the optimum, tied children each pay a
fraction of the price, as Eqs. 7 to 9 allow. This junction finds those fractions.

The inputs are the price from upstream and the children's requests. The state is each child's
payment: its part of that price. Each time that the junction sends a rate packet,

    payment ← max(0, payment + step × (rate / fastest rate − pivot))

with the one pivot for which the payments add up to the price. A child above the pivot pays more and
slows down. One that stays below it ends up paying nothing, which is Eq. 9. Each child's step is
Newton's, K / elasticity, spread over two of its RTTs, and is stable for the reason in link.py.

Upstream, the junction looks like one receiver. Its rate is the fastest child's. Its K is the sum
of the paying children's, as their marginal utilities together must match the price.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hostapps.agent import Address
from hostapps.multicast import set_ecn
from hostapps.multicast.patch import TOS
from hostapps.protocols.congestion_count.auto.link import FIELDS_OFFSET, AutoLink
from hostapps.protocols.congestion_count.auto.penalty import (
    BYTE_STEPS,
    PriceEstimator,
    mark_probability,
)
from hostapps.protocols.congestion_count.auto.timing import (
    LAGS_PER_RESPONSE,
    FeedbackPacer,
    age_s,
    echo_us,
    smoothed_lag_s,
)
from hostapps.protocols.congestion_count.packets import (
    BYTE_CODE,
    FORMAT,
    MAX_PENALTY,
    PENALTY_LAYER,
    SCALE_CODE,
    Penalty,
    Request,
)
from hostapps.protocols.congestion_count.router import CountRouter, Junction
from hostapps.wire import CE, ECT, HEADER, PAYLOAD_OFFSET, STREAM

_FIELDS = FORMAT.fields(Penalty)
_LAG_INDEX = list(PENALTY_LAYER.offsets).index("lag")
_STREAM_OFFSET = PAYLOAD_OFFSET + HEADER.size
_MARK_WINDOW_PACKETS = 8
"""Shorter than a receiver's average of ECN marks, since every junction on a path adds its delay."""
_MIN_PRICE_SHARE = 0.01
"""The least price to split, as a share of the fastest child's K.

So the fractions follow the rates even while the price is 0, and are right when it rises.
"""
_FULL_WEIGHT_RISE = 0.1
"""A child counts in full upstream once its rate would rise by this share if it paid nothing."""
_STALE_S = 1.5
"""A child that has missed six of its slowest rate packets no longer counts for the merged rate."""
_LAG_MARGIN_S = 0.01
"""Added to each child's lag. Too long a lag only slows the links below; too short a one rings."""
_FAST_CHILD_SHARE = 0.9
"""A child above this share of the merged rate may be, or become, the fastest."""
_FAST_CHILD_GAPS = 0.75
"""Such a child's request triggers a merge after this many of the pacer's gaps.

It is below 1 so that a request that comes a little early is not held until the next one.
"""
_SLOW_CHILD_GAPS = 1.25
"""Any other child's does after this many, so it sets the pace only if the fast ones are late."""


@dataclass(slots=True)
class _Payer:
    """A child that has sent a request, and its part of the price."""

    request: Request
    heard_s: float
    rtt_s: float
    """The smoothed delay from a packet that leaves this junction to the child's answer."""
    scale: float = 1.0
    elasticity: float = 1.0
    sequence: int = 0
    """Counts the packets sent to the child, for the `turn` field."""
    lag_s: float = 0.0
    """The delay of the whole loop, from the source through this child and back."""
    lag_code: int = 0
    """`lag_s`, as it is written in a packet."""
    share: float = 0.0
    """The fraction of the price that it pays: α of Eqs. 7 to 9."""
    payment: float = 0.0
    """Its part of the price at the last merge."""
    residual: float = 0.0
    """The rounding error, in steps of the byte or in marks, which the next packet makes up."""


def split_price(
    price: float, previous: Sequence[float], steps: Sequence[float], rates: Sequence[float]
) -> list[float]:
    """The children's new payments: moved from slower to faster ones, and adding up to `price`.

    Each pays max(0, previous + step × (rate − pivot)), at the one pivot that gives that sum. As in
    water-filling, children are taken in one by one until the next would pay nothing.
    """
    paying: list[int] = []
    step_sum = weighted_sum = pivot = 0.0
    # A child pays as long as the pivot is below its cutoff.
    cutoffs = [rate + paid / step for paid, step, rate in zip(previous, steps, rates, strict=True)]
    for index in sorted(range(len(cutoffs)), key=cutoffs.__getitem__, reverse=True):
        if paying and cutoffs[index] <= pivot:
            break
        paying.append(index)
        step_sum += steps[index]
        weighted_sum += steps[index] * cutoffs[index]
        pivot = (weighted_sum - price) / step_sum
    payments = [0.0] * len(cutoffs)
    for index in paying:
        payments[index] = max(0.0, steps[index] * (cutoffs[index] - pivot))
    if not any(payments):  # The sum was lost to rounding.
        payments[paying[0]] = price
    return payments


class AutoJunction(Junction[AutoLink]):
    """A junction that reads the price from upstream, and writes each child's part of it anew."""

    def __init__(
        self,
        incumbent: Address,
        router: CountRouter[AutoLink],
        send_upstream: Callable[[Request], None],
    ) -> None:
        super().__init__(incumbent, router, send_upstream)
        self.payers: dict[Address, _Payer] = {}
        self._estimator = PriceEstimator(self.options.feedback, _MARK_WINDOW_PACKETS)
        self._parent_fields = (0, 0, 0, 0, 0)
        """The `Penalty` layer of the latest packet from upstream."""
        self._ecn = ECT
        self._price_sum = 0.0
        self._packets = 0
        self._clock_offset_us: float | None = None
        """The source's timestamp less this router's clock, at the latest packet."""
        self._merged_rtt_s = 0.0
        self._merged_mbps = 0.0
        self._merged_s = -math.inf
        self._pacer = FeedbackPacer(router.config.utilization)

    def remove(self, port: Address) -> None:
        super().remove(port)
        self.payers.pop(port, None)

    def on_request(self, port: Address, request: Request, now: float) -> None:
        was_incumbent = port == self.incumbent
        super().on_request(port, request, now)
        offset_us = self._clock_offset_us
        echo_age_s = 0.0 if offset_us is None else age_s(request.echo_us, now * 1e6 + offset_us)
        payer = self.payers.get(port)
        if payer is None:
            payer = self.payers[port] = _Payer(request, now, echo_age_s)
            if was_incumbent:
                payer.share, payer.payment = 1.0, self._estimator.price
        payer.rtt_s = smoothed_lag_s(payer.rtt_s, echo_age_s, now - payer.heard_s)
        payer.request, payer.heard_s = request, now
        payer.scale = SCALE_CODE.decode(request.scale)
        payer.elasticity = BYTE_CODE.decode(request.elasticity)
        # The lag from upstream includes the merged RTT below here. Put this child's in its place.
        parent_lag_s = BYTE_CODE.decode(self._parent_fields[_LAG_INDEX])
        lag_above_s = max(0.0, parent_lag_s - self._merged_rtt_s)
        payer.lag_s = payer.rtt_s + (0.0 if offset_us is None else lag_above_s) + _LAG_MARGIN_S
        payer.lag_code = BYTE_CODE.encode(payer.lag_s)
        is_fast = request.rate_mbps > _FAST_CHILD_SHARE * self._merged_mbps
        gaps = _FAST_CHILD_GAPS if is_fast else _SLOW_CHILD_GAPS
        if self.incumbent is None and now - self._merged_s >= gaps * self._pacer.gap_s:
            self._merge(now)

    def take_penalty(self, packet: bytearray, now: float) -> None:
        self._parent_fields = PENALTY_LAYER.unpack_from(packet, FIELDS_OFFSET)
        penalty, scale_code, _, _, _ = self._parent_fields
        self._ecn = ecn = packet[TOS] & CE
        _, sent_us = STREAM.unpack_from(packet, _STREAM_OFFSET)
        self._clock_offset_us = sent_us - now * 1e6
        self._price_sum += self._estimator.read(penalty, ecn, SCALE_CODE.decode(scale_code), now)
        self._packets += 1

    def pass_penalty(self, port: Address, link: AutoLink | None, packet: bytearray) -> None:
        payer = self.payers.get(port)
        if payer is None:
            # No request yet: the incumbent pays as before the fork, and a newcomer nothing.
            pays = port == self.incumbent
            penalty, *other_fields = self._parent_fields
            _FIELDS.write(packet, penalty * pays, *other_fields)
            set_ecn(packet, self._ecn if pays else ECT)
            if link and pays:
                link.charge(packet)
            return
        estimator = self._estimator
        price = payer.share * estimator.price  # Eq. 5
        if link:
            link.observe(len(packet), payer.scale, payer.elasticity, payer.lag_s)
            price += link.price
        if estimator.uses_ecn:
            penalty, due = 0, payer.residual + mark_probability(price / payer.scale)
            set_ecn(packet, CE if due >= 1 else ECT)
        else:
            steps = BYTE_STEPS * price / payer.scale
            due = payer.residual + (steps if steps < MAX_PENALTY else MAX_PENALTY)
            penalty = int(due)
        payer.residual = due % 1
        payer.sequence = sequence = (payer.sequence + 1) & 0xFFFF
        request = payer.request
        _FIELDS.write(packet, penalty, request.scale, request.elasticity, payer.lag_code, sequence)

    def _merge(self, now: float) -> None:
        """Update the shares, and send one rate packet for all children."""
        elapsed_s, self._merged_s = min(now - self._merged_s, _STALE_S), now
        payers = [payer for payer in self.payers.values() if now - payer.heard_s < _STALE_S]
        fastest = max(payers, key=lambda payer: payer.request.rate_mbps)
        self._merged_mbps = fastest.request.rate_mbps
        self._update_shares(payers, fastest, elapsed_s)
        self.send_upstream(self._merged_request(payers, fastest, now))
        self._pacer.on_sent(self._merged_mbps, now)

    def _update_shares(self, payers: list[_Payer], fastest: _Payer, elapsed_s: float) -> None:
        """Split the mean price since the last merge among `payers`. Stale children pay nothing."""
        price = self._price_sum / self._packets if self._packets else self._estimator.price
        self._price_sum, self._packets = 0.0, 0
        price = max(price, _MIN_PRICE_SHARE * fastest.scale)
        steps = [
            elapsed_s / (LAGS_PER_RESPONSE * (p.rtt_s + elapsed_s / 2)) * p.scale / p.elasticity
            for p in payers
        ]
        rates = [p.request.rate_mbps / (self._merged_mbps or 1) for p in payers]
        payments = split_price(price, [payer.payment for payer in payers], steps, rates)
        total = sum(payments)
        for payer in self.payers.values():
            payer.share = payer.payment = 0.0
        for payer, payment in zip(payers, payments, strict=True):
            payer.share, payer.payment = payment / total, payment

    def _merged_request(self, payers: list[_Payer], fastest: _Payer, now: float) -> Request:
        """The request that stands for all children: the fastest rate, with a joint K and lag.

        Tied children change their rates together, so their slopes K / elasticity, the changes of
        price that each needs for it, add up.
        """
        scale = slope = weighted_rtt_s = 0.0
        for payer in payers:
            # A child that pays next to nothing counts little: a small cut in price ends its tie.
            weight = min(1.0, payer.payment * payer.elasticity / (_FULL_WEIGHT_RISE * payer.scale))
            weight = 1.0 if payer is fastest else weight
            scale += weight * payer.scale
            slope += weight * payer.scale / payer.elasticity
            weighted_rtt_s += weight * payer.scale / payer.elasticity * payer.rtt_s
        self._merged_rtt_s = weighted_rtt_s / slope + self._estimator.lag_s
        offset_us = self._clock_offset_us
        return fastest.request._replace(
            scale=SCALE_CODE.encode(scale),
            elasticity=BYTE_CODE.encode(scale / slope),
            echo_us=0 if offset_us is None else echo_us(now * 1e6 + offset_us, self._merged_rtt_s),
        )
