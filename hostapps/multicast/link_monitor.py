"""What arrives at one of a router's links, and what the link can give.

A router sees only its sessions' packets, but the counters of a link's queue cover all traffic. So
between two samples:

    arrivals      = bytes sent + growth of the backlog + packets dropped × frame size
    cross traffic = arrivals - data - control packets - filler

Cross traffic and control traffic are smoothed by an exponentially weighted moving average (EWMA).
The capacity comes from `capacity.py`, whose trials this module starts. `shedding.py` has the rule
for dropping data ahead of a long queue.
"""

import math

from hostapps import wire
from hostapps.agent import Address, LinkCounters, RouterConfig, RouterIO
from hostapps.multicast.capacity import CapacityEstimator
from hostapps.multicast.shedding import Shedder
from hostapps.units import bytes_per_s, mbps

_EWMA_S = 0.5
"""The EWMA's time constant. A longer one is steadier, but notices new cross traffic later."""
_EWMA_FRAMES = 50
"""On a slow link it spans this many frames instead, so that one frame hardly moves the average."""
_DRAIN_S = 1.0
"""The time in which a long queue should drain. A shorter one cuts the sessions' rates deeper."""
_DRAIN_RESPONSES = 2
"""A queue drained over two of a controller's response times has a damping ratio of 0.7."""
_MAX_DRAIN_SHARE = 0.1
"""Draining takes at most this share of the link, so that a full queue does not starve the data."""
_TOLERATED_TRIAL_BACKLOGS = 1.5
"""Only the queue beyond this many times a trial's backlog is drained, so that a trial's own filler
does not lower the sessions' rates."""
_CUSUM_EXPECTED_SHARE = 0.95
"""A backlogged link that sends this share of the estimate is not slow: the rest is slack."""
_CUSUM_THRESHOLD_S = 0.01
_CUSUM_THRESHOLD_FRAMES = 2
"""A shortfall beyond the sum of both starts a trial. Less may be timer jitter, or come from
counters that move by whole frames."""
_BUSY_SHARE = 0.7
"""From this share of `available_mbps` on, it matters whether the link has become faster."""


class LinkMonitor:
    """Measures the load on one of a router's links: `router.links[port]`.

    Call `sample(now)` at the protocol's own pace, from about 10 ms up, then read the attributes and
    properties. On a shared link they cover both directions.

    Attributes:
        interval_s: The time between the last two samples.
        data_mbps: Stream data that arrived for the link in that interval, even if it was then shed
            or dropped.
        inbound_data_mbps: The part of `data_mbps` that the neighbour sent; 0 unless the link is
            shared.
        control_mbps: Control packets, smoothed.
        backlog_bytes: The queue at the last sample.
        frame_bytes: The size of a data packet.
        other_bytes: The running total of cross traffic. It dips where packets that the router has
            counted have not yet reached the queue.
        data_bytes: Stream data that the router has sent on the link since the last sample.
        control_bytes: Control packets since the last sample.
    """

    def __init__(self, io: RouterIO, config: RouterConfig, port: Address) -> None:
        self.interval_s = 0.0
        self.data_mbps = 0.0
        self.inbound_data_mbps = 0.0
        self.control_mbps = 0.0
        self.backlog_bytes = 0
        self.frame_bytes = config.frame_bytes
        self.other_bytes = 0
        self.data_bytes = 0
        self.control_bytes = 0
        self._io = io
        self._port = port
        self._config = config
        self._inbound_data_bytes = 0
        self._filler_bytes = 0
        self._shedder = Shedder(config.frame_bytes)
        self._other_mbps = 0.0
        self._mean_data_mbps = 0.0
        self._shortfall_s = 0.0
        self._last_sample: tuple[float, LinkCounters] | None = None
        self._estimator = CapacityEstimator(
            io, port, config.ports[port].capacity_mbps, config.frame_bytes, self._send_filler
        )

    @property
    def capacity_mbps(self) -> float:
        """The configured capacity, or the measured one once that differs."""
        return self._estimator.capacity_mbps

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
        return self._available_mbps(_DRAIN_S)

    def available_mbps_for(self, response_s: float) -> float:
        """`available_mbps` for a controller that takes `response_s` to correct an error of rate.

        A queue integrates that error. Draining it faster than the controller can follow would make
        the rates oscillate, so a slow controller is given more time.
        """
        return self._available_mbps(max(_DRAIN_S, _DRAIN_RESPONSES * response_s))

    def _available_mbps(self, drain_s: float) -> float:
        free_mbps = self.capacity_mbps - self.cross_mbps
        tolerated_bytes = _TOLERATED_TRIAL_BACKLOGS * self._estimator.trial_backlog_bytes
        excess_bytes = max(0.0, self.backlog_bytes - tolerated_bytes)
        drain_mbps = min(mbps(excess_bytes, drain_s), _MAX_DRAIN_SHARE * free_mbps)
        remaining_mbps = free_mbps - self.control_mbps - drain_mbps
        return max(0.0, min(self._config.utilization * free_mbps, remaining_mbps))

    def count_inbound(self, is_data: bool, frame_bytes: int) -> None:
        """Count a packet that the neighbour sent over a shared link. `MulticastRouter` calls it.

        A full-size frame that is not data is taken for the neighbour's filler.
        """
        if is_data:
            self._inbound_data_bytes += frame_bytes
        elif frame_bytes == self._config.frame_bytes:
            self._filler_bytes += frame_bytes
        else:
            self.control_bytes += frame_bytes

    def sheds(self, packet: bytes | bytearray, now: float) -> bool:
        """Whether to drop a data packet, because the link is overloaded and its queue is long.

        A protocol that wants a short queue asks once for each data packet, before it sends that.
        A packet that is shed counts in `data_mbps`, in `shed_packets`, and in its receivers' loss.
        """
        if not self._shedder.sheds(packet, now):
            return False
        self._io.shed(self._port, packet)
        return True

    def sample(self, now: float, *, is_limiting: bool = False, yields: bool = False) -> None:
        """Update the attributes from the interval since the last call, by one reading of the queue.

        The first call only opens an interval. Later ones may start a trial of the capacity.

        Args:
            now: The time.
            is_limiting: Whether some session would take more if the link had more. The capacity
                is then tried often, however little data the link carries. A layered session can
                be limited by a link that it leaves idle, if not even its base layer fits.
            yields: Whether the sessions take only what cross traffic leaves. `sheds` then makes
                room for that traffic too. Leave it off for a protocol that competes with TCP.
        """
        if self._last_sample and now <= self._last_sample[0]:
            return
        counters = self._io.link_counters(self._port)
        last, self._last_sample = self._last_sample, (now, counters)
        if last:
            self._measure(now - last[0], last[1], counters)
        self.data_bytes = self.control_bytes = self._inbound_data_bytes = self._filler_bytes = 0
        if last:
            drained_mbps = mbps(counters.sent_bytes - last[1].sent_bytes, self.interval_s)
            ceded_mbps = self.cross_mbps if yields else 0.0
            self._shedder.update(
                self.backlog_bytes, drained_mbps, self.capacity_mbps, ceded_mbps, now
            )
            self._estimator.start_trial_if_needed(
                now,
                is_busy=self._mean_data_mbps > _BUSY_SHARE * self.available_mbps,
                is_limiting=is_limiting,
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
        self.data_mbps = mbps(data_bytes + self._shedder.shed_bytes, interval_s)
        self.inbound_data_mbps = mbps(self._inbound_data_bytes, interval_s)
        frames_s = _EWMA_FRAMES * frame_bytes / bytes_per_s(self.capacity_mbps)
        gain = -math.expm1(-interval_s / max(_EWMA_S, frames_s))
        self.control_mbps += gain * (mbps(self.control_bytes, interval_s) - self.control_mbps)
        self._mean_data_mbps += gain * (self.data_mbps - self._mean_data_mbps)
        self._other_mbps += gain * (mbps(other_bytes, interval_s) - self._other_mbps)

    def _seems_slower(self, before: LinkCounters, after: LinkCounters) -> bool:
        """Whether a standing queue has drained well below the estimated capacity.

        This is a cumulative sum (CUSUM) test. It adds up the sending time by which the link falls
        short of the estimate, less some slack, never lets the sum go below 0, and compares it with
        a threshold.
        """
        if self._estimator.in_trial or not (before.backlog_bytes and after.backlog_bytes):
            self._shortfall_s = 0.0
            return False
        capacity_bytes_per_s = bytes_per_s(self.capacity_mbps)
        sending_s = (after.sent_bytes - before.sent_bytes) / capacity_bytes_per_s
        behind_s = _CUSUM_EXPECTED_SHARE * self.interval_s - sending_s
        self._shortfall_s = max(0.0, self._shortfall_s + behind_s)
        frames_s = _CUSUM_THRESHOLD_FRAMES * self._config.frame_bytes / capacity_bytes_per_s
        return self._shortfall_s > _CUSUM_THRESHOLD_S + frames_s

    def _send_filler(self) -> None:
        """Send one frame that goes no further than the neighbour: session 0, TTL 1."""
        config = self._config
        payload = wire.padding_payload(wire.Kind.PROBE, config.frame_bytes)
        self._filler_bytes += config.frame_bytes
        packet = wire.build_packet(config.address, wire.group_address(0), payload, 1, wire.NOT_ECT)
        self._io.forward(self._port, packet)
