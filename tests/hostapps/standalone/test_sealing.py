from hostapps.standalone.sealing import SEAL, Seal, Sealer

KEY, A, B, C = b"sixteen bytes ok", 1, 2, 3
PAYLOAD = b"\x10\0\0\0rates"


class Host(Sealer):
    def __init__(self, address, key=KEY):
        self.greetings = []
        super().__init__(key, address, lambda packet, _: self.greetings.append(packet))


def acquainted():
    a, b = Host(A), Host(B)
    assert b.open(a.seal(PAYLOAD, B), A) is None
    a.open(b.greetings.pop(), B)
    return a, b


def test_after_a_greeting_packets_open_both_ways():
    a, b = acquainted()
    assert b.open(a.seal(PAYLOAD, B), A) == PAYLOAD
    assert a.open(b.seal(PAYLOAD, A), B) == PAYLOAD
    assert not a.refused + b.refused


def test_scapy_reads_the_seal():
    a, _ = acquainted()
    assert Seal(a.seal(PAYLOAD, B)[-SEAL.size :]).counter == 2


def test_a_wrong_key_gets_no_answer():
    b = Host(B)
    assert b.open(Host(A, b"another long key").seal(PAYLOAD, B), A) is None
    assert (b.refused, b.greetings) == ({"not_authentic": 1}, [])


def test_any_changed_or_missing_byte_is_refused():
    a, b = acquainted()
    packet = a.seal(PAYLOAD, B)
    for index in range(len(packet)):
        assert b.open(packet[:index], A) is None
        assert b.open(packet[:index] + bytes([packet[index] ^ 1]) + packet[index + 1 :], A) is None
    assert b.refused == {"not_authentic": 2 * len(packet)}
    assert b.open(packet, A) == PAYLOAD


def test_a_packet_is_good_only_between_its_two_hosts():
    a, b = acquainted()
    packet = a.seal(PAYLOAD, B)
    assert b.open(packet, C) is None
    assert a.open(packet, B) is None


def test_packets_may_be_reordered_but_not_repeated():
    a, b = acquainted()
    packets = [a.seal(PAYLOAD, B) for _ in range(5)]
    assert [b.open(packets[index], A) for index in (3, 0, 4, 1, 2)] == [PAYLOAD] * 5
    assert [b.open(packet, A) for packet in packets] == [None] * 5
    assert b.refused == {"replayed": 5}


def test_a_packet_from_long_ago_is_refused():
    a, b = acquainted()
    old, *_, new = (a.seal(PAYLOAD, B) for _ in range(5000))
    assert b.open(new, A) == PAYLOAD
    assert b.open(old, A) is None


def test_a_restarted_host_refuses_recordings_and_is_reached_again():
    a, _ = acquainted()
    recording = a.seal(PAYLOAD, B)
    b = Host(B)
    assert b.open(recording, A) is None
    a.open(b.greetings.pop(), B)
    assert b.open(recording, A) is None
    assert b.open(a.seal(PAYLOAD, B), A) == PAYLOAD


def test_an_old_greeting_does_not_undo_a_newer_one():
    a, first, second = Host(A), Host(B), Host(B)
    for b in (first, second):
        b.open(a.seal(PAYLOAD, B), A)
        a.open(b.greetings[0], B)
    a.open(first.greetings[0], B)
    assert second.open(a.seal(PAYLOAD, B), A) == PAYLOAD
