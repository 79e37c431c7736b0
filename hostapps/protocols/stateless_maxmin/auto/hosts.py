"""The source and the receivers under `tuning: auto`."""

from hostapps.agent import Datagram
from hostapps.multicast import MulticastHost, Receiver
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols.stateless_maxmin.auto.branch import REFRESH_S
from hostapps.protocols.stateless_maxmin.auto.junction import answer_query, answers_owed
from hostapps.protocols.stateless_maxmin.hosts import LabellingSender, max_rate_mbps
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.packets import (
    ANSWER,
    FORMAT,
    QUERY,
    QUERY_REQUEST,
    SATURATION,
    SINGLE_RATE,
    STALE,
    WITHDRAW,
    Answer,
    Query,
    read_message,
)

_FLAGS_OFFSET = DATA_FIELDS_OFFSET + SATURATION.offsets["flags"]


class AutoSender(LabellingSender):
    """Sends at the rate that the junction on its own node answers.

    Its regular queries also show that junction that the source is alive.
    """

    def start(self, now: float) -> None:
        self._send_query()
        self.call_at(now + REFRESH_S, self.start)

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        if answer := read_message(ANSWER, datagram.payload, self.io):
            if answer != QUERY_REQUEST:
                self.send_at(max(answer.rate_mbps, answer.min_mbps), answer.efficiency, now)
            if answer.flags & STALE:
                self._send_query()

    def _send_query(self) -> None:
        self.send(FORMAT.pack(QUERY, self.session, *Query()))


class AutoReceiver(Receiver[MaxMinOptions]):
    """The end of a last segment. It answers each query within its own minimum and maximum.

    When data arrives flagged `STALE` it asks for a new query, once for each query that it has had.
    """

    _query = Query()
    _may_request_query = False

    def on_control(self, datagram: Datagram, now: float) -> None:
        if query := read_message(QUERY, datagram.payload, self.io):
            copies = answers_owed(query, self._query)
            self._query, self._may_request_query = query, True
            self.io.report_rate(self.session, query.new_mbps, self.config.address)
            subscription = self.subscription
            own = Answer(
                flags=SINGLE_RATE if subscription.delivery == "single-rate" else 0,
                rate_mbps=max_rate_mbps(subscription),
                min_mbps=subscription.min_mbps,
            )
            for _ in range(copies):
                self.send(FORMAT.pack(ANSWER, self.session, *answer_query(query, own)))

    def on_data(self, datagram: Datagram, now: float) -> None:
        if self._may_request_query and datagram.payload[_FLAGS_OFFSET] & STALE:
            self._may_request_query = False
            self.send(FORMAT.pack(ANSWER, self.session, *QUERY_REQUEST))

    def stop(self, now: float) -> None:
        self.send(FORMAT.pack(WITHDRAW, self.session, *self._query.new.as_rate()))


class AutoHost(MulticastHost[MaxMinOptions]):
    """The host agent of `tuning: auto`."""

    format = FORMAT
    sender_class = AutoSender
    receiver_class = AutoReceiver
