import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scapy.fields import ByteField, IEEEFloatField, IntField, LongField, ShortField
from scapy.layers.inet import IP, UDP
from scapy.packet import Packet, Raw

from hostapps.multicast import Format, get_ecn, mark, set_ecn
from hostapps.multicast.patch import decrement_ttl
from hostapps.wire import CE, ECT, NOT_ECT, PORT, Header, Stream

quick = settings(max_examples=60, deadline=None, derandomize=True)


class Mixed(Packet):
    """Fields of every width, at odd and even offsets."""

    fields_desc = (
        ByteField("even_byte", 0),
        ShortField("odd_short", 0),
        IntField("odd_int", 0),
        IEEEFloatField("odd_float", 0),
        ByteField("odd_byte", 0),
        ShortField("even_short", 0),
        LongField("even_long", 0),
    )


FORMAT = Format(data=Mixed)
BITS = {"byte": 8, "short": 16, "int": 32, "long": 64}
values = st.fixed_dictionaries(
    {
        field.name: st.floats(width=32, allow_nan=False)
        if field.name == "odd_float"
        else st.integers(0, 2 ** BITS[field.name.split("_")[1]] - 1)
        for field in Mixed.fields_desc
    }
)


def built(fields=None, padding=b"", checksum=None, **ip):
    udp = UDP(sport=PORT, dport=PORT, chksum=checksum)
    layers = IP(src="10.0.0.1", dst="239.77.0.1", **ip) / udp / Header(session=1) / Stream()
    return bytes(layers / Mixed(**fields or {}) / Raw(padding))


@quick
@given(values, values, st.binary(max_size=9))
def test_patched_fields_equal_scapys_rebuilt_packet(before, after, padding):
    packet = bytearray(built(before, padding))
    for name, value in after.items():
        FORMAT.field(Mixed, name).write(packet, value)
        assert FORMAT.field(Mixed, name).read(packet) == value
    assert packet == built(after, padding)
    FORMAT.fields(Mixed).write(packet, *(before[field.name] for field in Mixed.fields_desc))
    assert packet == built(before, padding)


@quick
@given(st.integers(0, 255), st.integers(0, 3), st.integers(2, 255), st.integers(0, 0xFFFF))
@example(tos=0, ecn=0, ttl=2, ident=0)
def test_patched_ecn_and_ttl_equal_scapys_rebuilt_packet(tos, ecn, ttl, ident):
    packet = bytearray(built(tos=tos, ttl=ttl, id=ident))
    set_ecn(packet, ecn)
    decrement_ttl(packet)
    assert packet == built(tos=tos & ~3 | ecn, ttl=ttl - 1, id=ident)


def test_checksums_that_come_to_zero_are_written_as_scapy_writes_them():
    ident = IP(built(ttl=9, id=0)).chksum
    packet = bytearray(built(ttl=10, id=ident))
    decrement_ttl(packet)
    assert packet == built(ttl=9, id=ident)
    assert IP(packet).chksum == 0

    value = IP(built())[UDP].chksum
    packet = bytearray(built())
    FORMAT.field(Mixed, "even_short").write(packet, value)
    assert packet == built({"even_short": value})
    assert IP(packet)[UDP].chksum == 0xFFFF


def test_an_absent_udp_checksum_stays_absent():
    packet = bytearray(built(checksum=0))
    FORMAT.field(Mixed, "odd_byte").write(packet, 7)
    assert packet == built({"odd_byte": 7}, checksum=0)


@pytest.mark.parametrize(("ecn", "marked"), [(NOT_ECT, NOT_ECT), (ECT, CE), (1, CE), (CE, CE)])
def test_only_ecn_capable_packets_are_marked(ecn, marked):
    packet = bytearray(built(tos=ecn))
    mark(packet)
    assert get_ecn(packet) == marked
