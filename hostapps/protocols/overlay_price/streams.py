"""A host as sender and receiver: it relays streams, and reports the queues that they meet."""

import math
from collections.abc import Callable

from hostapps import wire
from hostapps.agent import Address, Datagram, HostConfig, HostIO
from hostapps.protocols.overlay_price.messages import (
    BODY,
    QUEUE_REPORT,
    RECEIVER_REPORT,
    RELAYED,
    Kind,
    header,
)
from hostapps.protocols.overlay_price.notices import Assignment, Duplex, Sending
from hostapps.protocols.overlay_price.probing.arrivals import ArrivalWatch, Congestion
from hostapps.protocols.overlay_price.probing.paths import Path, Queues
from hostapps.protocols.overlay_price.relay import CONTENT, Branch, Relay
from hostapps.units import mbps

_SILENCE_S = 2.2
_OVERFLOW = 0.9
_LOSING = 0.95
_FOUND_LIFE_S = 0.9
_STILL_HERE = RECEIVER_REPORT.pack(0, 0, 0)


class Streams:
    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        paths: dict[Address, Path],
        riders: Callable[[Address, int], bytes],
    ) -> None:
        sessions = {entry.session for entry in config.sources}
        sessions.update(entry.session for entry in config.subscriptions)
        self.relays = {s: Relay(io, s, config.frame_bytes, riders) for s in sorted(sessions)}
        self.senders: dict[int, Address] = {}
        """The parent in each session that this host receives."""
        self._io = io
        self._config = config
        self._paths = paths
        self._branches: dict[int, Branch] = {}
        self._found: dict[int, tuple[float, list[int]]] = {}
        self._watches: dict[tuple[int, Address], ArrivalWatch] = {}

    def assign(self, assignment: Assignment, now: float) -> None:
        for session, relay in self.relays.items():
            relay.assign([duty for duty in assignment.sendings if duty.session == session], now)
        self._branches = {f: b for r in self.relays.values() for f, b in r.branches.items()}
        self._found.clear()
        self.senders = dict(assignment.receivings)
        self._watches = {
            key: self._watches.get(key) or ArrivalWatch() for key in assignment.receivings
        }
        for session, sender in assignment.receivings:
            self._io.report("parent", sender, session=session, host=self._config.address)

    def set_rate(self, flow: int, rate_mbps: float, now: float) -> None:
        branch = self._branches.get(flow)
        if branch and branch.rate_mbps != rate_mbps:
            self.relays[branch.duty.session].set_rate(flow, rate_mbps, now)

    def carriers(self, within_s: float) -> set[Address]:
        """The children who can expect a data packet within this time."""
        least_mbps = mbps(self._config.frame_bytes, within_s)
        return {b.duty.receiver for b in self._branches.values() if b.rate_mbps > least_mbps}

    def on_data(self, datagram: Datagram, has_content: bool, now: float) -> int:
        """Pass a packet on, and give the size of the records that rode on it."""
        payload = datagram.payload
        _, layer, session = wire.HEADER.unpack_from(payload)
        sequence, sent_us = wire.STREAM.unpack_from(payload, BODY)
        layers, record_bytes = RELAYED.unpack_from(payload, BODY + wire.STREAM.size)
        watch = self._watches.get((session, datagram.source))
        if watch and session in self.relays and layer < layers:
            content = payload[CONTENT + record_bytes :] if has_content else None
            self.relays[session].forward(content, layer, layers, now)
            frame_bytes = len(payload) + wire.FRAME_OVERHEAD_BYTES
            if congestion := watch.take(sequence, sent_us, frame_bytes, datagram.arrived_s):
                report = RECEIVER_REPORT.pack(*congestion)
                self._io.send(header(Kind.RECEIVER_REPORT, session) + report, datagram.source)
        return int(record_bytes)

    def hear_all(self, now: float) -> None:
        for branch in self._branches.values():
            branch.heard_s = now

    def keep_alive(self, now: float) -> list[Address]:
        """Tell each parent that this host is still here, and name the children who have not."""
        for session, sender in self.senders.items():
            self._io.send(header(Kind.RECEIVER_REPORT, session) + _STILL_HERE, sender)
        silent = [b for b in self._branches.values() if now > b.heard_s + _SILENCE_S]
        for branch in silent:
            branch.heard_s = now
        return [branch.duty.receiver for branch in silent]

    def on_receiver_report(self, datagram: Datagram, now: float) -> None:
        _, _, session = wire.HEADER.unpack_from(datagram.payload)
        congestion = Congestion(*RECEIVER_REPORT.unpack_from(datagram.payload, BODY))
        for branch in self._branches.values():
            duty = branch.duty
            if (duty.session, duty.receiver) == (session, datagram.source):
                branch.heard_s = now
                if all(0 < value < math.inf for value in congestion):
                    self._locate(branch, congestion, now)

    def _locate(self, branch: Branch, congestion: Congestion, now: float) -> None:
        """Find where a flow queues. Markers load the link too, so a recent answer may serve."""
        path = self._paths.get(branch.duty.destination)
        if path is None:
            return
        overflows = congestion.delivered_mbps < _OVERFLOW * congestion.sent_mbps
        found_s, places = self._found.get(branch.duty.flow, (-math.inf, []))
        if len(places) == 1 and now < found_s + _FOUND_LIFE_S and not overflows:
            queues = Queues({places[0]: congestion.queue_s}, Duplex.UNKNOWN)
            self._tell_delegates(branch.duty, congestion, queues)
            return

        def take(queues: Queues, now: float) -> None:
            self._found[branch.duty.flow] = now, list(queues.waits_s)
            self._tell_delegates(branch.duty, congestion, queues)
            if not queues.waits_s and congestion.delivered_mbps < _LOSING * congestion.sent_mbps:
                # A full queue drops the markers too. Make room for the next ones.
                branch.brake(_OVERFLOW * congestion.delivered_mbps, now)

        crossings = enumerate(branch.duty.crossings)
        path.shared_places = [place for place, crossing in crossings if crossing.is_shared]
        path.find_queues(take, min(congestion.queue_s, 5.0), 3 if overflows else 1, now)

    def _tell_delegates(self, duty: Sending, congestion: Congestion, queues: Queues) -> None:
        _, sent_mbps, delivered_mbps = congestion
        for place, wait_s in queues.waits_s.items():
            if place < len(duty.crossings):
                hop, _, link, delegate = duty.crossings[place]
                # What an earlier queue let through is hidden by the last; it is at most all.
                is_last = place == max(queues.waits_s)
                rates_mbps = sent_mbps, delivered_mbps if is_last else sent_mbps
                report = QUEUE_REPORT.pack(
                    link, duty.flow, *hop, wait_s, *rates_mbps, is_last, queues.duplex
                )
                self._io.send(header(Kind.QUEUE_REPORT) + report, delegate)
