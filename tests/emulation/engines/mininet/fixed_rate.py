"""The simplest protocols that load a network, a sink that keeps all, and short ways to run them."""

from collections import defaultdict
from functools import partial

import numpy as np

from emulation.engines import mininet as mininet_engine
from emulation.planning.deployment import Deployment
from hostapps import wire
from hostapps.agent import LOCAL, HostAgent, Options, Protocol, RouterAgent
from hostapps.pacing import Pacer
from hostapps.units import mbps
from tests import machine
from topologies.model.scenario import Scenario

_JOIN = wire.Kind.CONTROL


class RateOptions(Options):
    rate: float = 1.0


class FixedHost(HostAgent):
    """Sources send at a fixed rate: to the group, or in an overlay to each member."""

    def set_up(self, now):
        self.members = defaultdict(set)
        for entry in self.config.subscriptions:
            overlay = entry.delivery == "overlay"
            address = (entry.pinned_address or self.config.address).to_bytes(4)
            join = wire.HEADER.pack(_JOIN, 0, entry.session) + address
            for _ in range(5):  # Links may lose some.
                self.io.send(join, entry.source if overlay else wire.group_address(entry.session))
        self.io.ready()

    def receive(self, datagram, now):
        kind, _, session = wire.HEADER.unpack_from(datagram.payload)
        if kind == _JOIN:
            self.members[session].add(int.from_bytes(datagram.payload[wire.HEADER.size :]))

    def start(self, now):
        for source in self.config.sources:
            if source.delivery != "overlay":
                self.members[source.session].add(wire.group_address(source.session))
            header = wire.HEADER.pack(wire.Kind.DATA, 0, source.session)
            payload = header.ljust(self.config.frame_bytes - wire.FRAME_OVERHEAD_BYTES, b"\0")
            emit = partial(self.emit, source.session, payload)
            Pacer(self.io.call_at, self.config.frame_bytes, emit).set_rate(self.options.rate, now)

    def emit(self, session, payload, now):
        for member in self.members[session]:
            self.io.send(payload, member)


class CopyingRouter(RouterAgent):
    """Passes joins towards the source, and copies data to every port from which a join came."""

    def __init__(self, config, options, io):
        super().__init__(config, options, io)
        self.branches = defaultdict(set)

    def receive(self, packet, port, now):
        kind, _, session = wire.HEADER.unpack_from(packet, wire.PAYLOAD_OFFSET)
        if kind == _JOIN:
            self.branches[session].add(port)
            if self.config.upstream[session] != LOCAL:
                self.io.forward(self.config.upstream[session], packet)
        else:
            for branch in self.branches[session]:
                self.io.forward(branch, packet)


UNICAST = Protocol("unicast", "", ("overlay",), FixedHost, None, RateOptions)
MULTICAST = Protocol("multicast", "", ("multirate",), FixedHost, CopyingRouter, RateOptions)


class Recorder:
    """A sink that keeps (time, sample) pairs, by node and by channel."""

    def __init__(self):
        self.nodes = defaultdict(list)
        self.links = defaultdict(list)

    def stage(self, description):
        pass

    def node_sample(self, time_s, node, readings):
        self.nodes[node].append((time_s, readings))

    def transits(self, node, transits):
        pass

    def link_samples(self, time_s, samples):
        for channel, counters, _ in samples:
            self.links[channel].append((time_s, counters))

    def values(self, node, metric):
        return [(t, r.value) for t, rs in self.nodes[node] for r in rs if r.metric == metric]

    def last(self, node, metric):
        return self.values(node, metric)[-1][1]

    def received_mbps(self, node, start_s, end_s):
        times_s, totals = zip(*self.values(node, "received_bytes"), strict=True)
        before, after = np.interp([start_s, end_s], times_s, totals)
        return mbps(after - before, end_s - start_s)


def link(a, b, capacity=10, **keys):
    return {"between": [a, b], "capacity": capacity, "delay": "1ms", **keys}


def session(source, *receivers, delivery="overlay"):
    entries = [{"host": r} if isinstance(r, str) else r for r in receivers]
    return {"name": source, "source": source, "delivery": delivery, "receivers": entries}


def deploy(links, sessions, protocol=UNICAST, rate=1.0, duration="1s", **keys):
    scenario = Scenario(links=links, sessions=sessions, duration=duration, **keys)
    return Deployment(scenario, protocol, RateOptions(rate=rate))


def record(deployment, **extras):
    """Run on Mininet. Returns the `Recorder`, with the run's `outcome`."""
    recorder = Recorder()
    recorder.outcome = mininet_engine.run(deployment, recorder, **extras)
    return recorder


def record_valid(deployment, **extras):
    """Like `record`, but repeats a run that says that the machine disturbed it."""
    for _ in machine.attempts():
        recorder = record(deployment, **extras)
        if not recorder.outcome.faults:
            return recorder
    raise AssertionError(f"no run was valid; the last: {recorder.outcome.faults}")
