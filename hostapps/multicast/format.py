"""A protocol's packets, declared once: for building, checking, patching and reading captures."""

from collections.abc import Mapping
from enum import StrEnum
from os import PathLike, fspath
from typing import Any, ClassVar

from scapy.layers.inet import UDP
from scapy.packet import Packet, bind_layers, split_layers
from scapy.plist import PacketList
from scapy.utils import rdpcap

from hostapps.codec import Codec
from hostapps.multicast.patch import Field, Fields
from hostapps.wire import HEADER, PAYLOAD_OFFSET, PORT, STREAM, Header, Kind, Stream

JOIN, LEAVE = 254, 255
"""The kinds of membership reports, which are a bare `Header`. No protocol may use them."""
DATA_FIELDS_OFFSET = HEADER.size + STREAM.size
"""Where a protocol's own layer starts in the UDP payload of a data packet."""

bind_layers(UDP, Header, sport=PORT, dport=PORT)
bind_layers(Header, Stream, kind=Kind.DATA)


class Refusal(StrEnum):
    """Why a packet was dropped. Each is the name of a count in the run's totals."""

    TRUNCATED = "dropped_truncated"
    FOREIGN = "dropped_foreign"
    OUT_OF_RANGE = "dropped_out_of_range"


class Format:
    """`data` follows `Stream` in data packets. `down` and `up` give the layer after `Header` for
    each kind of control packet that travels away from the source, or towards it.

    Layers have fixed-size, whole-byte fields. Bytes may follow them.
    """

    _bound: ClassVar["Format | None"] = None

    def __init__(
        self,
        *,
        data: type[Packet] | None = None,
        down: Mapping[int, type[Packet]] | None = None,
        up: Mapping[int, type[Packet]] | None = None,
    ) -> None:
        down, up = down or {}, up or {}
        self._data = data
        self._control = {kind: Codec(layer) for kind, layer in {**down, **up}.items()}
        if not all(Kind.CONTROL <= kind < JOIN for kind in self._control):
            raise ValueError(f"control kinds go from {Kind.CONTROL} to {JOIN - 1}")
        data_bytes = DATA_FIELDS_OFFSET + (Codec(data).size if data else 0)
        sizes = {int(kind): HEADER.size + codec.size for kind, codec in self._control.items()}
        self.down_bytes = {int(Kind.DATA): data_bytes} | {int(k): sizes[k] for k in down}
        """The least UDP payload of each kind that may travel downstream."""
        self.up_bytes = {JOIN: HEADER.size, LEAVE: HEADER.size} | {int(k): sizes[k] for k in up}

    def pack(self, kind: int, session: int, *values: Any) -> bytes:
        """The UDP payload of a control packet."""
        return HEADER.pack(kind, 0, session) + self._control[kind].pack(*values)

    def unpack(self, payload: bytes | bytearray, offset: int = 0) -> tuple[Any, ...]:
        """A control packet's values. For an IP packet, `offset` is `wire.PAYLOAD_OFFSET`."""
        return self._control[payload[offset]].unpack_from(payload, offset + HEADER.size)

    def field(self, layer: type[Packet], name: str) -> Field:
        """A field of one of this protocol's layers, to read and write in IP packets."""
        return Field(layer, name, self._offset(layer))

    def fields(self, layer: type[Packet]) -> Fields:
        """Like `field`, for the whole layer."""
        return Fields(layer, self._offset(layer))

    def bind(self) -> None:
        """Make Scapy dissect this protocol's layers, in place of any other protocol's.

        Protocols number their kinds for themselves, so only one can be bound at a time.
        """
        if Format._bound:
            for lower, upper, fields in Format._bound._bindings():
                split_layers(lower, upper, **fields)
        for lower, upper, fields in self._bindings():
            bind_layers(lower, upper, **fields)
        Format._bound = self

    def read_capture(self, path: str | PathLike[str]) -> PacketList:
        """The frames of a pcap file, dissected down to this protocol's layers."""
        self.bind()
        return rdpcap(fspath(path))

    def _offset(self, layer: type[Packet]) -> int:
        return PAYLOAD_OFFSET + (DATA_FIELDS_OFFSET if layer is self._data else HEADER.size)

    def _bindings(self) -> list[tuple[type[Packet], type[Packet], dict[str, Any]]]:
        bindings: list[tuple[type[Packet], type[Packet], dict[str, Any]]] = [
            (Header, codec.layer, {"kind": kind}) for kind, codec in self._control.items()
        ]
        if self._data:
            bindings.append((Stream, self._data, {}))
        return bindings
