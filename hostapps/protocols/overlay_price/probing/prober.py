"""A host's part in measuring: it carries out `Rank` and `Trace`, and answers the server."""

from collections.abc import Mapping

from hostapps.agent import Address, HostIO
from hostapps.protocols.overlay_price.mailbox import Mailbox
from hostapps.protocols.overlay_price.notices import Notice, Rank, Ranking, Trace
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.probing.latency import LatencySurvey, nearest
from hostapps.protocols.overlay_price.probing.markers import Markers
from hostapps.protocols.overlay_price.probing.traceroute import Tracer


class Prober:
    """The host passes markers and their answers to `markers`, and ICMP errors to `tracer`."""

    def __init__(self, io: HostIO, peers: Peers, mailbox: Mailbox) -> None:
        self.markers = Markers(io)
        self.tracer = Tracer(io, peers, self.markers)
        self._io = io
        self._mailbox = mailbox

    def take(self, order: Rank | Trace, server: Address, now: float) -> None:
        def reply(answer: Notice, now: float) -> None:
            self._mailbox.post(answer, server, now)

        if isinstance(order, Trace):
            self.tracer.trace(order.destination, order.is_urgent, reply, now)
            return

        def done(latencies_s: Mapping[Address, float], now: float) -> None:
            reply(Ranking(order.session, nearest(latencies_s)), now)

        if self._io.fluid:
            done(self._io.fluid.latencies_s(order.candidates), now)
        else:
            LatencySurvey(self._io, self.markers, order.candidates, order.gap_s, done).start(now)
