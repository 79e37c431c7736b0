"""Prices and rates without a step size. docs/overlay-steps.md explains the method.

The data constraint (Eq. 6) is not iterated on. Each flow tells its parent what its subtree would
pay for more, as a line, and the parent finds its best rate from those lines (`owner.py`). That
leaves the link prices, which take Newton steps from the curvature that flows report
(`delegate.py`). Every constant is a pure number, so no scale of rates or weights is special.
"""

from hostapps.protocols.overlay_price.pricing.auto.delegate import Delegate
from hostapps.protocols.overlay_price.pricing.auto.owner import Owner

__all__ = ["Delegate", "Owner"]
