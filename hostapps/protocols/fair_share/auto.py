"""`tuning: auto`: one bit in each packet lets a receiver search for the least share on its path.

Each packet holds a threshold, and a link marks it if the session's share there is lower. So a
packet arrives unmarked just when the least share on its way is at least its threshold. The source
varies the threshold from packet to packet. A receiver's only state is its estimate:

    marked:     estimate ← min(estimate, just below the threshold)
    unmarked:   estimate ← max(estimate, the threshold)

Each update moves the estimate towards the true share, and passes it by 0.001% at most. There is no
gain to tune, and the precision depends only on how near to the share the thresholds fall.
"""

import math
from collections.abc import Sequence
from random import Random

# A single-rate threshold's distance from the session's rate is |ln(threshold / rate)|.
_FINE_DISTANCE = 0.002
"""The least distance while the rate is steady. The share is then found to about 0.2%."""
_COARSE_DISTANCE = 0.3
"""The least distance at the start, and while the rate changes a lot in each round."""
_MAX_DISTANCE = 3.0
"""A factor of 20. A wider range would follow larger jumps, but leave fewer packets for the rest."""
_STEPS_PER_CHANGE = 8
"""The least distance is at least an eighth of the last round's change. Finer detail is stale."""
_MIN_LABEL_RATIO = 0.02
"""The least label / threshold in a multirate session, which keeps the threshold finite."""
_JUST_BELOW = 1 - 1e-5
"""A mark says that the share is strictly lower than the threshold.

The margin exceeds the tolerance of `layers_within`, so a stream of just that rate no longer fits.
"""
_THRESHOLD_STRIDE = math.sqrt(2)
"""The multiples of an irrational number, modulo 1, cover [0, 1) more evenly than random draws."""


class ThresholdEstimator:
    """A receiver's estimate of its least share, from each packet's threshold and mark."""

    def __init__(self, guess_mbps: float) -> None:
        self.share_mbps = guess_mbps

    def observe(self, threshold_mbps: float, marked: bool) -> None:
        if marked:
            self.share_mbps = min(self.share_mbps, threshold_mbps * _JUST_BELOW)
        else:
            self.share_mbps = max(self.share_mbps, threshold_mbps)


class ThresholdPicker:
    """Chooses the source's thresholds, so that they fall where the receivers' shares may be."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._phase = random.random()
        self._min_distance = _COARSE_DISTANCE

    def adapt_resolution(self, before_mbps: float, after_mbps: float) -> None:
        """Set the least distance for `around`, from the change of rate over the last round.

        Fine distances are wasted while the rate moves far. Once the rate is steady, the least
        distance halves in each round.
        """
        change = abs(math.log(after_mbps / before_mbps)) if before_mbps and after_mbps else math.inf
        self._min_distance = min(
            max(change / _STEPS_PER_CHANGE, self._min_distance / 2, _FINE_DISTANCE),
            _COARSE_DISTANCE,
        )

    def around(self, rate_mbps: float) -> float:
        """For single-rate data: above or below the rate, at a log-uniform distance from it."""
        side = 2 * self._next() - 1
        distance = self._min_distance * (_MAX_DISTANCE / self._min_distance) ** abs(side)
        return rate_mbps * math.exp(math.copysign(distance, side))

    def above(self, label_mbps: float) -> float:
        """For multirate data: above the packet's label, since only faster receivers get the packet.

        sender.py explains labels. Of any receiver's packets, one in 200 then has a threshold
        within each 1% near its rate, however many receivers there are and however they differ.
        """
        return label_mbps / max(self._next(), _MIN_LABEL_RATIO)

    def among(self, rates_mbps: Sequence[float]) -> float:
        """For replicated media: one of the streams' rates, and the earlier ones more often."""
        return rates_mbps[int(self._next() ** 2 * len(rates_mbps))]

    def below(self, demand_mbps: float) -> float:
        """For pilots: anywhere up to the demand, and mostly far below it.

        Pilots are all that a receiver gets while its estimate is too low for any data to reach it.
        """
        return demand_mbps * self._random.random() ** 3

    def _next(self) -> float:
        """The next number in [0, 1) of a low-discrepancy sequence."""
        self._phase = (self._phase + _THRESHOLD_STRIDE) % 1
        return self._phase
