"""The memory that the delay line shares with the other processes of a run.

The delay line keeps some links' queues. Routers and the supervisor read those queues' counters
here, and those of all other queues from the kernel. The supervisor writes the clock's time at time
0 here.
"""

import math
import mmap
import struct
from collections.abc import Sequence

from emulation.engines.interface import LinkSample
from hostapps.agent import LinkCounters
from topologies.routing.routes import Channel

_ZERO = struct.Struct("d")
_COUNTERS = struct.Struct("4Q")  # The fields of `LinkCounters`, then the packets sent.


class LineMemory:
    """Made before the processes are forked, so that all of them have it."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._offsets = {c: _ZERO.size + n * _COUNTERS.size for n, c in enumerate(channels)}
        self._memory = mmap.mmap(-1, _ZERO.size + len(channels) * _COUNTERS.size)
        self.zero_s = math.inf

    @property
    def zero_s(self) -> float:
        """The clock's time at the run's time 0; infinite until that is known."""
        return float(_ZERO.unpack_from(self._memory)[0])

    @zero_s.setter
    def zero_s(self, time_s: float) -> None:
        self._memory[: _ZERO.size] = _ZERO.pack(time_s)

    def write(self, sample: LinkSample) -> None:
        # `pack_into` would first clear the bytes, and a reader could see that.
        offset = self._offsets[sample.channel]
        packed = _COUNTERS.pack(*sample.counters, sample.sent_packets)
        self._memory[offset : offset + _COUNTERS.size] = packed

    def sample(self, channel: Channel) -> LinkSample:
        """A queue's counters. They are read until two readings agree, as there is no lock."""
        offset, before = self._offsets[channel], None
        while (values := _COUNTERS.unpack_from(self._memory, offset)) != before:
            before = values
        return LinkSample(channel, LinkCounters(*values[:3]), values[3])

    def counters(self, channel: Channel) -> LinkCounters:
        return self.sample(channel).counters
