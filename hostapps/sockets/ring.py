"""Frames from a packet socket through shared memory, with no system call for each (packet(7))."""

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

_SOL_PACKET = 263
_PACKET_RX_RING, _PACKET_STATISTICS, _PACKET_VERSION = 5, 6, 10
_TPACKET_V2 = 1
_SO_ATTACH_FILTER = 26
_USER_OWNS = 1
_SLOT_HEADER_BYTES = 96
# From tpacket2_hdr: length, offset, seconds, nanoseconds. From sockaddr_ll behind it: interface.
_SLOT = struct.Struct("=8xIH2xII12xi")


class Ring:
    """Receives the IPv4 frames that arrive in this namespace, or on one interface of it.

    A socket for one protocol gets frames after any ingress shaping, and none that are leaving.
    """

    def __init__(
        self,
        largest_frame_bytes: int,
        slots: int,
        *,
        interface: str | None = None,
        accept: Sequence[Instruction] = (),
        strip_ethernet: bool = False,
    ) -> None:
        kind = socket.SOCK_DGRAM if strip_ethernet else socket.SOCK_RAW
        protocol = 0 if interface else socket.htons(ETH_P_IP)
        self._socket = socket.socket(socket.AF_PACKET, kind, protocol)
        if accept:
            self._attach_filter(accept)
        slot_bytes = 1 << (largest_frame_bytes + _SLOT_HEADER_BYTES).bit_length()
        block_bytes = max(slot_bytes, mmap.PAGESIZE)
        size_bytes = slots * slot_bytes
        layout = struct.pack("4I", block_bytes, size_bytes // block_bytes, slot_bytes, slots)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_RX_RING, layout)
        if interface:
            self._socket.bind((interface, ETH_P_IP))
        self._memory = mmap.mmap(self._socket.fileno(), size_bytes)
        self._words = memoryview(self._memory).cast("I")
        self._slot_bytes = slot_bytes
        self._size_bytes = size_bytes
        self._offset = 0
        self._dropped = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def take(self, limit: int) -> list[Frame]:
        """Up to `limit` of the frames that wait, oldest first."""
        frames: list[Frame] = []
        memory, words, offset = self._memory, self._words, self._offset
        unpack, slot_bytes, size_bytes = _SLOT.unpack_from, self._slot_bytes, self._size_bytes
        for _ in range(limit):
            if not words[offset >> 2] & _USER_OWNS:
                break
            length, start, seconds, nanoseconds, interface = unpack(memory, offset)
            start += offset
            frames.append((memory[start : start + length], interface, seconds + nanoseconds * 1e-9))
            words[offset >> 2] = 0
            offset = (offset + slot_bytes) % size_bytes
        self._offset = offset
        return frames

    def dropped(self) -> int:
        """How many frames have found the ring full."""
        statistics = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        self._dropped += int(struct.unpack("2I", statistics)[1])
        return self._dropped

    def _attach_filter(self, instructions: Sequence[Instruction]) -> None:
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *i) for i in instructions))
        program = struct.pack("HP", len(instructions), ctypes.addressof(code))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
