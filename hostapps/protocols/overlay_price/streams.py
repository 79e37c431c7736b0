"""A host as sender and receiver: it relays streams, and reports the queues that they meet."""

from collections.abc import Callable

from hostapps import wire
from hostapps.agent import Address, Datagram, HostConfig, HostIO
from hostapps.protocols.overlay_price.messages import (
    ALARM,
    BODY,
    CENSUS,
    QUEUE_REPORT,
    RELAYED,
    Kind,
    header,
)
from hostapps.protocols.overlay_price.notices import Assignment, Silent
from hostapps.protocols.overlay_price.peers import Peers, slowness
from hostapps.protocols.overlay_price.probing.arrivals import Arrivals, ArrivalWatch
from hostapps.protocols.overlay_price.probing.estimate import QUEUE_LIFE_S
from hostapps.protocols.overlay_price.probing.paths import Path, Queues
from hostapps.protocols.overlay_price.relay import CONTENT, Branch, Relay
from hostapps.units import mbps

_QUIET_CHILD_S = 0.3
_QUIET_PARENT_S = 1.0
_OVERFLOW = 0.03
_ALARM_COPIES = 5
_COPIES_S = 0.1
_FLOOD = 0.12
_FLOOD_QUEUE_S = 0.02
_BRAKE = 0.9
_GENTLE_BRAKE = 0.97
_LOCATE_GAP_S = 0.4
_QUICK_SIGHTINGS = 3
"""A new queue is looked for at every alarm, until its delegate can be sure of it."""
_CENSUS_LIFE_S = 0.8


class Streams:
    def __init__(
        self,
        io: HostIO,
        config: HostConfig,
        peers: Peers,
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
        self._peers = peers
        self._paths = paths
        self._branches: dict[int, Branch] = {}
        self._censuses: dict[tuple[int, Address, bytes], float] = {}
        self._watches: dict[tuple[int, Address], ArrivalWatch] = {}

    def assign(self, assignment: Assignment, now: float) -> None:
        for session, relay in self.relays.items():
            relay.assign([duty for duty in assignment.sendings if duty.session == session], now)
        self._branches = {f: b for r in self.relays.values() for f, b in r.branches.items()}
        self.senders = dict(assignment.receivings)
        self._watches = {
            key: self._watches.get(key) or ArrivalWatch() for key in assignment.receivings
        }
        for session, sender in assignment.receivings:
            self._io.report("parent", sender, session=session, host=self._config.address)

    def set_rate(self, flow: int, rate_mbps: float, ceiling_mbps: float, now: float) -> None:
        if branch := self._branches.get(flow):
            branch.asked_mbps, branch.slowness = rate_mbps, slowness(ceiling_mbps)
            self._follow(branch, now)

    def _follow(self, branch: Branch, now: float) -> None:
        rate_mbps = 0.0 if branch.is_muted else branch.asked_mbps
        if branch.rate_mbps != rate_mbps:
            self.relays[branch.duty.session].set_rate(branch.duty.flow, rate_mbps, now)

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
            if arrivals := watch.take(sequence, sent_us, frame_bytes, datagram.arrived_s):
                self._report(session, arrivals, datagram.source if watch.is_alarmed else 0, now)
        return int(record_bytes)

    def watch(self, now: float) -> list[Silent]:
        """Call the parents and children who are quiet, and name the children just lost."""
        peers = self._peers
        for sender in self.senders.values():
            peers.call_if_quiet(sender, _QUIET_PARENT_S * peers.slowness, now)
        silent = []
        for branch in self._branches.values():
            duty = branch.duty
            peers.call_if_quiet(duty.destination, _QUIET_CHILD_S * branch.slowness, now)
            if branch.is_muted != peers.is_lost(duty.destination):
                branch.is_muted = not branch.is_muted
                self._follow(branch, now)
                if branch.is_muted:
                    silent.append(Silent(duty.session, duty.receiver))
                else:
                    branch.brake(branch.rate_mbps / 4, now)  # In case this stream drowned it.
        return silent

    def on_census(self, datagram: Datagram, now: float) -> None:
        _, _, session = wire.HEADER.unpack_from(datagram.payload)
        question = CENSUS.pack(*CENSUS.unpack_from(datagram.payload, BODY))
        if session in self.senders:
            self._censuses[session, datagram.source, question] = now + _CENSUS_LIFE_S

    def on_alarm(self, datagram: Datagram, now: float) -> None:
        _, _, session = wire.HEADER.unpack_from(datagram.payload)
        arrivals = Arrivals(*ALARM.unpack_from(datagram.payload, BODY))
        for branch in self._branches.values() if arrivals.is_sound else ():
            if (branch.duty.session, branch.duty.receiver) == (session, datagram.source):
                is_copy, branch.alarm = branch.alarm == arrivals, arrivals
                if not is_copy:
                    self._locate(branch, arrivals, now)

    def _report(self, session: int, arrivals: Arrivals, alarmed: Address, now: float) -> None:
        report = ALARM.pack(*arrivals)
        if alarmed:
            alarm = header(Kind.ALARM, session) + report
            self._io.send(alarm, alarmed)
            # If the link is shared, the alarm must get into the same full queue.
            for _ in range(_ALARM_COPIES if arrivals.lost_share > _OVERFLOW else 0):
                at_s = now + self._io.random.uniform(0, _COPIES_S)
                self._io.call_at(at_s, lambda now: self._io.send(alarm, alarmed))
        self._censuses = {key: end_s for key, end_s in self._censuses.items() if end_s > now}
        for asked_session, delegate, question in self._censuses:
            if asked_session == session:
                self._peers.send(header(Kind.CENSUS_ANSWER) + question + report, delegate, now)

    def _locate(self, branch: Branch, arrivals: Arrivals, now: float) -> None:
        """Find where a flow queues, and tell the delegates there."""
        duty = branch.duty
        path = self._paths.get(duty.destination)
        if path is None:
            return
        path.troubled_s = now
        if now > branch.located_s + QUEUE_LIFE_S:
            branch.sightings = 0
        if now < branch.located_s + _LOCATE_GAP_S and branch.sightings >= _QUICK_SIGHTINGS:
            return

        def take(queues: Queues, now: float) -> None:
            duty = branch.duty
            places = (queues.waits_s.keys() - queues.minor_places) & set(range(len(duty.crossings)))
            hops = {duty.crossings[place]: place for place in places}
            if hops:
                for crossing in (*branch.queues_at, *hops.keys() - set(branch.queues_at)):
                    is_last = hops.get(crossing) == max(queues.waits_s)
                    facts = crossing in hops, is_last, queues.duplex
                    report = QUEUE_REPORT.pack(crossing.link, *crossing.hop, *facts)
                    self._peers.send(header(Kind.QUEUE_REPORT) + report, crossing.delegate, now)
                branch.sightings += 1
                branch.located_s, branch.queues_at = now, tuple(hops)
            elif is_full:
                # A full queue drops the markers too. Make room for the next ones.
                branch.brake(_BRAKE * arrivals.delivered_mbps, now)

        is_full = arrivals.lost_share > _OVERFLOW
        is_flood = arrivals.lost_share > _FLOOD and arrivals.queue_s > _FLOOD_QUEUE_S
        if is_flood and not branch.sightings and not branch.is_braked(now):
            # Hardly a marker would get through. At this rate the queue stays, but has room.
            branch.brake(_GENTLE_BRAKE * arrivals.delivered_mbps, now)
        path.shared_places = [place for place, c in enumerate(duty.crossings) if c.is_shared]
        path.find_queues(take, min(arrivals.queue_s, 5.0), now, is_full=is_full)
