"""The router of `tuning: auto`, which passes queries through its links and has them measure."""

from hostapps.agent import LOCAL, Address
from hostapps.protocols.stateless_maxmin.auto.capacity import AvailableCapacity
from hostapps.protocols.stateless_maxmin.auto.junction import AutoJunction
from hostapps.protocols.stateless_maxmin.auto.link import AutoLink
from hostapps.protocols.stateless_maxmin.packets import (
    ANSWER,
    FORMAT,
    QUERY,
    QUERY_REQUEST,
    Label,
    Query,
)
from hostapps.protocols.stateless_maxmin.router import SegmentRouter

_MEASURE_S = 0.05
"""The mean time between a link's measurements. A shorter one would notice an overload sooner, at
the cost of more line fits. The sample counts in `slope.py` and `capacity.py` assume this pace."""
_MEASURE_JITTER = (0.7, 1.3)
"""The range of a random factor on that time, which keeps the samples from falling into step with a
stream's packets."""


class AutoRouter(SegmentRouter[AutoLink]):
    """The router agent of `tuning: auto`."""

    forward_kind, backward_kind = QUERY, ANSWER

    def make_link(self, port: Address) -> AutoLink:
        shared = self.config.ports[port].shared
        return AutoLink(AvailableCapacity(self.links[port], self.config.utilization, shared))

    def make_junction(self, session: int) -> AutoJunction:
        return AutoJunction(self, session)

    def start(self, now: float) -> None:
        super().start(now)
        self._measure(now)

    def send_forward(self, session: int, port: Address, forward: Query, now: float) -> Query:
        if port != LOCAL:
            forward = self.records[port].on_query(forward, now)
        self.send_payload(session, port, FORMAT.pack(QUERY, session, *forward))
        return forward

    def count_inbound_forward(self, link: AutoLink, forward: Query, now: float) -> None:
        link.count_query(forward, forward.pointer - 1, now)

    def on_fork(self, session: int) -> None:
        """Ask for a query at once, so that the new branch need not wait for a regular one."""
        self.send_upstream(session, FORMAT.pack(ANSWER, session, *QUERY_REQUEST))

    def _measure(self, now: float) -> None:
        """Have each link in use measure itself, and report its offer to unsaturated sessions."""
        for port, link in self.records.items():
            if link.sessions:
                link.measure(now)
                unsaturated = max(0, round(link.unsaturated.value))
                self.report_link(port, link.offer_mbps(Label(vector=0), 0, now), unsaturated)
        self.io.call_at(now + _MEASURE_S * self.io.random.uniform(*_MEASURE_JITTER), self._measure)
