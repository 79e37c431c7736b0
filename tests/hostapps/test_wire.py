import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP

from hostapps import wire
from hostapps.pacing import Pacer

addresses = st.integers(0, 2**32 - 1)


@given(addresses, addresses, st.binary(max_size=200), st.integers(1, 255), st.integers(0, 3))
def test_built_packets_equal_scapys(source, destination, payload, ttl, ecn):
    ip = IP(src=wire.dotted(source), dst=wire.dotted(destination), ttl=ttl, tos=ecn, id=0, flags=2)
    packet = wire.build_packet(source, destination, payload, ttl, ecn)
    assert packet == bytes(ip / UDP(sport=wire.PORT, dport=wire.PORT) / payload)
    assert wire.parse_packet(packet) == (payload, source, ecn)


def test_a_pacer_changes_its_rate_at_once_and_can_pause():
    timers, sent = [], []
    pacer = Pacer(lambda time_s, timer: timers.append((time_s, timer)), 1250, sent.append)
    timers += [
        (t, lambda now, r=r: pacer.set_rate(r, now)) for t, r in ((0, 0.001), (1, 1), (2, 0))
    ]
    while timers:
        timers.sort(key=lambda entry: entry[0])
        now, timer = timers.pop(0)
        timer(now)
    assert sent == pytest.approx([0, *(1.009 + n / 100 for n in range(100))])
