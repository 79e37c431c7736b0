"""Delay and loss in user space, for kernels without netem. One process serves every link.

Waking up costs far more than moving a frame. The kernel puts arriving frames in a ring with
their time of arrival, so under load the line need not wake for them: it wakes at most once a
tick, collects what has come, and sends what is due.
"""

import heapq
import os
import select
import socket
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from random import Random
from typing import NamedTuple

from emulation.engines.mininet import linux
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.process.workers import processor_times_s
from emulation.engines.mininet.verdict import Health
from hostapps.sockets.loop import GRACE_S, Lag, WallClock
from hostapps.sockets.ring import Ring
from hostapps.sockets.sender import Sender, open_link_socket

_TICK_S, _HEAVY_TICK_S = 0.00035, 0.0008
_EARLY_TICKS = 0.57
"""A frame due this soon goes now, so that errors lie on both sides of zero and do not add up."""
_WAKING_S = 0.00008
_LONGEST_UNWATCHED_S = 0.01
_REPORT_S = 0.1
_SLICE_S = 0.0003
_RING_BYTES = 16 << 20
_BATCH = 512


class _Direction(NamedTuple):
    delay_s: float
    loss: float
    draw: Callable[[], float]
    exit: Sender


def _directions(layout: Layout) -> dict[int, _Direction]:
    """By the index of the interface on which a direction's frames arrive."""
    seed = layout.deployment.scenario.seed
    return {
        socket.if_nametoindex(near.middle): _Direction(
            cable.link.delay_s,
            cable.link.loss,
            Random(f"{seed}/{near.middle}").random,
            Sender(partial(open_link_socket, far.middle)),
        )
        for cable in layout.cables
        if cable.impaired
        for near, far in cable.directions()
    }


def run_delay_line(layout: Layout, supervisor: Connection, *, report: bool = True) -> None:
    os.setsid()  # Where the kernel shares processors by session, this is not one node among many.
    linux.wake_promptly(_SLICE_S)
    slots = _RING_BYTES >> layout.largest_frame_bytes.bit_length()
    ring = Ring(layout.largest_frame_bytes, slots)  # First, as `select` needs a low descriptor.
    directions = _directions(layout)
    # How long the ring can be left alone.
    unwatched_s = min(_LONGEST_UNWATCHED_S, *(way.delay_s for way in directions.values()))
    clock, push, pop = time.monotonic, heapq.heappush, heapq.heappop
    in_flight: list[tuple[float, int, bytes, Sender]] = []
    tick_s = _HEAVY_TICK_S if layout.workload.is_heavy else _TICK_S
    lag, wall_clock = Lag(), WallClock()
    arrived = sent = 0
    late_s = report_s = 0.0
    supervisor.send(("opened",))
    while True:
        woke_s = clock()
        lead_s = wall_clock.lead_s()
        frames = ring.take(_BATCH)
        for frame, interface, wall_s in frames:
            if direction := directions.get(interface):
                delay_s, loss, draw, way_out = direction
                if not loss or draw() >= loss:
                    arrived += 1
                    push(in_flight, (wall_s - lead_s + delay_s, arrived, frame, way_out))

        now = clock()
        if in_flight and now - in_flight[0][0] > GRACE_S:
            lag.note(in_flight[0][0], now)
        horizon_s = now + _EARLY_TICKS * tick_s
        while in_flight and in_flight[0][0] <= horizon_s:
            due_s, _, frame, way_out = pop(in_flight)
            late_s += clock() - due_s
            sent += 1
            way_out.send(frame)

        if report and now >= report_s:
            report_s = now + _REPORT_S
            dropped = ring.dropped() + sum(way.exit.dropped for way in directions.values())
            health = Health(lag.behind_s, sent, dropped, *processor_times_s(), late_s)
            supervisor.send(("health", now, tuple(health)))

        if len(frames) == _BATCH:
            continue
        due_s = in_flight[0][0] - _WAKING_S if in_flight else now + _REPORT_S
        next_tick_s = woke_s + tick_s
        if due_s <= woke_s + max(unwatched_s, tick_s):  # Nothing that comes can be due sooner.
            if (wait_s := max(due_s, next_tick_s) - clock()) > 0:
                time.sleep(wait_s)
        else:
            if frames and (wait_s := max(next_tick_s, woke_s + unwatched_s / 2) - clock()) > 0:
                time.sleep(wait_s)
            select.select((ring,), (), (), max(0.0, min(due_s - clock(), _REPORT_S)))
