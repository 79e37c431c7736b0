"""The output of the Inet generator: a row of counts, then the nodes, then the links.

    3 2         the numbers of nodes and of links
    0 10 20     a node: id, x, y
    ...
    0 1 622     a link: two ids, and the distance between them

Inet states no capacities, and no unit for its plane. Its rows would all pass for links, so the
reader of link lists asks `find_counts` first.
"""

import re
from collections.abc import Sequence

from hostapps.units import parse_number
from topologies.errors import InputError
from topologies.files.headings import Column
from topologies.files.table import Row
from topologies.networks.formats.columns import set_value
from topologies.networks.raw import Edge, RawNetwork, errors_at

_COUNTS = re.compile(r"(\d{1,12})\s+(\d{1,12})")


def find_counts(rows: Sequence[Row]) -> int | None:
    """The index of the row that counts nodes and links, if a table without a header starts so.

    Two whole numbers may be a link too. They are counts if wider rows follow, or if they fit the
    rows that follow.
    """
    for index, (_, cells) in enumerate(rows):
        if len(cells) > 2:
            break
        if not (counts := _COUNTS.fullmatch(" ".join(cells))):
            continue
        nodes, links = int(counts[1]), int(counts[2])
        below = [cells for _, cells in rows[index + 1 :]]
        if nodes < 2 or links < 1 or not below:
            break
        names = {name for cells in below for name in cells}
        is_wider = any(len(cells) > 2 for cells in below)
        fits = nodes >= len(names) and links == len(below)
        is_cut_short = nodes >= len(names) and links > len(below) and counts[2] not in names
        return index if is_wider or fits or is_cut_short else None
    return None


def read_inet(rows: Sequence[Row]) -> RawNetwork:
    """Read the rows from that of the counts on."""
    (place, counts), *below = ((f"line {line}", " ".join(cells).split()) for line, cells in rows)
    nodes, links = map(int, counts)
    if len(below) != nodes + links:
        raise InputError(
            f"this looks like counts of {nodes} nodes and {links} links, for which Inet has "
            f"{nodes + links} rows, but {len(below)} follow; is the file cut short? A link list "
            "needs a header such as `from to capacity` in place of counts",
            place=place,
        )
    raw = RawNetwork("Inet")
    raw.notes.append("read as Inet's output: a link's third number is its length")
    raw.note_unread("nodes", ["x", "y"])
    for index, (place, fields) in enumerate(below):
        if len(fields) != 3:
            expected = "a node's id, x and y" if index < nodes else "two ids and a length"
            raise InputError(f"expected {expected}, as in Inet's output", place=place)
        if index < nodes:
            with errors_at(place):
                for field in fields:
                    parse_number(field)
            raw.add_node(fields[0], place)
            continue
        ends = raw.known_node(fields[0], place), raw.known_node(fields[1], place)
        raw.edges.append(edge := Edge(ends, place, directed=True))
        with errors_at(place):
            set_value(edge, Column("distance"), fields[2])
    return raw
