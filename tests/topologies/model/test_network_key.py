"""Networks inside scenarios, and scaled rates."""

from pathlib import Path

import networkx as nx
import pytest

from topologies import InputError, Scenario, load, load_any, read_network, to_yaml

LINKS = "from,to,capacity,delay\na,b,10Gbit,2ms\nb,c,100Mbit,\nc,d,,\nz,z,,\n"
SESSIONS = "sessions: [{name: tv, source: a, receivers: [d]}]\n"


def capacities(holder):
    return [link.capacity_mbps for link in holder.links]


def test_a_scenario_finds_its_network_and_is_saved_without_needing_it(write):
    network = write("lab/nets/core.csv", LINKS)
    scenario = load(write("lab/s.yaml", "network: nets\\core.csv\n" + SESSIONS))
    assert capacities(scenario) == [10_000, 100, 100]
    assert scenario.unlinked_nodes == ("z",)
    assert scenario.notes == tuple(f"core: {note}" for note in read_network(network).notes)
    assert len(scenario.notes) == 4
    network.unlink()
    assert load(write("saved.yaml", to_yaml(scenario))) == scenario


def test_defaults_fill_gaps_unscaled_and_own_links_add_or_change(write):
    write("core.csv", LINKS)
    text = """
network: {file: core.csv, scale: 0.001}
defaults: {link: {capacity: 7Mbit, delay: 5ms, duplex: shared}}
links: [{between: [d, pc]}, {between: [b, a], loss: 1%}]
"""
    scenario = load(write("s.yaml", text + SESSIONS))
    found = {"".join(k.between): (k.capacity_mbps, k.delay_s, k.loss) for k in scenario.links}
    assert found == {
        "dpc": (7, 0.005, 0),
        "ba": (10, 0.002, 0.01),
        "bc": (0.1, 0.005, 0),
        "cd": (7, 0.005, 0),
    }
    assert {link.duplex for link in scenario.links} == {"shared"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"scale": "0.002"}, [20, 0.2, 0.2]),
        ({"fastest": "20Mbit"}, [20, 0.2, 0.2]),
        ({"fastest": 20, "slowest": 1}, [20, 1, 1]),
    ],
)
def test_scaling_by_every_way_in(write, options, expected):
    path, scenario = write("core.csv", LINKS), write("s.yaml", "network: core.csv\n" + SESSIONS)
    settings = {f"network.{key}": value for key, value in options.items()}
    for result in (
        read_network(path, **options),
        read_network(read_network(path), **options),
        load_any(path, settings),
        load_any(scenario, settings),
    ):
        assert capacities(result) == expected
        assert any("capacities scaled by 0.002" in note for note in result.notes)


def test_fastest_holds_for_merged_links(write):
    assert capacities(read_network(write("a.csv", "a,b,6\na,b,4\nb,c,5\n"), fastest=2)) == [2, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("network: cor.csv", r"s.yaml: line 1, network: .*cor.csv: no such file; did you mean"),
        ("network: {file: core.csv, scal: 1}", "network.scal: unknown key 'scal'"),
        ("network: {file: core.csv, scale: 0}", "network.scale: must be more than 0"),
        ("network: {file: core.csv, scale: 1, fastest: 1}", "not both"),
        ("network: {scale: 1}", "the key 'file' is missing"),
        (
            "network: core.csv\nlinks: [{between: [d, e]}]",
            r"line 2, links\[0\]: the key 'capacity'",
        ),
        ("network: core.csv\nevents: [{at: 0, crash: z}]", "'z' is unreachable: it has no link"),
    ],
)
def test_a_bad_network_key(write, text, message):
    write("core.csv", LINKS)
    with pytest.raises(InputError, match=message):
        load(write("s.yaml", f"{text}\n{SESSIONS}"))


def test_python_passes_a_graph():
    sessions = [{"name": "tv", "source": 0, "receivers": [2]}]
    scenario = Scenario(
        network=nx.path_graph(3), defaults={"link": {"capacity": 3}}, sessions=sessions
    )
    assert capacities(scenario) == [3, 3]


def test_the_example_scenario():
    scenario = load(Path(__file__).parents[3] / "examples/topologies/three-cities.yaml")
    assert (capacities(scenario), scenario.notes) == ([8, 6, 3, 2, 5, 4], ())
