"""A branch's token bucket, with a layered stream."""

from unittest.mock import Mock

import pytest

from hostapps.protocols.overlay_price.notices import Sending
from hostapps.protocols.overlay_price.relay import Branch, Relay


def test_a_burst_in_the_base_layer_is_spread_out_at_the_branchs_rate():
    branch = Branch(Sending(1, 1, 2, 2, ()), 0.0)
    branch.set_rate(1.0, 0.0)
    due_s = [branch.due_s for _ in range(20) if branch.admits(1250, 0, 2, 0.0)]
    assert due_s == pytest.approx([n / 100 for n in range(20)])


def test_a_branch_that_passed_everything_obeys_a_small_cut_at_once():
    io = Mock(fluid=None)
    relay = Relay(io, 1, 1250, lambda child, max_bytes: b"")
    relay.assign([Sending(1, 1, 2, 2, ())], 0.0)
    relay.fed_mbps = 1.0
    for second, (rate_mbps, packets) in enumerate([(1.2, 100), (0.95, 95)]):
        io.send.reset_mock()
        relay.set_rate(1, rate_mbps, second)
        for number in range(100):
            relay.forward(None, 0, 1, second + number / 100)
        assert io.send.call_count == pytest.approx(packets, abs=1)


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
