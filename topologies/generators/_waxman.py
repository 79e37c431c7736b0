"""Waxman graphs grown one node at a time, as the BRITE generator grows them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from topologies.generators._builder import ScenarioBuilder
from topologies.generators._rng import Rng, round_to_3_digits


class Edge(NamedTuple):
    """A link to be made. Its length is a distance on the unit square."""

    a: str
    b: str
    length: float


def grow(nodes: Sequence[str], links_per_node: int, beta: float, rng: Rng) -> list[Edge]:
    """Scatter nodes on a unit square, and link each to earlier ones, so the graph is connected.

    A node at distance d is chosen with weight exp(-d / (β L)), where L is the diagonal.
    """
    points = [(rng.uniform(), rng.uniform()) for _ in nodes]
    edges = []
    for new, point in enumerate(points):
        lengths = [math.dist(point, earlier) for earlier in points[:new]]
        weights = [math.exp(-length / (beta * math.sqrt(2))) for length in lengths]
        for _ in range(min(links_per_node, new)):
            old = rng.weighted_index(weights)
            weights[old] = 0.0
            edges.append(Edge(nodes[old], nodes[new], lengths[old]))
    return edges


def add_links(builder: ScenarioBuilder, edges: Sequence[Edge]) -> None:
    """Add a link for each edge. Delays are in proportion to lengths, with `delay` as their mean."""
    total_length = math.fsum(edge.length for edge in edges)
    for a, b, length in edges:
        delay_s = builder.options.delay * length * len(edges) / total_length
        builder.add_link(a, b, delay_s=round(round_to_3_digits(delay_s), 6))
