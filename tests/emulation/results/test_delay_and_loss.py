"""Delay, loss and queues, against arithmetic and against a capture."""

from dataclasses import replace

import numpy as np
import pytest
from scapy.layers.inet import UDP
from scapy.utils import rdpcap

import faircast
from emulation.engines.mininet import verdict
from hostapps import wire
from tests.emulation.engines.mininet import fixed_rate as fixed

QUEUE_MS = 50 * 1500 * 8 / 2e3
"""50 frames at 2 Mbit/s."""


class NumberingHost(fixed.FixedHost):
    """Numbers its frames, so that two captures can be matched."""

    sent = 0

    def emit(self, session, payload, now):
        self.sent += 1
        super().emit(session, payload[:4] + self.sent.to_bytes(4) + payload[8:], now)


def flood(protocol, rate=4, duration=10, **bottleneck):
    """A fixed rate over 5 ms to a router, and on over 20 ms and 2 Mbit/s."""
    links = [
        fixed.link("s", "r", delay="5ms"),
        fixed.link("r", "a", 2, delay="20ms", queue=50, **bottleneck),
    ]
    scenario = faircast.Scenario(
        links=links,
        sessions=[fixed.session("s", "a", delivery=protocol.deliveries[0])],
        duration=f"{duration}s",
    )
    return {"scenario": scenario, "protocol": protocol, "settings": {"protocol.rate": rate}}


def simulate(scenario, **arguments):
    return faircast.run(scenario, engine="sim", plot=False, **arguments)


def check_flood(run, duration_s):
    (receiver,) = run.summary["phases"][0]["receivers"]
    # For the first 0.3 s the queue takes the excess.
    loss = 0.5 * (1 - QUEUE_MS / 1e3 / duration_s)
    assert abs(receiver["error"]) < 0.01
    assert receiver["loss"] == pytest.approx(loss, abs=0.02)
    for field in ("delay_p50_ms", "delay_p95_ms"):
        assert receiver[field] == pytest.approx(25 + QUEUE_MS, abs=5)
    queues = run.queues.set_index("link_to")
    assert queues.loc["a", "dropped_share"] == pytest.approx(loss, abs=0.02)
    assert queues.loc["a", "queue_p95_ms"] == pytest.approx(QUEUE_MS, abs=5)
    assert queues.loc["r", ["queue_p95_ms", "dropped_share"]].tolist() == [0, 0]
    for kind in ("lasting loss", "standing queue"):
        assert any(
            w.startswith(f"{kind}: the link from 'r' to 'a'") for w in run.summary["warnings"]
        )
    assert run.valid


each_delivery = pytest.mark.parametrize(
    "protocol", [fixed.UNICAST, fixed.MULTICAST], ids=lambda protocol: protocol.name
)


@each_delivery
def test_a_flood_has_the_right_rate_and_shows_in_delay_loss_and_warnings(protocol):
    check_flood(simulate(**flood(protocol)), 10)


@pytest.mark.mininet
@each_delivery
def test_a_flood_on_real_packets_agrees_with_arithmetic_and_with_captures(
    protocol, emulate, monkeypatch
):
    # A valid run may lose 2% or 3% to stalls. These checks are to 1%, so the verdict must be finer.
    monkeypatch.setattr(verdict, "_MAX_BEHIND_FRACTION", 0.005)
    monkeypatch.setattr(verdict, "_MAX_MISSED_FRACTION", 0.005)
    numbering = replace(protocol, host=NumberingHost)
    run = emulate(**flood(numbering, duration=6), pcap=["s-r", "r-a"])
    check_flood(run, 6)
    entered_s, arrived_s = (
        {
            payload[4:8]: float(frame.time)
            for frame in rdpcap(str(run.folder / file))
            if UDP in frame and (payload := bytes(frame[UDP].payload))[0] == wire.Kind.DATA
        }
        for file in ("s-r.pcap", "r-a.pcap")
    )
    # The first capture is taken after the first link's 5 ms.
    delays_ms = [5 + 1e3 * (time_s - entered_s[number]) for number, time_s in arrived_s.items()]
    settled = sum(number <= max(arrived_s) for number in entered_s)
    (receiver,) = run.summary["phases"][0]["receivers"]
    assert receiver["loss"] == pytest.approx(1 - len(arrived_s) / settled, abs=0.01)
    measured_ms = [receiver["delay_p50_ms"], receiver["delay_p95_ms"]]
    assert measured_ms == pytest.approx(np.percentile(delays_ms, [50, 95]), abs=2)


@each_delivery
def test_a_lossy_link_is_loss_but_no_drop_and_draws_no_warning(protocol):
    run = simulate(**flood(protocol, rate=1.8, duration=40, loss="5%"))
    (receiver,) = run.summary["phases"][0]["receivers"]
    assert receiver["loss"] == pytest.approx(1 - receiver["measured_mbps"] / 1.8, abs=0.01)
    assert receiver["loss"] == pytest.approx(0.05, abs=0.01)
    assert receiver["delay_p95_ms"] == pytest.approx(25, abs=0.2)
    assert receiver["tracking_error"] == pytest.approx(1 - 0.95 * 0.9, abs=0.01)
    assert receiver["layer_switches"] is None
    assert run.queues["dropped_share"].max() == 0
    assert run.summary["warnings"] == []


def test_an_overlays_delay_counts_from_the_source_and_its_thinning_is_no_loss():
    run = simulate("five-flows", duration=10, settings={"utilization": 0.8})
    # h4 streams from h3, and h3 from h2: 2 + 3 + 2 links of 1 ms.
    delays_ms = run.receivers.set_index("host")["delay_p50_ms"]
    assert (delays_ms >= [2, 2, 5, 7, 7]).all()
    assert run.delays.groupby("host")["delay_ms"].min().tolist() == pytest.approx([2, 2, 5, 7, 7])
    assert run.receivers["loss"].tolist() == [0] * 5


def test_frames_with_no_padding_have_unknown_delay_and_the_run_says_why():
    class Noisy(fixed.FixedHost):
        def emit(self, session, payload, now):
            super().emit(session, payload[:4] + self.io.random.randbytes(len(payload) - 4), now)

    run = simulate(**flood(replace(fixed.UNICAST, host=Noisy), rate=1, duration=2))
    assert run.receivers[["delay_p50_ms", "loss"]].isna().all(axis=None)
    assert "no room for the harness's stamp" in run.summary["warnings"][0]


def test_what_fluid_cannot_know_is_null():
    (phase,) = simulate("five-flows", duration=3, settings={"fluid": True}).summary["phases"]
    for receiver in phase["receivers"]:
        assert [receiver[key] for key in ("delay_p50_ms", "delay_p95_ms", "loss")] == [None] * 3
        assert receiver["tracking_error"] > 0
    assert {(link["queue_p95_ms"], link["dropped_share"]) for link in phase["links"]} == {
        (None,) * 2
    }


def test_layer_switches_are_counted_from_what_arrives_and_rounding_is_set_apart():
    class Alternating(faircast.protocol.Sender):
        def start(self, now, layers=1):
            self.stream.set_rate(layers * 0.8, now)
            self.call_at(now + 1, lambda now: self.start(now, 3 - layers))

    class Host(faircast.protocol.MulticastHost):
        sender_class = Alternating

    protocol = faircast.Protocol(
        "up-down", "", ("multirate",), Host, faircast.protocol.MulticastRouter
    )
    session = fixed.session("s", "a", delivery="multirate") | {"layers": [0.8] * 4}
    scenario = faircast.Scenario(links=[fixed.link("s", "a", 2)], sessions=[session], duration="8s")
    (receiver,) = simulate(scenario, protocol=protocol).summary["phases"][0]["receivers"]
    assert receiver["layer_switches"] == 7
    # It gets 1.2 on average. The optimum of 2 lies between two layers, 1.6, and three.
    assert receiver["error"] == pytest.approx(-0.4, abs=0.01)
    assert receiver["error_beyond_rounding"] == pytest.approx(-0.2, abs=0.01)
