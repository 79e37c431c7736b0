"""Link lists as spreadsheets save them."""

import pytest

from topologies import InputError, read_network

HEADER = "from,to,capacity (Mbit/s),delay (ms)\n"
ROWS = "Zürich,no,2.5,10.5\nno,010,1500,0.25\n010,1,8,3\n"
CLEAN = HEADER + ROWS
EXPECTED = [
    (("Zürich", "no"), 2.5, 0.0105),
    (("no", "010"), 1500, 0.00025),
    (("010", "1"), 8, 0.003),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
WITH_UNITS = "Zürich,no,2500 KBIT,10.5 MS\nno,010,1.5Gbps,250us\n010,1,1MB/s,0.003s\n"
BARE = "from,to,capacity,delay\n"
SPACED = CLEAN.replace(",", " ")
SPACED_ROWS = ROWS.replace(",", " ")

SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows code page and line ends": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "semicolons and decimal commas": EUROPEAN,
    "three decimals after a comma": EUROPEAN.replace("2,5", "2,500"),
    "thousands": EUROPEAN.replace("1500", "1.500,0"),
    "thousands with spaces": EUROPEAN.replace("1500", "1\xa0500"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": CLEAN.replace("2.5", '"2,5"'),
    "separator line": "sep=;\n" + EUROPEAN,
    "title": "Our lab, as of May,,,\n,,,\n" + CLEAN,
    "title with commas above semicolons": "Lab, floor 2, east\n" + EUROPEAN,
    "empty rows and comments": "\n" + CLEAN.replace("\n", "\n,,,\n\n# checked\n"),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " , ").replace("no", '"no"'),
    "upper case": HEADER.upper() + ROWS,
    "other names": "Source,Target,bw_mbps,latencyMs\n" + ROWS,
    "own names for the ends": "Site,Peer,Bandwidth [Mb/s],Delay in ms\n" + ROWS,
    "commented header": "# " + CLEAN,
    "repeated header": CLEAN.replace("010,1,", HEADER + "010,1,"),
    "row of units": "from,to,capacity,delay\n,,Mbit/s,ms\n" + ROWS,
    "units in cells": "from,to,capacity,delay\n" + WITH_UNITS,
    "no header": WITH_UNITS,
    "row of units in brackets": BARE + "-,-,[Mbit/s],(ms)\n" + ROWS,
    "row of units that the header has too": HEADER + "name,name,Mbps,ms\n" + ROWS,
    "row of totals": CLEAN + "Total,,1510.5,13.75\n",
    "totals with a count": CLEAN + "TOTAL:,1,1510.5\nAverage,-,503.5\n",
    "totals without a label": CLEAN + ",,1510.5\n",
    "totals without a header": WITH_UNITS + ",Sum,1510.5\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "fence in prose": f"Links, as of May:\n\n~~~\n{SPACED}~~~\nSee also, the map\n",
    "markdown table": "".join(
        f"| {line.replace(',', ' | ')} |\n"
        for line in (HEADER + "--,:-:,--,--\n" + ROWS).split("\n")[:-1]
    ),
    "spaces": SPACED,
    "spaces and tabs": "  " + SPACED.replace("no ", "no \t ").replace("\n", "  # ok\n"),
    "spaces and decimal commas": SPACED.replace(".", ","),
    "spaces without a header": "# from a to b\n" + WITH_UNITS.replace(",", " "),
    "spaces below a title": "Links from A to B\n" + SPACED + "# a to b delay\n",
    "spaces and a commented header": "# src dst bw delay_ms\n" + SPACED_ROWS,
    "spaces and a row of units": "from to capacity delay\n(Mbit/s) (ms)\n" + SPACED_ROWS,
    "spaces and totals": SPACED + "Total 1510.5 13.75\n",
    "spaces and a long label of totals": SPACED + "Total capacity: 1510.5 13.75\n",
    "guarded zeros": CLEAN.replace("010", '="010"'),
}


def values(network):
    return [(link.between, link.capacity_mbps, link.delay_s) for link in network.links]


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_clean_result(write, form):
    assert values(read_network(write("links.csv", SAVED[form]))) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EUROPEAN.replace("1500", "1.500"), "line 3, column 'capacity (Mbit/s)': '1.500' is ambig"),
        (CLEAN.replace("1500", '"1,500"'), "write 1500 or 1.500"),
        (CLEAN.replace("2.5", "2,5"), "line 2: the row has 5 cells, but there are 4 columns"),
        (CLEAN.replace(" (ms)", ""), "line 2, column 'delay': 10.5 needs its unit"),
        (CLEAN.replace(" (ms)", "s"), "10.5 needs its unit"),
        (CLEAN.replace(" (ms)", "_min"), "cannot read the heading 'delay_min'"),
        (CLEAN.replace("capacity", "capcity"), "line 1: cannot read the heading"),
        (CLEAN.replace("Mbit/s", "MB"), "line 1: cannot read the heading"),
        (CLEAN.replace("delay (ms)", "BW"), "the column 'capacity' is given twice"),
        (CLEAN.replace("to,", "", 1), "no column is named to"),
        (CLEAN.replace("1500", "0"), "line 3, column 'capacity (Mbit/s)': must be more than 0"),
        (CLEAN.replace("1500", "#DIV/0!"), "cannot read '#DIV/0!'"),
        (CLEAN + "Spare,,1510.5\n", "line 5, column 'to': is empty"),
        (CLEAN + ",,7\n", "line 5, column 'from': is empty"),
        (BARE + ",,MB,ms\n" + ROWS, "line 2: cannot read 'MB' as the unit of 'capacity'"),
        (HEADER + ",,kbit/s,ms\n" + ROWS, "line 2: the unit 'kbit/s' is not that of its heading"),
        ("from,to,bw,length\n,,Mbps,miles\na,b,1,2", "cannot read 'miles' as the unit"),
        (f"```\n{CLEAN}", "line 1: this Markdown fence is never closed"),
        (f"```\n{CLEAN}```\n" * 2, "line 7: this Markdown fence starts a second block"),
        (f"Text\n```\n{CLEAN.replace('1500', '0')}```", "line 5, column 'capacity"),
        (
            SPACED.replace(" 1500 ", " "),
            "line 3: expected 4 cells with spaces between, but found 3",
        ),
        ("Our lab\na b 5\nb c 5\n", "line 1: expected 3 cells"),
        ("a b 5\nNew York b 5\n", "line 2, column 'capacity': cannot read 'b'"),
        ("a b {}\nb c {'bw': open('x')}\n", "line 2: expected two names"),
        (CLEAN.replace("no,010", '"no,010'), "line 3: cannot split the row"),
        ("from,to,loss\na,b,2\n", "line 2, loss: 2 is more than the whole"),
        (HEADER, "no links"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(write, text, message):
    path = write("links.csv", text)
    with pytest.raises(InputError) as caught:
        read_network(path)
    assert caught.value.file == str(path)
    assert message in str(caught.value)


def test_further_columns(write):
    text = "to,from,loss (%),queue,duplex,length_km,owner\nb,a,2,30,Shared,400,me\n"
    network = read_network(write("links.tsv", text))
    (link,) = network.links
    assert (link.between, link.loss, link.queue_packets) == (("a", "b"), 0.02, 30)
    assert (link.duplex, link.delay_s) == ("shared", 0.002)
    assert "the column 'owner' was ignored" in network.notes


def test_nodes_named_like_columns_are_not_a_header(write):
    assert read_network(write("links.csv", "a,b,5\nb,c,5\n")).nodes == ("a", "b", "c")


def test_the_way_back_is_the_same_link_but_a_repeat_is_a_parallel_one(write):
    network = read_network(write("links.csv", "a,b,5\nb,a,4\nb,c,5\nb,c,4\n"))
    assert [link.capacity_mbps for link in network.links] == [4, 9]
    assert any("both directions" in note and "(a - b)" in note for note in network.notes)
    assert any("parallel" in note and "(b - c)" in note for note in network.notes)


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("Room 1,Room 2,5\n", ("Room 1", "Room 2")),
        ("Our own links\nNew York,San Jose\n", ("New York", "San Jose")),
        ("Rack A 1\tRack B 2\n", ("Rack A 1", "Rack B 2")),
        ("Site A\t1\t5\n", ("Site A", "1")),
        ('"New York" b 5\n', ("New York", "b")),
        ("a b 2,5\nb c 1,5\n", ("a", "b", "c")),
        ("source b\nb c\n", ("source", "b", "c")),
        ("sum,a,5\na,Total,5\n", ("sum", "a", "Total")),
        ("# links: 3\n1 2\n2 3\n3 1\n", ("1", "2", "3")),
    ],
)
def test_names_are_not_taken_for_anything_else(write, text, nodes):
    assert read_network(write("links.txt", text)).nodes == nodes


def test_what_is_skipped_or_guessed_is_noted(write):
    notes = "\n".join(read_network(write("a.md", "Ours:\n```\na b 3\nTotal 3\n```")).notes)
    for told in "only the fenced block", "1 row of totals: line 4", "third column has no unit":
        assert told in notes


def test_names_that_look_alike_are_noted(write):
    notes = read_network(write("links.txt", "hub HUB 5\nHUB hub. 5\n")).notes
    assert "names that look alike stay apart: hub and HUB and hub." in notes
