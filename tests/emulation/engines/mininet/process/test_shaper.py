"""Queues and delays that nodes keep for themselves must be the link's own."""

from statistics import median
from unittest.mock import Mock

import pytest

from emulation.engines.mininet import workload
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.process.shaper import TokenBucketShaper
from hostapps import wire
from hostapps.agent import Protocol
from tests.emulation.engines.mininet import fixed_rate as fixed
from tests.emulation.engines.mininet.fixed_rate import MULTICAST, deploy, link, session
from topologies import Link

FORK = [session("a", "b", "c", delivery="multirate")]


def test_a_shaper_sends_at_its_rate_however_seldom_it_wakes():
    loop, sent = Mock(), []
    loop.now.return_value = 0.0
    shaper = TokenBucketShaper(
        loop, Link(between=("a", "b"), capacity=8, queue=50), 1000, batch_s=0.005
    )
    send = shaper.attach(sent.append)
    for step in range(100):  # 1,500 frames a second, in batches, for a link of 1,000.
        loop.now.return_value = step / 100
        for number in range(15 * step, 15 * step + 15):
            send(number.to_bytes(1000))
    _, backlog_bytes, dropped = shaper.counters()
    assert len(sent) == pytest.approx(990 + 10, abs=1)
    assert (backlog_bytes, len(sent) + 50 + dropped) == (50_000, 1500)
    assert sent == sorted(sent)


def test_only_a_heavy_run_without_other_traffic_is_shaped_in_user_space():
    def shaped(capacity, extra_nodes=(), **keys):
        links = [link(node, "r", capacity) for node in "abc"]
        layout = Layout(deploy(links, FORK, MULTICAST, **keys), extra_nodes)
        return {channel for channel, queue in layout.queues.items() if queue.has_user_shaper}

    assert shaped(100) == {("a", "r"), ("r", "a"), ("r", "b"), ("r", "c")}
    assert not shaped(10)
    assert not shaped(100, extra_nodes=["b"])
    assert not shaped(100, cross_traffic=[{"source": "a", "destination": "b", "rate": 1}])


def test_multicast_keeps_to_the_delay_line_where_its_way_could_be_seen():
    links = [link("a", "r"), link("r", "b", loss="1%"), link("r", "c")]
    deployment = deploy(links, FORK, MULTICAST)
    assert [built.multicast_bypass for built in Layout(deployment).links] == [True, False, True]
    assert not any(
        built.multicast_bypass for built in Layout(deployment, ["a"], [("c", "r")]).links
    )


@pytest.mark.mininet
def test_links_shaped_in_user_space_keep_their_rates_and_show_their_queues(monkeypatch):
    monkeypatch.setattr(workload, "_MIN_USER_SHAPER_PACKET_HOPS", 0)
    links = [link("a", "r", 20), link("r", "b", 4, queue=40), link("r", "c", 20)]
    cut = [{"at": "2s", "link": ["c", "r"], "capacity": 6}]
    run = fixed.record_valid(deploy(links, FORK, MULTICAST, 10, "4s", events=cut))
    assert run.outcome.facts["gated_queues"] == 4
    rates = [run.received_mbps("b", 1, 4), *(run.received_mbps("c", t, t + 1) for t in (1, 3))]
    assert rates == pytest.approx([4, 10, 6], rel=0.03)
    _, backlog_bytes, dropped = run.links["r", "b"][-1][1]
    assert backlog_bytes == pytest.approx(40 * 1500, rel=0.1)
    assert dropped == pytest.approx(4 * 500 - 40, rel=0.1)


class Timing(fixed.FixedHost):
    def emit(self, session, payload, now):
        stamp = wire.HEADER.pack(wire.Kind.DATA, 0, session) + int(now * 1e6).to_bytes(8)
        super().emit(session, stamp, now)

    def receive(self, datagram, now):
        super().receive(datagram, now)
        if datagram.payload[0] == wire.Kind.DATA:
            self.io.report("delay_s", now - int.from_bytes(datagram.payload[-8:]) / 1e6)


@pytest.mark.mininet
def test_multicast_takes_each_links_delay():
    links = [link("a", "r", delay="20ms"), link("r", "b", delay="5ms"), link("r", "c", delay=0)]
    protocol = Protocol("timing", "", ("multirate",), Timing, MULTICAST.router, fixed.RateOptions)
    run = fixed.record_valid(deploy(links, FORK, protocol))
    for host, meant_s in (("b", 0.025), ("c", 0.02)):
        delays_s = [delay_s for _, delay_s in run.values(host, "delay_s")]
        assert meant_s - 0.0003 < min(delays_s) <= median(delays_s) < meant_s + 0.002
