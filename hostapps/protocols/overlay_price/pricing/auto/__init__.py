"""Prices and rates without a step size. docs/internals/overlay-steps.md has measurements.

The paper moves every price by a fixed step γ. That step has a unit, so it suits one scale of rates
only, and relay prices cross the tree slowly. `auto` aims at the same optimum with the same two
messages, and derives its steps from what flows report:

    owner.py      A flow tells its parent what its subtree would pay for more, and how fast that
                  falls with the rate. The parent solves for its own best rate, so the data
                  constraint (Eq. 6) needs no iteration on relay prices.
    delegate.py   From the same reports a link knows how its load responds to its price, and takes
                  a damped Newton step.
    damper.py     Both shorten their steps if late messages make them oscillate.

No gain has a unit, so no scale of rates or weights is special. The gains were fitted on random
overlays: a comment says what each trades off, but its exact value follows from no theory.
Convergence is measured (`tests/benchmarks/overlay_rounds.py`), not proved.
"""

from hostapps.protocols.overlay_price.pricing.auto.delegate import Delegate
from hostapps.protocols.overlay_price.pricing.auto.owner import Owner

__all__ = ["Delegate", "Owner"]
