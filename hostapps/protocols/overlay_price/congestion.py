"""Tells a link's delegate when streams queue at that link, and how much gets through.

A delegate is seldom next to its link, so it learns of a fall in capacity from the flows' two ends:

    receiver                    sender                          delegate
       │ ── ALARM ─────────────► │                                 │   one-way delay has risen
       │                         │ markers to each hop             │   find the hop that queues
       │                         │ ── QUEUE_REPORT ──────────────► │
       │ ◄──────────────────────────────────── ARRIVAL_REQUEST ─── │   to all flows on the link
       │ ── ARRIVAL_REPORT ──────────────────────────────────────► │   their sum is the capacity

`ArrivalReporter` is the receiver's part and `QueueLocator` the sender's. The delegate's is in
`probing/tracking.py`.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from hostapps import wire
from hostapps.agent import Address, Datagram, HostIO
from hostapps.protocols.overlay_price.notices import Receiving
from hostapps.protocols.overlay_price.packets import (
    ALARM,
    ARRIVAL_REQUEST,
    BODY_OFFSET,
    QUEUE_REPORT,
    Kind,
    header,
)
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.probing.arrivals import Arrivals, ArrivalWatch
from hostapps.protocols.overlay_price.probing.estimate import QUEUE_LIFE_S
from hostapps.protocols.overlay_price.probing.paths import Path, Queues
from hostapps.protocols.overlay_price.relay import Branch

_OVERFLOW_LOSS = 0.03
"""With more loss the queue is taken to be full, so that it drops alarms and markers as well."""
_ALARM_COPIES = 5
"""On a shared link an alarm must enter the same full queue. More copies add to its load."""
_ALARM_SPREAD_S = 0.1
"""The copies leave at random times within this, so that they are not dropped together."""
_REQUEST_LIFE_S = 0.8
"""An arrival request is soft state. This outlasts the 0.5 s after which a delegate renews it."""

_FLOOD_LOSS = 0.12
_FLOOD_QUEUE_S = 0.02
"""With more loss than that and a longer queue than this, hardly a marker would get through. The
queue shows that the loss comes from overload, and is not random."""
_FLOOD_THROTTLE = 0.97
"""The share of the delivered rate to send in a flood: the queue stays to be found, but has room."""
_RETRY_THROTTLE = 0.9
"""The lower share to send after a search that found nothing because its markers were dropped."""
_QUICK_DETECTIONS = 3
"""A new queue is searched for at every alarm until found this often, to convince its delegate."""
_SEARCH_GAP_S = 0.4
"""After that, searches are this far apart, as their markers take room in the queue. It is short
enough to renew a queue report well within `QUEUE_LIFE_S`."""
_MAX_EXPECTED_QUEUE_S = 5.0
"""Bounds the wait for the markers' answers, whatever delay an alarm claims."""


class ArrivalReporter:
    """Measures the streams that a host receives, raises alarms, and answers arrival requests."""

    def __init__(self, io: HostIO, peers: Peers) -> None:
        self._io = io
        self._peers = peers
        self._watches: dict[tuple[int, Address], ArrivalWatch] = {}
        """By session and sender."""
        self._requests: dict[tuple[int, Address, bytes], float] = {}
        """When each request expires, by session, delegate and the request's own bytes."""

    def assign(self, receivings: Sequence[Receiving]) -> None:
        """Watch these streams from now on. One whose sender is unchanged keeps its history."""
        self._watches = {key: self._watches.get(key) or ArrivalWatch() for key in receivings}

    def expects(self, session: int, sender: Address) -> bool:
        """Whether this sender is the host's parent in the session."""
        return (session, sender) in self._watches

    def on_data(
        self, session: int, sequence: int, sent_us: int, datagram: Datagram, now: float
    ) -> None:
        """Count a packet of an expected stream, and report if it ends a measuring window."""
        watch = self._watches[session, datagram.source]
        frame_bytes = len(datagram.payload) + wire.FRAME_OVERHEAD_BYTES
        if arrivals := watch.take(sequence, sent_us, frame_bytes, datagram.arrived_s):
            if watch.is_alarmed:
                self._send_alarm(session, arrivals, datagram.source, now)
            self._answer_requests(session, arrivals, now)

    def on_request(self, datagram: Datagram, now: float) -> None:
        """Note that a delegate wants a report at the end of each window, for a while."""
        _, _, session = wire.HEADER.unpack_from(datagram.payload)
        request = ARRIVAL_REQUEST.pack(*ARRIVAL_REQUEST.unpack_from(datagram.payload, BODY_OFFSET))
        if any(session == watched for watched, _ in self._watches):
            self._requests[session, datagram.source, request] = now + _REQUEST_LIFE_S

    def _send_alarm(self, session: int, arrivals: Arrivals, sender: Address, now: float) -> None:
        alarm = header(Kind.ALARM, session) + ALARM.pack(*arrivals)
        self._io.send(alarm, sender)
        for _ in range(_ALARM_COPIES if arrivals.lost_share > _OVERFLOW_LOSS else 0):
            at_s = now + self._io.random.uniform(0, _ALARM_SPREAD_S)
            self._io.call_at(at_s, lambda now: self._io.send(alarm, sender))

    def _answer_requests(self, session: int, arrivals: Arrivals, now: float) -> None:
        report = ALARM.pack(*arrivals)
        self._requests = {key: end_s for key, end_s in self._requests.items() if end_s > now}
        for requested_session, delegate, request in self._requests:
            if requested_session == session:
                self._peers.send(header(Kind.ARRIVAL_REPORT) + request + report, delegate, now)


class QueueLocator:
    """Answers a child's alarm: finds the hops where its flow queues, and tells their delegates."""

    def __init__(self, peers: Peers, paths: Mapping[Address, Path]) -> None:
        self._peers = peers
        self._paths = paths

    def on_alarm(self, datagram: Datagram, branches: Iterable[Branch], now: float) -> None:
        """Search the route of the branch that raised this alarm, unless the alarm is a copy."""
        _, _, session = wire.HEADER.unpack_from(datagram.payload)
        arrivals = Arrivals(*ALARM.unpack_from(datagram.payload, BODY_OFFSET))
        if not arrivals.is_sound:
            return
        for branch in branches:
            if (branch.duty.session, branch.duty.receiver) == (session, datagram.source):
                is_copy, branch.last_alarm = branch.last_alarm == arrivals, arrivals
                if not is_copy:
                    self._search(branch, arrivals, now)

    def _search(self, branch: Branch, arrivals: Arrivals, now: float) -> None:
        """Send markers along the branch's route, unless its queue is well known already."""
        path = self._paths.get(branch.duty.destination)
        if path is None:
            return
        path.troubled_s = now
        if now > branch.queue_found_s + QUEUE_LIFE_S:
            branch.queue_detections = 0
        is_well_known = branch.queue_detections >= _QUICK_DETECTIONS
        if is_well_known and now < branch.queue_found_s + _SEARCH_GAP_S:
            return
        is_flood = arrivals.lost_share > _FLOOD_LOSS and arrivals.queue_s > _FLOOD_QUEUE_S
        if is_flood and not branch.queue_detections and not branch.is_throttled(now):
            branch.throttle(_FLOOD_THROTTLE * arrivals.delivered_mbps, now)
        path.shared_places = [place for place, hop in enumerate(branch.duty.route) if hop.is_shared]
        path.find_queues(
            partial(self._report, branch, arrivals),
            min(arrivals.queue_s, _MAX_EXPECTED_QUEUE_S),
            now,
            is_full=arrivals.lost_share > _OVERFLOW_LOSS,
        )

    def _report(self, branch: Branch, arrivals: Arrivals, queues: Queues, now: float) -> None:
        """Send a search's result to the delegates of the hops that queue, or did so last time."""
        route = branch.duty.route
        places = (queues.waits_s.keys() - queues.minor_places) & set(range(len(route)))
        queued = {route[place]: place for place in places}
        if queued:
            for hop in (*branch.queued_hops, *queued.keys() - set(branch.queued_hops)):
                is_last = queued.get(hop) == max(queues.waits_s)
                findings = hop in queued, is_last, queues.duplex
                report = QUEUE_REPORT.pack(hop.link, *hop.hop, *findings)
                self._peers.send(header(Kind.QUEUE_REPORT) + report, hop.delegate, now)
            branch.queue_detections += 1
            branch.queue_found_s, branch.queued_hops = now, tuple(queued)
        elif arrivals.lost_share > _OVERFLOW_LOSS:
            branch.throttle(_RETRY_THROTTLE * arrivals.delivered_mbps, now)
