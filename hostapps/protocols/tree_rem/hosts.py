"""The source, which turns its tree's price into a rate, and the receivers, which read marks.

The source divides time into rounds. It ends one by changing `report_up_to` in its data packets,
each receiver answers with one report, and the merged report makes the source set its next rate.
The price is estimated at the receivers with `marks: sum`, and at the source with `marks: or`.
"""

import math
from collections import deque

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import MulticastHost, Receiver, Refusal, Sender
from hostapps.protocols.tree_rem import auto, paper
from hostapps.protocols.tree_rem.demand import MAX_MBPS, Demand, clip
from hostapps.protocols.tree_rem.feedback import MarkHistory, VectorLength
from hostapps.protocols.tree_rem.options import MAX_MARK_BITS, TreeRemOptions
from hostapps.protocols.tree_rem.packets import FORMAT, STATE_SLICE, Report, SourceState
from hostapps.units import bytes_per_s, mbps

_INITIAL_PACKETS_PER_S = 4.0
"""The rate until the first report. It is low because nothing is known of the links yet."""
_MIN_PACKETS_PER_S = 1.0
"""A source that fell silent would never learn that the price had fallen."""
_MAX_GROWTH = {"paper": 1.6, "auto": 4.0}
"""A new rate is at most this many times the rate of the packets last reported on. At a price of
zero Eq. 18 gives the maximum rate M, which a scenario need not set. So this limit acts as a slow
start. `auto` can afford more because its links also send a ceiling."""
_MAX_ROUND_PACKETS = MAX_MARK_BITS // 8
"""A fast session ends its rounds early, so that the bits of several rounds fit in one report."""
_MAX_UNREPORTED_PACKETS = 1 << 17
"""Bounds the source's memory while no reports come. Marks on older packets go unread."""
_RTT_EWMA_GAIN = 0.5
"""High, because there is only one sample a round and the RTT changes with the queues."""
_HEAVY_LOSS_FRACTION = 0.1
"""Loss above this is taken for overload, and below it for random loss: see `_record_mark`."""
_LOSS_EWMA_GAIN = 1 / 40
"""Averages over about 40 packets, so that one loss stays well under `_HEAVY_LOSS_FRACTION`."""


def _price_estimate(options: TreeRemOptions) -> auto.PriceEstimate | paper.PriceEstimate:
    return auto.PriceEstimate() if options.tuning == "auto" else paper.PriceEstimate(options)


class RemSender(Sender[TreeRemOptions]):
    """A session's source: it ends the rounds, and sets its rate from each merged report."""

    def start(self, now: float) -> None:
        self._estimate = _price_estimate(self.options)
        # The sequence number, send time and state of each packet that no report has covered.
        self._unreported: deque[tuple[int, float, SourceState]] = deque(
            maxlen=_MAX_UNREPORTED_PACKETS
        )
        self._reported_mbps = self._packet_rate_to_mbps(_INITIAL_PACKETS_PER_S)
        self._rtt_s = 0.0
        self._round_end_s = -math.inf
        self._round_end_sequence = 0
        layers = self.source.layers_mbps
        self._min_mbps = layers[0] if layers else self._packet_rate_to_mbps(_MIN_PACKETS_PER_S)
        self._max_mbps = sum(layers) or MAX_MBPS
        price_unit = 1 / math.log(self.options.phi) if self.options.tuning == "paper" else 0.0
        rate_mbps = clip(self._reported_mbps, self._min_mbps, self._max_mbps)
        self._set_state(SourceState(0, rate_mbps, price_unit), now)

    def stop(self, now: float) -> None:
        self.io.report_rate(self.session, 0.0)

    def data_fields(self, layer: int, now: float) -> bytes:
        """The `RemData` of the next packet, which ends the round if that is due."""
        sequence = self.stream.sequence
        self._unreported.append((sequence, now, self.state))
        if (
            now - self._round_end_s >= self._round_s()
            or sequence - self._round_end_sequence >= _MAX_ROUND_PACKETS
        ):
            self._round_end_s, self._round_end_sequence = now, sequence
            self._fields = self.state._replace(report_up_to=sequence).pack()
        return self._fields

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        """Read the tree's price from a report, and move to the rate that it calls for."""
        report = Report.unpack(datagram.payload)
        if report is None or report.up_to >= self.stream.sequence:
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        self._process_report(report, now)
        tree_price = self._estimate.price if self.options.marks == "or" else report.price
        demand = self._session_demand(report.demand)
        growth = _MAX_GROWTH[self.options.tuning]
        ceiling_mbps = max(min(growth * self._reported_mbps, report.ceiling_mbps), demand.min_mbps)
        rate_mbps = min(paper.session_rate_mbps(demand, tree_price), ceiling_mbps)
        if self.options.tuning == "paper":
            state = self.state._replace(rate_mbps=rate_mbps)
        else:
            floor_mbps = auto.MIN_RATE_FACTOR * self._reported_mbps
            rate_mbps = min(max(rate_mbps, floor_mbps), demand.max_mbps)
            state = auto.source_state(
                demand,
                tree_price,
                rate_mbps,
                packets_per_s=bytes_per_s(rate_mbps) / self.config.frame_bytes,
                busy_links=max(1, report.busy_links),
                rtt_s=self._rtt_s,
                round_s=self._round_s(),
                options=self.options,
            )
        self._set_state(state, now)
        self.io.report("tree_price", tree_price, session=self.session)
        probability = paper.marking_probability(tree_price, state.price_unit)
        self.io.report("marking_probability", probability, session=self.session)

    def _process_report(self, report: Report, now: float) -> None:
        """Retire the packets that a report covers, and take an RTT sample from the last of them.

        Each packet's bit, if the report has one, goes to the price estimate once, with the φ that
        the packet was sent with.
        """
        sent_s = None
        while self._unreported and self._unreported[0][0] <= report.up_to:
            sequence, sent_s, state = self._unreported.popleft()
            self._reported_mbps = state.rate_mbps
            if (age := report.up_to - sequence) < report.mark_count:
                self._estimate.add(bool(report.marks >> age & 1), state)
        if sent_s is not None:
            self._rtt_s += _RTT_EWMA_GAIN * (now - sent_s - self._rtt_s)

    def _session_demand(self, receivers: Demand) -> Demand:
        """The session's utility, within both the receivers' bounds and the source's own."""
        max_mbps = min(receivers.max_mbps, self._max_mbps)
        min_mbps = min(max(receivers.min_mbps, self._min_mbps), max_mbps)
        return receivers.of_session(self.options)._replace(min_mbps=min_mbps, max_mbps=max_mbps)

    def _set_state(self, state: SourceState, now: float) -> None:
        """Send at the rate of `state`, and put `state` in the data packets from now on."""
        self.state = state
        self._fields = state._replace(report_up_to=self._round_end_sequence).pack()
        self.stream.set_rate(state.rate_mbps, now)
        self.io.report_rate(self.session, state.rate_mbps)

    def _round_s(self) -> float:
        if self.options.tuning == "paper":
            return self.options.interval_s
        return auto.round_length_s(self.state.rate_mbps)

    def _packet_rate_to_mbps(self, packets_per_s: float) -> float:
        return mbps(packets_per_s * self.config.frame_bytes, 1.0)


class RemReceiver(Receiver[TreeRemOptions]):
    """A member of a session: it records the marks, and reports at the end of each round."""

    def start(self, now: float) -> None:
        self._estimate = _price_estimate(self.options)
        self._history = MarkHistory()
        self._length = VectorLength(self.options)
        self._last_sequence: int | None = None
        self._delivered_fraction = 1.0
        self._fields = b""
        self._state: SourceState | None = None
        self._reported_up_to = -1

    def on_data(self, datagram: Datagram, now: float) -> None:
        fields = datagram.payload[STATE_SLICE]
        if fields != self._fields:
            self._fields, self._state = fields, SourceState.unpack(fields)
        state = self._state
        if state is None:
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        marked = datagram.ecn == wire.CE
        sequence, _ = wire.STREAM.unpack_from(datagram.payload, wire.HEADER.size)
        lost = 0 if self._last_sequence is None else sequence - self._last_sequence - 1
        lost, self._last_sequence = max(0, min(lost, MAX_MARK_BITS)), sequence
        if self.options.marks == "or":
            self._record_mark(sequence, marked, lost)
        else:
            self._estimate.add(marked, state, lost)
        if state.report_up_to != self._reported_up_to:
            up_to = self._reported_up_to = state.report_up_to
            report = Report(
                up_to,
                Demand.of_receiver(self.subscription, state.rate_mbps),
                self._estimate.price,
                self._history.until(up_to),
                self._length.for_report(up_to),
            )
            self.send(report.pack(self.session))

    def _record_mark(self, sequence: int, marked: bool, lost: int) -> None:
        """Add a packet's bit to the history, with bits for the `lost` packets just before it.

        A lost packet counts as unmarked, or the random losses of a large tree would add up to a
        price. An overloaded link would then drop its own marks, though. So under heavy loss, a
        lost packet counts like the next that arrives.
        """
        self._delivered_fraction *= (1 - _LOSS_EWMA_GAIN) ** (lost + 1)
        self._delivered_fraction += _LOSS_EWMA_GAIN
        packets = 1 + lost if self._delivered_fraction < 1 - _HEAVY_LOSS_FRACTION else 1
        self._history.add(sequence, (1 << packets) - 1 if marked else 0)


class RemHost(MulticastHost[TreeRemOptions]):
    """The host agent of both tunings."""

    format = FORMAT
    sender_class = RemSender
    receiver_class = RemReceiver
