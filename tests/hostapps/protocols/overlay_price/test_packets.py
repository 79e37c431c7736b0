"""The wire formats, and what a host does with packets that break them."""

import struct
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.codec import Codec
from hostapps.protocols.overlay_price import packets
from tests.support import simulate

CODECS = [codec for codec in vars(packets).values() if isinstance(codec, Codec)]


@pytest.mark.parametrize("codec", CODECS, ids=lambda codec: codec.layer.__name__)
@given(data=st.data())
def test_scapy_reads_what_the_codecs_write(codec, data):
    # Below 0x7f no byte can begin a NaN, which equals nothing.
    raw = bytes(data.draw(st.lists(st.integers(0, 0x7E), min_size=codec.size, max_size=codec.size)))
    values = codec.unpack_from(raw)
    packet = codec.layer(codec.pack(*values))
    for name, value in zip(codec.fields, values, strict=True):
        read = packet.getfieldval(name)
        assert read == (wire.dotted(value) if isinstance(read, str) else value)


def test_exact_bytes_of_a_marker():
    marker = wire.Header(kind=packets.Kind.MARKER) / packets.Marker(volley=258, number=3, sent_us=4)
    assert bytes(marker) == bytes.fromhex("03000000 0102 0003 00000004")


def test_broken_packets_are_counted_and_dropped():
    run = simulate("five-flows", {"duration": "1s"})
    random = Random(1)
    for node in run.nodes.values():
        for _ in range(2000):
            kind = random.choice([*packets.Kind, 200])
            body = random.choice([random.randbytes, bytes])(random.randrange(40))
            source = random.choice(list(run.deployment.names))
            node.on_datagram(Datagram(struct.pack("!BBH", kind, 0, 1) + body, source, 0, 9), 9)
        assert all(
            node.counts[f"dropped_{why}"] for why in ("truncated", "malformed", "out_of_range")
        )


def test_a_record_with_an_unknown_tag_is_dropped_with_those_behind_it():
    run = simulate("five-flows", {"duration": "1s"})
    node = run.nodes["h2"]
    exchange = node.host._exchange
    remote = [(n, a) for (tag, n), a in exchange._authors.items() if tag == packets.LPU_TAG]
    link, author = next((n, a) for n, a in remote if a != node.plan.address)
    records = [
        packets.pack_record(tag, round_, link, (capacity_mbps, 0, 1, 1, 1, 1))
        for tag, round_, capacity_mbps in (
            (packets.LPU_TAG, 1, 41),
            (7, 2, 42),
            (packets.LPU_TAG, 3, 43),
        )
    ]
    payload = packets.header(packets.Kind.UPDATE) + b"".join(records)
    node.on_datagram(Datagram(payload, author, 0, 99), 99)
    assert exchange.offers[link].capacity_mbps == 41
    assert node.counts["dropped_malformed"] == 1
