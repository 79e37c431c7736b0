"""A sum over sessions that corrects itself, with no record of its terms.

A link needs two such sums: the number of its unsaturated sessions, and the rate of the saturated
ones. Sessions *declare* each change to their terms, which keeps the sum exact until a declaration
is lost or a session vanishes. So the link also *observes* every packet, which states its session's
term and the time since that session's last packet, and it keeps

    balance = Σ over packets (term × time since the last packet) − ∫ declared sum dt

The first part is the integral of the true sum. So the balance stays level while the declared sum
is right, and otherwise its slope is the error:

    value = declared sum + slope of the balance

The correction never enters the balance, so there is no feedback loop that could oscillate.
"""

from hostapps.protocols.stateless_maxmin.auto.slope import JITTER_S, SlopeEstimator

_RIPPLE_MEMORY_S = 1.0
"""The time constant of the ripple's estimate. Every session sends at least a query in this time."""


class AuditedSum:
    """One sum over a link's sessions, checked against their packets."""

    def __init__(self) -> None:
        self.value = 0.0
        """The declared sum, corrected by the audit."""
        self._declared = 0.0
        self._error = SlopeEstimator()
        self._balance = 0.0
        self._balanced_s = 0.0
        self._packet_ripple = 0.0
        self._audited_s = 0.0

    def declare(self, change: float, now: float) -> None:
        """Add a change that a session has declared to the sum."""
        self._balance -= self._declared * (now - self._balanced_s)
        self._balanced_s = now
        self._declared += change
        self.value = self._declared + self._error.slope

    def observe(self, term: float, span_s: float) -> None:
        """Count a packet, which says that its session's term was `term` for the last `span_s`."""
        self._balance += term * span_s
        # A session sends 1 / span_s packets a second, so this decaying total settles at
        # term × span_s for each: the step that one of its packets makes in the balance.
        self._packet_ripple += term * span_s * min(span_s, _RIPPLE_MEMORY_S) / _RIPPLE_MEMORY_S

    def audit(self, now: float) -> None:
        """Sample the balance, and correct `value` by its slope."""
        self.declare(0.0, now)  # Brings the balance up to date.
        # The balance ripples by one packet of each session, and by the jitter of their delays.
        ripple = self._packet_ripple + JITTER_S * max(self.value, self._declared, 0.0)
        self._packet_ripple *= max(0.0, 1 - (now - self._audited_s) / _RIPPLE_MEMORY_S)
        self._audited_s = now
        self._error.sample(self._balance, ripple, now)
        self.value = self._declared + self._error.slope
