from dataclasses import replace
from functools import partialmethod

import pytest

import faircast
from hostapps.multicast import LinkMonitor
from tests.hostapps.multicast.plain import PLAIN, WatchingRouter, link, session
from tests.support import simulate
from topologies.model.scenario import Scenario


class SheddingRouter(WatchingRouter):
    def on_data(self, session, packet, ports, now):
        for port in ports:
            if port not in self.links or not self.links[port].sheds(packet, now):
                self.send(port, packet)


SHEDDING = replace(PLAIN, router=SheddingRouter)


def flood(rate, **keys):
    """A source that never slows down, on a link of 2 Mbit/s whose queue holds seconds."""
    return Scenario(
        links=[link("s", "h", 2, queue=500)],
        sessions=[session("s", "h")],
        protocol={"rate": rate},
        duration="6s",
        **keys,
    )


def run_shedding(rate, **keys):
    return simulate(flood(rate, **keys), protocol=SHEDDING)


@pytest.mark.parametrize("rate", [2.2, 20])
def test_an_overloaded_link_stays_full_with_a_short_queue(rate):
    run = run_shedding(rate)
    assert run.phases[0].measured["s", "h"] == pytest.approx(2, rel=0.02)
    assert max(c.backlog_bytes for time_s, c in run.links["s", "h"] if time_s > 5) < 15 * 1500
    assert run.outcome.counts["shed_packets"] > 0
    offered = [value for _, value in run.series["data_mbps", None, None, ("s", "h")]][-20:]
    assert sum(offered) / 20 == pytest.approx(rate, rel=0.02)


def test_what_is_shed_counts_as_the_receivers_loss(tmp_path):
    run = faircast.run(flood(4), protocol=SHEDDING, engine="sim", out=tmp_path / "run")
    assert run.queues["dropped_share"].max() == 0
    assert run.receivers["loss"].item() == pytest.approx(0.5, abs=0.02)


def test_a_link_that_is_just_full_sheds_nothing():
    assert "shed_packets" not in run_shedding(1.99).outcome.counts


def test_a_stream_that_yields_is_shed_until_there_is_room_for_cross_traffic(monkeypatch):
    monkeypatch.setattr(LinkMonitor, "sample", partialmethod(LinkMonitor.sample, yields=True))
    run = run_shedding(1, cross_traffic=[{"source": "s", "destination": "h", "rate": 1.2}])
    assert run.links["s", "h"][-1][1].backlog_bytes < 15 * 1500
    assert run.phases[0].measured["s", "h"] == pytest.approx(0.8, rel=0.05)


def test_a_modest_stream_is_not_shed_for_a_queue_that_other_traffic_keeps_long():
    run = run_shedding(1, cross_traffic=[{"source": "s", "destination": "h", "rate": 1.2}])
    assert run.links["s", "h"][-1][1].backlog_bytes > 50 * 1500
    assert "shed_packets" not in run.outcome.counts
