"""FRR and LPU messages: the sets R_h and P_h of Table VIII, and the sending of new ones."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.messages import BODY, FRR, FRR_TAG, LPU, LPU_TAG, Kind, header
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.pricing import FlowReport, LinkPrice

_UPDATE = header(Kind.UPDATE)
_FRR_START = bytes([FRR_TAG])
_RESOLUTION = 1.5e-3
"""Under `auto`, a record that would move rates less than this is only repeated, and rarely."""
_SLOPE_RESOLUTION = 5e-3
"""For the eighth roots that only set the length of a step."""
_LONGEST_SILENCE_INTERVALS = 16
_LIFE_SILENCES = 2.5
_LEAST_LIFE_S = 4.0
_LARGEST_VALUE = 3e38
_ROUNDS = 256
_LATEST_ROUNDS = 64
"""A record that seems to be later than this is a new one, after a long silence."""

Values = tuple[float, ...]
_Record = TypeVar("_Record")


@dataclass
class _Sent:
    record: Any
    gap_intervals: int = 2
    waited_intervals: int = 0


class Exchange:
    def __init__(
        self,
        io: HostIO,
        peers: Peers,
        options: OverlayOptions,
        address: Address,
        room_bytes: int,
        on_rate: Callable[[int, float, float, float], None],
    ) -> None:
        self.flows: dict[int, FlowReport] = {}
        """The estimate of each flow's report (Eqs. 23 and 25)."""
        self.links: dict[int, LinkPrice] = {}
        """The estimate of each link's price (Eq. 27)."""
        self.planned_mbps: dict[int, float] = {}
        self._io = io
        self._peers = peers
        self._address = address
        self._round = 0
        self._authors: dict[tuple[int, int], tuple[Address, int]] = {}
        """Who sent the latest of each record, and in which round."""
        longest_silence_s = _LONGEST_SILENCE_INTERVALS * options.interval_s
        self._life_s = max(_LEAST_LIFE_S, _LIFE_SILENCES * longest_silence_s)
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
        self._authors = {
            (tag, number): author
            for (tag, number), author in self._authors.items()
            if number in (self.flows if tag == FRR_TAG else self.links)
        }
        self._recent.clear()
        self._sent.clear()

    def stale(self, now: float) -> tuple[set[int], set[int]]:
        """The flows and the links whose latest record is from a host that has gone since."""
        stale: dict[int, set[int]] = {FRR_TAG: set(), LPU_TAG: set()}
        for (tag, number), (author, _) in self._authors.items():
            if self._peers.is_gone(author, self._life_s, now):
                stale[tag].add(number)
        return stale[FRR_TAG], stale[LPU_TAG]

    def publish_flow(
        self,
        flow: int,
        ceiling_mbps: float,
        report: FlowReport,
        listeners: Iterable[Address],
        now: float,
    ) -> None:
        if self._is_due(FRR_TAG, flow, (min(ceiling_mbps, report.rate_mbps), report), _flow_change):
            self._post(FRR_TAG, flow, (ceiling_mbps, *report), listeners)
        self._take_flow(flow, ceiling_mbps, report, now)

    def publish_link(
        self,
        link: int,
        planned_mbps: float,
        price: LinkPrice,
        listeners: Iterable[Address],
        now: float,
    ) -> None:
        if self._is_due(LPU_TAG, link, (planned_mbps, price), _link_change):
            self._post(LPU_TAG, link, (planned_mbps, *price), listeners)
        self._take_link(link, planned_mbps, price, now)

    def flush(self, carriers: Collection[Address], now: float) -> None:
        """Send one packet to each listener, except those to whom stream data can carry it."""
        self._round = (self._round + 1) % _ROUNDS
        for peer, late in self._riding.items():
            self._peers.send(_UPDATE + late, peer, now)
        self._riding.clear()
        for peer, records in self._outgoing.items():
            if peer in carriers and self._io.fluid:
                self._io.count("piggybacked_messages", len(records))
                self._io.fluid.carry(_UPDATE + b"".join(records), peer)
                continue
            batch = b""
            for record in records:
                if len(batch) + len(record) > self._room_bytes:
                    self._peers.send(_UPDATE + batch, peer, now)
                    batch = b""
                batch += record
            if peer in carriers:
                self._riding[peer] = batch
            else:
                self._peers.send(_UPDATE + batch, peer, now)
        self._outgoing.clear()

    def riders(self, peer: Address, room_bytes: int) -> bytes:
        """The records that the next data packet to a peer should carry."""
        if peer not in self._riding or len(self._riding[peer]) > room_bytes:
            return b""
        records = self._riding.pop(peer)
        self._io.count("piggybacked_messages", len(list(_split(records, 0, len(records)))))
        return records

    def take_records(self, datagram: Datagram, start: int, end: int, now: float) -> None:
        for tag, round_, number, *values in _split(datagram.payload, start, end):
            author, last_round = self._authors.get((tag, number), (0, 0))
            if not (min(values) >= 0 and sum(values) < math.inf):
                self._io.count("dropped_out_of_range")
            elif author != datagram.source or (last_round - round_) % _ROUNDS > _LATEST_ROUNDS:
                self._authors[tag, number] = datagram.source, round_
                if tag == FRR_TAG:
                    self._take_flow(number, values[0], FlowReport(*values[1:]), now)
                else:
                    self._take_link(number, values[0], LinkPrice(*values[1:]), now)

    def _take_flow(self, flow: int, ceiling_mbps: float, report: FlowReport, now: float) -> None:
        self._on_rate(flow, min(report.rate_mbps, ceiling_mbps), ceiling_mbps, now)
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

    def _is_due(
        self, tag: int, number: int, record: _Record, change: Callable[[_Record, _Record], float]
    ) -> bool:
        if not self._repeats_rarely:
            return True
        sent = self._sent.get((tag, number))
        if sent is None or (
            record != sent.record and change(record, sent.record) > self._peers.slowness
        ):
            self._sent[tag, number] = _Sent(record)
            return True
        sent.waited_intervals += 1
        if sent.waited_intervals < sent.gap_intervals:
            return False
        gap_intervals = min(2 * sent.gap_intervals, _LONGEST_SILENCE_INTERVALS)
        self._sent[tag, number] = _Sent(record, gap_intervals)
        return True

    def _post(self, tag: int, number: int, values: Values, listeners: Iterable[Address]) -> None:
        self._authors.pop((tag, number), None)
        record = _pack(tag, self._round, number, values)
        others = [listener for listener in listeners if listener != self._address]
        for listener in others:
            self._outgoing[listener].append(record)
        self._io.count("frr_messages" if tag == FRR_TAG else "lpu_messages", len(others))


def _pack(tag: int, round_: int, number: int, values: Values) -> bytes:
    codec = FRR if tag == FRR_TAG else LPU
    try:
        return codec.pack(tag, round_, number, *values)
    except OverflowError:  # A step far too large can drive a price beyond a float32.
        return codec.pack(tag, round_, number, *(min(value, _LARGEST_VALUE) for value in values))


def _flow_change(new: tuple[float, FlowReport], old: tuple[float, FlowReport]) -> float:
    """How far a rate sent and its report have moved, in units of what is worth telling."""
    (new_mbps, a), (old_mbps, b) = new, old
    if (a.depth, a.floor_mbps, not a.relay) != (b.depth, b.floor_mbps, not b.relay):
        return math.inf
    scale = max(a.curvature_root, a.relay, b.relay) or 1.0
    return max(
        _ratio(new_mbps, old_mbps) / _RESOLUTION,
        _ratio(a.rate_mbps, b.rate_mbps) / _RESOLUTION,
        _ratio(a.planned_mbps, b.planned_mbps) / _RESOLUTION * 3,  # A steep price magnifies it.
        abs((a.relay / scale) ** 8 - (b.relay / scale) ** 8) / _RESOLUTION,
        _ratio(a.curvature_root, b.curvature_root) / _SLOPE_RESOLUTION,
        _ratio(a.group_curvature_root, b.group_curvature_root) / _SLOPE_RESOLUTION,
    )


def _link_change(new: tuple[float, LinkPrice], old: tuple[float, LinkPrice]) -> float:
    """The same for a planned capacity and its price. Ample headroom need not be exact."""
    (new_mbps, a), (old_mbps, b) = new, old
    return max(
        _ratio(new_mbps, old_mbps) / _RESOLUTION,
        _ratio(a.price_root, b.price_root) * 8 / _RESOLUTION,
        _ratio(a.slope_root, b.slope_root) / _SLOPE_RESOLUTION,
        abs(a.headroom - b.headroom) / max(_RESOLUTION, (min(a.headroom, b.headroom) - 1) / 4),
    )


def _ratio(a: float, b: float) -> float:
    return abs(a - b) / (max(a, b) or 1.0)


def _split(payload: bytes, offset: int, end: int) -> Iterable[tuple[Any, ...]]:
    while offset < end:
        codec = FRR if payload[offset : offset + 1] == _FRR_START else LPU
        yield codec.unpack_from(payload, offset)
        offset += codec.size
