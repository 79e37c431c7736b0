"""Waxman graphs grown one node at a time, as the BRITE generator grows them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from topologies.generators._builder import Builder
from topologies.generators._rng import Dice, rounded


class Edge(NamedTuple):
    a: str
    b: str
    length: float


def grow(nodes: Sequence[str], links_per_node: int, beta: float, dice: Dice) -> list[Edge]:
    """Scatter nodes on a unit square, and link each to earlier ones, so the graph is connected.

    A node at distance d is chosen with weight exp(-d / (β L)), where L is the diagonal.
    """
    points = [(dice.uniform(), dice.uniform()) for _ in nodes]
    edges = []
    for new, point in enumerate(points):
        lengths = [math.dist(point, earlier) for earlier in points[:new]]
        weights = [math.exp(-length / (beta * math.sqrt(2))) for length in lengths]
        for _ in range(min(links_per_node, new)):
            old = dice.weighted_index(weights)
            weights[old] = 0.0
            edges.append(Edge(nodes[old], nodes[new], lengths[old]))
    return edges


def add_links(builder: Builder, edges: Sequence[Edge]) -> None:
    """Delays follow the lengths, and their mean is the `delay` option."""
    total_length = math.fsum(edge.length for edge in edges)
    for a, b, length in edges:
        delay_s = builder.options.delay * length * len(edges) / total_length
        builder.link(a, b, delay_s=round(rounded(delay_s), 6))
