"""The router: what `CountRouter` does, and one price for the two ends of a shared link.

On a link with `duplex: shared`, both directions use one capacity, and each end charges the
packets that it sends. Both ends integrate the same overload, but they may start at different
times and drift apart. So they exchange their prices, and each moves towards the other's.
"""

from hostapps.agent import Address
from hostapps.multicast import Refusal
from hostapps.multicast.router import Ports
from hostapps.protocols.congestion_count.auto.junction import AutoJunction
from hostapps.protocols.congestion_count.auto.link import MAX_PRICE, UPDATE_INTERVAL_S, AutoLink
from hostapps.protocols.congestion_count.packets import FORMAT, LINK_PRICE
from hostapps.protocols.congestion_count.router import CountRouter
from hostapps.wire import PAYLOAD_OFFSET

_JITTER = 0.3
"""The random part of the time between updates. Evenly spaced samples would beat with an evenly
spaced stream, and show an error that lasts for seconds where there is none."""
_EXCHANGE_INTERVAL_S = 0.5
"""Drift is slow, so two small packets a second are enough."""
_PRICE_GAP_DIVISOR = 3
"""An end closes a third of the gap. Both ends move, so above a half they would overshoot."""


class AutoRouter(CountRouter[AutoLink]):
    """The router agent of `tuning: auto`."""

    link_class = AutoLink
    junction_class = AutoJunction

    def next_interval_s(self) -> float:
        return UPDATE_INTERVAL_S * self.io.random.uniform(1 - _JITTER, 1 + _JITTER)

    def start(self, now: float) -> None:
        super().start(now)
        if self._shared_ports:
            self._send_prices(now)

    def on_shared_link(self, link: AutoLink, packet: bytearray) -> None:
        link.observe_packet(packet)

    def on_control(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        if packet[PAYLOAD_OFFSET] != LINK_PRICE:
            return super().on_control(session, packet, ports, now)
        (price,) = FORMAT.unpack(packet, PAYLOAD_OFFSET)
        upstream = self.config.upstream[session]
        if upstream not in self._shared_ports or not 0 <= price <= MAX_PRICE:
            return self.io.count(Refusal.OUT_OF_RANGE)
        link = self.used_links[upstream]
        link.price += (price - link.price) / _PRICE_GAP_DIVISOR
        return None

    def _send_prices(self, now: float) -> None:
        """Send the price of each shared link that carries sessions both ways to its other end."""
        inbound = {self.config.upstream[session] for session in self.table.branches}
        # Every packet belongs to a session, so any one that leaves by the port carries the price.
        both_ways: dict[Address, int] = {
            port: session
            for session, ports in self.table.branches.items()
            for port in ports
            if port in self._shared_ports and port in inbound
        }
        for port, session in both_ways.items():
            payload = FORMAT.pack(LINK_PRICE, session, self.used_links[port].price)
            self.send_payload(session, port, payload)
        self.io.call_at(now + _EXCHANGE_INTERVAL_S, self._send_prices)
