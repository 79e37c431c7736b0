"""`tuning: paper`: Kar, Sarkar and Tassiulas, Secs. IV and VI, as simulated in their Sec. VII."""

import math
from collections.abc import Callable
from functools import partial
from random import Random

from hostapps.agent import Address, Datagram, RouterConfig, RouterIO
from hostapps.multicast import LinkMonitor, Merger, MulticastHost, get_ecn, mark, set_ecn
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.congestion_count.ends import CountReceiver, CountSender
from hostapps.protocols.congestion_count.options import CountOptions
from hostapps.protocols.congestion_count.packets import FORMAT, PENALTY, Request
from hostapps.protocols.congestion_count.router import CountRouter, Junction, Link
from hostapps.wire import CE, ECT


class PaperLink(Link):
    def __init__(self, monitor: LinkMonitor, options: CountOptions, random: Random) -> None:
        super().__init__(monitor, options, random)
        self.congested = False
        self._congested_share = 0.0

    def update(self) -> float:
        self.congested = self.load_mbps > self.monitor.available_mbps  # Eq. 3
        # For the report only: K times the share of time spent congested acts as a price.
        self._congested_share += min(1, self.monitor.interval_s) * (
            self.congested - self._congested_share
        )
        return self.options.penalty_scale * self._congested_share

    def charge(self, packet: bytearray) -> None:
        if not self.congested:
            return
        if self.options.feedback == "byte":
            PENALTY.write(packet, min(PENALTY.read(packet) + 1, 255))  # Eq. 4
        elif self.random.random() < self.options.mark_probability:  # Sec. VI-D
            mark(packet)


class PaperJunction(Junction[PaperLink]):
    def __init__(
        self,
        incumbent: Address,
        router: CountRouter[PaperLink],
        send_upstream: Callable[[Request], None],
    ) -> None:
        super().__init__(incumbent, router, send_upstream)
        self._requests: Merger[Request] = Merger()
        self._fastest: Address | None = incumbent
        self._penalty = 0
        self._ecn = ECT

    def on_request(self, port: Address, request: Request, now: float) -> None:
        super().on_request(port, request, now)
        all_have_spoken = self._requests.put(port, request, self.children)
        self._find_fastest()
        if all_have_spoken and self._fastest in self._requests.latest:
            self.send_upstream(self._requests.latest[self._fastest])  # x_r = max over C_r

    def remove(self, port: Address) -> None:
        super().remove(port)
        self._requests.forget(port)
        self._find_fastest()

    def take_penalty(self, packet: bytearray, now: float) -> None:
        self._penalty, self._ecn = PENALTY.read(packet), get_ecn(packet)

    def pass_penalty(self, port: Address, link: PaperLink | None, packet: bytearray) -> None:
        pays = port == self._fastest  # Eqs. 8 to 10: one fastest child has α = 1
        PENALTY.write(packet, self._penalty if pays else 0)
        set_ecn(packet, self._ecn if pays or self._ecn != CE else ECT)
        if link:
            link.charge(packet)

    def _find_fastest(self) -> None:
        latest = self._requests.latest
        fastest = max(latest, key=lambda port: latest[port].rate_mbps, default=None)
        self._fastest = fastest if self.incumbent is None else self.incumbent


class PaperReceiver(CountReceiver):
    def start(self, now: float) -> None:
        subscription = self.subscription
        self._least_mbps = subscription.min_mbps
        if subscription.utility.marginal(self._least_mbps) == math.inf:
            self._least_mbps = min(self.options.least_rate, self.most_mbps)  # Sec. V-C
        self.rate_mbps = min(self._least_mbps, self.most_mbps)
        self.penalty = 0.0
        self._packets = self._penalties = self._marks = 0
        # Receivers that join together do not share a clock.
        self.call_at(now + self.options.interval * self.io.random.random(), partial(self._step, 1))

    def on_penalty(self, datagram: Datagram, now: float) -> None:
        self._packets += 1
        self._penalties += datagram.payload[DATA_FIELDS_OFFSET]
        self._marks += datagram.ecn == CE

    def _step(self, n: int, now: float) -> None:
        options = self.options
        if self._packets:
            self.penalty = self._estimated_penalty()
            self._packets = self._penalties = self._marks = 0
        step = options.step / n**options.step_decay  # Eq. 11
        marginal = self.subscription.utility.marginal(self.rate_mbps)
        rate_mbps = self.rate_mbps + step * (marginal - options.penalty_scale * self.penalty)
        self.rate_mbps = min(self.most_mbps, max(self._least_mbps, rate_mbps))  # Eq. 6
        self.request(self.rate_mbps)
        self.call_at(now + options.interval, partial(self._step, n + 1))

    def _estimated_penalty(self) -> float:
        options = self.options
        if options.feedback == "byte":
            return self._penalties / self._packets
        if self._marks == self._packets:
            return options.max_path_links
        links = math.log1p(-self._marks / self._packets) / math.log1p(-options.mark_probability)
        return min(links, options.max_path_links)  # Eq. 12


class PaperHost(MulticastHost[CountOptions]):
    format = FORMAT
    sender_class = CountSender
    receiver_class = PaperReceiver


class PaperRouter(CountRouter[PaperLink]):
    link_class = PaperLink
    junction_class = PaperJunction

    def __init__(self, config: RouterConfig, options: CountOptions, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.link_interval_s = options.link_interval
