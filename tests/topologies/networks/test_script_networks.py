"""Scripts that build a network themselves, take options, or have link classes of their own."""

import importlib
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from topologies import InputError, load, read_network
from topologies.networks.formats import script
from topologies.networks.formats.dry_run import topo as stand_ins

IMPORTS = """\
from mininet.cli import CLI
from mininet.link import Link, TCIntf, TCLink
from mininet.net import Mininet
from mininet.topo import Topo
"""
"""Four lines, so that a test's own text starts at line 5."""
PAIR = """\
class Pair(Topo):
    def build(self, bw=5):
        self.addLink(self.addHost("h1"), self.addSwitch("s1"), bw=bw)
"""
NECK = """\
import argparse
cli = argparse.ArgumentParser()
cli.add_argument("--neck", type=float, required=True)
cli.add_argument("--log")
options = cli.parse_args()
class Neck(Topo):
    def build(self, near=100):
        middle = self.addSwitch("s1")
        self.addLink(self.addHost("near"), middle, bw=near)
        self.addLink(middle, self.addHost(options.log or "far"), bw=options.neck)
"""


@pytest.fixture
def read(write):
    return lambda text, after="": read_network(f"{write('lab.py', IMPORTS + text)}{after}")


def rates(network):
    """Each direction's capacity, by `sender>receiver`."""
    return {
        f"{a}>{b}": link.seen_from(a).capacity_mbps
        for link in network.links
        for a, b in (link.between, link.between[::-1])
    }


def capacities(network):
    return [link.capacity_mbps for link in network.links]


def has_note(network, text):
    return any(text in note for note in network.notes)


@pytest.mark.parametrize(
    "ending",
    [
        "",
        "net.start(); 1 / 0",
        "CLI(net); 1 / 0",
        "net.build(); net.get('s1').start([c0]); 1 / 0",  # As MiniEdit writes it.
        "import sys; sys.exit()",
    ],
)
def test_a_network_built_in_a_function_is_read_up_to_its_start(read, ending):
    network = read(f"""
def experiment():
    net = Mininet(link=TCLink)
    c0, middle = net.addController("c0"), net.addSwitch("s1")
    net.addLink(net.addHost("near", ip="10.0.0.9/8"), middle, bw=8, delay="3ms")
    net.addLink("s1", net.addHost("far"), bw=2)
    net["near"].cmd("ip route add default via", net["far"].IP())
    {ending}
if __name__ == "__main__":
    experiment()
""")
    assert (network.nodes, network.hosts) == (("near", "far", "s1"), ("near", "far"))
    assert [(k.capacity_mbps, k.delay_s) for k in network.links] == [(8, 0.003), (2, 0)]


def test_a_function_that_nothing_calls_is_chosen_by_name(read):
    text = "def pair(bw):\n net = Mininet(link=TCLink)\n net.addHost('a').linkTo(net.addHost('b'), "
    text += "lambda *ends: TCLink(*ends, bw=bw))\n net.start()"
    with pytest.raises(InputError, match="add :FUNCTION"):
        read(text)
    assert capacities(read(text, ":pair,4")) == [4]


def test_links_are_read_as_they_stand_at_the_start_and_later_changes_are_noted(read):
    network = read("""\
net = Mininet(link=TCLink)
a, b, c, s1 = *map(net.addHost, "abc"), net.addSwitch("s1")
net.addLink(a, b, bw=5, delay="9ms").intf1.config(bw=1)
net.addLink(c, s1, bw=6).intf2.config(bw=2)
net.delLink(net.addLink(a, c, bw=7))
b.cmd("tc qdisc add dev b-eth0 root netem delay 50ms")
net.start()
net.addLink(a, s1)
b.intf().config(bw=3)
""")
    # Open vSwitch's start undoes a change to one of its ports.
    assert rates(network) == {"a>b": 1, "b>a": 5, "c>s1": 6, "s1>c": 6}
    assert [network.links[0].seen_from(end).delay_s for end in "ab"] == [0, 0.009]
    assert has_note(network, "is not read: lines 10, 12, 13")


def test_a_link_made_without_the_network_counts_and_a_real_interface_does_not(read):
    network = read("""\
from mininet.node import Intf, Node
net = Mininet()
TCLink(Node("root", inNamespace=False), net.addSwitch("s1"), bw=4)
Intf("eth0", node=net["s1"])
""")
    assert rates(network) == {"root>s1": 4, "s1>root": 4}
    assert has_note(network, "interfaces that lead to no node left out: eth0")


def test_a_link_that_is_no_tclink_has_no_limit_as_in_mininet(read):
    network = read("""\
net = Mininet()
net.addLink(net.addHost("a", cpu=0.5), net.addHost("b"), bw=5, delay="9ms")
net.addLink("b", net.addHost("c"), intf=TCIntf, bw=3, latency="2ms")
""")
    assert [(k.capacity_mbps, k.delay_s) for k in network.links] == [(30, 0), (3, 0)]
    assert has_note(network, "`bw`, `delay` ignored, as Mininet does without `link=TCLink`: 1 link")
    assert has_note(network, "`latency` ignored: 1 link (b - c)")
    assert has_note(network, "options of nodes ignored: cpu")


LINK_CLASSES = """
from functools import partial
from mininet.util import custom
class Slow(TCLink):
    def __init__(self, *ends, **options):
        super().__init__(*ends, **{"bw": 3, "fast": False, **options})
class Line(Topo):
    def build(self):
        isp, up, down = self.addSwitch("s1"), {"bw": 1}, {"bw": 20}
        for name, options in {
            "partial": {"cls": partial(TCLink, bw=2, delay="40ms")},
            "overridden": {"cls": partial(TCLink, bw=2), "bw": 50},
            "subclass": {"cls": Slow},
            "custom": {"cls": custom(TCLink, bw=4), "bw": 50},
            "interface": {"cls": Link, "intf": partial(TCIntf, bw=6)},
            "home1": {"params1": up, "params2": down},
            "queue": {"bw": 7, "max_queue_size": 17.5, "speedup": 70},
        }.items():
            self.addLink(self.addHost(name), isp, **options)
        self.addLink(isp, self.addHost("home2"), params1=down, params2=up)
"""


@pytest.mark.parametrize("as_object", [False, True])
def test_link_classes_and_options_give_what_mininet_would_build(read, as_object, monkeypatch):
    if as_object:
        link = pytest.importorskip("mininet.link")
        monkeypatch.setattr(link, "makeIntfPair", lambda *_, **__: pytest.fail("made a veth pair"))
        exec(IMPORTS + LINK_CLASSES, names := {})
        network = read_network(names["Line"]())
        assert link.Link.__init__.__module__ == "mininet.link"
    else:
        network = read(LINK_CLASSES)
    found = rates(network)
    assert {host: (found[f"{host}>s1"], found[f"s1>{host}"]) for host in network.hosts} == {
        "partial": (2, 2),
        "overridden": (50, 50),
        "subclass": (3, 3),
        "custom": (4, 4),
        "interface": (6, 6),
        "home1": (1, 20),
        "home2": (1, 20),
        "queue": (7, 70),
    }
    links = {link.between[0]: link for link in network.links}
    assert (links["partial"].delay_s, links["queue"].queue_packets) == (0.04, 17)


def test_the_main_block_decides_unless_there_is_a_topos_dict_or_it_fails(read):
    main = "if __name__ == '__main__':\n    Mininet(Pair(bw=9), link=TCLink).start()\n"
    assert capacities(read(PAIR + main)) == [9]
    assert capacities(read(PAIR + main, ":Pair")) == [5]
    with_topos = PAIR + "topos = {'pair': Pair}\n" + main
    assert capacities(network := read(with_topos)) == [5]
    assert has_note(network, ":__main__ would run the main block")
    assert capacities(read(with_topos, ":__main__")) == [9]
    assert capacities(network := read(PAIR + main.replace("9", "1 / 0"))) == [5]
    assert has_note(network, "default arguments, as the main block failed: line 9")


def test_a_choice_wins_over_a_network_that_starts_on_import(read):
    assert capacities(read(PAIR + "Mininet(Pair(9), link=TCLink).start()", ":Pair,2")) == [2]


@pytest.mark.parametrize(
    ("after", "expected", "last_node"),
    [
        (" --neck 3", [100, 3], "far"),
        (":Neck,50 --neck=3 --log 'my logs/a.py'", [50, 3], "my logs/a.py"),
    ],
)
def test_a_script_takes_its_own_options_after_its_path(read, after, expected, last_node):
    network = read(NECK, after)
    assert (sorted(capacities(network))[::-1], network.nodes[-1]) == (expected, last_node)
    assert not has_note(network, "did not read")


def test_options_that_are_missing_wrong_or_unread_are_named(read):
    with pytest.raises(InputError, match=r'required: --neck.*quotes: "lab.py --neck VALUE"'):
        read(NECK)
    with pytest.raises(InputError, match="invalid float value: 'wide'"):
        read(NECK, " --neck wide")
    with pytest.raises(InputError, match="quote that is not closed"):
        read(NECK, " --log 'a")
    assert has_note(read(PAIR, " 3 --bw 4"), "did not read its options: 3 --bw 4")


def test_a_scenario_file_cannot_name_a_script_with_options_either(write, tmp_path):
    lab = write("lab.py", f"open({str(tmp_path / 'ran')!r}, 'w')\n{IMPORTS}{NECK}")
    text = "network: {}\nsessions: [{{name: tv, source: near, receivers: [far]}}]"
    for network in "lab.py --neck 3", "'lab.py:Neck --neck 3'", "lab.py --neck 3 --log a.csv":
        with pytest.raises(InputError, match="never runs code"):
            load(scenario := write("s.yaml", text.format(network)))
    assert capacities(load(scenario, {"network": write("lab.py 2.csv", "near,far,7")})) == [7]
    assert not (tmp_path / "ran").exists()
    assert sorted(capacities(load(scenario, {"network": f"{lab} --neck 3"}))) == [3, 100]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("print 'a'", r'line 5: the script is Python 2.*`print\("text"\)`.*2to3 -w .*lab.py'),
        ("if 1: print'a %d' % 1,", "line 5: the script is Python 2.*write each"),
        ("import sys; print >>sys.stderr, 'a'", "line 5: the script is Python 2.*write each"),
        ("if 1:\n\t1\n        2", "line 7: the script is Python 2.*each tab 8 spaces"),
        ("raise ValueError, 'a'", "line 5: the script is Python 2.*2to3 -w"),
        ("input('How many? ')", "line 5: the script asks for typed input"),
        ("from mininet.net import Containernet as C, Other\nC()", "line 6: .*`Containernet`"),
        ("Mininet().addLink('h1', 'h2')", "line 5: .*has no node 'h1'"),
    ],
)
def test_a_fault_is_named_with_its_cure(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("module", "name", "arguments"),
    [
        ("topo", "SingleSwitchTopo", [11]),
        ("topo", "LinearTopo", [3]),
        ("topo", "LinearTopo", [3, 2]),
        ("topolib", "TreeTopo", [2, 4]),
        ("topolib", "TorusTopo", [3, 4, 2]),
    ],
)
def test_the_ready_made_topologies_equal_mininet_s_own(module, name, arguments):
    pytest.importorskip("emulation.engines.mininet.network.mininet_classes")
    real, ours = (
        getattr(source, name)(*arguments, lopts={"bw": 3})
        for source in (importlib.import_module(f"mininet.{module}"), stand_ins)
    )
    for method in "nodes", "hosts", "switches", "links":
        for sort in False, True:
            assert list(getattr(ours, method)(sort=sort)) == list(getattr(real, method)(sort=sort))
    assert ours.links(withKeys=True, withInfo=True) == real.links(withKeys=True, withInfo=True)
    assert ours.ports == real.ports


def test_a_script_needs_neither_mininet_nor_what_only_unix_has(write, tmp_path):
    """`-S` hides every installed package, and None in `sys.modules` makes an import fail."""
    hide = "import sys; sys.modules |= dict.fromkeys(['fcntl', 'pty', 'resource', 'termios']); "
    lab = write("lab.py", IMPORTS + PAIR + "CLI(Mininet(Pair(), link=TCLink))")
    arguments = [Path(script.__file__).parent, tmp_path, lab, ""]
    run = partial(subprocess.run, capture_output=True, timeout=60)
    assert run([sys.executable, "-IS", "-c", "import mininet"]).returncode == 1
    run([sys.executable, "-ISB", "-c", hide + script._CHILD, *arguments], check=True)
    ((*ends, options),) = json.loads((tmp_path / "answer.json").read_text())["links"]
    assert (ends, options["params1"]["bw"]) == (["h1", "s1"], 5)
