"""The memory that the delay line shares with the other processes of a run.

The *delay line* (`process.delay_line`) emulates some links' queues in place of the kernel. It
writes their counters here, for routers and the supervisor to read. The supervisor writes `zero_s`
here, from which the delay line times the scenario's events and traces.

    | zero_s | the first queue's counters | the second queue's | ...
"""

import math
import mmap
import struct
from collections.abc import Sequence

from emulation.engines.interface import LinkSample
from hostapps.agent import LinkCounters
from topologies.routing.routes import Channel

_ZERO_TIME = struct.Struct("d")
_COUNTERS = struct.Struct("4Q")  # Bytes sent, bytes waiting, packets dropped, packets sent.


class LineMemory:
    """The shared memory for these channels' queues. Make it before forking, so all inherit it."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._offsets = {c: _ZERO_TIME.size + n * _COUNTERS.size for n, c in enumerate(channels)}
        self._memory = mmap.mmap(-1, _ZERO_TIME.size + len(channels) * _COUNTERS.size)
        self.zero_s = math.inf

    @property
    def zero_s(self) -> float:
        """The reading of the run's `Clock` at its time 0; infinite until that is known."""
        return float(_ZERO_TIME.unpack_from(self._memory)[0])

    @zero_s.setter
    def zero_s(self, time_s: float) -> None:
        self._memory[: _ZERO_TIME.size] = _ZERO_TIME.pack(time_s)

    def write(self, sample: LinkSample) -> None:
        # Not `pack_into`: it first zeroes the bytes, and another process could read those zeros.
        offset = self._offsets[sample.channel]
        packed = _COUNTERS.pack(*sample.counters, sample.sent_packets)
        self._memory[offset : offset + _COUNTERS.size] = packed

    def sample(self, channel: Channel) -> LinkSample:
        """A queue's counters. No lock keeps a write out, so they are read until two reads agree."""
        offset, before = self._offsets[channel], None
        while (values := _COUNTERS.unpack_from(self._memory, offset)) != before:
            before = values
        return LinkSample(channel, LinkCounters(*values[:3]), values[3])

    def counters(self, channel: Channel) -> LinkCounters:
        return self.sample(channel).counters
