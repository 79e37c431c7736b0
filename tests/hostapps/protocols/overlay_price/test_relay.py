"""A branch's token bucket, with a layered stream."""

import pytest

from hostapps.protocols.overlay_price.notices import Sending
from hostapps.protocols.overlay_price.relay import Branch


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
