"""The size of a link's token bucket and queue, which both engines share."""

import math

from hostapps.units import bytes_per_s
from topologies.entries.link import Link

_BURST_S = 0.004
"""Credit for a late kernel timer, without which a busy link falls short of its rate."""
_QUEUE_S = 0.1
_MIN_QUEUE_PACKETS = 32


def burst_bytes(capacity_mbps: float, frame_bytes: int) -> int:
    return max(frame_bytes, math.ceil(bytes_per_s(capacity_mbps) * _BURST_S))


def queue_packets(link: Link, frame_bytes: int) -> int:
    """The link's own limit, or else 100 ms of full frames at its first capacity."""
    if link.queue_packets is not None:
        return link.queue_packets
    frames = bytes_per_s(link.capacity_mbps) * _QUEUE_S / frame_bytes
    return max(_MIN_QUEUE_PACKETS, math.ceil(frames))
