"""Measuring delay and loss inside the stream, without the protocol's help or knowledge.

A node puts a *stamp* on some of the data frames that its agent sends, and the next node takes it
off before its own agent sees the frame:

    | Header | the protocol's bytes | padding ... | stamp |

The stamp lies over the end of the padding, so frames keep their size. It says when the frame left
the source, how many frames have been sent on this hop, and how many more were lost on earlier hops.
The far end finds the hop's loss by comparing its own count (as in RFC 6374). A frame that arrives
after a later stamp counts as lost, and is taken off again at the next stamp.

    source ──► router or relay ──► receiver
    stamps a frame   adds the hop's loss, and       records the delay
    every 40 ms      stamps its next frame to       and the loss
                     each branch

A frame that an agent leaves out to lower a branch's rate (*thinning*) is never counted as sent, so
it is not counted as lost. One that a router drops ahead of a long queue (*shedding*) is lost. A
branch that is given a third of the stream is charged with a third of the loss above it. All nodes
of a run read one clock. The time for which an agent keeps a frame to itself is not seen.
"""

import math
import struct
from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from random import Random
from typing import NamedTuple

from hostapps.agent import Address
from hostapps.wire import HEADER

_FIELDS = struct.Struct("!dQd")  # When it left the source; frames on this hop; frames lost before.
_MAGIC = b"\xfa\x1c\xa5\x7e"
"""Ends a stamp. With the checksum, random bytes are mistaken for a stamp once in 2^48 frames."""
_LAST_BYTE = _MAGIC[-1]
_STAMP_BYTES = _FIELDS.size + 2 + len(_MAGIC)
_ONES = 0xFFFF
"""The Internet checksum is a remainder modulo this."""

_STAMP_INTERVAL_S = 0.04
"""Gives about 250 delays in 10 s, which is enough for a 95th percentile."""
_MAX_FRAMES_PER_STAMP = 64
"""A fast stream is stamped more often, so that stamps still arrive when most frames are lost."""
_NEVER = 2**62
"""A count of frames that is never reached."""


class StampPlan(NamedTuple):
    """What stamping needs to know of the run. No agent sees it."""

    phase_starts_s: Sequence[float] = ()
    """When each phase starts: a stretch of the run in which the scenario changes nothing."""
    aliases: Mapping[Address, Address] = {}
    """The main address of each node that has a second one."""


class Transit(NamedTuple):
    """One measurement: a stamp's one-way delay, and the frames received and lost since the last."""

    time_s: float
    """When it arrived, from the run's time 0."""
    session: int
    delay_s: float
    frames: int
    lost_frames: float
    """Not a whole number where the stream was thinned after the loss."""


class _Outlet:
    """One session's frames to one next hop."""

    __slots__ = ("frames", "frames_at_stamp", "lost_before", "stamp_at", "stamped_s")

    def __init__(self, is_at_source: bool) -> None:
        self.frames = 0
        self.stamp_at = 1 if is_at_source else _NEVER
        """The first frame with room for a stamp gets one, once `frames` has reached this."""
        self.lost_before = 0.0
        self.frames_at_stamp = 0
        """`frames` when the source last sent a stamp or, at other nodes, when one last arrived."""
        self.stamped_s = -math.inf


class _Inlet:
    """One session's frames from one previous hop, and how things stood at its last stamp."""

    __slots__ = ("frames", "frames_at_stamp", "lost_frames", "phase")

    def __init__(self) -> None:
        self.frames = self.frames_at_stamp = 0
        self.lost_frames = 0.0
        self.phase = -1


class Stamper:
    """Counts and stamps the data frames that enter and leave one agent.

    Args:
        plan: The run's phases and second addresses.
        sources: The sessions that start at this agent.
        header_offset: Where `Header` starts in the frames that this agent handles.
        clock: Gives the time. It is called only when a stamp is written or read.
        random: Spaces the stamps unevenly, or a full queue could drop every one of them.
        on_transit: Called with the measurement from each stamp, except the first in each phase.
    """

    def __init__(
        self,
        plan: StampPlan,
        sources: Collection[int],
        header_offset: int,
        clock: Callable[[], float],
        random: Random,
        on_transit: Callable[[Transit], None] = lambda transit: None,
    ) -> None:
        self.zero_s = math.inf
        """The run's time 0 on the clock, once that is known."""
        self._plan = plan
        self._sources = sources
        self._session_at = header_offset + HEADER.offsets["session"]
        self._min_frame_bytes = header_offset + HEADER.size + 1 + _STAMP_BYTES
        self._clock = clock
        self._random = random
        self._on_transit = on_transit
        self._inlets: dict[int, dict[Address, _Inlet]] = {}
        self._outlets: dict[int, dict[Address, _Outlet]] = {}
        """Both by session, then by hop. The two addresses of one node share an outlet."""
        self._ages_s: dict[int, float] = {}
        """By session, how long the latest stamp took from the source until it was read here."""

    def outgoing(self, frame: bytes, next_hop: Address) -> bytes:
        """Count a data frame that the agent sends. Returns it, with a stamp if one is due."""
        at = self._session_at
        try:
            outlet = self._outlets[session := frame[at] * 256 + frame[at + 1]][next_hop]
        except IndexError:  # It is too short to name a session, and the next node will drop it.
            return frame
        except KeyError:
            outlet = self._open(session, next_hop)
        outlet.frames += 1
        if outlet.frames < outlet.stamp_at:
            return frame
        if len(frame) < self._min_frame_bytes or not frame.endswith(_padding(frame)):
            return frame
        now = self._clock()
        outlet.stamp_at = self._next_stamp(outlet, now) if session in self._sources else _NEVER
        left_source_s = now - self._ages_s.get(session, 0.0)
        return _with_stamp(frame, _FIELDS.pack(left_source_s, outlet.frames, outlet.lost_before))

    def dropped(self, session: int, next_hop: Address) -> None:
        """Count a frame that the agent sheds as sent, so that the next node finds it missing."""
        outlet = self._outlets.get(session, {}).get(next_hop) or self._open(session, next_hop)
        outlet.frames += 1

    def incoming(self, frame: bytes, session: int, last_hop: Address, arrived_s: float) -> bytes:
        """Count a data frame that has arrived. Returns it as its sender's agent sent it."""
        try:
            inlet = self._inlets[session][last_hop]
        except KeyError:
            inlet = self._inlets.setdefault(session, {})[last_hop] = _Inlet()
        inlet.frames += 1
        if frame[-1] != _LAST_BYTE or not frame.endswith(_MAGIC):  # The first test is the quicker.
            return frame
        stamp, padding = frame[-_STAMP_BYTES:], _padding(frame)
        if (
            len(frame) < self._min_frame_bytes
            or (int.from_bytes(stamp) - int.from_bytes(padding)) % _ONES
        ):
            return frame
        if session not in self._sources:
            self._read(stamp, inlet, session, arrived_s)
        return frame[:-_STAMP_BYTES] + padding

    def _open(self, session: int, next_hop: Address) -> _Outlet:
        outlets = self._outlets.setdefault(session, {})
        main_address = self._plan.aliases.get(next_hop, next_hop)
        outlets[next_hop] = outlets.setdefault(main_address, _Outlet(session in self._sources))
        return outlets[next_hop]

    def _next_stamp(self, outlet: _Outlet, now: float) -> int:
        elapsed_s = max(now - outlet.stamped_s, 1e-9)
        frames_per_interval = (
            (outlet.frames - outlet.frames_at_stamp) * _STAMP_INTERVAL_S / elapsed_s
        )
        outlet.frames_at_stamp, outlet.stamped_s = outlet.frames, now
        gap = min(frames_per_interval, _MAX_FRAMES_PER_STAMP) * (0.5 + self._random.random())
        return outlet.frames + round(gap)

    def _read(self, stamp: bytes, inlet: _Inlet, session: int, arrived_s: float) -> None:
        left_source_s, sent_frames, lost_before = _FIELDS.unpack_from(stamp)
        now = self._clock()
        self._ages_s[session] = now - left_source_s
        frames = inlet.frames - inlet.frames_at_stamp
        lost_frames = sent_frames - inlet.frames + lost_before - inlet.lost_frames
        inlet.frames_at_stamp = inlet.frames
        inlet.lost_frames += lost_frames
        time_s = arrived_s - self.zero_s
        phase = bisect_right(self._plan.phase_starts_s, time_s)
        if phase != inlet.phase:
            # Counting starts anew in each phase. Otherwise all that a failed link lost would be
            # charged to the phase in which it works again.
            inlet.phase, lost_frames = phase, 0.0
        elif time_s >= 0:
            delay_s = arrived_s - left_source_s
            self._on_transit(Transit(time_s, session, delay_s, frames, lost_frames))
        for outlet in self._outlets.get(session, {}).values():
            outlet.lost_before += lost_frames * (outlet.frames - outlet.frames_at_stamp) / frames
            outlet.frames_at_stamp = outlet.stamp_at = outlet.frames


def _padding(frame: bytes) -> bytes:
    """What a stamp covers: repeats of the byte before it."""
    return frame[-_STAMP_BYTES - 1 : -_STAMP_BYTES] * _STAMP_BYTES


def _with_stamp(frame: bytes, fields: bytes) -> bytes:
    """The frame with a stamp, two bytes of which keep its UDP checksum right (RFC 7820)."""
    rest = int.from_bytes(frame[-_STAMP_BYTES:]) - int.from_bytes(fields) - int.from_bytes(_MAGIC)
    return frame[:-_STAMP_BYTES] + fields + (rest % _ONES).to_bytes(2) + _MAGIC
