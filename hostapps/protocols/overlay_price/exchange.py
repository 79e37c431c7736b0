"""Sends a host's FRRs and LPUs, and keeps those that it receives: R_h and P_h of Table VIII.

A *record* is one FRR or LPU, identified by its tag and the number of its flow or link. In each
interval the host publishes its records, and then `flush` batches them for each listener. Nothing is
acknowledged: records are soft state, which the next one replaces. A host's own records take effect
at once, without a packet. An FRR is accepted only from the flow's owner, and an LPU only from the
link's delegate.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from typing import TypeVar

from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.notices import Assignment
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
from hostapps.protocols.overlay_price.tracking.capacity import Offer
from hostapps.protocols.overlay_price.tracking.throttle import FlowState
from hostapps.units import mbps

BROKEN = FlowReport(0.0, planned_mbps=2.0**-100)
"""The report of a broken flow. The tiny plan tells it from a flow that has yet to make a plan, and
is a power of 2 so that it still compares equal after travelling as a float32."""
_UPDATE = header(Kind.UPDATE)
_MESSAGE_BYTES = 100
"""About what one record takes, in a packet of its own."""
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
_MAX_OVERTAKEN_S = 0.5
"""So is one that comes this long after the latest, or a damaged round would shut out the true."""

Values = tuple[float, ...]
_Record = TypeVar("_Record")


class Exchange:
    """One host's FRRs and LPUs.

    No payload exceeds `max_bytes`. `on_state(flow, state, now)` is called for
    every FRR, the host's own too, so that the flow's sender can follow it.
    """

    def __init__(
        self,
        io: HostIO,
        peers: Peers,
        options: OverlayOptions,
        address: Address,
        max_bytes: int,
        on_state: Callable[[int, FlowState, float], None],
    ) -> None:
        self.flows: dict[int, FlowReport] = {}
        """The estimate of each flow's report (Eqs. 23 and 25)."""
        self.links: dict[int, LinkPrice] = {}
        """The estimate of each link's price (Eq. 27)."""
        self.flow_states: dict[int, FlowState] = {}
        self.offers: dict[int, Offer] = {}
        """The rest of each flow's latest FRR, and of each link's latest LPU."""
        self.expired_links: set[int] = set()
        self._expired_flows: set[int] = set()
        """Those whose records have expired, because their author is gone."""
        self._io = io
        self._peers = peers
        self._address = address
        self._round = 0
        self._authors: dict[tuple[int, int], Address] = {}
        """Who may send each record."""
        self._latest: dict[tuple[int, int], tuple[int, float]] = {}
        """The round and the time of arrival of each record that its present author has sent."""
        max_repeat_s = MAX_REPEAT_INTERVALS * options.interval_s
        self._interval_s = options.interval_s
        self._life_s = max(_MIN_LIFE_S, _LIFE_REPEATS * max_repeat_s)
        self._max_bytes = max_bytes - BODY_OFFSET
        self._on_state = on_state
        self._window_s = options.averaging_window_s
        self._suppressor = Suppressor() if options.tuning == "auto" else None
        self._recent: dict[tuple[int, int], deque[tuple[float, Values]]] = defaultdict(deque)
        """The arrival times and values of each record within the averaging window."""
        self._outgoing: dict[Address, list[bytes]] = defaultdict(list)
        self._awaiting_data: dict[Address, bytes] = {}
        """The records for each child that wait to be piggybacked on a data packet."""

    def assign(self, assignment: Assignment) -> None:
        """Keep only the records that these duties need, and make all due for any new listeners."""
        flows = dict(assignment.owners)
        flows.update((f.flow, f.owner) for duty in assignment.delegations for f in duty.flows)
        links = dict(assignment.delegates)
        self.flows = {flow: self.flows[flow] for flow in flows if flow in self.flows}
        self.links = {link: self.links[link] for link in links if link in self.links}
        self.flow_states = {flow: self.flow_states[flow] for flow in self.flows}
        self.offers = {link: self.offers[link] for link in self.links}
        self._expired_flows, self.expired_links = set(), set()
        authors = {(FRR_TAG, flow): owner for flow, owner in flows.items()}
        authors.update(((LPU_TAG, link), delegate) for link, delegate in links.items())
        self._latest = {k: v for k, v in self._latest.items() if self._authors[k] == authors.get(k)}
        self._authors = authors
        self._recent.clear()
        if self._suppressor:
            self._suppressor.reset()

    def expire(self, now: float) -> None:
        """Note which records have expired, for the updates that follow."""
        stale: dict[int, set[int]] = {FRR_TAG: set(), LPU_TAG: set()}
        for tag, number in self._latest:
            if self._peers.is_gone(self._authors[tag, number], self._life_s, now):
                stale[tag].add(number)
        self._expired_flows, self.expired_links = stale[FRR_TAG], stale[LPU_TAG]

    def reports(self, flows: Iterable[int]) -> dict[int, FlowReport]:
        """The reports of these flows, except those that are missing, broken or expired."""
        return {
            flow: report
            for flow in flows
            if (report := self.flows.get(flow, BROKEN)) != BROKEN
            and flow not in self._expired_flows
        }

    def publish_flow(
        self,
        flow: int,
        state: FlowState,
        report: FlowReport,
        listeners: Collection[Address],
        now: float,
    ) -> None:
        """Queue an FRR for its listeners if it is due, and apply it on this host."""
        cost = self._cost(listeners, state.send_mbps)
        if self._is_due((FRR_TAG, flow), (state, report), flow_change, cost):
            self._enqueue(FRR_TAG, flow, (*state, *report), listeners)
        self._take_flow(flow, state, report, now)

    def publish_link(
        self,
        link: int,
        offer: Offer,
        price: LinkPrice,
        listeners: Collection[Address],
        now: float,
    ) -> None:
        """Queue an LPU for its listeners if it is due, and apply it on this host."""
        cost = self._cost(listeners, offer.capacity_mbps)
        if self._is_due((LPU_TAG, link), (offer, price), link_change, cost):
            self._enqueue(LPU_TAG, link, (*offer, *price), listeners)
        self._take_link(link, offer, price, now)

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
            last_round, last_s = self._latest.get((tag, number), (0, -math.inf))
            rounds_behind = (last_round - round_) % _ROUND_MODULUS
            if not (min(values) >= 0 and sum(values) < math.inf):
                self._io.count("dropped_out_of_range")
            elif datagram.source != self._authors.get((tag, number)):
                self._io.count("dropped_unauthorized")
            elif rounds_behind > _REORDER_WINDOW_ROUNDS or now > last_s + _MAX_OVERTAKEN_S:
                self._latest[tag, number] = round_, now
                if tag == FRR_TAG:
                    split = len(FlowState._fields)
                    self._take_flow(
                        number, FlowState(*values[:split]), FlowReport(*values[split:]), now
                    )
                else:
                    split = len(Offer._fields)
                    self._take_link(number, Offer(*values[:split]), LinkPrice(*values[split:]), now)

    def _take_flow(self, flow: int, state: FlowState, report: FlowReport, now: float) -> None:
        self.flow_states[flow] = state
        self._on_state(flow, state, now)
        if state.is_overloaded:
            self._peers.expect_drops(now)
        if self._window_s:
            report = FlowReport(*self._average(FRR_TAG, flow, report, now))
        self.flows[flow] = report

    def _take_link(self, link: int, offer: Offer, price: LinkPrice, now: float) -> None:
        self.offers[link] = offer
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

    def _cost(self, listeners: Collection[Address], rate_mbps: float) -> float:
        """The share of a rate that it would take to send these listeners a record each round."""
        if self._io.fluid:
            return 0.0
        interval_s = self._interval_s * self._peers.slowness
        others = len(listeners) - (self._address in listeners)
        return mbps(others * _MESSAGE_BYTES, interval_s) / (rate_mbps or math.inf)

    def _is_due(
        self,
        key: tuple[int, int],
        record: _Record,
        change: Callable[[_Record, _Record], float],
        cost: float,
    ) -> bool:
        """Whether to send a record, which under `paper` is always."""
        return self._suppressor is None or self._suppressor.is_due(key, record, change, cost)

    def _enqueue(self, tag: int, number: int, values: Values, listeners: Iterable[Address]) -> None:
        record = pack_record(tag, self._round, number, values)
        others = [listener for listener in listeners if listener != self._address]
        for listener in others:
            self._outgoing[listener].append(record)
        self._io.count("frr_messages" if tag == FRR_TAG else "lpu_messages", len(others))
