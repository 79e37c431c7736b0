"""The source, which turns its tree's price into a rate, and the receivers, which read marks."""

import math
from collections import deque

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.multicast import MulticastHost, Receiver, Refusal, Sender
from hostapps.protocols.tree_rem import auto, paper
from hostapps.protocols.tree_rem.demand import MOST_MBPS, Demand, clip
from hostapps.protocols.tree_rem.feedback import MarkHistory, VectorLength
from hostapps.protocols.tree_rem.options import MOST_MARK_BITS, TreeRemOptions
from hostapps.protocols.tree_rem.packets import FORMAT, NOTICE, Notice, Report
from hostapps.units import bytes_per_s, mbps

_FIRST_PACKETS_PER_S = 4.0
_LEAST_PACKETS_PER_S = 1.0
"""A source that fell silent would never learn that the price had fallen."""
_MOST_GROWTH = {"paper": 1.6, "auto": 4.0}
"""Over the rate that the latest report speaks of. It stands in for M at a price of zero."""
_ROUND_S, _LONGEST_ROUND_S, _ROUND_BYTES = 0.08, 0.4, 4000
"""Under `auto` a slow session has longer rounds, to keep reports near 2% of its data."""
_MOST_ROUND_PACKETS = MOST_MARK_BITS // 8
_REMEMBERED_PACKETS = 1 << 17
_HEAVY_LOSS, _LOSS_GAIN = 0.1, 1 / 40


def _price_estimate(options: TreeRemOptions) -> auto.PriceEstimate | paper.PriceEstimate:
    return auto.PriceEstimate() if options.tuning == "auto" else paper.PriceEstimate(options)


class RemSender(Sender[TreeRemOptions]):
    def start(self, now: float) -> None:
        self._estimate = _price_estimate(self.options)
        self._unreported: deque[tuple[int, float, Notice]] = deque(maxlen=_REMEMBERED_PACKETS)
        self._reported_mbps = self._rate_of_mbps(_FIRST_PACKETS_PER_S)
        self._round_trip_s = 0.0
        self._round_ended_s = -math.inf
        self._round_ended_at = 0
        layers = self.source.layers_mbps
        self._least_mbps = layers[0] if layers else self._rate_of_mbps(_LEAST_PACKETS_PER_S)
        self._most_mbps = sum(layers) or MOST_MBPS
        price_unit = 1 / math.log(self.options.phi) if self.options.tuning == "paper" else 0.0
        rate_mbps = clip(self._reported_mbps, self._least_mbps, self._most_mbps)
        self._adopt(Notice(0, rate_mbps, price_unit), now)

    def stop(self, now: float) -> None:
        self.io.report_rate(self.session, 0.0)

    def data_fields(self, layer: int, now: float) -> bytes:
        sequence = self.stream.sequence
        self._unreported.append((sequence, now, self.notice))
        if (
            now - self._round_ended_s >= self._round_s()
            or sequence - self._round_ended_at >= _MOST_ROUND_PACKETS
        ):
            self._round_ended_s, self._round_ended_at = now, sequence
            self._fields = self.notice._replace(report_up_to=sequence).pack()
        return self._fields

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        report = Report.unpack(datagram.payload)
        if report is None or report.up_to >= self.stream.sequence:
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        self._take_marks(report, now)
        tree_price = self._estimate.price if self.options.marks == "or" else report.price
        demand = self._session_demand(report.demand)
        growth = _MOST_GROWTH[self.options.tuning]
        most_mbps = max(min(growth * self._reported_mbps, report.ceiling_mbps), demand.min_mbps)
        rate_mbps = min(paper.session_rate_mbps(demand, tree_price), most_mbps)
        if self.options.tuning == "paper":
            notice = self.notice._replace(rate_mbps=rate_mbps)
        else:
            rate_mbps = min(max(rate_mbps, self._reported_mbps / 2), demand.max_mbps)
            notice = auto.notice(
                demand,
                tree_price,
                rate_mbps,
                packets_per_s=bytes_per_s(rate_mbps) / self.config.frame_bytes,
                busy_links=max(1, report.busy_links),
                # Pure delay unsettles a price more than averaging does, so it counts for more.
                delay_s=1.5 * self._round_trip_s + self._round_s(),
                options=self.options,
            )
        self._adopt(notice, now)
        self.io.report("tree_price", tree_price, session=self.session)
        probability = paper.marking_probability(tree_price, notice.price_unit)
        self.io.report("marking_probability", probability, session=self.session)

    def _take_marks(self, report: Report, now: float) -> None:
        """Feed the estimate each packet's bit once, with the φ that the packet was sent with."""
        sent_s = None
        while self._unreported and self._unreported[0][0] <= report.up_to:
            sequence, sent_s, notice = self._unreported.popleft()
            self._reported_mbps = notice.rate_mbps
            if (age := report.up_to - sequence) < report.mark_count:
                self._estimate.add(bool(report.marks >> age & 1), notice)
        if sent_s is not None:
            self._round_trip_s += (now - sent_s - self._round_trip_s) / 2

    def _session_demand(self, receivers: Demand) -> Demand:
        max_mbps = min(receivers.max_mbps, self._most_mbps)
        min_mbps = min(max(receivers.min_mbps, self._least_mbps), max_mbps)
        return receivers.of_session(self.options)._replace(min_mbps=min_mbps, max_mbps=max_mbps)

    def _adopt(self, notice: Notice, now: float) -> None:
        self.notice = notice
        self._fields = notice._replace(report_up_to=self._round_ended_at).pack()
        self.stream.set_rate(notice.rate_mbps, now)
        self.io.report_rate(self.session, notice.rate_mbps)

    def _round_s(self) -> float:
        if self.options.tuning == "paper":
            return self.options.interval_s
        return clip(_ROUND_BYTES / bytes_per_s(self.notice.rate_mbps), _ROUND_S, _LONGEST_ROUND_S)

    def _rate_of_mbps(self, packets_per_s: float) -> float:
        return mbps(packets_per_s * self.config.frame_bytes, 1.0)


class RemReceiver(Receiver[TreeRemOptions]):
    def start(self, now: float) -> None:
        self._estimate = _price_estimate(self.options)
        self._history = MarkHistory()
        self._length = VectorLength(self.options)
        self._last_sequence: int | None = None
        self._arriving_share = 1.0
        self._fields = b""
        self._notice: Notice | None = None
        self._reported_up_to = -1

    def on_data(self, datagram: Datagram, now: float) -> None:
        fields = datagram.payload[NOTICE]
        if fields != self._fields:
            self._fields, self._notice = fields, Notice.unpack(fields)
        notice = self._notice
        if notice is None:
            self.io.count(Refusal.OUT_OF_RANGE)
            return
        marked = datagram.ecn == wire.CE
        sequence, _ = wire.STREAM.unpack_from(datagram.payload, wire.HEADER.size)
        lost = 0 if self._last_sequence is None else sequence - self._last_sequence - 1
        lost, self._last_sequence = max(0, min(lost, MOST_MARK_BITS)), sequence
        if self.options.marks == "or":
            self._record(sequence, marked, lost)
        else:
            self._estimate.add(marked, notice, lost)
        if notice.report_up_to != self._reported_up_to:
            up_to = self._reported_up_to = notice.report_up_to
            report = Report(
                up_to,
                Demand.of_receiver(self.subscription, notice.rate_mbps),
                self._estimate.price,
                self._history.until(up_to),
                self._length.for_report(up_to),
            )
            self.send(report.pack(self.session))

    def _record(self, sequence: int, marked: bool, lost: int) -> None:
        """A lost packet counts as unmarked, or the losses of a large tree would add up to a price.

        An overloaded link would then drop its own marks, though. So under heavy loss, a lost
        packet counts like the next that arrives.
        """
        self._arriving_share *= (1 - _LOSS_GAIN) ** (lost + 1)
        self._arriving_share += _LOSS_GAIN
        stands_for = 1 + lost if self._arriving_share < 1 - _HEAVY_LOSS else 1
        self._history.add(sequence, (1 << stands_for) - 1 if marked else 0)


class RemHost(MulticastHost[TreeRemOptions]):
    format = FORMAT
    sender_class = RemSender
    receiver_class = RemReceiver
