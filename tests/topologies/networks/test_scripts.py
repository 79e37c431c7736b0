"""Mininet Topo objects and scripts, in and out."""

import runpy
from pathlib import Path

import pytest
from hypothesis import given

from emulation.engines.links.shaping import queue_packets
from tests.topologies.strategies import chains
from topologies import InputError, Scenario, load, load_any, read_network, to_topo_script
from topologies.networks.formats import script

Topo = pytest.importorskip("mininet.topo").Topo

EXAMPLES = Path(__file__).parents[3] / "examples/topologies"
OLD_STYLE = """\
from mininet.topo import Topo
class Pair(Topo):
    def __init__(self, bw=5):
        Topo.__init__(self)
        self.addLink(self.addHost("h1"), self.addSwitch("s1"), bw=bw, delay="2ms", loss=0.5)
"""
SESSIONS = "sessions: [{name: tv, source: h1, receivers: [s1]}]"


def test_a_topo_object():
    topo = Topo()
    topo.addHost("idle")
    topo.addLink(topo.addHost("h1"), topo.addSwitch("s1"), bw=3, max_queue_size=7)
    topo.addLink("s1", topo.addHost("h2"), params1={"bw": 2}, params2={"bw": 1})
    network = read_network(topo)
    assert network.nodes == ("idle", "h1", "s1", "h2")
    assert [(k.capacity_mbps, k.queue_packets) for k in network.links] == [(3, 7), (2, None)]
    assert network.links[1].seen_from("h2").capacity_mbps == 1


def by_sender(link, *names):
    """The named values of each direction, by the node that it starts at."""
    return {end: tuple(getattr(link.seen_from(end), n) for n in names) for end in link.between}


@pytest.mark.parametrize("is_turned", [False, True])
def test_each_interface_shapes_what_leaves_it(is_turned):
    sides = [("home", {"bw": 1, "loss": 2, "max_queue_size": 9}), ("isp", {"enable_ecn": True})]
    (a, first), (b, second) = sides[::-1] if is_turned else sides
    topo = Topo()
    topo.addLink(topo.addHost(a), topo.addHost(b), params1=first, params2=second)
    (link,) = read_network(topo, scale=2).links
    assert by_sender(link, "capacity_mbps", "loss", "queue", "aqm", "ecn") == {
        "home": (2, 0.02, 9, "drop-tail", False),
        "isp": (20, 0, None, "red", True),  # With no limit, it gets ten times the fastest.
    }


def test_parallel_links_add_up_in_each_direction_and_jitter_is_at_most_the_delay():
    topo, both = Topo(), {"delay": "1ms", "jitter": "5ms"}
    topo.addLink(topo.addHost("a"), topo.addHost("b"), bw=4, **both)
    topo.addLink("b", "a", params1={"bw": 1}, params2={"bw": 20}, **both)
    network = read_network(topo, fastest=12)
    found = by_sender(network.links[0], "capacity_mbps", "jitter_s")
    assert found == {"a": (12, 0.001), "b": (2.5, 0.001)}
    assert any("`jitter` lowered" in note for note in network.notes)


def test_a_lone_class_that_prints_and_has_a_main_and_a_neighbour(write, capfd):
    write("topologies.py", "GREETING = 'hello'")
    text = "import topologies\nprint(topologies.GREETING)\nif __name__ == '__main__': 1 / 0\n"
    (link,) = load_any(write("my topo.py", OLD_STYLE + text)).links
    assert (link.capacity_mbps, link.delay_s, link.loss) == (5, 0.002, 0.005)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [("campus.py", 11, 10), ("ring.py:ring,4", 8, 8), ("dumbbell.py:dumbbell,pairs=5", 12, 11)],
)
def test_the_examples_with_arguments(name, nodes, links):
    network = read_network(f"{EXAMPLES}/{name}")
    assert (len(network.nodes), len(network.links)) == (nodes, links)


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("print 'hello'", "line 6: the script is Python 2"),
        ("xrange(3)", "line 6: the script is Python 2"),
        ("def broken(:", "line 6: the script failed: SyntaxError"),
        ("raise SystemExit('no')", "line 6: the script failed: SystemExit: no"),
        (
            "topos = {'a': Pair, 'b': Pair}",
            "several topologies; add :NAME to its path, one of a, b",
        ),
        ("del Pair", "defines no subclass of Topo"),
    ],
)
def test_a_script_that_cannot_be_used_says_why(write, ending, message):
    with pytest.raises(InputError, match=message):
        read_network(write("topo.py", OLD_STYLE + ending))


def test_a_script_that_hangs_is_ended(write, monkeypatch):
    monkeypatch.setattr(script, "MAX_SCRIPT_S", 0.2)
    with pytest.raises(InputError, match="did not finish"):
        read_network(write("topo.py", "import time\ntime.sleep(30)"))


def test_only_the_user_can_name_a_script(write, tmp_path):
    text = f"{OLD_STYLE}open({str(tmp_path / 'ran')!r}, 'w')"
    script = write("topo.py", text)
    write("disguised.txt", text)
    for network in "topo.py", "'topo.py:Pair'", "{File: topo.py/}", "TOPO.PY", "disguised.txt":
        scenario = write("s.yaml", f"network: {network}\n{SESSIONS}")
        with pytest.raises(InputError, match="line 1, network: "):
            load(scenario, {"network.scale": 1, "seed": 1})
    with pytest.raises(InputError, match="a network, not a scenario"):
        load(script)
    assert not (tmp_path / "ran").exists()
    scenario = write("s.yaml", f"network: topo.py\n{SESSIONS}")
    assert load(scenario, {"network": str(script)}).nodes == ["h1", "s1"]
    assert (tmp_path / "ran").exists()


def test_an_export_has_names_that_mininet_can_use_and_reads_back_equal(write):
    odd = 'São "Paulo"; $(x) \\'
    scenario = Scenario(
        links=[
            {"between": ["n1", odd], "capacity": "2.5Mbit", "delay": "0.7ms", "loss": "0.1%"},
            {"between": [odd, "averylonghostname"], "capacity": 1, "queue": 9, "duplex": "shared"},
        ],
        sessions=[{"name": "tv", "source": "n1", "receivers": [odd]}],
    )
    path = write("exported.py", to_topo_script(scenario))
    topo = runpy.run_path(str(path))["topos"]["exported"]()
    assert (topo.hosts(), topo.switches()) == (["n1", "n3"], ["n2"])
    assert read_network(path).links == scenario.links


def exported(links, **keys):
    sessions = [{"name": "tv", "source": "n0", "receivers": ["n1"]}]
    scenario, names = Scenario(links=links, sessions=sessions, **keys), {}
    exec(text := to_topo_script(scenario), names)
    return scenario, text, names["Exported"]()


def test_an_export_uses_mininet_s_options_and_names_what_it_lacks():
    trace = {"period": "2s", "steps": [["0s", 2], ["1s", 10]]}
    reverse = {"capacity": 1.2, "aqm": "codel", "loss_burst": 2}
    keys = {"delay": "5ms", "jitter": "1ms", "queue": "100ms", "aqm": "red", "ecn": True}
    links = [{"between": ["n0", "n1"], "trace": trace, "reverse": reverse, **keys}]
    _, text, topo = exported(links, unlinked_nodes=["idle"])
    info = topo.linkInfo("n0", "n1")
    assert (info["delay"], info["jitter"], topo.hosts()) == ("5ms", "1ms", ["idle", "n0", "n1"])
    assert info["params1"].items() >= {"bw": 6, "max_queue_size": 50, "enable_ecn": True}.items()
    assert info["params2"].items() >= {"bw": 1.2, "max_queue_size": 10}.items()
    assert not {"bw", "max_queue_size", "enable_red", "enable_ecn"} & info.keys()
    assert all(f"# Mininet has no {what}" in text for what in ("`trace`", "CoDel", "`loss_burst`"))


@given(links=chains())
def test_any_export_reads_back_to_the_same_directions(links):
    scenario, _, topo = exported(links, packet_size=1000)
    names = "capacity_mbps", "trace", "delay_s", "jitter_s", "loss_burst", "aqm", "ecn"
    for link, read in zip(scenario.links, read_network(topo).links, strict=True):
        assert by_sender(read, *names) == by_sender(link, *names)
        for end in link.between:
            stated = link.seen_from(end)
            # Mininet's loss is a float of percent, which may round the 17th digit.
            assert read.seen_from(end).loss == pytest.approx(stated.loss, rel=1e-15, abs=1e-300)
            assert read.seen_from(end).queue == (stated.queue and queue_packets(stated, 1000))
