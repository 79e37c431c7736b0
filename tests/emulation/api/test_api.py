import re

import pytest

import emulation
import faircast
from tests.docs import ROOT, python_blocks

FIRST_STEPS, OWN_UTILITY, COMMANDS = python_blocks("reference/python.md")


def execute(code):
    names = {}
    exec(code, names)
    return names


@pytest.mark.parametrize(
    ("package", "page"),
    [(faircast, "reference/python.md"), (faircast.protocol, "guides/own-protocol.md")],
)
def test_every_public_name_exists_and_is_in_the_manual(package, page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    for name in package.__all__:
        assert hasattr(package, name)
        assert re.search(rf"[`.]{name}[`(]", text), name
    assert not hasattr(package, "absent")


def test_the_manuals_first_steps():
    run = execute(FIRST_STEPS)["run"]
    assert run.receivers["measured_mbps"].tolist() == pytest.approx([1, 2], rel=0.05)


def test_the_manuals_own_utility():
    rates_mbps = emulation.solve("five-flows", settings=execute(OWN_UTILITY)["own"]).receivers
    h1, h2 = rates_mbps["optimal_mbps"][:2]
    # On the source's full link, 1 / sqrt(h1) = 1 / h2 + 1 / h3, where h3 = h2.
    assert (h1 + h2, h1**-0.5) == pytest.approx((6, 2 / h2), rel=1e-4)


@pytest.mark.mininet
@pytest.mark.untimed
def test_the_manuals_command_on_a_node():
    assert "3 packets transmitted" in execute(COMMANDS)["run"].summary["commands"][0]["output"]


def test_a_solution_has_frames_even_where_they_are_empty():
    solution = emulation.solve("five-flows", compare=True)
    assert solution.links.query("price > 0.1")["link_to"].tolist() == ["r1", "h4", "h5"]
    assert solution.comparison["utility"].max() == pytest.approx(solution.value)
    assert solution.splits.empty
