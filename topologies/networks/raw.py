"""What a reader finds in a file, before missing values are filled in and parallel links merged."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from topologies.entries.values import parse_name
from topologies.errors import InputError, over_limit, suggestion
from topologies.limits import MAX_LINKS, MAX_NODES

_MAX_NAMES_LISTED = 50
"""Keeps a note readable when it concerns thousands of nodes or links."""
_MAX_ATTRIBUTE_CHARACTERS = 100
"""Longer than any real attribute's name, and short enough for a note."""


@dataclass
class Edge:
    """A link as the file has it. None means that the file does not say."""

    ends: tuple[str, str]
    place: str
    """Where in the file it stands, for errors."""
    capacity_mbps: float | None = None
    delay_s: float | None = None
    other_keys: dict[str, object] = field(default_factory=dict)
    """`loss`, `queue`, `trace` and the other keys of `Link`, as a scenario takes them."""
    back: "Edge | None" = None
    """The direction from the second end to the first, if the file gives it other values."""
    directed: bool = False
    """Whether an edge the other way would be this link's other direction."""
    remarks: list[str] = field(default_factory=list)
    """What was guessed or changed in its values. Edges with the same remark share one note."""

    @property
    def name(self) -> str:
        return " - ".join(self.ends)

    @property
    def values(self) -> object:
        return self.capacity_mbps, self.delay_s, self.other_keys


@dataclass
class RawNetwork:
    """The nodes and edges of a file, and what its format means by a missing value."""

    format: str
    nodes: dict[str, None] = field(default_factory=dict)
    """An ordered set."""
    edges: list[Edge] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unread_notes: list[str] = field(default_factory=list)
    """On attributes that were not read. They come last, as they matter less than a guess."""
    hosts: list[str] = field(default_factory=list)
    """The nodes that the file marks as hosts, as opposed to switches and routers."""
    missing_capacity_is_unlimited: bool = False
    """Whether a link without a capacity means one without a limit, as in Mininet."""
    missing_delay_is_zero: bool = False
    """Whether a link without a delay has none, as opposed to an unknown one."""

    def add_node(self, name: object, place: str) -> str:
        """Add a node that must be new, and return its checked name."""
        with errors_at(place):
            node = parse_name(name)
        if node in self.nodes:
            raise InputError(f"the node {node!r} is defined twice", place=place)
        self.nodes[node] = None
        return node

    def mark_switches(self, switches: Sequence[str]) -> None:
        """Note that these nodes become routers, and take all others as hosts."""
        if switches:
            self.notes.append(f"switches taken as routers: {format_names(switches)}")
        is_switch = set(switches)
        self.hosts = [node for node in self.nodes if node not in is_switch]

    def note_unread(self, owner: str, attributes: Iterable[object]) -> None:
        """Name in a note the attributes of `owner`, such as `links`, that were not read."""
        names = [repr(str(name)[:_MAX_ATTRIBUTE_CHARACTERS]) for name in attributes]
        if names:
            listed = format_names([*dict.fromkeys(names)])
            self.unread_notes.append(f"attributes of {owner} that were not read: {listed}")

    def known_node(self, name: object, place: str) -> str:
        """The checked name of a node that must have been added."""
        with errors_at(place):
            node = parse_name(name)
        if node not in self.nodes:
            raise InputError(f"unknown node {node!r}{suggestion(node, self.nodes)}", place=place)
        return node


def check_counts(*, nodes: int = 0, links: int = 0) -> None:
    """Raise `InputError` if a network has more nodes or links than the limits allow."""
    for what, count, limit in ("nodes", nodes, MAX_NODES), ("links", links, MAX_LINKS):
        if count > limit:
            raise InputError(over_limit(what, count, limit))


@contextmanager
def errors_at(*place: str) -> Iterator[None]:
    """Turn a `ValueError` in the block into an `InputError` at this place in the file."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error), place=", ".join(place)) from None


def plain_spelling(text: object) -> str:
    """Text without what readers overlook: letter case, letter width, and a full stop at its end."""
    return unicodedata.normalize("NFKC", str(text)).casefold().strip().rstrip(".")


def format_names(names: Sequence[str]) -> str:
    """The names with commas between them, cut short if there are many."""
    more = len(names) - _MAX_NAMES_LISTED
    return ", ".join(names[:_MAX_NAMES_LISTED]) + (f" and {more} more" if more > 0 else "")


def format_count(count: int, noun: str) -> str:
    """A count with its noun, such as `1 link` or `2 links`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
