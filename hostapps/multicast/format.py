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

JOIN = 254
LEAVE = 255
"""The kinds of membership reports, which are a bare `Header`. No protocol may use them."""
DATA_FIELDS_OFFSET = HEADER.size + STREAM.size
"""Where a protocol's own layer starts in the UDP payload of a data packet."""

bind_layers(UDP, Header, sport=PORT, dport=PORT)
bind_layers(Header, Stream, kind=Kind.DATA)


class Refusal(StrEnum):
    """Why a packet was dropped. Each is the name of a count: `io.count(Refusal.OUT_OF_RANGE)`.

    Attributes:
        TRUNCATED: Shorter than its IP header says, or than its kind needs.
        FOREIGN: Not this protocol's packet: an unknown session or kind, or the wrong direction.
        OUT_OF_RANGE: Its TTL is spent, or it holds a value that the protocol rules out.
    """

    TRUNCATED = "dropped_truncated"
    FOREIGN = "dropped_foreign"
    OUT_OF_RANGE = "dropped_out_of_range"


class Format:
    """A protocol's packets, as Scapy layers. Set it as `format` on the host and router classes.

    Layers have fixed-size, whole-byte fields, and more bytes may follow them. Each type of control
    packet has a number from 16 to 253, its kind:

        FORMAT = Format(up={16: Request})
        payload = FORMAT.pack(16, session, 2.5)
        (rate_mbps,) = FORMAT.unpack(payload)

    Args:
        data: The protocol's layer in data packets, if it has one. It follows `wire.Stream`.
        down: The layer of each kind of control packet that travels away from the source.
        up: The layer of each kind that travels towards the source.

    Attributes:
        down_bytes: The shortest UDP payload of each kind that may travel downstream.
        up_bytes: The same upstream. Hosts and routers drop shorter packets, and other kinds.

    Raises:
        ValueError: If a kind is out of range.
        TypeError: If a field is made of bits, or has no fixed length.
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
        self.up_bytes = {JOIN: HEADER.size, LEAVE: HEADER.size} | {int(k): sizes[k] for k in up}

    def pack(self, kind: int, session: int, *values: Any) -> bytes:
        """The UDP payload of a control packet, with `values` in the order of its layer's fields."""
        return HEADER.pack(kind, 0, session) + self._control[kind].pack(*values)

    def unpack(self, payload: bytes | bytearray, offset: int = 0) -> tuple[Any, ...]:
        """The values of a control packet's fields, in their order.

        Args:
            payload: A `Datagram.payload`, or the IP packet that a router's hook gets.
            offset: 0 for a payload, and `hostapps.wire.PAYLOAD_OFFSET` for an IP packet.
        """
        return self._control[payload[offset]].unpack_from(payload, offset + HEADER.size)

    def field(self, layer: type[Packet], name: str) -> Field:
        """A `Field`, with which a router reads and writes field `name` of `layer` in IP packets.

        Make it once, not for each packet.

        Raises:
            KeyError: If the layer has no such field.
        """
        return Field(layer, name, self._offset(layer))

    def fields(self, layer: type[Packet]) -> Fields:
        """Like `field`, but its `read(packet)` and `write(packet, *values)` take all fields."""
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
        """Where a layer starts in an IP packet."""
        return PAYLOAD_OFFSET + (DATA_FIELDS_OFFSET if layer is self._data else HEADER.size)

    def _bindings(self) -> list[tuple[type[Packet], type[Packet], dict[str, Any]]]:
        """The arguments of Scapy's `bind_layers` for each of this protocol's layers."""
        bindings: list[tuple[type[Packet], type[Packet], dict[str, Any]]] = [
            (Header, codec.layer, {"kind": kind}) for kind, codec in self._control.items()
        ]
        if self._data:
            bindings.append((Stream, self._data, {}))
        return bindings
