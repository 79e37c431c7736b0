"""Nobody is told how late messages are, so whoever sees lasting swings takes smaller steps."""

_QUIET = 0.005
_DECAY = 0.7
"""A swing that is not this much smaller than the one a cycle before is taken to last."""
_CUT = 0.7
_LEAST_GAIN = 0.05
_RECOVERY = 1.03
_CALM_ROUNDS = 15
_LONGEST_SWING_ROUNDS = 60


class Caution:
    def __init__(self) -> None:
        self.gain = 1.0
        self._is_above = False
        self._peak = self._last_peak = self._peak_a_cycle_ago = 0.0
        self._rounds = self._quiet_rounds = 0
        self._usual_rounds = 0.0

    def watch(self, error: float) -> None:
        """Take this round's relative error."""
        if -_QUIET < error < _QUIET:
            self._quiet_rounds += 1
            return
        if self._quiet_rounds > _CALM_ROUNDS or self._rounds > _LONGEST_SWING_ROUNDS:
            # What follows is an answer to news, such as a join, and no echo of earlier swings.
            self._peak = self._last_peak = self._peak_a_cycle_ago = self._usual_rounds = 0.0
            self._rounds = 0
        self._quiet_rounds = 0
        if (error > 0) != self._is_above:
            self._end_swing()
        self._rounds += 1
        self._peak = max(self._peak, abs(error))
        # An error that keeps its sign much longer than the swings did calls for longer steps.
        if self.gain < 1 and self._rounds > 2 * self._usual_rounds + 5:
            self.gain = min(1.0, self.gain * _RECOVERY)

    def _end_swing(self) -> None:
        if self._peak > _DECAY * self._peak_a_cycle_ago > 0:
            self.gain = max(_LEAST_GAIN, self.gain * _CUT)
        self._usual_rounds = max(self._rounds, _DECAY * self._usual_rounds)
        self._peak_a_cycle_ago, self._last_peak = self._last_peak, self._peak
        self._is_above = not self._is_above
        self._peak, self._rounds = 0.0, 0
