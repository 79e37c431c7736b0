"""Inet, Rocketfuel, node-link JSON and P4, and the formats that are only named."""

import json

import networkx as nx
import pytest

from topologies import InputError, load, load_any, to_yaml

INET = "4 3\n0\t120\t340\n1\t560\t780\n2\t910\t230\n3\t450\t670\n0\t1\t622\n1\t2\t652\n1\t3\t156\n"
ROCKETFUEL = "Port+Ash,+XY12 Elm7 4\nElm7 Port+Ash,+XY12 4\nElm7 Oak,+Far+East3 21\n"
P4 = {
    "hosts": {"h1": {"ip": "10.0.1.1/24"}, "h2": {}},
    "switches": {"s1": {}},
    "links": [["h1", "s1-p1"], ["h2", "s1-p2", "5ms", 2]],
}


def values(network):
    return [(*link.between, link.capacity_mbps, link.delay_s) for link in network.links]


def told(network):
    return "\n".join(network.notes)


def node_link(ids, ends, **top):
    links = [{"source": a, "target": b} for a, b in ends]
    return json.dumps({"nodes": [{"id": each} for each in ids], "links": links, **top})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", INET),
        ("topology", INET.replace("\t", " ")),
        ("a.tsv", INET.replace(" ", "\t")),
        ("a.csv", "Run,May\n" + INET.replace(" ", ",").replace("\t", ",")),
        ("a.txt", f"```\nOur test network\n{INET}```"),
    ],
    ids=["as written", "spaces", "tabs", "commas", "fence"],
)
def test_inet(write, name, text):
    network = load_any(write(name, text))
    assert network.nodes == ("0", "1", "2", "3")
    assert values(network) == [
        ("0", "1", 10, 0.00311),
        ("1", "2", 10, 0.00326),
        ("1", "3", 10, 0.00078),
    ]
    assert "taken as km" in told(network)


def test_rocketfuel_is_told_apart_by_its_name(write):
    latencies = load_any(write("7.latencies.intra", ROCKETFUEL))
    assert values(latencies) == [
        ("Port+Ash,+XY12", "Elm7", 10, 0.004),
        ("Elm7", "Oak,+Far+East3", 10, 0.021),
    ]
    weights = load_any(write("isp_weights.txt", ROCKETFUEL))
    assert [row[2:] for row in values(weights)] == [(10, 0.001)] * 2
    assert "the weights were not read" in told(weights)


@pytest.mark.parametrize("key", ["links", "edges"])
def test_what_networkx_writes(write, key):
    graph = nx.MultiGraph([("north", (0, 1), {"capacity": "5Mbit", "delay": "4ms"})] * 2)
    graph.nodes["north"]["type"] = "host"
    network = load_any(write("a.json", json.dumps(nx.node_link_data(graph, edges=key))))
    assert values(network) == [("north", "0-1", 10, 0.004)]
    assert network.hosts == ("north",)


def test_networkx_edge_list(write):
    graph = nx.Graph([(1, 2, {"bw": 5, "delay": "4 ms", "weight": 2}), (2, 3, {})])
    network = load_any(write("a.edgelist", "\n".join(nx.generate_edgelist(graph))))
    assert values(network) == [("1", "2", 5, 0.004), ("2", "3", 5, 0.004)]
    assert "not read: 'weight'" in told(network)


@pytest.mark.parametrize(
    ("ids", "top", "link", "note"),
    [
        ([0, 1, 2], {}, ("0", "1"), None),
        ([0.0, 1.0], {}, ("0", "1"), None),
        ([2, 0, 1], {}, ("0", "1"), "as ids"),
        ([2, 0, 1], {"graph": []}, ("2", "0"), "as positions in"),
        (["2", "0", "1"], {}, ("2", "0"), "as positions in"),
        (["a", "b", "c"], {}, ("a", "b"), "as positions in"),
    ],
)
def test_ends_as_ids_or_positions(write, ids, top, link, note):
    network = load_any(write("a.json", node_link(ids, [(0, 1)], **top)))
    assert network.links[0].between == link
    assert note in told(network) if note else "`source`" not in told(network)


def test_p4(write):
    network = load_any(write("topology.json", json.dumps(P4)))
    assert values(network) == [("h1", "s1", 20, 0), ("h2", "s1", 2, 0.005)]
    assert network.hosts == ("h1", "h2")
    assert "attributes of hosts that were not read: 'ip'" in network.notes
    older = P4 | {"hosts": ["h1", "h2"], "links": [["h1", "s1", 3, 0.5], ["s1", "h2", "3", 1]]}
    network = load_any(write("topology.json", f"```json\n{json.dumps(older)}\n```"))
    assert values(network) == [("h1", "s1", 0.5, 0.003), ("s1", "h2", 1, 0.000003)]
    assert "taken as microseconds" in told(network)


def test_unread_attributes_are_named(write):
    gml = """graph [ directed 0 Owner "us" stats [ nodes 2 ]
      node [ id 0 label "north" host_bandwidth_up "3 Mbit" graphics [ x 1 ] ] node [ id 1 ]
      edge [ source 0 target 1 LinkLabel "OC-192" LinkFwdCap 5 latency "4 ms" jitter "2 ms" ] ]"""
    assert load_any(write("a.gml", gml)).notes[1:] == (
        "attributes of links that were not read: 'LinkFwdCap', 'jitter'",
        "attributes of nodes that were not read: 'host_bandwidth_up', 'graphics'",
        "attributes of the graph that were not read: 'Owner', 'stats'",
    )
    graphml = """<graphml><key id="w" attr.name="weight"/><graph><node id="a"/><node id="b"/>
      <edge source="a" target="b" bw="5"><data key="w">2</data></edge></graph></graphml>"""
    assert load_any(write("a.graphml", graphml)).notes[-1].endswith("not read: 'weight', 'bw'")


@pytest.mark.parametrize(
    ("name", "text", "format_name"),
    [
        ("a.txt", "?SNDlib native format; type: network\nNODES (\n a ( 1 2 )\n)\n", "SNDlib"),
        (
            "a.xml",
            '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network">',
            "SNDlib",
        ),
        ("a.alt", "GRAPH (#nodes #edges id uu vv ww xx yy zz):\n2 2 geo(0) 10\n", "GT-ITM"),
        ("a.gb", "* GraphBase graph (util_types ZZZIIZIZIZZZZZ,9V,102A)\n", "GT-ITM"),
        ("a.dot", '// lab\ngraph lab { north -- south [capacity="5Mbit"]; }', "Graphviz"),
        ("a.txt", 'strict digraph "a b"\n{\n graph [rankdir=LR];\n a -> b\n}', "Graphviz"),
        ("a.clab.yml", "name: a\ntopology:\n  kinds: {}\n\n  nodes:\n    r1: {}\n", "Containerlab"),
        ("lab.conf", 'LAB_NAME="a"\npc1[0]="A"\npc2[0]="A"\n', "Kathará"),
        ("a.tcl", "set ns [new Simulator]\n$ns duplex-link $a $b 2Mb 10ms DropTail\n", "ns-2"),
        ("a.net", "*Vertices 2\n*Edges\n1 2 1\n", "Pajek"),
        ("a.mtx", "%%MatrixMarket matrix coordinate\n2 2 1\n1 2 1\n", "Matrix Market"),
        ("a.gexf", '<gexf version="1.2"></gexf>', "GEXF"),
        ("a.cch", "1 @Elm,+XY + bb\t(1) -> <2>  =a.example r0\n", "Rocketfuel's router map"),
        ("a.json", '{"elements": {"nodes": []}}', "Cytoscape JSON"),
        ("a.json", '{"nodes": [], "adjacency": []}', "networkx's adjacency JSON"),
        ("p4app.json", json.dumps({"topology": P4}), "p4app.json"),
    ],
    ids=lambda value: value[:12],
)
def test_a_format_that_is_not_read_is_named(write, name, text, format_name):
    for read in load, load_any:
        with pytest.raises(InputError, match=f"{format_name} is not read; the known .* GraphML"):
            read(write(name, text))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", INET[:-8], "line 1: this looks like counts of 4 nodes and 3 links"),
        ("a.txt", "4 3\n0 1 5\n1 2 5\n1 3 5\n", "looks like counts"),
        ("a.csv", "4,3\n0,1\n1,2\n1,3\n", "looks like counts"),
        ("a.txt", "4 5\n0 1\n1 2\n1 3\n", "looks like counts"),
        ("a.txt", INET.replace("1\t3\t156", "1\t9\t156"), "line 8: unknown node '9'"),
        ("a.txt", INET.replace("\t230", ""), "line 4: expected a node's id, x and y"),
        ("isp.txt", ROCKETFUEL, "put either `latencies` or `weights` in it"),
        ("latencies.intra", ROCKETFUEL + "Elm7 Oak3\n", "line 4: expected two routers"),
        ("latencies.intra", ROCKETFUEL.replace("21", "-1"), "line 3: must be at least 0"),
        ("a.json", node_link([1, 2], [(0, 1)]), "links[0]: unknown node '0'"),
        ("a.json", node_link(["a", "b"], [("a", None)]), "links[0]: expected a node's id"),
        ("a.json", node_link(["a"], [], edges=[]), "both `links` and `edges`"),
        ("a.json", '{"nodes": [1], "links": [{"from": 1}]}', "links[0]: this link has no `source`"),
        ("a.json", json.dumps(P4).replace("s1-p2", "s2-p2"), "links[1]: unknown node 's2'"),
        ("a.json", json.dumps(P4).replace('"5ms", 2', '{"bw": 2}'), "links[1], delay: cannot read"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_wrong_or_ambiguous_is_refused(write, name, text, message):
    with pytest.raises(InputError) as caught:
        load_any(write(name, text))
    assert message in str(caught.value)


@pytest.mark.parametrize("name", ["a.yaml", "a.txt", "a"])
def test_a_scenario_that_quotes_another_format_is_still_a_scenario(write, name):
    text = to_yaml(load("five-flows", {"description": None}))
    assert load(write(name, text + "description: |\n  graph a {\n  a b 5\n")).name == "five-flows"


@pytest.mark.parametrize("title", ["Links:", "This is our network:"])
def test_a_sentence_before_a_fenced_link_list_does_not_make_it_a_scenario(write, title):
    network = load_any(write("a.md", f"{title}\n```\nfrom to capacity\na b 5\n```\n"))
    assert [(link.between, link.capacity_mbps) for link in network.links] == [(("a", "b"), 5)]
