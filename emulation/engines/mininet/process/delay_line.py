"""The delay line: one process that emulates, for all links, the effects that the kernel lacks.

Those are delay, jitter and loss on a kernel without netem; and on any kernel, the queues of
`Layout.line_queues`, such as those with AQM or a trace.

    middle interface ──► ring ──► `Direction` ──► heap, by due time ──► the link's other interface

The kernel puts each arriving frame in a ring of shared memory, with its time of arrival. The same
code as in `sim` computes from that time when the frame is due, however late it is read.

Waking up costs far more than moving a frame. So under load this process wakes at most once a *tick*
(`_TICK_S`), reads all that has come, and sends all that is due. It reports how late it was to
`verdict`.
"""

import heapq
import math
import os
import select
from collections.abc import Callable
from multiprocessing.connection import Connection

from emulation.engines.mininet import linux
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.line_memory import LineMemory
from emulation.engines.mininet.process.line_links import LineLinks
from emulation.engines.mininet.process.workers import processor_times_s
from emulation.engines.mininet.verdict import ProcessStats
from hostapps.multicast.patch import TOS, mark
from hostapps.sockets.clock import Clock
from hostapps.sockets.loop import GRACE_S, Lag
from hostapps.sockets.ring import Ring
from hostapps.sockets.socket_pool import SocketPool
from hostapps.wire import ECN_MASK, ETHERNET_BYTES

_TICK_S = 0.00035
"""The least time between two wake-ups. A frame leaves up to about half of it early or late."""
_HEAVY_TICK_S = 0.0008
"""The tick of a run with many nodes or packets: less exact, but it leaves the nodes more time."""
_EARLY_TICKS = 0.57
"""A frame that is due within this many ticks is sent now.

With about half a tick, errors lie on both sides of zero and do not add up along a route.
"""
_WAKE_LATENCY_S = 0.00008
"""A sleep overshoots by about this much, so it is made that much shorter."""
_MAX_POLL_INTERVAL_S = 0.01
"""However long the links' delays are, the ring is read this often, so that it does not fill."""
_REPORT_INTERVAL_S = 0.1
"""How often the statistics go to the supervisor: as often as most runs are sampled."""
_COUNTERS_INTERVAL_S = 0.001
"""How old a queue's counters may be. Routers time a link over 0.1 s, and want it right to 1%."""
_ECN_AT = ETHERNET_BYTES + TOS
_SLICE_S = 0.0003
"""A shorter time slice than the nodes', so that the scheduler runs this process before them."""
_RING_BYTES = 16 << 20
"""Room for 8,192 frames of the usual MTU, to ride out a stall of this process."""
_MAX_FRAMES_PER_READ = 512
"""Bounds the reading, so that a flood of arrivals cannot hold up the frames that are due."""


def run_delay_line(
    layout: Layout,
    memory: LineMemory,
    has_netem: bool,
    supervisor: Connection,
    *,
    is_run: bool = True,
    make_links: Callable[..., LineLinks] = LineLinks,
) -> None:
    """Serve the links until killed. In a run, apply its events and send the supervisor `stats`."""
    # Where the kernel divides the processors among Unix sessions, start one for this process.
    os.setsid()
    linux.wake_promptly(_SLICE_S)
    slots = _RING_BYTES >> layout.largest_frame_bytes.bit_length()
    ring = Ring(layout.largest_frame_bytes, slots)  # First, as `select` needs a low descriptor.
    links = make_links(layout, memory, has_netem, has_events=is_run)
    directions = links.by_interface
    # A frame is due at least the shortest delay after it arrives, so reads may be that far apart.
    poll_interval_s = min(_MAX_POLL_INTERVAL_S, links.min_delay_s)
    max_sleep_s = _COUNTERS_INTERVAL_S if links.queues else _REPORT_INTERVAL_S
    run_clock = Clock(slowdown := layout.slowdown)
    clock, push, pop = run_clock.now, heapq.heappush, heapq.heappop
    in_flight: list[tuple[float, int, bytes, SocketPool]] = []
    tick_s = _HEAVY_TICK_S if layout.workload.is_heavy else _TICK_S
    lag = Lag()
    arrived = sent = 0
    late_s = next_report_s = next_change_s = 0.0
    supervisor.send(("opened",))
    while True:
        # Read the frames that have arrived.
        woke_s = clock()
        offset_s = run_clock.wall_offset_s()
        frames = ring.take(_MAX_FRAMES_PER_READ)
        for frame, interface, wall_s in frames:
            if served := directions.get(interface):
                direction, sender = served
                if (arrived_s := (wall_s - offset_s) / slowdown) >= next_change_s:
                    next_change_s = links.advance(arrived_s)
                queue = direction.queue
                is_ect = queue is not None and frame[_ECN_AT] & ECN_MASK != 0
                if (due_s := direction.transmit(len(frame), arrived_s, is_ect)) is not None:
                    arrived += 1
                    is_marked = is_ect and queue and queue.has_marked
                    push(
                        in_flight, (due_s, arrived, _marked(frame) if is_marked else frame, sender)
                    )

        # Send those that are due.
        now = clock()
        links.publish_counters(now)
        if in_flight and now - in_flight[0][0] > GRACE_S:
            lag.record(in_flight[0][0], now)
        horizon_s = now + _EARLY_TICKS * tick_s
        while in_flight and in_flight[0][0] <= horizon_s:
            due_s, _, frame, sender = pop(in_flight)
            late_s += clock() - due_s
            sent += 1
            sender.send(frame)

        if is_run and now >= next_report_s:
            next_report_s = now + _REPORT_INTERVAL_S
            dropped = ring.dropped() + sum(sender.dropped for _, sender in directions.values())
            stats = ProcessStats(lag.behind_s, sent, dropped, *processor_times_s(), late_s)
            supervisor.send(("stats", now, tuple(stats)))

        # Sleep, unless the ring holds more.
        if len(frames) == _MAX_FRAMES_PER_READ:
            continue
        due_s = in_flight[0][0] - _WAKE_LATENCY_S / slowdown if in_flight else math.inf
        due_s = min(due_s, now + max_sleep_s)
        next_tick_s = woke_s + tick_s
        if due_s <= woke_s + max(poll_interval_s, tick_s):
            # No new frame can be due before the next one in flight, so ignore the ring.
            run_clock.sleep_until(max(due_s, next_tick_s))
        else:
            # A new frame could be due first, so wake for it. If frames are coming, let some gather.
            if frames:
                run_clock.sleep_until(max(next_tick_s, woke_s + poll_interval_s / 2))
            select.select((ring,), (), (), run_clock.real_s_until(due_s))


def _marked(frame: bytes) -> bytes:
    mark(packet := bytearray(frame[ETHERNET_BYTES:]))
    return frame[:ETHERNET_BYTES] + packet
