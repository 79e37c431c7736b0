from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP

from hostapps import wire
from hostapps.meter import LayerMeter
from hostapps.stamps import Stamper, StampPlan

FRAME = wire.HEADER.pack(wire.Kind.DATA, 0, 1).ljust(100, b"\0")


class Chain:
    """A source, a relay and a receiver, on one clock."""

    def __init__(self, offset=0, **plan):
        self.now, self.transits = 0.0, []

        def stamper(sources, **rest):
            made = Stamper(StampPlan(**plan), sources, offset, lambda: self.now, Random(1), **rest)
            made.zero_s = 0.0
            return made

        self.source, self.relay = stamper({1}), stamper(())
        self.receiver = stamper((), on_transit=self.transits.append)

    def stream(self, frames, first_hop_loses, relay_thins, last_hop_loses, address=lambda n: 3):
        """A frame leaves every millisecond. The relay gets it at once, the receiver 7 ms later."""
        for number in range(frames):
            self.now += 0.001
            frame = self.source.outgoing(FRAME, 2)
            if first_hop_loses(number):
                continue
            assert self.relay.incoming(frame, 1, 1, self.now) == FRAME
            if not relay_thins(number):
                frame = self.relay.outgoing(FRAME, address(number))
                if not last_hop_loses(number):
                    assert self.receiver.incoming(frame, 1, 2, self.now + 0.007) == FRAME

    def loss(self, since_s=0):
        transits = [transit for transit in self.transits if transit.time_s >= since_s]
        lost = sum(transit.lost_frames for transit in transits)
        return lost / (lost + sum(transit.frames for transit in transits))


def never(number):
    return False


def share(fraction, seed):
    random = Random(seed).random
    return lambda number: random() < fraction


def test_thinning_is_no_loss_and_delay_counts_from_the_source():
    chain = Chain()
    chain.stream(5000, never, lambda number: number % 3, never)
    assert chain.loss() == 0
    assert [transit.delay_s for transit in chain.transits] == pytest.approx(
        [0.007] * len(chain.transits)
    )
    assert 120 < len(chain.transits) < 200


@pytest.mark.parametrize("thinned", [0, 0.7])
def test_the_losses_of_two_hops_compound_however_much_is_thinned_between(thinned):
    chain = Chain()
    chain.stream(40_000, share(0.2, 1), share(thinned, 2), share(0.1, 3))
    assert chain.loss() == pytest.approx(1 - 0.8 * 0.9, abs=0.01)


def test_a_queue_that_drops_in_step_with_the_stream_does_not_drop_every_stamp():
    for parity in (0, 1):
        chain = Chain()
        chain.stream(5000, lambda number, parity=parity: number % 2 == parity, never, never)
        assert chain.loss() == pytest.approx(0.5, abs=0.005)


def test_what_a_failed_link_lost_is_not_charged_to_the_phase_of_its_repair():
    chain = Chain(phase_starts_s=[0, 1, 2])
    chain.stream(3000, lambda number: 1000 <= number < 1999, never, never)
    assert chain.loss(since_s=2) == 0


def test_frames_to_two_addresses_of_one_node_are_one_hop():
    chain = Chain(aliases={4: 3})
    chain.stream(2000, never, never, never, address=lambda number: 3 + number // 1000)
    assert {transit.lost_frames for transit in chain.transits} == {0}


@given(st.binary(max_size=60), st.integers(0, 255), st.integers(0, 80))
def test_any_frame_arrives_as_it_was_sent_and_a_stamp_keeps_its_checksum(content, fill, padding):
    chain = Chain(wire.PAYLOAD_OFFSET)
    payload = FRAME[: wire.HEADER.size] + content + bytes([fill]) * padding
    packet = wire.build_packet(1, wire.group_address(1), payload, 9, 0)
    sent = chain.source.outgoing(packet, 2)
    assert len(sent) == len(packet)
    assert sent != packet or padding < 31
    rebuilt = IP(sent)
    del rebuilt[UDP].chksum
    assert bytes(rebuilt) == sent
    assert chain.relay.incoming(sent, 1, 1, 0.0) == packet


def test_content_that_merely_ends_like_a_stamp_is_left_alone():
    chain = Chain()
    lookalike = FRAME[:-4] + chain.source.outgoing(FRAME, 2)[-4:]
    assert chain.relay.incoming(lookalike, 1, 1, 0.0) == lookalike


def test_a_thin_layer_is_given_longer_before_it_counts_as_gone():
    meter = LayerMeter([1.2, 0.012], 1500)  # A frame every 10 ms, and one every second.
    assert meter.top_layer(0.0) == 0
    meter.arrived_s.update({0: 5.0, 1: 1.1})
    assert [meter.top_layer(now) for now in (5.0, 5.2, 5.3)] == [2, 1, 0]
