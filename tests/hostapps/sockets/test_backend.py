"""The socket backend by itself, on loopback."""

import socket
import time

import pytest

from hostapps import wire
from hostapps.sockets import Loop, SocketBackend
from hostapps.sockets import backend as backend_module

FIRST, SECOND = 0x7F000001, 0x7F000002


class Inbox:
    """A listener that keeps the datagrams, and stops the loop when it has `expected` of them."""

    def __init__(self, loop, expected):
        self.loop, self.expected, self.got = loop, expected, []

    def on_datagram(self, datagram, now):
        self.got.append((datagram, now))
        if len(self.got) == self.expected:
            self.loop.stop()

    def on_expired(self, quoted, now):
        raise AssertionError("only time exceeded may be passed on")


@pytest.fixture
def pair():
    """A loop and two backends on loopback, neither with the right to raw sockets."""

    def refuse(*arguments):
        raise PermissionError

    with socket.socket(type=socket.SOCK_DGRAM) as finder:
        finder.bind(("127.0.0.1", 0))
        port = finder.getsockname()[1]
    loop = Loop()
    loop.call_at(loop.now() + 10, lambda now: pytest.fail("nothing arrived"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backend_module, "SocketPool", refuse)  # As for an ordinary user.
        backends = [SocketBackend(loop, address=address, port=port) for address in (FIRST, SECOND)]
    yield loop, *backends
    for backend in backends:
        backend.close()


def test_datagrams_carry_their_source_ecn_and_time_of_arrival(pair):
    loop, first, second = pair
    inbox = Inbox(loop, 2)
    second.attach(inbox)
    time.sleep(0.05)  # The kernel takes a moment to begin stamping.
    sent_s = loop.now()
    first.send_datagram(b"one", SECOND, 9, wire.ECT)
    first.send_datagram(b"two", SECOND, wire.DEFAULT_TTL, wire.NOT_ECT)
    time.sleep(0.05)
    loop.run()
    assert [datagram[:3] for datagram, _ in inbox.got] == [(b"one", FIRST, 2), (b"two", FIRST, 0)]
    assert all(sent_s - 1e-4 <= got.arrived_s <= now - 0.049 for got, now in inbox.got)
    assert loop.lag.behind_s > 0.04


def test_icmp_errors_lose_no_later_packet(pair):
    loop, first, second = pair
    holder = Inbox(loop, 20)
    first.attach(holder)
    second.attach(holder)
    second.close()
    for _ in range(20):
        first.send_datagram(b"to a port that was just closed", SECOND, 64, 0)
        first.send_datagram(b"to itself", FIRST, 64, 0)
    loop.run()
    assert [datagram.payload for datagram, _ in holder.got] == [b"to itself"] * 20


def test_filler_without_privilege_is_load_that_nodes_ignore(pair):
    loop, first, second = pair
    inbox = Inbox(loop, 1)
    second.attach(inbox)
    first.send_filler(1000, SECOND, 5)
    loop.run()
    payload = inbox.got[0][0].payload
    assert (payload[0], len(payload)) == (wire.Kind.CROSS_TRAFFIC, 1000 - wire.FRAME_OVERHEAD_BYTES)


def test_a_full_receive_buffer_is_counted(pair):
    _, first, second = pair
    for _ in range(400):
        first.send_datagram(bytes(60_000), SECOND, 64, 0)
    assert second.dropped_packets() > 200
