"""Fast packing and unpacking, compiled from a Scapy layer.

Scapy layers are the one definition of every header. Scapy's own dissection is too slow for a
data path, so agents go through a `Codec`, and tests check that its bytes equal Scapy's.
"""

import struct

from scapy.fields import BitField, IPField, StrField, StrFixedLenField
from scapy.packet import Packet


class Codec:
    """A layer of fixed-size, whole-byte fields as a `struct.Struct`; addresses become integers.

    Attributes:
        layer: The Scapy layer.
        size: Its length in bytes.
        pack: `pack(*values)` gives the layer's bytes.
        unpack_from: `unpack_from(buffer, offset=0)` gives its values.
        fields: A `struct.Struct` for each field alone, by name.
        offsets: The byte at which each field starts, by name.

    Raises:
        TypeError: If a field is made of bits, or has no fixed length.
    """

    def __init__(self, layer: type[Packet]) -> None:
        self.layer = layer
        self.fields: dict[str, struct.Struct] = {}
        self.offsets: dict[str, int] = {}
        formats = ""
        for field in layer.fields_desc:
            if isinstance(field, StrFixedLenField):
                code = f"{field.sz}s"
            elif isinstance(field, BitField | StrField):
                raise TypeError(f"{layer.__name__}.{field.name} is not a fixed number of bytes")
            else:
                code = "I" if isinstance(field, IPField) else field.fmt.lstrip("!")
            self.offsets[field.name] = struct.calcsize("!" + formats)
            self.fields[field.name] = struct.Struct("!" + code)
            formats += code
        whole = struct.Struct("!" + formats)
        self.size = whole.size
        self.pack = whole.pack
        self.unpack_from = whole.unpack_from
