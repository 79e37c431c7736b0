"""What a reader finds in a file, before gaps are filled and parallel links merged."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from topologies.entries.base import parse_name
from topologies.errors import InputError, over_limit, suggestion
from topologies.limits import MAX_LINKS, MAX_NODES

_MOST_LISTED = 50


@dataclass
class Edge:
    """A link as the file has it. None means that the file does not say."""

    ends: tuple[str, str]
    place: str
    capacity_mbps: float | None = None
    delay_s: float | None = None
    others: dict[str, object] = field(default_factory=dict)
    """`loss`, `queue` and `duplex`, as a scenario takes them."""
    directed: bool = False
    """Whether an edge the other way would be this link's other direction."""
    remarks: list[str] = field(default_factory=list)
    """How its values were arrived at. Equal remarks make one note."""

    @property
    def name(self) -> str:
        return " - ".join(self.ends)


@dataclass
class Sketch:
    format: str
    nodes: dict[str, None] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unshaped_gaps: bool = False
    """Whether a link without a capacity means one without a limit, as in Mininet."""
    delay_gaps_are_zero: bool = False

    def add_node(self, name: object, place: str) -> str:
        with at(place):
            node = parse_name(name)
        if node in self.nodes:
            raise InputError(f"the node {node!r} is defined twice", place=place)
        self.nodes[node] = None
        return node

    def known_node(self, name: object, place: str) -> str:
        with at(place):
            node = parse_name(name)
        if node not in self.nodes:
            raise InputError(f"unknown node {node!r}{suggestion(node, self.nodes)}", place=place)
        return node


def check_counts(*, nodes: int = 0, links: int = 0) -> None:
    for what, count, limit in ("nodes", nodes, MAX_NODES), ("links", links, MAX_LINKS):
        if count > limit:
            raise InputError(over_limit(what, count, limit))


@contextmanager
def at(*place: str) -> Iterator[None]:
    """Give a place to a value that cannot be read."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error), place=", ".join(place)) from None


def listing(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
