from hostapps.standalone.authentication import TRAILER, Authenticator, AuthTrailer

KEY, A, B, C = b"sixteen bytes ok", 1, 2, 3
PAYLOAD = b"\x10\0\0\0rates"


class Host(Authenticator):
    def __init__(self, address, key=KEY):
        self.epoch_replies = []
        super().__init__(key, address, lambda packet, _: self.epoch_replies.append(packet))


def connected_pair():
    """Hosts A and B, after A has learnt B's epoch."""
    a, b = Host(A), Host(B)
    assert b.verify(a.sign(PAYLOAD, B), A) is None
    a.verify(b.epoch_replies.pop(), B)
    return a, b


def test_after_an_epoch_reply_packets_pass_both_ways():
    a, b = connected_pair()
    assert b.verify(a.sign(PAYLOAD, B), A) == PAYLOAD
    assert a.verify(b.sign(PAYLOAD, A), B) == PAYLOAD
    assert not a.refused + b.refused


def test_scapy_reads_the_trailer():
    a, _ = connected_pair()
    assert AuthTrailer(a.sign(PAYLOAD, B)[-TRAILER.size :]).counter == 2


def test_a_wrong_key_gets_no_answer():
    b = Host(B)
    assert b.verify(Host(A, b"another long key").sign(PAYLOAD, B), A) is None
    assert (b.refused, b.epoch_replies) == ({"not_authentic": 1}, [])


def test_any_changed_or_missing_byte_is_refused():
    a, b = connected_pair()
    packet = a.sign(PAYLOAD, B)
    for index in range(len(packet)):
        assert b.verify(packet[:index], A) is None
        assert (
            b.verify(packet[:index] + bytes([packet[index] ^ 1]) + packet[index + 1 :], A) is None
        )
    assert b.refused == {"not_authentic": 2 * len(packet)}
    assert b.verify(packet, A) == PAYLOAD


def test_a_packet_is_good_only_between_its_two_hosts():
    a, b = connected_pair()
    packet = a.sign(PAYLOAD, B)
    assert b.verify(packet, C) is None
    assert a.verify(packet, B) is None


def test_packets_may_be_reordered_but_not_repeated():
    a, b = connected_pair()
    packets = [a.sign(PAYLOAD, B) for _ in range(5)]
    assert [b.verify(packets[index], A) for index in (3, 0, 4, 1, 2)] == [PAYLOAD] * 5
    assert [b.verify(packet, A) for packet in packets] == [None] * 5
    assert b.refused == {"replayed": 5}


def test_a_packet_from_long_ago_is_refused():
    a, b = connected_pair()
    old, *_, new = (a.sign(PAYLOAD, B) for _ in range(5000))
    assert b.verify(new, A) == PAYLOAD
    assert b.verify(old, A) is None


def test_a_restarted_host_refuses_recordings_and_is_reached_again():
    a, _ = connected_pair()
    recording = a.sign(PAYLOAD, B)
    b = Host(B)
    assert b.verify(recording, A) is None
    a.verify(b.epoch_replies.pop(), B)
    assert b.verify(recording, A) is None
    assert b.verify(a.sign(PAYLOAD, B), A) == PAYLOAD


def test_an_old_epoch_reply_does_not_undo_a_newer_one():
    a, first, second = Host(A), Host(B), Host(B)
    for b in (first, second):
        b.verify(a.sign(PAYLOAD, B), A)
        a.verify(b.epoch_replies[0], B)
    a.verify(first.epoch_replies[0], B)
    assert second.verify(a.sign(PAYLOAD, B), A) == PAYLOAD
