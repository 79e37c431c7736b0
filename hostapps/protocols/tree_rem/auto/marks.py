"""Writing a price into marks and reading it back, under `tuning: auto`.

Random marks give a probability to about 1/√N from N packets. Evenly spaced ones give it to about
1/N, so a source can average over fewer packets and respond sooner.
"""

from random import Random

from hostapps.protocols.tree_rem.packets import SourceState
from hostapps.protocols.tree_rem.paper import marking_probability, price_from_marks

_DOMINANT_PROBABILITY = 0.45
"""A link that marks this fraction of the packets has 60% of the tree's price, so a tree has at most
one such link. Its marks can stay evenly spaced, since all other links move theirs at random."""
_MAX_MARKED_FRACTION = 0.97
"""Eq. 68 is infinite if every packet is marked. This caps an estimate at 3.5 × `price_unit`."""


class Marker:
    """Spaces one session's marks on one link evenly, by error diffusion.

    Each packet adds its marking probability to a credit. When the credit passes a threshold, the
    packet is marked and the credit falls by one.
    """

    def __init__(self, random: Random) -> None:
        self._random = random
        self._credit = random.random() - 0.5
        self._threshold = 0.5

    def should_mark(self, probability: float, state: SourceState) -> bool:
        self._credit += probability
        if self._credit <= self._threshold:
            return False
        self._credit -= 1
        # Evenly spaced marks on parallel branches would always or never hit the same packets,
        # and their OR would not follow Eq. 67. A random threshold moves each within its space.
        dither = state.independent and probability < _DOMINANT_PROBABILITY
        self._threshold = self._random.random() if dither else 0.5
        return True


class PriceEstimate:
    """The price that the recent marks stand for, from the fraction of packets that are marked.

    That fraction passes through two exponentially weighted moving averages (EWMAs) in series, as
    one alone would still jump at each mark. When the source changes φ, both are converted so that
    they stand for the same price as before.
    """

    def __init__(self) -> None:
        self._first_stage = self._second_stage = 0.0
        self._price_unit = 1.0

    def add(self, marked: bool, state: SourceState, lost_before: int = 0) -> None:
        """Take the next packet, which arrived after `lost_before` lost ones."""
        if not state.price_unit:
            return
        if state.price_unit != self._price_unit:
            self._first_stage, self._second_stage = (
                marking_probability(self._price_of(stage), state.price_unit)
                for stage in (self._first_stage, self._second_stage)
            )
            self._price_unit = state.price_unit
        # A gain of 2 / (N + 2) delays by N / 2 packets, so both stages together delay by N.
        # A run of lost packets counts as that many like this one, so that heavy loss does not slow
        # the response to it. A single loss is skipped: among evenly spaced marks, a packet is a
        # poor guess at its neighbour, and that guess would jolt the rate at every random loss.
        gain = 1 - (1 - 2 / (state.memory_packets + 2)) ** max(1, lost_before)
        self._first_stage += gain * (marked - self._first_stage)
        self._second_stage += gain * (self._first_stage - self._second_stage)

    @property
    def price(self) -> float:
        return self._price_of(self._second_stage)

    def _price_of(self, marked_fraction: float) -> float:
        return price_from_marks(min(marked_fraction, _MAX_MARKED_FRACTION), self._price_unit)
