"""Frames from a packet socket through shared memory, with no system call for each.

This is PACKET_RX_RING of packet(7): a circle of equal slots, each with a header and one frame. The
header's first word says who owns the slot. The kernel fills a slot and hands it to the user, who
copies the frame out and hands the slot back.
"""

import ctypes
import mmap
import socket
import struct
from collections.abc import Sequence

ETH_P_IP = 0x0800

Instruction = tuple[int, int, int, int]
"""Classic BPF: code, jump if true, jump if false, constant."""
Frame = tuple[bytes, int, float]
"""The bytes, the index of the interface, and the wall-clock time of arrival."""

_SOL_PACKET = 263  # bits/socket.h
_SO_ATTACH_FILTER = 26  # asm-generic/socket.h
# From linux/if_packet.h.
_PACKET_RX_RING = 5
_PACKET_STATISTICS = 6
_PACKET_VERSION = 10
_TPACKET_V2 = 1
_TP_STATUS_USER = 1  # 0 hands a slot back to the kernel.
_STATISTICS = struct.Struct("2I")  # tpacket_stats: packets, drops

_SLOT_HEADER_BYTES = 96
"""Room for what precedes a frame in its slot: tpacket2_hdr, sockaddr_ll and alignment."""
_SLOT_HEADER = "=I4xIH2xII12xi"
"""From tpacket2_hdr: status, length, offset, seconds, nanoseconds. From sockaddr_ll: interface."""


class Ring:
    """Receives the IPv4 frames that arrive in this network namespace, or on one interface of it.

    The socket is bound to IPv4 and not to all protocols, so it gets frames only after any ingress
    shaping, and none that are leaving.

    Args:
        largest_frame_bytes: The largest frame that a slot must hold.
        slots: How many frames can wait to be read; a power of two.
        interface: The one interface to listen on, if not all.
        accept: A BPF program that chooses the frames; by default all are taken.
        strip_ethernet: Whether frames start at their IP header.
        ethertype: What to bind to in place of IPv4, such as all protocols.
    """

    def __init__(
        self,
        largest_frame_bytes: int,
        slots: int,
        *,
        interface: str | None = None,
        accept: Sequence[Instruction] = (),
        strip_ethernet: bool = False,
        ethertype: int = ETH_P_IP,
    ) -> None:
        kind = socket.SOCK_DGRAM if strip_ethernet else socket.SOCK_RAW
        # With protocol 0 nothing arrives until `bind`, so no other interface's frame gets in.
        protocol = 0 if interface else socket.htons(ethertype)
        self._socket = socket.socket(socket.AF_PACKET, kind, protocol)
        if accept:
            self.attach_filter(accept)
        slot_bytes = 1 << (largest_frame_bytes + _SLOT_HEADER_BYTES).bit_length()
        block_bytes = max(slot_bytes, mmap.PAGESIZE)
        size_bytes = slots * slot_bytes
        layout = struct.pack("4I", block_bytes, size_bytes // block_bytes, slot_bytes, slots)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_RX_RING, layout)
        if interface:
            self._socket.bind((interface, ethertype))
        self._memory = mmap.mmap(self._socket.fileno(), size_bytes)
        self._view = memoryview(self._memory)
        self._statuses = self._view.cast("I")[:: slot_bytes // 4]
        self._zeros = memoryview(bytes(4 * slots)).cast("I")
        padding_bytes = slot_bytes - struct.calcsize(_SLOT_HEADER)
        self._headers = struct.Struct(f"{_SLOT_HEADER}{padding_bytes}x").iter_unpack
        self._slot_bytes = slot_bytes
        self._next_slot = 0
        self._dropped = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def take(self, limit: int) -> list[Frame]:
        """Up to `limit` of the frames that wait, oldest first."""
        frames: list[Frame] = []
        first, statuses = self._next_slot, self._statuses
        if not statuses[first] & _TP_STATUS_USER:
            return frames
        memory, slot_bytes = self._memory, self._slot_bytes
        offset = first * slot_bytes
        headers = self._headers(self._view[offset : offset + limit * slot_bytes])
        for status, length, start, seconds, nanoseconds, interface in headers:
            if not status & _TP_STATUS_USER:
                break
            start += offset
            frames.append((memory[start : start + length], interface, seconds + nanoseconds * 1e-9))
            offset += slot_bytes
        count = len(frames)
        statuses[first : first + count] = self._zeros[:count]
        self._next_slot = (first + count) % len(statuses)
        if self._next_slot == 0 and count < limit:  # More may wait at the start of the circle.
            frames += self.take(limit - count)
        return frames

    def dropped(self) -> int:
        """How many frames have found the ring full."""
        statistics = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size)
        self._dropped += int(_STATISTICS.unpack(statistics)[1])  # Reading resets the count.
        return self._dropped

    def attach_filter(self, instructions: Sequence[Instruction]) -> None:
        """From now on, take only the frames that a BPF program accepts."""
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *i) for i in instructions))
        program = struct.pack("HP", len(instructions), ctypes.addressof(code))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
