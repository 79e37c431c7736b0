"""Saved scenarios, and the schema that describes them."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from tests.topologies.strategies import chains
from topologies import Scenario, bundled, json_schema, load, to_yaml
from topologies.entries.base import keys_of
from topologies.entries.events import CrossTraffic, Event, TcpFlow
from topologies.entries.link import Link, Reverse
from topologies.entries.session import Receiver, Session
from topologies.entries.values import parse_name

ROOT = Path(__file__).parents[3]
EVERY_KEY = """\
format: 1
name: all
description: Every key
defaults:
  link: {delay: 0.7ms}
  receiver: {max: 2.5Gbit}
links:
  - {between: [s, 'no'], capacity: 64kbit, loss: 0.1%, queue: 9, duplex: shared}
  - {between: ['no', '010'], capacity: 0.3Mbit}
unlinked_nodes: [far]
sessions:
  - name: tv
    source: s
    delivery: overlay
    layers: [0.1Mbit, 0.2Mbit]
    receivers:
      - {host: 'no', utility: alpha-fair, alpha: 0.5, weight: 2.0, min: 1kbit}
      - {host: '010', parent: 'no', via: [], join: 1s, leave: 2.5s}
  - name: radio
    source: s
    delivery: overlay
    tree: nearest
    max_degree: 3
    receivers:
      - {host: '010'}
events:
  - {at: 1s, link: [s, 'no'], capacity: 1Mbit}
  - {at: 2s, crash: 'no'}
cross_traffic:
  - {source: s, destination: 'no', start: 1s, stop: 2s, rate: 10kbit}
tcp_flows:
  - {source: s, destination: 'no', congestion_control: bbr}
utilization: 0.9
control_loss: 0.05
protocol: {name: overlay-price, step: 1.0e-05, label: "1e3", fast: true}
objective: {name: utility}
packet_size: 400
duration: 90s
seed: 12345678901234567891
fluid: false
notes:
  - a guess
"""
LINK_EFFECTS = """\
format: 1
name: effects
defaults:
  link: {delay: 9ms, reverse: {capacity: 1Mbit, loss: 2%}}
links:
  - {between: [s, a], capacity: 8Mbit, jitter: 2ms, loss: 1%, loss_burst: 3.0, queue: 300ms}
  - {between: [s, b], trace: {period: 2s, steps: [[0s, 4Mbit], [1s, 0Mbit]]}, aqm: red, ecn: true}
sessions:
  - name: tv
    source: s
    delivery: overlay
    receivers:
      - {host: a}
events:
  - {at: 1s, link: [a, s], delay: 5ms, jitter: 0s, loss: 0%, one_way: true}
  - {at: 2s, leave: a}
  - {at: 3s, join: a, session: tv}
duration: 20s
seed: 0
"""


@pytest.mark.parametrize("text", [EVERY_KEY, LINK_EFFECTS], ids=["every key", "link effects"])
def test_a_file_of_format_1_opens_and_is_written_as_it_was(write, text):
    assert to_yaml(load(write("s.yaml", text))) == text


@pytest.mark.parametrize("name", bundled())
def test_bundled_scenarios_load_back_equal(write, name):
    assert load(write("other-name.yaml", to_yaml(load(name)))) == load(name)


def is_name(text):
    try:
        return parse_name(text) == text
    except ValueError:
        return False


ODD_NAMES = ["null", "~", "<<", "a: b", "#1", "*x", "[", "1e3", "yes", "'", '"', "-", "a,b", "="]


@given(
    names=st.lists(
        st.sampled_from(ODD_NAMES) | st.text().filter(is_name), min_size=2, max_size=2, unique=True
    ),
    rate=st.floats(1e-6, 1e6),
    time_s=st.floats(0, 1e4),
    share=st.floats(0, 0.99),
)
def test_any_names_and_numbers_load_back_equal(tmp_path_factory, names, rate, time_s, share):
    scenario = Scenario(
        links=[{"between": names, "capacity": rate, "delay": f"{time_s}s", "loss": share}],
        sessions=[{"name": names[1], "source": names[0], "receivers": [names[1]]}],
        protocol={"text": names[0], "number": rate},
    )
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_text(to_yaml(scenario), encoding="utf-8")
    assert load(path) == scenario


@given(links=chains())
def test_any_link_effects_load_back_equal(tmp_path_factory, links):
    scenario = Scenario(links=links, sessions=[{"name": "tv", "source": "n0", "receivers": ["n1"]}])
    path = tmp_path_factory.getbasetemp() / "effects.yaml"
    path.write_text(to_yaml(scenario), encoding="utf-8")
    assert load(path) == scenario
    assert load(scenario, {"seed": 0}) == scenario


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs/scenario.schema.json").read_text(encoding="utf-8"))
    assert published == json_schema(), "write it again; CONTRIBUTING.md has the command"


def test_the_schema_accepts_good_files_and_finds_slips():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    validator = jsonschema.Draft202012Validator(json_schema())
    files = [ROOT / "topologies/bundled/five-flows.yaml", *ROOT.glob("examples/topologies/*.yaml")]
    for text in EVERY_KEY, LINK_EFFECTS, *(file.read_text(encoding="utf-8") for file in files):
        validator.validate(yaml.safe_load(text))
    slips = {"queue": "queeu", "90s": "90", "64kbit": "fast", "shared": "half", "2.0": "-2"}
    for old, new in slips.items():
        assert not validator.is_valid(yaml.safe_load(EVERY_KEY.replace(old, new))), new


def test_the_manual_names_every_key():
    manual = (ROOT / "docs/reference/scenarios.md").read_text(encoding="utf-8")
    entries = Scenario, Link, Reverse, Session, Receiver, Event, CrossTraffic, TcpFlow
    assert [key for entry in entries for key in keys_of(entry) if f"`{key}`" not in manual] == []
