"""A junction that splits the penalty among its fastest children, so that they stay level."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hostapps.agent import Address
from hostapps.multicast import set_ecn
from hostapps.multicast.patch import TOS
from hostapps.protocols.congestion_count.auto.link import FIELDS_OFFSET, AutoLink
from hostapps.protocols.congestion_count.auto.penalty import (
    BYTE_STEPS,
    LAGS_PER_RESPONSE,
    Pace,
    PriceReader,
    age_s,
    echo_us,
    mark_probability,
)
from hostapps.protocols.congestion_count.packets import (
    BYTE_CODE,
    FORMAT,
    PENALTY_LAYER,
    SCALE_CODE,
    Penalty,
    Request,
)
from hostapps.protocols.congestion_count.router import CountRouter, Junction
from hostapps.wire import CE, ECT, HEADER, PAYLOAD_OFFSET, STREAM

_FIELDS = FORMAT.fields(Penalty)
_LAG = list(PENALTY_LAYER.offsets).index("lag")
_STREAM_OFFSET = PAYLOAD_OFFSET + HEADER.size
_MARK_WINDOW = 12
_LEAST_PRICE = 0.01
"""Of the fastest child's K."""
_FULL_PAYER = 0.1
"""A child counts in full once dropping its payment would raise its rate by this share."""
_STALE_S = 1.5
"""A child that has been silent this long no longer holds the rate up for its siblings."""


@dataclass(slots=True)
class _Payer:
    request: Request
    heard_s: float
    age_s: float
    """The delay from this junction's packet to the child's answer."""
    scale: float = 1.0
    elasticity: float = 1.0
    turn: int = 0
    lag_code: int = 0
    lag_s: float = 0.0
    share: float = 0.0
    """α of Eqs. 7 to 9."""
    paid: float = 0.0
    """Its part of the price at the last merger."""
    owed: float = 0.0
    """What rounding has left over, in steps of the byte or in marks."""


def level(
    price: float, paid: Sequence[float], steps: Sequence[float], rates: Sequence[float]
) -> list[float]:
    """Move payment from slower to faster children, so that it comes to `price` in all.

    Each pays max(0, paid + step × (rate − line)), at the one line that gives that sum.
    """
    paying: list[int] = []
    stiffness = weighted = line = 0.0
    # A child pays as long as the line is below its own `rate + paid / step`.
    tops = [rate + payment / step for payment, step, rate in zip(paid, steps, rates, strict=True)]
    for index in sorted(range(len(tops)), key=tops.__getitem__, reverse=True):
        if paying and tops[index] <= line:
            break
        paying.append(index)
        stiffness += steps[index]
        weighted += steps[index] * tops[index]
        line = (weighted - price) / stiffness
    payments = [0.0] * len(tops)
    for index in paying:
        payments[index] = max(0.0, steps[index] * (tops[index] - line))
    if not any(payments):  # The sum was lost to rounding.
        payments[paying[0]] = price
    return payments


class AutoJunction(Junction[AutoLink]):
    def __init__(
        self,
        incumbent: Address,
        router: CountRouter[AutoLink],
        send_upstream: Callable[[Request], None],
    ) -> None:
        super().__init__(incumbent, router, send_upstream)
        self.payers: dict[Address, _Payer] = {}
        self._reader = PriceReader(self.options.feedback, _MARK_WINDOW)
        self._arrived = (0, 0, 0, 0, 0)
        self._ecn = ECT
        self._price_sum = 0.0
        self._packets = 0
        self._clock_offset_us: float | None = None
        self._age_s = 0.0
        self._rate_mbps = 0.0
        self._merged_s = -math.inf
        self._pace = Pace(router.config.utilization)

    def remove(self, port: Address) -> None:
        super().remove(port)
        self.payers.pop(port, None)

    def on_request(self, port: Address, request: Request, now: float) -> None:
        was_incumbent = port == self.incumbent
        super().on_request(port, request, now)
        offset_us = self._clock_offset_us
        age = 0.0 if offset_us is None else age_s(request.echo_us, now * 1e6 + offset_us)
        payer = self.payers.get(port)
        if payer is None:
            payer = self.payers[port] = _Payer(request, now, age)
            if was_incumbent:
                payer.share, payer.paid = 1.0, self._reader.price
        # A request stays in force until the next one, and so is half that gap older on average.
        payer.age_s += 0.25 * (age + min(now - payer.heard_s, 0.5) / 2 - payer.age_s)
        payer.request, payer.heard_s = request, now
        payer.scale = SCALE_CODE.decode(request.scale)
        payer.elasticity = BYTE_CODE.decode(request.elasticity)
        lag_above_s = max(0.0, BYTE_CODE.decode(self._arrived[_LAG]) - self._age_s)
        payer.lag_s = payer.age_s + (0.0 if offset_us is None else lag_above_s) + 0.01
        payer.lag_code = BYTE_CODE.encode(payer.lag_s)
        # Keeping step with a fast child saves waiting; the pace is still the junction's own.
        gaps = 0.75 if request.rate_mbps > 0.9 * self._rate_mbps else 1.25
        if self.incumbent is None and now - self._merged_s >= gaps * self._pace.gap_s:
            self._merge(now)

    def take_penalty(self, packet: bytearray, now: float) -> None:
        self._arrived = arrived = PENALTY_LAYER.unpack_from(packet, FIELDS_OFFSET)
        self._ecn = ecn = packet[TOS] & CE
        self._clock_offset_us = STREAM.unpack_from(packet, _STREAM_OFFSET)[1] - now * 1e6
        scale = SCALE_CODE.decode(arrived[1])
        self._price_sum += self._reader.read(arrived[0], ecn, scale, now)
        self._packets += 1

    def pass_penalty(self, port: Address, link: AutoLink | None, packet: bytearray) -> None:
        payer = self.payers.get(port)
        if payer is None:
            # No request yet: the incumbent pays as before the fork, and a newcomer nothing.
            pays = port == self.incumbent
            _FIELDS.write(packet, self._arrived[0] * pays, *self._arrived[1:])
            set_ecn(packet, self._ecn if pays else ECT)
            if link and pays:
                link.charge(packet)
            return
        reader = self._reader
        price = payer.share * reader.price  # Eq. 5
        if link:
            link.observe(len(packet), payer.scale, payer.elasticity, payer.lag_s)
            price += link.price
        if reader.window:
            penalty, owed = 0, payer.owed + mark_probability(price / payer.scale)
            set_ecn(packet, CE if owed >= 1 else ECT)
        else:
            steps = BYTE_STEPS * price / payer.scale
            owed = payer.owed + (steps if steps < 255 else 255)
            penalty = int(owed)
        payer.owed = owed % 1
        payer.turn = turn = (payer.turn + 1) & 0xFFFF
        request = payer.request
        _FIELDS.write(packet, penalty, request.scale, request.elasticity, payer.lag_code, turn)

    def _merge(self, now: float) -> None:
        """Update the shares, and send one rate packet for all children."""
        elapsed_s, self._merged_s = min(now - self._merged_s, _STALE_S), now
        payers = [payer for payer in self.payers.values() if now - payer.heard_s < _STALE_S]
        fastest = max(payers, key=lambda payer: payer.request.rate_mbps)
        self._rate_mbps = fastest.request.rate_mbps
        self._share(payers, fastest, elapsed_s)
        self.send_upstream(self._merged(payers, fastest, now))
        self._pace.sent(self._rate_mbps, now)

    def _share(self, payers: list[_Payer], fastest: _Payer, elapsed_s: float) -> None:
        price = self._price_sum / self._packets if self._packets else self._reader.price
        self._price_sum, self._packets = 0.0, 0
        # With no price to split, the shares must still follow the rates, ready for one.
        price = max(price, _LEAST_PRICE * fastest.scale)
        steps = [
            elapsed_s / (LAGS_PER_RESPONSE * (p.age_s + elapsed_s / 2)) * p.scale / p.elasticity
            for p in payers
        ]
        rates = [p.request.rate_mbps / (self._rate_mbps or 1) for p in payers]
        payments = level(price, [payer.paid for payer in payers], steps, rates)
        total = sum(payments)
        for payer in self.payers.values():
            payer.share = payer.paid = 0.0
        for payer, payment in zip(payers, payments, strict=True):
            payer.share, payer.paid = payment / total, payment

    def _merged(self, payers: list[_Payer], fastest: _Payer, now: float) -> Request:
        """The fastest rate, and how the children who pay for it answer a price, as one."""
        scale = stiffness = aged = 0.0
        for payer in payers:
            # A child that pays next to nothing would leave the others at the first price cut.
            weight = min(1.0, payer.paid * payer.elasticity / (_FULL_PAYER * payer.scale))
            weight = 1.0 if payer is fastest else weight
            scale += weight * payer.scale
            stiffness += weight * payer.scale / payer.elasticity
            aged += weight * payer.scale / payer.elasticity * payer.age_s
        self._age_s = aged / stiffness + self._reader.lag_s
        offset_us = self._clock_offset_us
        return fastest.request._replace(
            scale=SCALE_CODE.encode(scale),
            elasticity=BYTE_CODE.encode(scale / stiffness),
            echo_us=0 if offset_us is None else echo_us(now * 1e6 + offset_us, self._age_s),
        )
