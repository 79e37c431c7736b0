"""The verdict tells warnings on the protocol by their first words, which `results/` writes."""

import pytest

from emulation.reporting.text.verdict import is_on_protocol
from tests.emulation.results.scripted import run_script, star, steady
from tests.emulation.results.test_summary import chain


def test_warnings_on_queues_are_on_the_protocol(flooded):
    found = filter(is_on_protocol, flooded.summary["warnings"])
    assert [warning.split(":")[0] for warning in found] == ["lasting loss", "standing queue"]


@pytest.mark.parametrize(
    ("chosen", "words"),
    [
        ({"a": "source", "b": "source"}, "can deliver"),
        ({"b": "source"}, "has not found its parent"),
        ({"a": "b", "b": "a"}, "has no optimum"),
    ],
)
def test_warnings_on_trees_are_on_the_protocol(chosen, words):
    def write(script):
        steady(script)
        for host, parent in chosen.items():
            script.report(0, "parent", script.addresses[parent], host=host)

    (warning,) = run_script(chain(), write).summary["warnings"]
    assert words in warning
    assert is_on_protocol(warning)


def test_a_fault_of_the_machine_is_not():
    def write(script):
        steady(script)
        script.outcome.faults.append("timers ran late")

    (warning,) = run_script(star(), write).summary["warnings"]
    assert not is_on_protocol(warning)
