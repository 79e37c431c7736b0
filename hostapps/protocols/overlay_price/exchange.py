"""Sends a host's FRRs and LPUs, and keeps those that it receives: R_h and P_h of Table VIII.

A *record* is one FRR or LPU, identified by its tag and the number of its flow or link. In each
interval the host publishes its records, and then `flush` batches them for each listener. Nothing is
acknowledged: records are soft state, which the next one replaces. A host's own records take effect
at once, without a packet.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from typing import TypeVar

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.packets import (
    BODY_OFFSET,
    FRR_TAG,
    LPU_TAG,
    Kind,
    header,
    pack_record,
    unpack_records,
)
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.pricing import FlowReport, LinkPrice
from hostapps.protocols.overlay_price.suppression import (
    MAX_REPEAT_INTERVALS,
    Suppressor,
    flow_change,
    link_change,
)

_UPDATE = header(Kind.UPDATE)
_LIFE_REPEATS = 2.5
"""A lost host's records live for this many of the longest gaps between repeats, so that they
survive one lost repeat."""
_MIN_LIFE_S = 4.0
"""Keeps a short `interval` from expiring records before the server has reassigned their duties."""
_ROUND_MODULUS = 256
"""A record's round is one byte."""
_REORDER_WINDOW_ROUNDS = 64
"""A record up to this many rounds behind the latest is a duplicate or was overtaken. One that seems
to be further behind is new: the round has wrapped during a long silence."""

Values = tuple[float, ...]
_Record = TypeVar("_Record")


class Exchange:
    """One host's FRRs and LPUs.

    No payload exceeds `max_bytes`. `on_rate(flow, rate_mbps, ceiling_mbps, now)` is called for
    every FRR, the host's own too, so that the flow's sender can follow it.
    """

    def __init__(
        self,
        io: HostIO,
        peers: Peers,
        options: OverlayOptions,
        address: Address,
        max_bytes: int,
        on_rate: Callable[[int, float, float, float], None],
    ) -> None:
        self.flows: dict[int, FlowReport] = {}
        """The estimate of each flow's report (Eqs. 23 and 25)."""
        self.links: dict[int, LinkPrice] = {}
        """The estimate of each link's price (Eq. 27)."""
        self.capacity_mbps: dict[int, float] = {}
        """The capacity that flows may use on each link, from its latest LPU."""
        self._io = io
        self._peers = peers
        self._address = address
        self._round = 0
        self._authors: dict[tuple[int, int], tuple[Address, int]] = {}
        """Who sent the latest of each record, and in which round."""
        max_repeat_s = MAX_REPEAT_INTERVALS * options.interval_s
        self._life_s = max(_MIN_LIFE_S, _LIFE_REPEATS * max_repeat_s)
        self._max_bytes = max_bytes - BODY_OFFSET
        self._on_rate = on_rate
        self._window_s = options.averaging_window_s
        self._suppressor = Suppressor() if options.tuning == "auto" else None
        self._recent: dict[tuple[int, int], deque[tuple[float, Values]]] = defaultdict(deque)
        """The arrival times and values of each record within the averaging window."""
        self._outgoing: dict[Address, list[bytes]] = defaultdict(list)
        self._awaiting_data: dict[Address, bytes] = {}
        """The records for each child that wait to be piggybacked on a data packet."""

    def keep_only(self, flows: Collection[int], links: Collection[int]) -> None:
        """Forget all other flows and links, and make every record due, for any new listeners."""
        self.flows = {flow: self.flows[flow] for flow in flows if flow in self.flows}
        self.links = {link: self.links[link] for link in links if link in self.links}
        self.capacity_mbps = {link: self.capacity_mbps[link] for link in self.links}
        self._authors = {
            (tag, number): author
            for (tag, number), author in self._authors.items()
            if number in (self.flows if tag == FRR_TAG else self.links)
        }
        self._recent.clear()
        if self._suppressor:
            self._suppressor.reset()

    def stale(self, now: float) -> tuple[set[int], set[int]]:
        """The flows and the links whose records have expired, because their author is gone."""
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
        """Queue an FRR for its listeners if it is due, and apply it on this host."""
        if self._is_due(FRR_TAG, flow, (min(ceiling_mbps, report.rate_mbps), report), flow_change):
            self._enqueue(FRR_TAG, flow, (ceiling_mbps, *report), listeners)
        self._take_flow(flow, ceiling_mbps, report, now)

    def publish_link(
        self,
        link: int,
        capacity_mbps: float,
        price: LinkPrice,
        listeners: Iterable[Address],
        now: float,
    ) -> None:
        """Queue an LPU for its listeners if it is due, and apply it on this host."""
        if self._is_due(LPU_TAG, link, (capacity_mbps, price), link_change):
            self._enqueue(LPU_TAG, link, (capacity_mbps, *price), listeners)
        self._take_link(link, capacity_mbps, price, now)

    def flush(self, piggyback_peers: Collection[Address], now: float) -> None:
        """End the round, and send each listener its records in as few packets as possible.

        The last batch for each of `piggyback_peers` waits for a data packet instead. If none has
        taken it by the next flush, it is sent on its own then.
        """
        self._round = (self._round + 1) % _ROUND_MODULUS
        for peer, late in self._awaiting_data.items():
            self._peers.send(_UPDATE + late, peer, now)
        self._awaiting_data.clear()
        for peer, records in self._outgoing.items():
            if peer in piggyback_peers and self._io.fluid:
                self._io.count("piggybacked_messages", len(records))
                self._io.fluid.carry(_UPDATE + b"".join(records), peer)
                continue
            batch = b""
            for record in records:
                if len(batch) + len(record) > self._max_bytes:
                    self._peers.send(_UPDATE + batch, peer, now)
                    batch = b""
                batch += record
            if peer in piggyback_peers:
                self._awaiting_data[peer] = batch
            else:
                self._peers.send(_UPDATE + batch, peer, now)
        self._outgoing.clear()

    def take_piggyback(self, peer: Address, max_bytes: int) -> bytes:
        """Hand over the records that wait for a data packet to this peer, if they fit in it."""
        if peer not in self._awaiting_data or len(self._awaiting_data[peer]) > max_bytes:
            return b""
        records = self._awaiting_data.pop(peer)
        count = len(list(unpack_records(records, 0, len(records))))
        self._io.count("piggybacked_messages", count)
        return records

    def take_records(self, datagram: Datagram, start: int, end: int, now: float) -> None:
        """Apply the records between two offsets of a payload, unless invalid or overtaken."""
        for tag, round_, number, *values in unpack_records(datagram.payload, start, end):
            if tag not in (FRR_TAG, LPU_TAG):
                self._io.count("dropped_malformed")
                return  # Its length is unknown, so the next record cannot be found.
            author, last_round = self._authors.get((tag, number), (0, 0))
            rounds_behind = (last_round - round_) % _ROUND_MODULUS
            if not (min(values) >= 0 and sum(values) < math.inf):
                self._io.count("dropped_out_of_range")
            elif author != datagram.source or rounds_behind > _REORDER_WINDOW_ROUNDS:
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

    def _take_link(self, link: int, capacity_mbps: float, price: LinkPrice, now: float) -> None:
        self.capacity_mbps[link] = capacity_mbps
        if self._window_s:
            price = LinkPrice(*self._average(LPU_TAG, link, price, now))
        self.links[link] = price

    def _average(self, tag: int, number: int, values: Values, now: float) -> Values:
        """Add a record to its window, and return the mean: the latest average of Sec. IV-E.

        Records age from their arrival, as hosts share no clock.
        """
        recent = self._recent[tag, number]
        recent.append((now, values))
        while recent[0][0] <= now - self._window_s:
            recent.popleft()
        columns = zip(*(values for _, values in recent), strict=True)
        return tuple(sum(column) / len(recent) for column in columns)

    def _is_due(
        self, tag: int, number: int, record: _Record, change: Callable[[_Record, _Record], float]
    ) -> bool:
        """Whether to send a record: always under `paper`. Slow links need a greater change."""
        if self._suppressor is None:
            return True
        return self._suppressor.is_due((tag, number), record, change, self._peers.slowness)

    def _enqueue(self, tag: int, number: int, values: Values, listeners: Iterable[Address]) -> None:
        self._authors.pop((tag, number), None)  # This host is the author, so it cannot expire.
        record = pack_record(tag, self._round, number, values)
        others = [listener for listener in listeners if listener != self._address]
        for listener in others:
            self._outgoing[listener].append(record)
        self._io.count("frr_messages" if tag == FRR_TAG else "lpu_messages", len(others))
