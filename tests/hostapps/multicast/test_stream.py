from collections import Counter
from itertools import pairwise
from types import SimpleNamespace

import pytest

from emulation.engines.sim.clock import Clock
from hostapps import wire
from hostapps.agent import Source
from hostapps.multicast import Merger, PacedSource, Thinner, layers_within

FRAME_BYTES = 125
"""So that 1 Mbit/s is 1,000 packets a second."""


def stream(rates_mbps, layers_mbps=()):
    """The (time, IP packet) of a source that sends at each rate for a second."""
    clock, sent = Clock(), []

    def send(payload, group, ecn):
        sent.append((clock.now, wire.build_packet(1, group, payload, 64, ecn)))

    def call_at(time_s, timer):
        clock.schedule(time_s, lambda _, now: timer(now), None)

    io = SimpleNamespace(send=send, call_at=call_at)
    source = PacedSource(io, Source(1, "multirate", layers_mbps), FRAME_BYTES, lambda *_: b"")
    for second, rate_mbps in enumerate(rates_mbps):
        source.set_rate(rate_mbps, second)
        clock.run_until(second + 1)
    return sent


def layers(sent):
    counts = Counter(packet[wire.PAYLOAD_OFFSET + 1] for _, packet in sent)
    return [counts[layer] for layer in range(len(counts))]


def test_a_plain_source_follows_its_rate_with_whole_ecn_capable_frames():
    sent = stream([1, 0, 0.5])
    assert Counter(int(time_s) for time_s, _ in sent) == pytest.approx({0: 1000, 2: 500}, abs=1)
    assert {(len(p) + wire.ETHERNET_BYTES, p[1]) for _, p in sent} == {(FRAME_BYTES, wire.ECT)}


def test_a_layered_source_rounds_down_and_gives_each_layer_its_own_rate():
    assert layers(stream([1.9, 2], (0.25, 0.25, 0.5, 1))) == pytest.approx(
        [500, 500, 1000, 1000], abs=2
    )


@pytest.mark.parametrize(("rate_mbps", "count"), [(0, 0), (0.09, 0), (0.3, 3), (0.39, 3), (9, 4)])
def test_rounding_down_is_not_misled_by_floating_point(rate_mbps, count):
    assert layers_within([0.1] * 4, rate_mbps) == count


def test_thinning_by_layer_leaves_the_lowest_evenly_spaced():
    thinner = Thinner(FRAME_BYTES)
    thinner.set_layers(4)
    kept = [(t, packet) for t, packet in stream([2], (0.1,) * 20) if thinner.admits(packet, t)]
    assert layers(kept) == pytest.approx([100] * 4, abs=1)
    assert max(b - a for (a, _), (b, _) in pairwise(kept)) < 2 / 400


@pytest.mark.parametrize(
    ("limit_mbps", "kept"), [(0.37, 370), (0.999, 999), (1, 1000), (float("inf"), 1000)]
)
@pytest.mark.parametrize("clump_s", [1e-9, 0.02])
def test_thinning_to_a_rate_loses_nothing_to_clumped_arrivals(limit_mbps, kept, clump_s):
    thinner = Thinner(FRAME_BYTES)
    thinner.set_rate(limit_mbps, 0)
    admitted = [t for t, p in stream([1, 1]) if thinner.admits(p, t // clump_s * clump_s)]
    assert sum(time_s >= 1 for time_s in admitted) == pytest.approx(
        kept, abs=0.02 * kept * (clump_s > 1e-3) + 2
    )


def test_a_new_thinner_passes_nothing():
    assert not any(Thinner(FRAME_BYTES).admits(packet, t) for t, packet in stream([0.01]))


def test_a_merger_is_due_once_a_round_and_does_not_wait_for_a_silent_branch():
    merger = Merger()
    assert [merger.put(port, port, "abc") for port in "abcabc"] == [False, False, True] * 2
    assert [merger.put(port, port, "abc") for port in "ababab"] == [0, 0, 1, 0, 1, 0]
    merger.forget("c")
    assert merger.latest == {"a": "a", "b": "b"}
