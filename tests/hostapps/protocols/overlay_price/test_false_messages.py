"""Forged and damaged messages, and a source that restarts: none may do lasting harm."""

from dataclasses import replace
from random import Random

import pytest

from hostapps.agent import Datagram
from hostapps.protocols.overlay_price import PROTOCOL, notices, packets
from hostapps.protocols.overlay_price.mailbox import pack_letter
from hostapps.protocols.overlay_price.notices import Assignment, Leave, Silent, Traced
from hostapps.protocols.overlay_price.packets import Kind, header
from tests.fuzz.packets import falsified
from tests.support import simulate
from topologies import load

SLOW = {
    f"links.{'-'.join(link.between)}.capacity": link.capacity_mbps / 2
    for link in load("five-flows").links
}
"""Half the packets, for speed."""


def run_with(tamper, duration_s=16):
    """Run `five-flows`, and call `tamper(hosts, now)` 3 s after its start. Hosts are by name."""
    hosts = []

    def make_host(config, options, io):
        hosts.append(host := PROTOCOL.host(config, options, io))
        if config.sources:
            start = host.start

            def start_and_plan(now):
                start(now)
                ordered = sorted(hosts, key=lambda host: host.config.address)
                io.call_at(now + 3, lambda now: tamper(ordered, now))

            host.start = start_and_plan
        return host

    changes = {**SLOW, "duration": f"{duration_s}s"}
    return simulate("five-flows", changes, replace(PROTOCOL, host=make_host))


def letter(notice):
    return pack_letter(7, notices.encode([notice]), 1000)[0]


def slip(payload, source, target, now):
    """Hand a host a packet that claims to be from another."""
    target.receive(Datagram(payload, source.config.address, 0, now), now)


def test_orders_and_prices_from_the_wrong_host_are_refused():
    def tamper(hosts, now):
        server, forger, victim = hosts[0], hosts[1], hosts[4]
        duties, links = victim._duties, dict(victim._exchange.links)
        flows = dict(victim._exchange.flows)
        order = letter(Assignment())
        envelope = packets.DETOUR.pack(server.config.address, victim.config.address)
        forged = [order, header(Kind.DETOUR, layer=1) + envelope + order]
        for tag, codec, known in ((1, packets.FRR, flows), (2, packets.LPU, links)):
            values = (1,) * (len(codec.fields) - 3)
            records = (packets.pack_record(tag, r, n, values) for n in known for r in (0, 128))
            forged.append(header(Kind.UPDATE) + b"".join(records))
        for payload in forged:
            slip(payload, forger, victim, now)
        slip(letter(Silent(1, victim.config.address)), forger, server, now)
        assert all((flows, links))
        assert (victim._exchange.flows, victim._exchange.links) == (flows, links)
        victim._assign = lambda assignment, now: unchanged.append(assignment == duties)
        unchanged.append(True)

    unchanged = []
    run = run_with(tamper, 5)
    assert set(unchanged) == {True}
    assert run.nodes["h4"].counts["dropped_unauthorized"] >= 6


@pytest.mark.parametrize(
    ("notice", "source", "target"),
    [(Assignment(), 0, 2), (Leave(1), 2, 0)],
    ids=["assignment", "leave"],
)
def test_a_notice_with_a_spoofed_source_is_soon_overruled(notice, source, target):
    def tamper(hosts, now):
        slip(letter(notice), hosts[source], hosts[target], now)
        members = hosts[0]._server._trees[1].members
        assert hosts[2].config.address not in members or not hosts[2].streams.senders

    run = run_with(tamper, 24)
    assert run.phases[0].worst_error < 0.05


def test_a_false_route_is_not_believed():
    def tamper(hosts, now):
        before.extend(hosts[0]._server._own)
        slip(letter(Traced(hosts[3].config.address, (7,))), hosts[2], hosts[0], now)

    before = []
    run = run_with(tamper, 5)
    assert list(run.nodes["h0"].host._server._own) == before != []


@pytest.mark.parametrize("seed", [1, 2])
def test_rates_recover_from_flipped_bits_and_false_notices(seed):
    """For 3 s, while h3 leaves and joins again, every fifth control packet has a damaged twin."""
    random = Random(seed)

    def tamper(hosts, now):
        for host in hosts:
            host.receive = lambda *packet, true=host.receive: damage(true, now + 3, *packet)
        (subscription,) = hosts[3].config.subscriptions
        hosts[3].leave(subscription, now)
        hosts[3].io.call_at(now + 1, lambda now: hosts[3].join(subscription, now))

    def damage(receive, until_s, datagram, now):
        payload = datagram.payload
        if now < until_s and payload[0] >= Kind.UPDATE and random.random() < 0.2:
            flipped = int.from_bytes(payload) ^ 1 << random.randrange(8 * len(payload))
            receive(datagram._replace(payload=flipped.to_bytes(len(payload))), now)
        receive(datagram, now)
        if now < until_s and payload[0] == Kind.NOTICE and random.random() < 0.2:
            receive(datagram._replace(payload=falsified(random, payload)), now)

    assert run_with(tamper, 32).phases[0].worst_error < 0.05


def test_members_rejoin_a_source_that_has_restarted():
    def restart(hosts, now):
        old = hosts[0]
        node, old.io.host = old.io, PROTOCOL.host(old.config, old.options, old.io)
        old._assign(Assignment(), now)
        old._update = old._check_liveness = old._server.watch = lambda *times: None
        node.host.set_up(now)
        node.host.start(now)

    run = run_with(restart, 24)
    assert run.nodes["h0"].host._server._own
    assert run.phases[0].worst_error < 0.05
