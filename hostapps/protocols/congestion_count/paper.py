"""`tuning: paper`: Kar, Sarkar and Tassiulas, Secs. IV and VI, as simulated in their Sec. VII.

A link is congested while its load exceeds its capacity (Eq. 3), and then adds 1 to the penalty of
each packet (Eq. 4). A junction passes the penalty to one fastest child (Eqs. 8 to 10). A
receiver's only state is its rate x. Once an interval it takes the mean penalty p of its packets,
and sets

    x ← x + λ (U'(x) − K p),  within its minimum and maximum                        (Eq. 6)

Here λ is the step size, U' the receiver's marginal utility, and K the price of one congested link.
This is a subgradient step on the total utility less K times the links' overload. For a large
enough K it converges to the optimum if λ diminishes (Theorem 1), and to a neighbourhood of the
optimum if λ is constant (Theorem 2).
"""

import math
from collections.abc import Callable
from functools import partial
from random import Random

from hostapps.agent import Address, Datagram
from hostapps.multicast import LinkMonitor, Merger, MulticastHost, get_ecn, mark, set_ecn
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.congestion_count.hosts import CountReceiver, CountSender
from hostapps.protocols.congestion_count.options import CountOptions
from hostapps.protocols.congestion_count.packets import FORMAT, MAX_PENALTY, PENALTY, Request
from hostapps.protocols.congestion_count.router import CountRouter, Junction, Link
from hostapps.wire import CE, ECT


class PaperLink(Link):
    """A link that is either congested or not, and penalizes packets while it is."""

    def __init__(self, monitor: LinkMonitor, options: CountOptions, random: Random) -> None:
        super().__init__(monitor, options, random)
        self.congested = False
        self._congested_share = 0.0

    def update(self) -> float:
        self.congested = self.load_mbps > self.monitor.available_mbps  # Eq. 3
        # For the report only: K times the share of time spent congested acts as a price.
        # That share is an EWMA with a time constant of 1 s.
        self._congested_share += min(1, self.monitor.interval_s) * (
            self.congested - self._congested_share
        )
        return self.options.penalty_scale * self._congested_share

    def charge(self, packet: bytearray) -> None:
        if not self.congested:
            return
        if self.options.feedback == "byte":
            PENALTY.write(packet, min(PENALTY.read(packet) + 1, MAX_PENALTY))  # Eq. 4
        elif self.random.random() < self.options.mark_probability:  # Sec. VI-D
            mark(packet)


class PaperJunction(Junction[PaperLink]):
    """A junction that gives the whole penalty to one fastest child, and forwards its request."""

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
        round_is_over = self._requests.put(port, request, self.children)
        self._find_fastest()
        if round_is_over and self._fastest in self._requests.latest:
            self.send_upstream(self._requests.latest[self._fastest])  # The children's maximum

    def remove(self, port: Address) -> None:
        super().remove(port)
        self._requests.forget(port)
        self._find_fastest()

    def take_penalty(self, packet: bytearray, now: float) -> None:
        self._penalty, self._ecn = PENALTY.read(packet), get_ecn(packet)

    def pass_penalty(self, port: Address, link: PaperLink | None, packet: bytearray) -> None:
        pays = port == self._fastest  # Eqs. 8 to 10: one fastest child pays it all
        PENALTY.write(packet, self._penalty if pays else 0)
        set_ecn(packet, self._ecn if pays or self._ecn != CE else ECT)
        if link:
            link.charge(packet)

    def _find_fastest(self) -> None:
        latest = self._requests.latest
        fastest = max(latest, key=lambda port: latest[port].rate_mbps, default=None)
        self._fastest = fastest if self.incumbent is None else self.incumbent


class PaperReceiver(CountReceiver):
    """A receiver that takes one step of Eq. 6 in each `interval`."""

    def start(self, now: float) -> None:
        subscription = self.subscription
        self._min_mbps = subscription.min_mbps
        if subscription.utility.marginal(self._min_mbps) == math.inf:
            self._min_mbps = min(self.options.least_rate, self.max_mbps)  # Sec. V-C
        self.rate_mbps = min(self._min_mbps, self.max_mbps)
        self.penalty = 0.0
        self._packets = self._penalties = self._marks = 0
        # A random phase keeps receivers that join together from stepping in unison.
        self.call_at(now + self.options.interval * self.io.random.random(), partial(self._step, 1))

    def on_penalty(self, datagram: Datagram, now: float) -> None:
        self._packets += 1
        self._penalties += datagram.payload[DATA_FIELDS_OFFSET]
        self._marks += datagram.ecn == CE

    def _step(self, n: int, now: float) -> None:
        """Make the n-th update of the rate, and request the result."""
        options = self.options
        if self._packets:
            self.penalty = self._estimated_penalty()
            self._packets = self._penalties = self._marks = 0
        step = options.step / n**options.step_decay  # Eq. 11
        marginal = self.subscription.utility.marginal(self.rate_mbps)
        rate_mbps = self.rate_mbps + step * (marginal - options.penalty_scale * self.penalty)
        self.rate_mbps = min(self.max_mbps, max(self._min_mbps, rate_mbps))  # Eq. 6
        self.send_request(self.rate_mbps)
        self.call_at(now + options.interval, partial(self._step, n + 1))

    def _estimated_penalty(self) -> float:
        """The mean penalty of the packets since the last step, from their bytes or marks."""
        options = self.options
        if options.feedback == "byte":
            return self._penalties / self._packets
        if self._marks == self._packets:
            return options.max_path_links
        links = math.log1p(-self._marks / self._packets) / math.log1p(-options.mark_probability)
        return min(links, options.max_path_links)  # Eq. 12


class PaperHost(MulticastHost[CountOptions]):
    """The host agent of `tuning: paper`."""

    format = FORMAT
    sender_class = CountSender
    receiver_class = PaperReceiver


class PaperRouter(CountRouter[PaperLink]):
    """The router agent of `tuning: paper`."""

    link_class = PaperLink
    junction_class = PaperJunction

    def next_interval_s(self) -> float:
        return self.options.link_interval
