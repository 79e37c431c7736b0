"""The delay line: emulates, for all links, the effects that the kernel lacks.

Those are delay, jitter and loss on a kernel without netem; and on any kernel, the queues of
`Layout.line_queues`, such as those with AQM or a trace.

    middle interface ──► ring ──► `Direction` ──► the `Lane`'s frames ──► the link's other interface

The kernel puts each arriving frame in a ring of shared memory, with its time of arrival. The same
code as in `sim` computes from that time when the frame is due, however late it is read.

Waking up costs far more than moving a frame. So under load this process wakes at most once a *tick*
(`_TICK_S`), reads all that has come, and sends all that is due. It reports how late it was to
`verdict`.

Most of the time goes to the kernel, which delivers or routes a frame within the call that sends it.
So in a run with much unicast the first process starts others, and each serves a *share* of the
links, with a ring of its own. `workload` plans the shares.
"""

import gc
import heapq
import math
import os
import select
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection

from emulation.engines.links.direction import Direction
from emulation.engines.mininet import linux
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.line_memory import LineMemory
from emulation.engines.mininet.process.line_links import LineLinks
from emulation.engines.mininet.process.workers import Worker, processor_times_s
from emulation.engines.mininet.verdict import ProcessStats
from hostapps.multicast.patch import TOS, mark
from hostapps.sockets.clock import Clock
from hostapps.sockets.loop import GRACE_S, Lag
from hostapps.sockets.ring import Instruction, Ring
from hostapps.sockets.socket_pool import LOST_IN_NETWORK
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
"""A sleep overshoots by about this much real time, so it is made that much shorter."""
_MAX_POLL_INTERVAL_S = 0.01
"""The ring is read at least this often in real time, so that it does not fill."""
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
    others = []
    for share in range(1, layout.workload.line_processes):
        make = partial(LineLinks, share=share)
        work = partial(_serve, layout, memory, has_netem, is_run, make, [])
        others.append(Worker("the delay line", work, keep_open={0, 1, 2}))
    _serve(layout, memory, has_netem, is_run, make_links, others, supervisor)


def _serve(
    layout: Layout,
    memory: LineMemory,
    has_netem: bool,
    is_run: bool,
    make_links: Callable[..., LineLinks],
    others: list[Worker],
    parent: Connection,
) -> None:
    """Serve one share of the links, and pass on the reports of the `others`."""
    # Where the kernel divides the processors among Unix sessions, start one for this process.
    os.setsid()
    linux.wake_promptly(_SLICE_S)
    gc.disable()  # Frames make no cycles, and each collection would look at all those in flight.
    slots = _RING_BYTES >> layout.largest_frame_bytes.bit_length()
    ring = Ring(layout.largest_frame_bytes, slots)  # First, as `select` needs a low descriptor.
    links = make_links(layout, memory, has_netem, has_events=is_run)
    if layout.workload.line_processes > 1:
        ring.attach_filter(_share_filter(links.share, layout.workload.line_processes))
    run_clock = Clock(slowdown := layout.slowdown)
    # A frame is due at least the shortest delay after it arrives, so reads may be that far apart.
    poll_interval_s = min(_MAX_POLL_INTERVAL_S / slowdown, links.min_delay_s)
    max_sleep_s = _COUNTERS_INTERVAL_S if links.queues else _REPORT_INTERVAL_S
    lanes, clock = links.by_interface, run_clock.now
    heads: list[tuple[float, int]] = []  # A heap of when each busy lane's first frame is due.
    tick_s = _HEAVY_TICK_S if layout.workload.is_heavy else _TICK_S
    lag = Lag()
    sent = unsent = 0
    late_s = next_report_s = next_change_s = 0.0
    for other in others:
        other.receive()
    parent.send(("opened",))
    while True:
        # Read the frames that have arrived.
        woke_s = clock()
        offset_s = run_clock.wall_offset_s()
        frames = ring.take(_MAX_FRAMES_PER_READ)
        for frame, interface, wall_s in frames:
            if (lane := lanes.get(interface)) is None:
                continue
            delay_s, in_flight = lane.constant_delay_s, lane.in_flight
            arrived_s = (wall_s - offset_s) / slowdown
            if delay_s is not None:
                due_s = arrived_s + delay_s
            else:
                if arrived_s >= next_change_s:
                    next_change_s = links.advance(arrived_s)
                if (passed := _transmit(lane.direction, frame, arrived_s)) is None:
                    continue
                due_s, frame = passed
            if not in_flight:
                heapq.heappush(heads, (due_s, interface))
            in_flight.append((due_s, frame))

        # Send those that are due.
        now = clock()
        links.publish_counters(now)
        if heads and now - heads[0][0] > GRACE_S:
            lag.record(heads[0][0], now)
        horizon_s, count = now + _EARLY_TICKS * tick_s, 0
        while heads and heads[0][0] <= horizon_s:
            interface = heapq.heappop(heads)[1]
            in_flight, send = lanes[interface].in_flight, lanes[interface].send
            while in_flight and in_flight[0][0] <= horizon_s:
                due_s, frame = in_flight.popleft()
                late_s += now - due_s
                count += 1
                try:
                    send(frame)
                except OSError as error:
                    unsent += error.errno not in LOST_IN_NETWORK
            if in_flight:
                heapq.heappush(heads, (in_flight[0][0], interface))
        sent += count
        late_s += count * (clock() - now) / 2  # On average, a frame left halfway through that loop.

        if is_run and now >= next_report_s:
            next_report_s = now + _REPORT_INTERVAL_S
            dropped = ring.dropped() + unsent
            stats = ProcessStats(lag.behind_s, sent, dropped, *processor_times_s(), late_s)
            parent.send(("stats", now, tuple(stats), links.share))
            for other in others:
                while other.connection.poll():
                    parent.send(other.receive())

        # Sleep, unless the ring holds more.
        if len(frames) == _MAX_FRAMES_PER_READ:
            continue
        due_s = heads[0][0] - _WAKE_LATENCY_S / slowdown if heads else math.inf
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


def _share_filter(share: int, count: int) -> list[Instruction]:
    """Classic BPF that accepts the frames of a share: see `Layout.middle_index`."""
    return [
        (0x20, 0, 0, 0xFFFFF008),  # Load the interface's index: SKF_AD_OFF + SKF_AD_IFINDEX.
        (0x94, 0, 0, count),  # Take its remainder.
        (0x15, 0, 1, share),  # Skip one instruction unless that is the share.
        (0x06, 0, 0, 0xFFFF),  # Accept the whole frame.
        (0x06, 0, 0, 0),  # Refuse.
    ]


def _transmit(direction: Direction, frame: bytes, now: float) -> tuple[float, bytes] | None:
    """When a frame is due, and the frame with any ECN mark; None if it is dropped or lost."""
    queue = direction.queue
    is_ect = queue is not None and frame[_ECN_AT] & ECN_MASK != 0
    if (due_s := direction.transmit(len(frame), now, is_ect)) is None:
        return None
    if is_ect and queue and queue.has_marked:
        mark(packet := bytearray(frame[ETHERNET_BYTES:]))
        return due_s, frame[:ETHERNET_BYTES] + packet
    return due_s, frame
