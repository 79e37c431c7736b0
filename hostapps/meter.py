"""The meter of a receiving node: what arrived of each session, counted outside the protocol.

Delay and loss come as *transits*, each the measurement from one stamp: see `stamps.py`.
"""

import math
from collections.abc import Iterable, Sequence

from hostapps.agent import Subscription
from hostapps.stamps import Transit
from hostapps.units import bytes_per_s

_MIN_TRANSIT_GAP_S = 0.02
"""Transits closer in time are merged, so that a fast stream does not fill the run folder."""
_LAYER_HOLD_FRAMES = 4
_MIN_LAYER_HOLD_S = 0.25
"""A layer counts as stopped after a silence of this long, or of `_LAYER_HOLD_FRAMES` of its frames
if that is longer. So jitter or one lost frame does not count as a change of layer."""


class Meter:
    """Each session's bytes, delay and loss, and the layers that are arriving."""

    def __init__(self, subscriptions: Iterable[Subscription], frame_bytes: int) -> None:
        self.received_bytes: dict[int, int] = {}
        """Running totals of whole Ethernet frames, by session."""
        self.layers: dict[int, LayerMeter] = {}
        """By session, for the sessions that have layers."""
        for subscription in subscriptions:
            self.received_bytes[subscription.session] = 0
            if subscription.layers_mbps:
                self.layers[subscription.session] = LayerMeter(
                    subscription.layers_mbps, frame_bytes
                )
        self._transits: dict[int, list[Transit]] = {session: [] for session in self.received_bytes}
        self._reported_layers = dict.fromkeys(self.layers, 0)

    def add_transit(self, transit: Transit) -> None:
        """Keep what a stamp showed, until `take_transits`."""
        kept = self._transits.get(transit.session)
        if kept and transit.time_s - kept[-1].time_s < _MIN_TRANSIT_GAP_S:
            time_s, session, delay_s, frames, lost_frames = kept[-1]
            kept[-1] = Transit(
                time_s, session, delay_s, frames + transit.frames, lost_frames + transit.lost_frames
            )
        elif kept is not None:
            kept.append(transit)

    def take_transits(self) -> list[Transit]:
        """What stamps have shown since the last call."""
        transits = [transit for kept in self._transits.values() for transit in kept]
        self._transits = {session: [] for session in self._transits}
        return transits

    def take_layer_changes(self, now: float) -> dict[int, int]:
        """The new top layer of each session whose top layer has changed since the last call."""
        tops = {session: layers.top_layer(now) for session, layers in self.layers.items()}
        before, self._reported_layers = self._reported_layers, tops
        return {session: top for session, top in tops.items() if top != before[session]}


class LayerMeter:
    """Finds the top layer of a layered stream from when each layer's last frame arrived."""

    def __init__(self, layers_mbps: Sequence[float], frame_bytes: int) -> None:
        self.arrived_s: dict[int, float] = {}
        """When each layer's last frame arrived, by the `layer` of `Header`."""
        gaps_s = (frame_bytes / bytes_per_s(rate_mbps) for rate_mbps in layers_mbps)
        self._holds_s = [max(_LAYER_HOLD_FRAMES * gap_s, _MIN_LAYER_HOLD_S) for gap_s in gaps_s]

    def top_layer(self, now: float) -> int:
        """The number of the top layer that is arriving, counted from 1; 0 if none is."""
        return max(
            (
                layer + 1
                for layer, hold_s in enumerate(self._holds_s)
                if now - self.arrived_s.get(layer, -math.inf) <= hold_s
            ),
            default=0,
        )
