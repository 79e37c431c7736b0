from collections import Counter
from random import Random

import pytest
from scapy.fields import ByteField, ShortField
from scapy.layers.inet import IP, UDP, IPOption_NOP
from scapy.layers.l2 import Ether
from scapy.packet import Packet, Raw
from scapy.utils import wrpcap

from hostapps.agent import Options, Port, RouterConfig
from hostapps.multicast import Format, MulticastRouter, Refusal
from hostapps.multicast.format import JOIN
from hostapps.wire import PORT, Header, Stream

UP, LEFT, RIGHT = 1, 2, 3


class Note(Packet):
    fields_desc = (ShortField("value", 0),)


class Tag(Packet):
    fields_desc = (ByteField("tag", 0),)


class NoteRouter(MulticastRouter):
    format = Format(data=Tag, up={16: Note})


class RecordingIO:
    def __init__(self):
        self.random = Random(0)
        self.counts = Counter()
        self.sent = []

    def forward(self, port, packet):
        self.sent.append((port, packet))

    def count(self, metric):
        self.counts[metric] += 1

    def call_at(self, time_s, timer):
        pass


def packet(payload, dport=PORT, **ip):
    return bytes(
        IP(**{"src": "10.0.0.9", "dst": "239.77.0.1"} | ip) / UDP(sport=PORT, dport=dport) / payload
    )


DATA = Header(session=1) / Stream() / Tag() / Raw(b"padding")


@pytest.fixture
def router():
    ports = {port: Port(10) for port in (UP, LEFT, RIGHT)}
    router = NoteRouter(RouterConfig(7, ports, {1: UP}), Options(), RecordingIO())
    for port in (LEFT, RIGHT):
        router.receive(packet(Header(kind=JOIN, session=1)), port, 0)
    assert [port for port, _ in router.io.sent] == [UP]
    router.io.sent.clear()
    return router


def test_data_is_copied_to_each_branch_and_feedback_goes_up(router):
    note = Header(kind=16, session=1) / Note(value=5)
    router.receive(packet(DATA, ttl=9), UP, 0)
    router.receive(packet(note, ttl=9), LEFT, 0)
    copy = packet(DATA, ttl=8)
    assert router.io.sent == [(LEFT, copy), (RIGHT, copy), (UP, packet(note, ttl=8))]


BAD = {
    "no header": (packet(DATA)[:30], UP, Refusal.TRUNCATED),
    "shorter than it says": (packet(DATA)[:-1], UP, Refusal.TRUNCATED),
    "no protocol layer": (packet(Header(session=1) / Stream()), UP, Refusal.TRUNCATED),
    "short feedback": (packet(Header(kind=16, session=1) / Raw(b"x")), LEFT, Refusal.TRUNCATED),
    "other UDP port": (packet(DATA, dport=53), UP, Refusal.FOREIGN),
    "not UDP": (packet(DATA, proto=6), UP, Refusal.FOREIGN),
    "IP options": (packet(DATA, options=[IPOption_NOP()] * 4), UP, Refusal.FOREIGN),
    "fragment": (packet(DATA, flags="MF"), UP, Refusal.FOREIGN),
    "another session's group": (packet(DATA, dst="239.77.0.2"), UP, Refusal.FOREIGN),
    "unknown session": (
        packet(Header(session=2) / Stream() / Tag(), dst="239.77.0.2"),
        UP,
        Refusal.FOREIGN,
    ),
    "unknown kind": (packet(Header(kind=99, session=1) / Note()), UP, Refusal.FOREIGN),
    "data from below": (packet(DATA), LEFT, Refusal.FOREIGN),
    "join from above": (packet(Header(kind=JOIN, session=1)), UP, Refusal.FOREIGN),
    "unknown port": (packet(Header(kind=JOIN, session=1)), 99, Refusal.FOREIGN),
    "last hop": (packet(DATA, ttl=1), UP, Refusal.OUT_OF_RANGE),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_packets_are_counted_and_dropped(router, case):
    bad, port, refusal = BAD[case]
    router.receive(bad, port, 0)
    assert (router.io.sent, router.io.counts) == ([], {refusal: 1})


def test_a_capture_is_read_with_the_layers_of_the_protocol_asked_for(tmp_path):
    path = tmp_path / "link.pcap"
    packets = [packet(DATA), packet(Header(kind=16, session=1) / Note(value=258))]
    ether = Ether(src="02:00:00:00:00:01", dst="01:00:5e:4d:00:01", type=0x800)
    wrpcap(str(path), [ether / Raw(each) for each in packets])

    data, note = NoteRouter.format.read_capture(path)
    assert (data[Header].session, data[Tag].tag, note[Note].value) == (1, 0, 258)
    data, note = Format(up={16: Tag}).read_capture(path)
    assert (Stream in data, Tag in data, Note in note, note[Tag].tag) == (True, False, False, 1)


def test_membership_kinds_are_reserved():
    with pytest.raises(ValueError, match="16 to 253"):
        Format(up={JOIN: Note})
