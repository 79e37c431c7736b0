"""The link that `sim` and the delay line share, with literal times."""

import math
from itertools import groupby, pairwise
from random import Random

import numpy as np
import pytest

from emulation.engines.links.direction import Direction
from emulation.engines.links.queue import Queue
from emulation.engines.links.shaping import queue_packets
from hostapps.agent import LinkCounters
from topologies import Link

FRAME = 1250
"""Bytes, which take 10 ms at 1 Mbit/s."""


def direction(**keys):
    link = Link(between=("a", "b"), **{"capacity": 1, **keys})
    return Direction(link, Queue(("a", "b"), link, FRAME, Random(1)), Random(2))


def offer(link, gap_s, until_s, is_ect=False):
    """For each frame: when it was offered, when it arrived or None, and whether it was marked."""
    times_s = np.arange(0, until_s, gap_s).tolist()
    return [(t, link.transmit(FRAME, t, is_ect), link.queue.has_marked) for t in times_s]


def test_a_link_passes_its_burst_then_paces_then_drops():
    link = direction(queue=2, delay="5ms")
    arrivals = [link.transmit(FRAME, 0.0) for _ in range(5)]
    assert arrivals == [0.005, 0.005, pytest.approx(0.015), pytest.approx(0.025), None]
    assert link.queue.sample(0.015)[1:] == (LinkCounters(3750, 1250, 1), 3)


@pytest.mark.parametrize(("queue", "packets"), [("300ms", 30), ("1ms", 1), (7, 7), (None, 32)])
def test_a_queue_may_be_a_time(queue, packets):
    assert queue_packets(Link(between=("a", "b"), capacity=1, queue=queue), FRAME) == packets


@pytest.mark.parametrize(("burst", "mean_run"), [(None, 1 / 0.9), (1, 1), (4, 4)])
def test_loss_keeps_its_share_whatever_its_bursts(burst, mean_run):
    lost = [a is None for _, a, _ in offer(direction(loss="10%", loss_burst=burst), 1, 400_000)]
    runs = [len(list(run)) for is_lost, run in groupby(lost) if is_lost]
    assert (np.mean(lost), np.mean(runs)) == pytest.approx((0.1, mean_run), rel=0.05)


def test_jitter_is_uniform_and_never_reorders():
    keys = {"delay": "20ms", "jitter": "8ms", "capacity": 100}
    delays_ms = [1e3 * (a - t) for t, a, _ in offer(direction(**keys), 0.1, 2000)]
    assert np.percentile(delays_ms, [0, 25, 50, 100]) == pytest.approx([12, 16, 20, 28], abs=0.2)
    arrivals_s = [a for _, a, _ in offer(direction(**keys), 0.001, 2)]
    assert arrivals_s == sorted(arrivals_s)


def test_a_shorter_delay_lets_no_frame_overtake():
    link = direction(delay="50ms", capacity=100)
    first_s = link.transmit(FRAME, 0.0)
    link.set_propagation(Link(between=("a", "b"), capacity=100, delay="1ms"))
    assert [link.transmit(FRAME, t) for t in (0.01, 0.1)] == pytest.approx([first_s, 0.101])


def test_a_trace_repeats_and_holds_its_queue_through_an_outage():
    steps = [["0s", 2], ["1s", 0], ["2s", 0.5]]
    link = direction(trace={"period": "3s", "steps": steps}, queue=10_000)
    link.queue.start_trace(0.0)
    arrivals_s = [a for _, a, _ in offer(link, 0.004, 6)]
    assert None not in arrivals_s
    assert np.histogram(arrivals_s, np.arange(7))[0] == pytest.approx([200, 0, 50] * 2, abs=1)


def test_codel_waits_an_interval_and_then_signals_by_its_control_law():
    link = direction(aqm="codel", ecn=True, capacity=100, queue=100_000)
    frames = offer(link, 0.00009, 1, is_ect=True)
    first_above_s = next(a for t, a, _ in frames if a - t >= 0.005)
    marks_s = [a for _, a, is_marked in frames if is_marked]
    assert marks_s[0] == pytest.approx(first_above_s + 0.1, abs=0.0002)
    gaps_s = [later - earlier for earlier, later in pairwise(marks_s[:9])]
    assert gaps_s == pytest.approx([0.1 / math.sqrt(count) for count in range(1, 9)], abs=0.0002)
    assert link.queue.counters(9).dropped_packets == 0


@pytest.mark.parametrize("aqm", ["red", "codel"])
def test_aqm_leaves_a_link_with_room_alone_and_holds_down_an_overloaded_ones_queue(aqm):
    keys = {"aqm": aqm, "capacity": 10, "queue": "500ms"}
    assert all(a == t for t, a, _ in offer(direction(**keys), 0.0011, 10))
    late = offer(direction(**keys), 1 / 1050, 60)[-20_000:]
    waits_s = [a - t for t, a, _ in late if a is not None]
    assert len(waits_s) / len(late) == pytest.approx(1 / 1.05, abs=0.003)
    # RED drops about 2p, so it needs p = 2.4%: a quarter of the way from 42 to 125 ms.
    assert np.mean(waits_s) == pytest.approx({"red": 0.062, "codel": 0.015}[aqm], abs=0.01)


@pytest.mark.parametrize("aqm", ["red", "codel"])
@pytest.mark.parametrize(("ecn", "is_ect"), [(True, True), (True, False), (False, True)])
def test_only_an_ecn_capable_frame_on_a_link_with_ecn_is_marked(aqm, ecn, is_ect):
    frames = offer(direction(aqm=aqm, ecn=ecn, capacity=10, queue="500ms"), 1 / 1020, 5, is_ect)
    is_marked, is_dropped = any(m for *_, m in frames), any(a is None for _, a, _ in frames)
    assert (is_marked, is_dropped) == ((True, False) if ecn and is_ect else (False, True))
