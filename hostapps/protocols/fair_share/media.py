"""Layered and replicated media (Section IV): two meanings of a session's `layers`.

Layers add up: a receiver takes as many as fit its rate, from the lowest. Replicated streams are
whole copies of different quality, and a receiver takes just one. With layers of 1, 2 and 4 Mbit/s,
the replicated streams have 1, 3 and 7.
"""

from collections.abc import Sequence
from itertools import accumulate

from hostapps.multicast import layers_within

Streams = tuple[tuple[int, float], ...]
"""The number and the rate in Mbit/s of some replicated streams, lowest first."""


def fill_layers(layers_mbps: Sequence[float], rate_mbps: float) -> list[float]:
    """Each layer's rate, when no layer gets anything before those below it are complete."""
    starts = accumulate(layers_mbps, initial=0.0)
    return [
        min(own, max(0.0, rate_mbps - start))
        for own, start in zip(layers_mbps, starts, strict=False)
    ]


def best_stream(layers_mbps: Sequence[float], rate_mbps: float) -> Streams:
    """The best replicated stream within a rate, if any. Stream k has the rate of layers 0 to k."""
    count = layers_within(layers_mbps, rate_mbps)
    return ((count - 1, sum(layers_mbps[:count])),) if count else ()


def streams_within(streams: Streams, share_mbps: float) -> Streams:
    """The lowest streams that fit in a link's share together.

    The first is always kept: its receivers chose it by their own shares, and will leave it.
    """
    return streams[: max(1, layers_within([rate for _, rate in streams], share_mbps))]
