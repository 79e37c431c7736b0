"""What arrives at one of a router's links, and what the link can give."""

import math

from hostapps import wire
from hostapps.agent import Address, LinkCounters, RouterConfig, RouterIO
from hostapps.multicast.capacity import CapacityGauge
from hostapps.units import bytes_per_s, mbps

_SMOOTHING_S, _SMOOTHING_FRAMES = 0.5, 50
_DRAIN_S = 1.0
_FULL_USE = 0.7
"""From this share of `available_mbps` on, it matters whether the link has become faster."""


class LinkMonitor:
    """The router counts its own packets, and the queue's counters reveal all other traffic.

    Call `sample(now)` at the protocol's own pace, from about 10 ms up, then read the attributes.
    On a shared link they cover both directions.
    """

    def __init__(self, io: RouterIO, config: RouterConfig, port: Address) -> None:
        self.interval_s = 0.0
        """The time between the last two samples."""
        self.data_mbps = 0.0
        """Stream data that arrived for the link in that interval, whether or not it fitted."""
        self.inbound_data_mbps = 0.0
        """The part of `data_mbps` that the neighbour sent; 0 unless the link is shared."""
        self.control_mbps = 0.0
        """Control packets, smoothed."""
        self.backlog_bytes = 0
        self.frame_bytes = config.frame_bytes
        self.other_bytes = 0
        """The running total behind `cross_mbps`. It dips where packets were still on their way."""
        self.data_bytes = 0
        self.control_bytes = 0
        self._io = io
        self._port = port
        self._config = config
        self._inbound_data_bytes = 0
        self._filler_bytes = 0
        self._other_mbps = 0.0
        self._mean_data_mbps = 0.0
        self._slow_s = 0.0
        self._last: tuple[float, LinkCounters] | None = None
        self._gauge = CapacityGauge(
            io, port, config.ports[port].capacity_mbps, config.frame_bytes, self._send_filler
        )

    @property
    def capacity_mbps(self) -> float:
        """The configured capacity, or the measured one once that differs."""
        return self._gauge.capacity_mbps

    @property
    def cross_mbps(self) -> float:
        """Traffic of no session, smoothed."""
        return max(0.0, self._other_mbps)

    @property
    def available_mbps(self) -> float:
        """What `data_mbps` should come to: utilization × (capacity − cross traffic).

        It is less where the rest of the link is too small for the control packets, or for
        draining a long queue within about a second.
        """
        free_mbps = self.capacity_mbps - self.cross_mbps
        queued_bytes = max(0.0, self.backlog_bytes - 1.5 * self._gauge.trial_backlog_bytes)
        drain_mbps = min(mbps(queued_bytes, _DRAIN_S), 0.1 * free_mbps)
        room_mbps = free_mbps - self.control_mbps - drain_mbps
        return max(0.0, min(self._config.utilization * free_mbps, room_mbps))

    def count_inbound(self, is_data: bool, frame_bytes: int) -> None:
        """Count a packet that the neighbour sent over a shared link."""
        if is_data:
            self._inbound_data_bytes += frame_bytes
        elif frame_bytes == self._config.frame_bytes:
            self._filler_bytes += frame_bytes
        else:
            self.control_bytes += frame_bytes

    def sample(self, now: float) -> None:
        """Close the interval since the last call. It costs one reading of the queue."""
        if self._last and now <= self._last[0]:
            return
        counters = self._io.link_counters(self._port)
        last, self._last = self._last, (now, counters)
        if last:
            self._measure(now - last[0], last[1], counters)
        self.data_bytes = self.control_bytes = self._inbound_data_bytes = self._filler_bytes = 0
        if last:
            self._gauge.consider(
                now,
                in_full_use=self._mean_data_mbps > _FULL_USE * self.available_mbps,
                seems_slower=self._seems_slower(last[1], counters),
            )

    def _measure(self, interval_s: float, before: LinkCounters, after: LinkCounters) -> None:
        frame_bytes = self._config.frame_bytes
        arrived_bytes = (
            (after.sent_bytes - before.sent_bytes)
            + (after.backlog_bytes - before.backlog_bytes)
            + (after.dropped_packets - before.dropped_packets) * frame_bytes
        )
        data_bytes = self.data_bytes + self._inbound_data_bytes
        other_bytes = arrived_bytes - data_bytes - self.control_bytes - self._filler_bytes
        self.other_bytes += other_bytes
        self.interval_s = interval_s
        self.backlog_bytes = after.backlog_bytes
        self.data_mbps = mbps(data_bytes, interval_s)
        self.inbound_data_mbps = mbps(self._inbound_data_bytes, interval_s)
        frames_s = _SMOOTHING_FRAMES * frame_bytes / bytes_per_s(self.capacity_mbps)
        gain = -math.expm1(-interval_s / max(_SMOOTHING_S, frames_s))
        self.control_mbps += gain * (mbps(self.control_bytes, interval_s) - self.control_mbps)
        self._mean_data_mbps += gain * (self.data_mbps - self._mean_data_mbps)
        self._other_mbps += gain * (mbps(other_bytes, interval_s) - self._other_mbps)

    def _seems_slower(self, before: LinkCounters, after: LinkCounters) -> bool:
        """Whether a standing queue has fallen well behind the estimated capacity."""
        if self._gauge.running or not (before.backlog_bytes and after.backlog_bytes):
            self._slow_s = 0.0
            return False
        rate = bytes_per_s(self.capacity_mbps)
        behind_s = 0.95 * self.interval_s - (after.sent_bytes - before.sent_bytes) / rate
        self._slow_s = max(0.0, self._slow_s + behind_s)
        return self._slow_s > 0.01 + 2 * self._config.frame_bytes / rate

    def _send_filler(self) -> None:
        config = self._config
        header = wire.HEADER.pack(wire.Kind.PROBE, 0, 0)
        payload = header.ljust(config.frame_bytes - wire.FRAME_OVERHEAD_BYTES, b"\0")
        self._filler_bytes += config.frame_bytes
        packet = wire.build_packet(config.address, wire.group_address(0), payload, 1, wire.NOT_ECT)
        self._io.forward(self._port, packet)
