"""Rocketfuel's maps of ISP backbones: lines such as `San+Jose,+CA12 Tokyo7 41`.

Each ISP has two files of this one form, and each lists a link once for each direction. The number
is a delay in ms in `latencies.intra`, and a routing weight in `weights.intra`. Only the file's name
tells which. Neither has capacities.
"""

from hostapps.units import parse_number
from topologies.entries.values import parse_name
from topologies.errors import InputError
from topologies.files.headings import Column
from topologies.networks.formats.columns import numbered_lines, set_value
from topologies.networks.raw import Edge, RawNetwork, errors_at


def read_rocketfuel(text: str, file_name: str) -> RawNetwork:
    has_delays = "latenc" in file_name.lower()
    if has_delays == ("weight" in file_name.lower()):
        cause = "Rocketfuel's latencies and weights look alike, so the file's name must tell them"
        raise InputError(f"{cause} apart; put either `latencies` or `weights` in it")
    raw = RawNetwork("Rocketfuel")
    raw.notes.append(
        "the third column was taken as a delay in ms, as the file's name says latencies"
        if has_delays
        else "the weights were not read, as routes have the fewest hops; latencies.intra has delays"
    )
    for place, line in numbered_lines(text):
        if len(fields := line.split()) != 3:
            raise InputError("expected two routers and a number, with spaces between", place=place)
        with errors_at(place):
            edge = Edge((parse_name(fields[0]), parse_name(fields[1])), place, directed=True)
            parse_number(fields[2])
            if has_delays:
                set_value(edge, Column("delay", "ms"), fields[2])
        raw.nodes.update(dict.fromkeys(edge.ends))
        raw.edges.append(edge)
    return raw
