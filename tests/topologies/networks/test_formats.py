"""GraphML, GML, BRITE, MiniEdit and networkx, with the quirks of real files."""

import csv
import json
from pathlib import Path

import networkx as nx
import pytest

from topologies import InputError, load_any, read_network
from topologies.networks.formats.speed_labels import parse_speed_label_mbps

SAMPLES = Path(__file__).parents[4] / "shared/samples"

GML = """Creator "someone"
graph [
  stats [ nodes 5 ]
  node [ id 10 label "Bogotá" Latitude 0 Longitude 0 ]
  node [ id 20 label "A &amp; B" lat 0.0 lon 9.0 ]
  node [ id 31 label "None" hyperedge 1 ]
  node [ id 32 label "None" ]
  node [ id 40 ]  # no label, no link
  edge [ source 10 target 20 LinkSpeed "1" LinkSpeedUnits "G" LinkSpeedRaw 1.0E9 ]
  edge [ source 20 target 10 LinkLabel "OC-3c" ]
  edge [ source 20 target 31 LinkLabel "Dark Green" dist 400 ]
  edge [ source 31 target 32 LinkSpeed "34" LinkSpeedUnits "M" ]
  edge [ source 32 target 32 ]
]"""
GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key attr.name="label" for="node" id="d0"/>
  <key attr.name="LinkSpeedRaw" for="edge" id="d1"><default>2000000.0</default></key>
  <key attr.name="latency" for="edge" id="d2"/>
  <graph edgedefault="undirected">
    <edge source="0" target="1"><data key="d1">6e6</data><data key="d2">4</data></edge>
    <node id="0"><data key="d0">Köln</data></node>
    <node id="1"><data key="d9"><y:Shape><y:NodeLabel>drawn</y:NodeLabel></y:Shape></data></node>
    <node id="2"/>
    <edge source="1" target="2"/>
  </graph>
</graphml>"""
BRITE_CPP = """Topology: ( 3 Nodes, 2 Edges )
Model ( 1 ): 3 1000 100 1 1 2 0.15 0.2 2 10 1024\0

Nodes: (3)
7 1.00 2.00 1 1 -1 RT_NODE
8 3.00 4.00 2 2 -1 RT_NODE
9 5.00 6.00 1 1 -1 RT_NODE

Edges: (2):
0 7 8 450.00 1.50 12.25 -1 -1 E_RT U
1 9 8 599.58 -1 0.004 -1 -1 E_AS U
"""
BRITE_JAVA = (
    BRITE_CPP.replace("\0", "\nModel (5 - TopDown)")
    .replace("(3)", "( 3 )")
    .replace("(2):", "( 2 )")
    .replace("0 ", "0\t")
)
MINIEDIT = json.dumps(
    {
        "controllers": [{"opts": {"hostname": "c0"}}],
        "hosts": [{"number": "1", "opts": {"hostname": "pc"}}, {"number": "2", "opts": {}}],
        "switches": [{"number": "1", "opts": {"hostname": "r1", "switchType": "legacyRouter"}}],
        "links": [
            {
                "src": "pc",
                "dest": "r1",
                "opts": {"bw": 4, "delay": "500", "loss": 1, "jitter": "1ms"},
            },
            {"src": "r1", "dest": "h2", "opts": {"cost": 3, "max_queue_size": 20}},
        ],
    }
)


def values(network):
    return [(*link.between, link.capacity_mbps, link.delay_s) for link in network.links]


def test_gml_with_every_guess_reported(write):
    network = read_network(write("zoo.gml", GML))
    assert network.nodes == ("Bogotá", "A & B", "None-31", "None-32", "40")
    assert network.links_read == 5
    # Nine degrees of the equator are 1000.75 km.
    assert values(network) == [
        ("Bogotá", "A & B", 1155.52, 0.005004),
        ("A & B", "None-31", 155.52, 0.002),
        ("None-31", "None-32", 34, 0.005004),
    ]
    notes = "\n".join(network.notes)
    for told in (
        "repeated label got their id added: None-31, None-32",
        "dropped 1 self-loop: None-32",
        "capacity from the label 'OC-3c': 1 link (Bogotá - A & B)",
        "delay from the nodes' coordinates",
        "delay from the length",
        "parallel links merged",
        "no capacity, given 155.52Mbit (the median of the others): 1 link (A & B - None-31)",
        "no delay, given 5.004ms (the median of the others): 1 link (None-31 - None-32)",
        "1 node without any link: 40",
    ):
        assert told in notes


@pytest.mark.parametrize(
    "content",
    [
        GRAPHML,
        "\n" + GRAPHML,
        GRAPHML.encode("utf-16"),
        GRAPHML.replace("utf-8", "ISO-8859-1").encode("latin-1"),
    ],
    ids=["clean", "blank line first", "utf-16", "declared encoding"],
)
def test_graphml(write, content):
    network = read_network(write("zoo.graphml", content))
    assert values(network) == [("Köln", "drawn", 6, 0.004), ("drawn", "2", 2, 0.004)]
    assert network.notes[0].startswith("'latency' has no unit, taken as ms")


@pytest.mark.parametrize("text", [BRITE_CPP, BRITE_JAVA], ids=["c++", "java"])
def test_brite(write, text):
    network = read_network(write("net.brite", text))
    assert values(network) == [("7", "8", 12.25, 0.0015), ("9", "8", 0.004, 0.002)]


def test_miniedit(write):
    network = read_network(write("lab.mn", MINIEDIT))
    assert network.nodes == ("pc", "h2", "r1")
    assert values(network) == [("pc", "r1", 4, 0.0005), ("r1", "h2", 40, 0)]
    assert (network.links[0].loss, network.links[1].queue_packets) == (0.01, 20)
    assert network.hosts == ("pc", "h2")
    for told in "microseconds", "`jitter` lowered", "1 controller", "routers: r1", "'switchtype'":
        assert any(told in note for note in network.notes)


@pytest.mark.parametrize(
    ("text", "format_name"),
    [(GML, "GML"), (GRAPHML, "GraphML"), (BRITE_CPP, "BRITE"), (MINIEDIT, "MiniEdit")],
    ids=lambda value: value[:8],
)
def test_a_format_is_recognized_by_its_content(write, text, format_name):
    assert load_any(write("download.txt", text)).format == format_name


def test_networkx():
    grid = nx.grid_2d_graph(1, 3)
    grid.edges[(0, 0), (0, 1)].update(capacity="2Mbit", delay_ms=3, weight=9)
    assert values(read_network(grid)) == [("0-0", "0-1", 2, 0.003), ("0-1", "0-2", 2, 0.003)]
    both_ways = nx.DiGraph([(1, 2, {"bw": 5}), (2, 1, {"bw": 5})], capacity_unit="Gbps")
    assert values(read_network(both_ways)) == [("1", "2", 5000, 0.001)]
    with pytest.raises(InputError, match="two nodes have the id '1'"):
        read_network(nx.Graph([(1, "1")]))


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("OC-192c", 9953.28),
        ("STM-4", 622.08),
        ("Peering, 4Gbps", 4000),
        ("2x10GE", 20_000),
        ("2,5 Gbit/s", 2500),
        ("34-155 Mbps", 34),
        ("DS-3", 44.736),
        ("Gigabit Ethernet", 1000),
        ("Lit Fibre", None),
        ("Level 3 Metro", None),
        ("e1", None),
    ],
)
def test_speed_labels(label, mbps):
    assert parse_speed_label_mbps(label) == mbps


ENTITY = '<!DOCTYPE graphml [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>\n<graphml '


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gml", GML[:-1], "line 2: this `graph [` is never closed"),
        ("a.gml", GML.replace("target 31", "target 33"), "line 11: unknown node '33'"),
        ("a.gml", GML.replace("id 20", "id 10"), "line 5: two nodes have the id '10'"),
        ("a.gml", GML.replace("id 40", ""), "line 8: this node has no `id`"),
        ("a.gml", GML.replace("1.0E9", "-5"), "line 9, LinkSpeedRaw: must be more than 0"),
        ("a.gml", "a [ " * 1000, "nested more than 32"),
        ("a.graphml", GRAPHML[:-30], "not valid XML"),
        ("a.graphml", GRAPHML.replace("<graphml ", ENTITY), "line 2: XML entity declarations"),
        ("a.graphml", GRAPHML.replace(">4<", ">-4<"), "line 7, latency: must be at least 0"),
        ("a.graphml", "<html></html>", "the document is a <html>"),
        ("a.graphml", "<a>" * 1000, "nested more than 32"),
        ("a.brite", BRITE_CPP[: BRITE_CPP.index("1 9 8")], "line 9: 2 edges are announced, but 1"),
        ("a.brite", BRITE_CPP.replace("1 9 8", "1 5 8"), "line 11: unknown node '5'"),
        ("a.mn", MINIEDIT.replace('"dest": "h2"', '"dest": "h3"'), "links[1]: unknown node 'h3'"),
        ("a.mn", MINIEDIT.replace('"bw": 4', '"bw": 4, "bw": 5'), "the key 'bw' is given twice"),
        ("a.mn", MINIEDIT.replace('"bw": 4', '"bw": 0'), "links[0], bw: must be more than 0"),
        ("a.doc", "hello", "not a known kind of network file"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_file_is_named_with_its_place(write, name, text, message):
    path = write(name, text)
    with pytest.raises(InputError) as caught:
        read_network(path)
    assert caught.value.file == str(path)
    assert message in str(caught.value)


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs real files in ../shared/samples")
def test_real_files_open_with_all_their_nodes_and_links():
    with (SAMPLES / "SOURCES.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert rows
    for row in rows:
        network = load_any(SAMPLES / row["file"])
        counts = len(network.nodes), network.links_read
        assert counts == (int(row["nodes"]), int(row["edges"])), row["file"]
