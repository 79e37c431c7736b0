"""The router: what `CountRouter` does, and one price for the two ends of a shared link."""

from hostapps.agent import Address
from hostapps.multicast import Refusal
from hostapps.multicast.router import Ports
from hostapps.protocols.congestion_count.auto.junction import AutoJunction
from hostapps.protocols.congestion_count.auto.link import INTERVAL_S, MOST_PRICE, AutoLink
from hostapps.protocols.congestion_count.packets import FORMAT, LINK_PRICE
from hostapps.protocols.congestion_count.router import CountRouter
from hostapps.wire import PAYLOAD_OFFSET

_EXCHANGE_S = 0.5


class AutoRouter(CountRouter[AutoLink]):
    link_class = AutoLink
    junction_class = AutoJunction
    link_interval_s = INTERVAL_S

    def start(self, now: float) -> None:
        super().start(now)
        if self._shared_ports:
            self._tell_prices(now)

    def on_shared_link(self, link: AutoLink, packet: bytearray) -> None:
        link.observe_packet(packet)

    def on_control(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        if packet[PAYLOAD_OFFSET] != LINK_PRICE:
            return super().on_control(session, packet, ports, now)
        (price,) = FORMAT.unpack(packet, PAYLOAD_OFFSET)
        upstream = self.config.upstream[session]
        if upstream not in self._shared_ports or not 0 <= price <= MOST_PRICE:
            return self.io.count(Refusal.OUT_OF_RANGE)
        link = self.used_links[upstream]
        link.price += (price - link.price) / 3
        return None

    def _tell_prices(self, now: float) -> None:
        """Both ends integrate the same overload, but nothing else keeps them from drifting."""
        inbound = {self.config.upstream[session] for session in self.table.branches}
        both_ways: dict[Address, int] = {
            port: session
            for session, ports in self.table.branches.items()
            for port in ports
            if port in self._shared_ports and port in inbound
        }
        for port, session in both_ways.items():
            payload = FORMAT.pack(LINK_PRICE, session, self.used_links[port].price)
            self.send_payload(session, port, payload)
        self.io.call_at(now + _EXCHANGE_S, self._tell_prices)
