"""What agents can count on from real sockets."""

import os
import time

import pytest

from emulation.errors import RunError
from hostapps import wire
from hostapps.agent import LOCAL, HostAgent, Protocol, RouterAgent
from tests.emulation.engines.mininet.fixed_rate import (
    FixedHost,
    RateOptions,
    deploy,
    link,
    record,
    record_valid,
    session,
)

pytestmark = pytest.mark.mininet

LINE = [link("a", "r", 20), link("r", "s", 4, delay="5ms", duplex="shared"), link("s", "b", 20)]
PROBE = wire.HEADER.pack(wire.Kind.PROBE, 0, 0)


def protocol(host, router=None):
    return Protocol("trial", "", ("overlay", "multirate"), host, router, RateOptions)


class Prober(HostAgent):
    """The receiver draws a burst of answers, then sends a train between two markers."""

    def start(self, now):
        if self.config.subscriptions:
            for _ in range(150):
                self.io.send(PROBE + b"burst", self.config.server, ttl=1)
            self.io.send(PROBE + b"marked", self.config.server, ecn=wire.CE)
            self.io.call_at(now + 0.2, self.send_train)

    def send_train(self, now):
        for marker, fillers in ((b"first", 4), (b"last", 24)):
            for _ in range(fillers):
                self.io.send_filler(1500, self.config.server, 2)
            self.io.send(PROBE + marker, self.config.server, ttl=3)
        self.io.send_filler(1500, self.config.server, 64)

    def expired(self, quoted, now):
        self.io.count(f"{quoted.payload[len(PROBE) :].decode()} from {wire.dotted(quoted.source)}")

    def receive(self, datagram, now):
        word = datagram.payload[len(PROBE) :].decode()
        self.io.count(f"{word} with ECN {datagram.ecn} from {wire.dotted(datagram.source)}")
        if word == "first":
            self.first_s = datagram.arrived_s
            time.sleep(0.09)  # Arrival times must be the kernel's, not those of reading.
        elif word == "last":
            self.io.report("gap_s", datagram.arrived_s - self.first_s)


def test_probing():
    run = record_valid(deploy(LINE, [session("a", "b")], protocol(Prober), duration="2s"))
    assert {k: n for k, n in run.outcome.counts.items() if "from" in k} == {
        "burst from 10.0.0.4": 150,
        "marked with ECN 3 from 10.0.0.2": 1,
        "first with ECN 0 from 10.0.0.2": 1,
        "last with ECN 0 from 10.0.0.2": 1,
    }
    assert 24 * 1500 * 8e-6 / run.last("a", "gap_s") == pytest.approx(4, rel=0.1)
    assert run.links["a", "r"][-1][1].sent_bytes == 0, "the last filler was answered"
    sent_bytes = 29 * 1500 + 3 * (wire.FRAME_OVERHEAD_BYTES + len(PROBE)) + len("markedfirstlast")
    assert run.links["r", "s"][-1][1].sent_bytes == sent_bytes, "a filler drew ICMP"


class Watcher(RouterAgent):
    def start(self, now):
        self.io.call_at(now + 0.9, self.read_counters)

    def receive(self, packet, port, now):
        kind = packet[wire.PAYLOAD_OFFSET]
        self.io.count(f"{self.config.address & 0xFF} got {kind} from {port & 0xFF}")
        if kind == wire.Kind.DATA:
            for onward in set(self.config.ports) - {port}:
                self.io.forward(onward, packet)
        elif self.config.upstream[1] != LOCAL:
            self.io.forward(self.config.upstream[1], packet)

    def read_counters(self, now):
        for port in self.config.ports:
            counters = self.io.link_counters(port)
            self.io.report(f"backlog to {port & 0xFF}", counters.backlog_bytes)


def test_routers_hear_only_what_arrives_and_read_their_queues():
    sessions = [session("a", "b", delivery="multirate")]
    links = [*LINE, link("r", "unused")]
    run = record_valid(deploy(links, sessions, protocol(FixedHost, Watcher), rate=8))
    counts = {
        key: run.outcome.counts.get(key, 0) + run.outcome.set_up_counts.get(key, 0)
        for key in (*run.outcome.counts, *run.outcome.set_up_counts)
        if "got" in key
    }
    a_sent, r_got, s_got = (counts.pop(f"{n} got 1 from {p}") for n, p in ((1, 0), (3, 1), (4, 3)))
    assert counts == {"4 got 16 from 2": 5, "3 got 16 from 4": 5, "1 got 16 from 3": 5}
    assert r_got == pytest.approx(a_sent, rel=0.1)
    assert s_got == pytest.approx(a_sent / 2, rel=0.1)
    assert run.last("r", "backlog to 4") > 30_000
    assert run.last("s", "backlog to 3") > 30_000
    assert run.last("r", "backlog to 5") == 0


class Dawdler(FixedHost):
    """The receiver's timers run late, so that data is waiting before it has started."""

    def set_up(self, now):
        super().set_up(now)
        self.started = False
        if self.config.subscriptions:
            self.io.call_at(now + 0.015, lambda now: time.sleep(0.15))

    def start(self, now):
        super().start(now)
        self.started = True

    def receive(self, datagram, now):
        super().receive(datagram, now)
        if datagram.payload[0] == wire.Kind.DATA:
            self.io.count("in time" if self.started else "too early")


def test_no_data_reaches_an_agent_before_its_start():
    deployment = deploy([link("a", "b")], [session("a", "b")], protocol(Dawdler), duration="0.3s")
    outcome = record(deployment).outcome
    assert "too early" not in outcome.counts | outcome.set_up_counts
    assert outcome.counts["in time"] > 0


class Raises(HostAgent):
    def join(self, subscription, now):
        raise ZeroDivisionError("a slip")


class Aborts(HostAgent):
    def join(self, subscription, now):
        os.kill(os.getpid(), 9)


@pytest.mark.parametrize(
    ("host", "message"),
    [
        (Raises, r"(?s)node 'b' failed.*test_agents\.py.*ZeroDivisionError: a slip"),
        (Aborts, r"node 'b' ended unexpectedly \(Killed\)"),
    ],
)
@pytest.mark.untimed
def test_an_agent_that_dies_fails_the_run_at_once(host, message):
    with pytest.raises(RunError, match=message):
        record(deploy(LINE, [session("a", "b")], protocol(host), duration="600s"))


class Deaf(FixedHost):
    def join(self, subscription, now):
        self.io.call_at(now + 0.55, lambda now: time.sleep(0.3))


def test_a_node_that_cannot_keep_up_makes_the_run_not_valid():
    run = record(deploy(LINE, [session("a", "b")], protocol(Deaf)))
    assert any("node 'b' was over 5 ms behind" in fault for fault in run.outcome.faults)
