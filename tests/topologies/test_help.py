"""What `help()` shows for the classes and functions that describe a scenario."""

import doctest
import inspect
import re

import pytest

import topologies
from topologies import CrossTraffic, Event, Link, Receiver, Scenario, Session, TcpFlow, load
from topologies.entries.base import keys_of
from topologies.generators import generate, place_members

ENTRIES = [Scenario, Link, Session, Receiver, Event, CrossTraffic, TcpFlow]


@pytest.mark.parametrize("entry", ENTRIES)
def test_every_key_is_in_the_signature_and_explained(entry):
    arguments = inspect.getdoc(entry).partition("Args:\n")[2].partition("\n\n")[0]
    resolved = {"network", "defaults", "format"} if entry is Scenario else set()
    assert set(re.findall(r"^    (\w+):", arguments, re.M)) == keys_of(entry).keys() | resolved
    assert list(inspect.signature(entry).parameters) == list(keys_of(entry))


def test_a_signature_has_no_types_and_shows_times_as_they_must_be_written():
    assert str(inspect.signature(CrossTraffic)) == (
        "(*, source, destination, start='0s', stop=None, rate)"
    )


@pytest.mark.parametrize("documented", [*ENTRIES, load, generate, place_members])
def test_the_example_runs_as_shown(documented):
    names = vars(topologies) | {documented.__name__: documented}
    example = doctest.DocTestParser().get_doctest(documented.__doc__, names, "help", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
