"""When the published links estimate, and their swing (docs/protocols/stateless-maxmin.md)."""

import numpy as np
import pytest

from hostapps.protocols.stateless_maxmin.paper import PaperLink
from tests.benchmarks.maxmin_swing import Model, ToldRates, one_link, rates_in_sim, swing


def test_the_timer_estimates_only_after_a_whole_interval_without_an_estimate():
    gaps_s = []

    class Timed(PaperLink):
        is_timer = True

        def on_forward(self, packet, now):
            self.is_timer = False
            packet = super().on_forward(packet, now)
            self.is_timer = True
            return packet

        def estimate_control_parameter(self, now):
            if self.is_timer and now > 0.5:  # Links also estimate as sessions join, at the start.
                gaps_s.append(now - self.estimated_s)
            super().estimate_control_parameter(now)

    rates_in_sim(one_link(1), 1, Timed)
    assert (min(gaps_s), max(gaps_s)) == pytest.approx((0.55, 0.55), abs=0.01)


def test_a_lag_alone_sustains_the_cycle_of_the_manual():
    def rates(lag_s):
        return set(np.round(Model(one_link(1), 1, lag_s=lag_s).rates, 3)[:, 1])

    assert rates(0.01) == {0.982, 1.098}
    assert rates(0) == {1}


def test_links_that_are_told_the_rates_do_not_swing():
    optimal = [0.5, 1, 1, 1, 1, 1]
    assert swing(rates_in_sim(one_link(5), 1), optimal) > 0.1
    assert swing(rates_in_sim(one_link(5), 1, ToldRates), optimal) < 0.001
