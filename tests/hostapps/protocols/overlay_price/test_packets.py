import struct
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hostapps import wire
from hostapps.agent import Datagram
from hostapps.codec import Codec
from hostapps.protocols.overlay_price import messages
from hostapps.protocols.overlay_price.notices import Sending
from hostapps.protocols.overlay_price.relay import Branch
from tests.support import simulate

CODECS = [codec for codec in vars(messages).values() if isinstance(codec, Codec)]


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
    marker = wire.Header(kind=messages.Kind.MARKER) / messages.Marker(volley=258, number=3)
    assert bytes(marker) == bytes.fromhex("03000000 0102 0003 00")


def test_broken_packets_are_counted_and_dropped():
    run = simulate("five-flows", {"duration": "1s"})
    random = Random(1)
    for node in run.nodes.values():
        for _ in range(2000):
            kind = random.choice([*messages.Kind, 200])
            body = random.choice([random.randbytes, bytes])(random.randrange(40))
            source = random.choice(list(run.deployment.names))
            node.on_datagram(Datagram(struct.pack("!BBH", kind, 0, 1) + body, source, 0, 9), 9)
        assert all(
            node.counts[f"dropped_{why}"] for why in ("truncated", "malformed", "out_of_range")
        )


def test_a_burst_in_the_base_layer_is_spread_out_at_the_branchs_rate():
    branch = Branch(Sending(1, 1, 2, 2, ()), 0.0)
    branch.set_rate(1.0, 0.0)
    due_s = [branch.due_s for _ in range(20) if branch.admits(1250, 0, 2, 0.0)]
    assert due_s == pytest.approx([n / 100 for n in range(20)])


@pytest.mark.parametrize(("rate_mbps", "shares"), [(2.5, [1, 1, 0.5]), (1.5, [1, 0.5, 0])])
def test_a_branch_drops_the_top_layers_first(rate_mbps, shares):
    branch = Branch(Sending(1, 1, 2, 2, ()), 0.0)
    branch.set_rate(rate_mbps, 0.0)
    ticks = 6000  # Three layers of 1 Mbit/s for a minute, the top one first in each burst.
    passed = [0, 0, 0]
    for tick in range(ticks):
        for layer in (2, 1, 0):
            passed[layer] += branch.admits(1250, layer, 3, tick / 100)
    assert passed[0] == ticks
    assert [count / ticks for count in passed] == pytest.approx(shares, abs=0.02)
