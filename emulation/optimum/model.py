"""A snapshot as a forest of streams: the one form that every objective works on.

A *stream* here is a part of a session that has one rate. It loads some channels, and cannot be
faster than its parent.

    overlay      a stream for each receiver, under its parent's
    single-rate  one stream for the whole tree
    multirate    a stream for each stretch of the tree between forks. One that ends at a fork
                 is a junction: it has no receiver, and is as fast as its fastest child.

A multirate session from s to the receivers a and b is thus three streams:

                       ┌── a      stream 1, whose parent is 0
    s ──── r1 ──── r2 ─┤
    stream 0           └── b      stream 2, whose parent is 0
    (a junction)

A *channel* is what one capacity applies to: one direction of a link, or a whole shared link. In
this package a variable named `link` holds the index of a channel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from emulation.optimum.result import ReceiverKey
from topologies.errors import InputError
from topologies.model.timeline import Flow, Snapshot
from topologies.routing.routes import Channel

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
T = TypeVar("T")

ROOT = -1
"""The parent of a stream that comes straight from its source."""
TOLERANCE = 1e-9
"""Rates that differ by less than this fraction are equal. It is far above the rounding in a sum of
rates, so minimums that exactly fill a link are accepted, and far below what a run can measure."""


@dataclass
class Stream:
    """A part of a session that has one rate."""

    parent: int
    """The index of the stream that feeds it, or `ROOT`."""
    links: list[int]
    """Indices of channels. A shared link that is crossed both ways stands here twice."""
    flows: list[Flow] = field(default_factory=list)
    """The receivers that get its rate. A junction has none."""


class Model:
    """A snapshot's streams and channels as arrays. Rates and capacities are in Mbit/s.

    Attributes:
        streams: All streams, parents before their children.
        channels: The channels in use.
        capacity: What each channel has available.
        parent: Each stream's parent, or `ROOT`.
        is_junction: Whether each stream is without a receiver.
        minimum: The greatest `min` of each stream's own receivers.
        maximum: The least `max` of each stream's own receivers.
        floor: The least rate that each stream needs, for itself and for those that it feeds.
        usage: The routing matrix: how often each stream (column) crosses each channel (row).
            So `usage @ rates` is the load on each channel.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.channels = list(snapshot.available_mbps)
        self.capacity = np.array(list(snapshot.available_mbps.values()), dtype=float)
        self.streams: list[Stream] = []
        self._link_of_hop = {channel: index for index, channel in enumerate(self.channels)}
        for (a, b), index in list(self._link_of_hop.items()):
            if snapshot.routes.channel(b, a) == (a, b):
                self._link_of_hop[b, a] = index
        sessions: dict[str, list[Flow]] = {}
        for flow in snapshot.flows:
            sessions.setdefault(flow.session.name, []).append(flow)
        add = {
            "overlay": self._add_overlay,
            "single-rate": self._add_single_rate,
            "multirate": self._add_multirate,
        }
        for flows in sessions.values():
            add[flows[0].session.delivery](flows)

        streams = self.streams
        self.parent = np.array([stream.parent for stream in streams], dtype=np.intp)
        self.is_junction = np.array([not stream.flows for stream in streams], dtype=bool)
        self.minimum = np.array([max(map(_min_mbps, s.flows), default=0.0) for s in streams])
        self.maximum = np.array([min(map(_max_mbps, s.flows), default=math.inf) for s in streams])
        self.floor = self.greatest_below(self.minimum)
        rows = [link for stream in streams for link in stream.links]
        columns = np.repeat(np.arange(len(streams)), [len(stream.links) for stream in streams])
        self.usage = sparse.csr_array(
            (np.ones(len(rows)), (np.array(rows, dtype=np.intp), columns)),
            shape=(len(self.channels), len(streams)),
        )

    def greatest_below(self, values: Vector) -> Vector:
        """For each stream, the greatest value among itself and its descendants."""
        result = values.tolist()
        for index, parent in reversed(list(enumerate(self.parent.tolist()))):
            if parent != ROOT and result[index] > result[parent]:
                result[parent] = result[index]
        return np.array(result, dtype=float)

    def least_above(self, values: Vector) -> Vector:
        """For each stream, the least value among itself and its ancestors."""
        result = values.tolist()
        for index, parent in enumerate(self.parent.tolist()):
            if parent != ROOT and result[parent] < result[index]:
                result[index] = result[parent]
        return np.array(result, dtype=float)

    def least_on_links(self, values: Vector) -> Vector:
        """For each stream, the least of its channels' values; infinite if it has none."""
        least = np.full(len(self.streams), math.inf)
        crossings = self.usage.tocoo()
        np.minimum.at(least, crossings.col, values[crossings.row])
        return least

    def trim_junctions(self, rates: Vector) -> Vector:
        """The rates with each junction just as fast as its fastest receiver."""
        if not self.is_junction.any():
            return rates
        fastest = self.greatest_below(np.where(self.is_junction, 0.0, rates))
        return np.where(self.is_junction, fastest, rates)

    def streams_on(self, link: int) -> tuple[Indices, Vector]:
        """The streams on a channel, and how often each crosses it."""
        entries = slice(self.usage.indptr[link], self.usage.indptr[link + 1])
        return self.usage.indices[entries], self.usage.data[entries]

    def children(self) -> list[list[int]]:
        """For each stream, the streams that it feeds directly."""
        children: list[list[int]] = [[] for _ in self.streams]
        for index, stream in enumerate(self.streams):
            if stream.parent != ROOT:
                children[stream.parent].append(index)
        return children

    def check_minimums(self) -> None:
        """Raise `InputError` unless some allocation gives every receiver its minimum."""
        ceiling = self.least_above(self.maximum)
        for index in np.flatnonzero(self.minimum > ceiling * (1 + TOLERANCE)).tolist():
            demanding = max(self.streams[index].flows, key=_min_mbps)
            while self.maximum[index] > ceiling[index]:
                index = self.parent[index]
            raise _conflict(demanding, min(self.streams[index].flows, key=_max_mbps))
        needed = self.usage @ self.floor
        for link in np.flatnonzero(needed > self.capacity * (1 + TOLERANCE)).tolist():
            raise InputError(
                f"the minimum rates need {needed[link]:.9g} Mbit/s here, and only "
                f"{self.capacity[link]:.9g} Mbit/s is available; lower a min or raise the capacity",
                place=f"link {self.link_name(link)}",
            )

    def link_name(self, link: int) -> str:
        """A channel's name for messages: `a - b` if it is shared, else `a -> b`."""
        a, b = self.channels[link]
        shared = self.snapshot.routes.channel(b, a) == (a, b)
        return f"{a} - {b}" if shared else f"{a} -> {b}"

    def stream_name(self, index: int) -> str:
        """A stream's name for messages: `session/host` of a receiver on it or below it."""
        while not self.streams[index].flows:
            index = int(np.flatnonzero(self.parent == index)[0])
        return "/".join(key_of(self.streams[index].flows[0]))

    def by_receiver(self, values: Sequence[T]) -> dict[ReceiverKey, T]:
        """Each stream's value under each of its receivers, in the snapshot's order."""
        found = {key_of(f): v for s, v in zip(self.streams, values, strict=True) for f in s.flows}
        return {key: found[key] for key in map(key_of, self.snapshot.flows)}

    def by_channel(self, values: Vector) -> dict[Channel, float]:
        return dict(zip(self.channels, values.tolist(), strict=True))

    def _add_overlay(self, flows: list[Flow]) -> None:
        """Add a stream for each flow, breadth first from the source."""
        fed_by: dict[str, list[Flow]] = {}
        for flow in flows:
            fed_by.setdefault(flow.sender, []).append(flow)
        senders = [(flows[0].session.source, ROOT)]
        for sender, parent in senders:
            for flow in fed_by.pop(sender, ()):
                senders.append((flow.receiver.host, len(self.streams)))
                links = [self._link_of_hop[hop] for hop in pairwise(flow.route)]
                self.streams.append(Stream(parent, links, [flow]))

    def _add_single_rate(self, flows: list[Flow]) -> None:
        hops = dict.fromkeys(hop for flow in flows for hop in pairwise(flow.route))
        self.streams.append(Stream(ROOT, [self._link_of_hop[hop] for hop in hops], flows))

    def _add_multirate(self, flows: list[Flow]) -> None:
        """Add a stream for each stretch of the tree between forks, breadth first from the source.

        A branch is its parent stream, the position in its flows' routes at which it starts, and
        those flows. It runs until their routes part or end.
        """
        branches = [(ROOT, 0, group) for group in _group_by_node(flows, 1)]
        for parent, start, group in branches:
            end = start + 1
            while len(parts := _group_by_node(group, end + 1)) == 1 and end + 1 < len(
                group[0].route
            ):
                end += 1
            links = [self._link_of_hop[hop] for hop in pairwise(group[0].route[start : end + 1])]
            if len(parts) > 1:
                branches += [(len(self.streams), end, part) for part in parts]
            self.streams.append(Stream(parent, links, group if len(parts) == 1 else []))


def key_of(flow: Flow) -> ReceiverKey:
    return flow.session.name, flow.receiver.host


def _group_by_node(flows: list[Flow], position: int) -> list[list[Flow]]:
    """Group flows by the node at a position in their routes; those that end sooner go together."""
    groups: dict[tuple[str, ...], list[Flow]] = {}
    for flow in flows:
        groups.setdefault(flow.route[position : position + 1], []).append(flow)
    return list(groups.values())


def _min_mbps(flow: Flow) -> float:
    return flow.receiver.min_mbps


def _max_mbps(flow: Flow) -> float:
    """The receiver's max, or the sum of its session's layers if that is less."""
    return min(flow.receiver.ceiling_mbps, sum(flow.session.layers_mbps) or math.inf)


def _conflict(demanding: Flow, capped: Flow) -> InputError:
    """The error for a receiver whose min is above its own max, or above another receiver's."""
    limit = f"{_max_mbps(capped):g} Mbit/s"
    if _max_mbps(capped) < capped.receiver.ceiling_mbps:
        reason = f"the session's layers add up to {limit}"
    elif capped is demanding:
        reason = f"its max is {limit}"
    elif demanding.session.delivery == "overlay":
        reason = f"its stream comes through {capped.receiver.host!r}, whose max is {limit}"
    else:
        reason = f"it shares one rate with {capped.receiver.host!r}, whose max is {limit}"
    return InputError(
        f"its min is {_min_mbps(demanding):g} Mbit/s, but {reason}",
        place=f"session {demanding.session.name!r}, receiver {demanding.receiver.host!r}",
    )
