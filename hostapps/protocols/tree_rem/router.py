"""The router: a price for each link, marks on the way down, and merged reports on the way up."""

import math
from dataclasses import dataclass

from hostapps.agent import LOCAL, Address, RouterConfig, RouterIO
from hostapps.multicast import MulticastRouter, Refusal, get_ecn, set_ecn
from hostapps.multicast.router import Ports
from hostapps.protocols.tree_rem import auto, paper
from hostapps.protocols.tree_rem.feedback import Aggregator
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.packets import FORMAT, NOTICE, Notice, Report
from hostapps.units import bytes_per_s
from hostapps.wire import CE, ECT, PAYLOAD_OFFSET

_NOTICE = slice(PAYLOAD_OFFSET + NOTICE.start, PAYLOAD_OFFSET + NOTICE.stop)
_BUSY_SHARE, _BUSY_HOLD_S = 0.75, 2.0
_SILENT_S, _SILENT_PACKETS = 0.5, 8
"""A session that has sent nothing for both no longer counts as load."""


@dataclass
class _Crossing:
    """A session on a link."""

    marker: auto.Marker | paper.Marker
    inbound: bool
    notice: Notice
    seen_s: float


class PricedLink:
    """One of a router's links, with its price and the sessions that cross it."""

    def __init__(self, router: "RemRouter", port: Address) -> None:
        options = router.options
        is_auto = options.tuning == "auto"
        self.pricing = (
            auto.LinkPrice(router.config.utilization) if is_auto else paper.LinkPrice(options)
        )
        self.crossings: dict[int, _Crossing] = {}
        self.shed_share = 0.0
        self._busy_until_s = -math.inf
        self._marker_class = auto.Marker if is_auto else paper.Marker
        self._router = router
        self._port = port
        self._two_way = False

    def marks(self, session: int, notice: Notice, ecn: int, inbound: bool, now: float) -> bool:
        """Note a data packet, and say whether it gains a mark here."""
        crossing = self.crossings.get(session)
        if crossing is None:
            marker = self._marker_class(self._router.io.random)
            crossing = self.crossings[session] = _Crossing(marker, inbound, notice, now)
        crossing.notice, crossing.seen_s = notice, now
        price = self.pricing.price
        if not price or ecn != ECT or not notice.price_unit or not self._is_mine(inbound):
            return False
        return crossing.marker.marks(paper.marking_probability(price, notice.price_unit), notice)

    def sheds(self) -> bool:
        return self._router.io.random.random() < self.shed_share

    def update(self, now: float) -> None:
        router = self._router
        link = router.links[self._port]
        link.sample(now)
        self.crossings = {s: c for s, c in self.crossings.items() if not self._is_silent(c, now)}
        self._two_way = len({crossing.inbound for crossing in self.crossings.values()}) == 2
        notices = self._notices()
        self.pricing.update(link, notices)
        if isinstance(self.pricing, auto.LinkPrice):
            self.shed_share = self.pricing.shed_share(link, notices)
        if sum(notice.rate_mbps for notice in notices) > _BUSY_SHARE * link.available_mbps:
            self._busy_until_s = now + _BUSY_HOLD_S
        if any(self._is_mine(crossing.inbound) for crossing in self.crossings.values()):
            ends = (router.config.address, self._port)
            router.io.report("link_price", self.pricing.price, link=ends)

    def annotate(self, session: int, report: Report, now: float) -> Report:
        """Add this link to a report from below it."""
        if session not in self.crossings or not isinstance(self.pricing, auto.LinkPrice):
            return report
        ceiling_mbps = self.pricing.ceiling_mbps(
            self._router.links[self._port],
            self._notices(),
            self.crossings[session].notice.rate_mbps,
        )
        return report._replace(
            busy_links=report.busy_links + (now < self._busy_until_s),
            ceiling_mbps=min(report.ceiling_mbps, ceiling_mbps),
        )

    def _notices(self) -> list[Notice]:
        return [crossing.notice for crossing in self.crossings.values()]

    def _is_mine(self, inbound: bool) -> bool:
        """A shared link has one price. With data going both ways, the lower address marks all."""
        return self._router.config.address < self._port if self._two_way else not inbound

    def _is_silent(self, crossing: _Crossing, now: float) -> bool:
        gap_s = self._router.config.frame_bytes / bytes_per_s(crossing.notice.rate_mbps)
        return now - crossing.seen_s > max(_SILENT_S, _SILENT_PACKETS * gap_s)


class RemRouter(MulticastRouter[TreeRemOptions]):
    format = FORMAT

    def __init__(self, config: RouterConfig, options: TreeRemOptions, io: RouterIO) -> None:
        super().__init__(config, options, io)
        self.priced: dict[Address, PricedLink] = {}
        """The links that have carried data."""
        self._aggregators: dict[int, Aggregator] = {}
        self._notices: dict[int, tuple[bytearray, Notice | None]] = {}
        self._shared_upstream = {
            session: port
            for session, port in config.upstream.items()
            if port != LOCAL and config.ports[port].shared
        }

    def start(self, now: float) -> None:
        super().start(now)
        self._update_prices(now)

    def on_data(self, session: int, packet: bytearray, ports: Ports, now: float) -> None:
        notice = self._read_notice(session, packet)
        if notice is None:
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        arrived_ecn = get_ecn(packet)
        upstream = self._shared_upstream.get(session)
        if upstream and self._link(upstream).marks(session, notice, arrived_ecn, True, now):
            arrived_ecn = CE
        heir = None
        if arrived_ecn == CE and self.options.marks == "sum":
            # The mark stays on one branch, so that one receiver counts it (Fig. 10).
            heir = next(iter(self._aggregators[session].branches), ports[0])
        for port in ports:
            ecn = arrived_ecn if heir is None or port == heir else ECT
            if port != LOCAL:
                link = self._link(port)
                if link.shed_share and link.sheds():
                    self.io.count("shed_packets")
                    continue
                if link.marks(session, notice, ecn, False, now):
                    ecn = CE
            set_ecn(packet, ecn)
            self.send(port, packet)

    def on_feedback(self, session: int, packet: bytearray, port: Address, now: float) -> None:
        report = Report.unpack(packet[PAYLOAD_OFFSET:])
        if report is None:
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        if port in self.priced:
            report = self.priced[port].annotate(session, report, now)
        if merged := self._aggregators[session].put(port, report, now):
            self.send_upstream(session, merged.pack(session))

    def on_branch_added(self, session: int, port: Address, now: float) -> None:
        if session not in self._aggregators:
            self._aggregators[session] = Aggregator(self.options)

    def on_branch_removed(self, session: int, port: Address, now: float) -> None:
        self._aggregators[session].forget(port)
        left = [port]
        if not self.branches(session):
            del self._aggregators[session]
            self._notices.pop(session, None)
            left.append(self.config.upstream[session])
        for link in filter(None, map(self.priced.get, left)):
            link.crossings.pop(session, None)

    def _read_notice(self, session: int, packet: bytearray) -> Notice | None:
        fields = packet[_NOTICE]
        known = self._notices.get(session)
        if known is None or known[0] != fields:
            known = self._notices[session] = fields, Notice.unpack(fields)
        return known[1]

    def _link(self, port: Address) -> PricedLink:
        if port not in self.priced:
            self.priced[port] = PricedLink(self, port)
        return self.priced[port]

    def _update_prices(self, now: float) -> None:
        for link in self.priced.values():
            link.update(now)
        period_s = auto.UPDATE_S if self.options.tuning == "auto" else self.options.interval_s
        self.io.call_at(now + period_s, self._update_prices)
