"""FRR and LPU messages: the sets R_h and P_h of Table VIII, and the sending of new ones."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from hostapps.agent import Address, HostIO
from hostapps.protocols.overlay_price.messages import BODY, FRR, FRR_TAG, LPU, LPU_TAG, Kind, header
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.pricing import FlowReport, LinkPrice

_UPDATE = header(Kind.UPDATE)
_FRR_START = bytes([FRR_TAG])
_RESOLUTION = 3e-4
"""Under `auto`, values that moved less than this are only repeated, ever more rarely."""
_LONGEST_SILENCE_INTERVALS = 16
_LARGEST_VALUE = 3e38

Values = tuple[float, ...]


@dataclass
class _Sent:
    values: Values
    gap_intervals: int = 2
    waited_intervals: int = 0


class Exchange:
    def __init__(
        self,
        io: HostIO,
        options: OverlayOptions,
        address: Address,
        room_bytes: int,
        on_rate: Callable[[int, float, float], None],
    ) -> None:
        self.flows: dict[int, FlowReport] = {}
        """The estimate of each flow's report (Eqs. 23 and 25)."""
        self.links: dict[int, LinkPrice] = {}
        """The estimate of each link's price (Eq. 27)."""
        self.planned_mbps: dict[int, float] = {}
        self._io = io
        self._address = address
        self._room_bytes = room_bytes - BODY
        self._on_rate = on_rate
        self._window_s = options.averaging_window_s
        self._repeats_rarely = options.tuning == "auto"
        self._recent: dict[tuple[int, int], deque[tuple[float, Values]]] = defaultdict(deque)
        self._sent: dict[tuple[int, int], _Sent] = {}
        self._outgoing: dict[Address, list[bytes]] = defaultdict(list)
        self._riding: dict[Address, bytes] = {}

    def keep_only(self, flows: Collection[int], links: Collection[int]) -> None:
        """Duties have changed: forget the rest, and let new listeners hear everything."""
        self.flows = {flow: self.flows[flow] for flow in flows if flow in self.flows}
        self.links = {link: self.links[link] for link in links if link in self.links}
        self.planned_mbps = {link: self.planned_mbps[link] for link in self.links}
        self._recent.clear()
        self._sent.clear()

    def publish_flow(
        self,
        flow: int,
        ceiling_mbps: float,
        report: FlowReport,
        listeners: Iterable[Address],
        now: float,
    ) -> None:
        if self._is_due(FRR_TAG, flow, (min(ceiling_mbps, report.rate_mbps), *report)):
            self._post(_pack(FRR_TAG, flow, (ceiling_mbps, *report)), listeners, "frr_messages")
        self._take_flow(flow, ceiling_mbps, report, now)

    def publish_link(
        self,
        link: int,
        planned_mbps: float,
        price: LinkPrice,
        listeners: Iterable[Address],
        now: float,
    ) -> None:
        if self._is_due(LPU_TAG, link, (planned_mbps, *price)):
            self._post(_pack(LPU_TAG, link, (planned_mbps, *price)), listeners, "lpu_messages")
        self._take_link(link, planned_mbps, price, now)

    def flush(self, carriers: Collection[Address]) -> None:
        """Send one packet to each listener, except those to whom stream data can carry it."""
        for peer, late in self._riding.items():
            self._io.send(_UPDATE + late, peer)
        self._riding.clear()
        for peer, records in self._outgoing.items():
            if peer in carriers and self._io.fluid:
                self._io.count("piggybacked_messages", len(records))
                self._io.fluid.carry(_UPDATE + b"".join(records), peer)
                continue
            batch = b""
            for record in records:
                if len(batch) + len(record) > self._room_bytes:
                    self._io.send(_UPDATE + batch, peer)
                    batch = b""
                batch += record
            if peer in carriers:
                self._riding[peer] = batch
            else:
                self._io.send(_UPDATE + batch, peer)
        self._outgoing.clear()

    def riders(self, peer: Address, room_bytes: int) -> bytes:
        """The records that the next data packet to a peer should carry."""
        if peer not in self._riding or len(self._riding[peer]) > room_bytes:
            return b""
        records = self._riding.pop(peer)
        self._io.count("piggybacked_messages", len(list(_split(records, 0, len(records)))))
        return records

    def take_records(self, payload: bytes, start: int, end: int, now: float) -> None:
        for tag, number, *values in _split(payload, start, end):
            if not (min(values) >= 0 and sum(values) < math.inf):
                self._io.count("dropped_out_of_range")
            elif tag == FRR_TAG:
                self._take_flow(int(number), values[0], FlowReport(*values[1:]), now)
            else:
                self._take_link(int(number), values[0], LinkPrice(*values[1:]), now)

    def _take_flow(self, flow: int, ceiling_mbps: float, report: FlowReport, now: float) -> None:
        self._on_rate(flow, min(report.rate_mbps, ceiling_mbps), now)
        if self._window_s:
            report = FlowReport(*self._average(FRR_TAG, flow, report, now))
        self.flows[flow] = report

    def _take_link(self, link: int, planned_mbps: float, price: LinkPrice, now: float) -> None:
        self.planned_mbps[link] = planned_mbps
        if self._window_s:
            price = LinkPrice(*self._average(LPU_TAG, link, price, now))
        self.links[link] = price

    def _average(self, tag: int, number: int, values: Values, now: float) -> Values:
        """Latest average (Sec. IV-E). Messages age by arrival, as hosts share no clock."""
        recent = self._recent[tag, number]
        recent.append((now, values))
        while recent[0][0] <= now - self._window_s:
            recent.popleft()
        columns = zip(*(values for _, values in recent), strict=True)
        return tuple(sum(column) / len(recent) for column in columns)

    def _is_due(self, tag: int, number: int, values: Values) -> bool:
        if not self._repeats_rarely:
            return True
        sent = self._sent.get((tag, number))
        if sent is None or (values != sent.values and _differ(values, sent.values)):
            self._sent[tag, number] = _Sent(values)
            return True
        sent.waited_intervals += 1
        if sent.waited_intervals < sent.gap_intervals:
            return False
        gap_intervals = min(2 * sent.gap_intervals, _LONGEST_SILENCE_INTERVALS)
        self._sent[tag, number] = _Sent(values, gap_intervals)
        return True

    def _post(self, record: bytes, listeners: Iterable[Address], metric: str) -> None:
        others = [listener for listener in listeners if listener != self._address]
        for listener in others:
            self._outgoing[listener].append(record)
        self._io.count(metric, len(others))


def _pack(tag: int, number: int, values: Values) -> bytes:
    codec = FRR if tag == FRR_TAG else LPU
    try:
        return codec.pack(tag, number, *values)
    except OverflowError:  # A step far too large can drive a price beyond a float32.
        return codec.pack(tag, number, *(min(value, _LARGEST_VALUE) for value in values))


def _differ(new: Values, old: Values) -> bool:
    return any(abs(a - b) > _RESOLUTION * b for a, b in zip(new, old, strict=True))


def _split(payload: bytes, offset: int, end: int) -> Iterable[Values]:
    while offset < end:
        codec = FRR if payload[offset : offset + 1] == _FRR_START else LPU
        yield codec.unpack_from(payload, offset)
        offset += codec.size
