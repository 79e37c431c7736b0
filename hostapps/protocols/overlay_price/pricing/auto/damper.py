r"""Lowers a controller's gain while its error oscillates.

The feedback delay is unknown, and too high a gain for that delay shows as an oscillation that does
not die down. A *swing* is a run of rounds in which the error keeps its sign: half a cycle.

    error    A               B
            /\              /\         B > 0.7 × A: the oscillation is sustained
        0 -/--\------------/--\---
               \__________/
           |   |   swing   |

Input:  the controller's relative error, once a round.
State:  the gain, the peaks of this swing and the two before, and the typical length of a swing.
Update: at the end of a swing whose peak is over 0.7 of the peak one cycle before,

            gain ← max(0.05, 0.7 × gain)

        and in each round of a swing that has lasted over 2 × the typical length + 5 rounds,

            gain ← min(1, 1.03 × gain)

The gain thus falls until the oscillation decays. It rises only while the error creeps along on one
side, which shows that the steps are too short, so the two rules do not undo each other.
"""

_DEAD_BAND = 0.005
"""A smaller error is ignored, or the noise around an equilibrium would count as swings."""
_SUSTAINED_PEAK_RATIO = 0.7
"""A peak above this share of the one a cycle before means that the oscillation decays too slowly.
At 1, ringing that barely decays would be left alone."""
_GAIN_DECREASE = 0.7
"""A deeper cut ends an oscillation in fewer swings, but may leave the gain needlessly low."""
_MIN_GAIN = 0.05
"""Keeps the controller moving if the swings have a cause that a lower gain does not remove."""
_GAIN_INCREASE = 1.03
"""Undoes one cut in 12 rounds. A faster recovery could bring the oscillation straight back."""
_OVERDUE_FACTOR = 2
_OVERDUE_MARGIN_ROUNDS = 5
"""A swing counts as creeping after factor × typical length + margin, so that one that is merely
longer than the last does not raise the gain."""
_SWING_LENGTH_DECAY = 0.7
"""The typical length is a maximum that decays by this in each swing: one short swing must not make
the next normal one look overdue."""
_MAX_QUIET_ROUNDS = 15
_MAX_SWING_ROUNDS = 60
"""After a longer stay in the dead band, or a longer swing, earlier swings are forgotten. Otherwise
the transients of a series of joins would pass for one oscillation."""


class OscillationDamper:
    """Watches one controller's error.

    Attributes:
        gain: The factor, up to 1, by which the controller should scale its steps.
    """

    def __init__(self) -> None:
        self.gain = 1.0
        self._is_positive = False
        self._peak = self._previous_peak = self._peak_a_cycle_ago = 0.0
        self._swing_rounds = self._quiet_rounds = 0
        self._typical_swing_rounds = 0.0

    def observe(self, error: float) -> None:
        """Update the gain from this round's relative error."""
        if -_DEAD_BAND < error < _DEAD_BAND:
            self._quiet_rounds += 1
            return
        if self._quiet_rounds > _MAX_QUIET_ROUNDS or self._swing_rounds > _MAX_SWING_ROUNDS:
            self._forget_swings()
        self._quiet_rounds = 0
        if (error > 0) != self._is_positive:
            self._end_swing()
        self._swing_rounds += 1
        self._peak = max(self._peak, abs(error))
        overdue_rounds = _OVERDUE_FACTOR * self._typical_swing_rounds + _OVERDUE_MARGIN_ROUNDS
        if self.gain < 1 and self._swing_rounds > overdue_rounds:
            self.gain = min(1.0, self.gain * _GAIN_INCREASE)

    def _forget_swings(self) -> None:
        self._peak = self._previous_peak = self._peak_a_cycle_ago = 0.0
        self._typical_swing_rounds = 0.0
        self._swing_rounds = 0

    def _end_swing(self) -> None:
        """Cut the gain if the oscillation is sustained, and begin a swing of the other sign."""
        if self._peak > _SUSTAINED_PEAK_RATIO * self._peak_a_cycle_ago > 0:
            self.gain = max(_MIN_GAIN, self.gain * _GAIN_DECREASE)
        decayed_rounds = _SWING_LENGTH_DECAY * self._typical_swing_rounds
        self._typical_swing_rounds = max(self._swing_rounds, decayed_rounds)
        self._peak_a_cycle_ago, self._previous_peak = self._previous_peak, self._peak
        self._is_positive = not self._is_positive
        self._peak, self._swing_rounds = 0.0, 0
