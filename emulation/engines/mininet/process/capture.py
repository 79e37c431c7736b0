"""The process that writes a link's frames to a pcap file, for `faircast run --pcap`.

Each end of the link has a `Ring`, a buffer that the kernel fills with the IPv4 frames that arrive
there. So a frame is recorded after the link's queue and delay, and a dropped one is not recorded.

Time stamps start from the wall clock's time, and go on at the pace of the scenario's own time.
"""

import struct
from collections.abc import Sequence
from multiprocessing.connection import Connection
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from emulation.engines.mininet.linux import NetworkNamespace
from emulation.errors import RunError
from hostapps.sockets.ring import Ring

_FILE_HEADER = struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
"""pcap's magic number for µs, version 2.4, two unused fields, the snap length, and Ethernet."""
_RECORD_HEADER = struct.Struct("=4I")
"""Seconds, microseconds, the length saved, and the length on the wire."""
_RING_SLOTS = 4096
"""How many frames a ring holds. If more arrive between two writes, the capture misses them."""
_WRITE_EVERY_S = 0.02
"""Seldom enough to cost little. The ring then keeps up with about 200,000 frames a second."""


def run_capture(
    ends: Sequence[tuple[NetworkNamespace, str]],
    largest_frame_bytes: int,
    path: Path,
    origin_s: float,
    slowdown: float,
    supervisor: Connection,
) -> None:
    """Capture at `ends`, each a node's namespace and interface, until the supervisor says `stop`.

    The supervisor is the run's main process. It is sent `opened` once the capture has begun, and at
    the end `captured`, with the number of frames that were missed because a ring was full.
    `origin_s` is the wall-clock time from which all the run's captures slow their stamps down.
    """
    rings = []
    for namespace, interface in ends:
        with namespace.entered():
            rings.append(Ring(largest_frame_bytes, _RING_SLOTS, interface=interface))
    try:
        with path.open("wb") as file:
            _record(rings, file, origin_s, slowdown, supervisor)
    except OSError as error:
        raise RunError(f"the capture to {path} failed: {error.strerror}") from None
    supervisor.send(("captured", sum(ring.dropped() for ring in rings)))


def _record(
    rings: Sequence[Ring], file: BinaryIO, origin_s: float, slowdown: float, supervisor: Connection
) -> None:
    file.write(_FILE_HEADER)
    supervisor.send(("opened",))
    stopping = False
    while not stopping:
        stopping = supervisor.poll(_WRITE_EVERY_S)
        frames = [frame for ring in rings for frame in ring.take(_RING_SLOTS)]
        records = []
        for frame, _, wall_s in sorted(frames, key=itemgetter(2)):  # By time of arrival.
            time_s = origin_s + (wall_s - origin_s) / slowdown
            stamp = divmod(round(time_s * 1e6), 1_000_000)
            records += [_RECORD_HEADER.pack(*stamp, len(frame), len(frame)), frame]
        file.write(b"".join(records))  # One write, so that a killed run leaves whole records.
        file.flush()
