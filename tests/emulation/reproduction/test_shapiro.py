"""Shapiro's Fig. 3 is a test of `tree-rem`'s own published equations."""

import pytest

from emulation.reproduction.papers import shapiro
from hostapps.protocols.tree_rem.demand import Demand
from hostapps.protocols.tree_rem.paper import LinkPrice
from tests.emulation.reproduction.without_runs import judge

(FIG_3,) = (claim for claim in shapiro.CLAIMS if claim.where == "Fig. 3")


def verdict():
    return judge(FIG_3)["verdict"]


@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        pytest.param(LinkPrice, "step", lambda *_, **__: None, id="prices never move"),
        pytest.param(Demand, "total", lambda parts: parts[0], id="only one receiver counts"),
    ],
)
def test_a_fault_in_the_protocol_shows_in_fig_3(monkeypatch, owner, name, broken):
    assert verdict() == "differs here"
    monkeypatch.setattr(owner, name, broken)
    assert verdict() == "UNEXPECTED"


def test_given_time_the_iteration_reaches_table_1(monkeypatch):
    monkeypatch.setattr(shapiro, "FIG_3_ITERATIONS", 5000)
    assert shapiro.synchronous_rates(0)[-1] == pytest.approx([1 / 2] + [1 / 16] * 8, rel=1e-3)
