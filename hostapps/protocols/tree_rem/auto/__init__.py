"""`tuning: auto`: our variant of `paper.py`, with the same optimum and no constant to choose.

Beyond the paper, a link keeps a record for each session, and writes into each report a *ceiling*:
the highest rate that the source may take next. φ is the base of the marking probability (paper.py).

source.py   Each source sets its own φ, so that marks are readable at any scale of price, and
            tells its links how its rate responds to a price.
marks.py    Links space their marks evenly, so N packets give a price to about 1/N, not 1/√N.
price.py    A link scales its step by how strongly and how late its sessions respond.
link.py     Until a price has formed, a link limits the growth of rates by its ceiling.
tcp.py      A link that detects TCP counts it as one more session.
"""

from hostapps.protocols.tree_rem.auto.link import BUSY_HOLD_S, LinkPrice, is_busy
from hostapps.protocols.tree_rem.auto.marks import Marker, PriceEstimate
from hostapps.protocols.tree_rem.auto.price import UPDATE_S
from hostapps.protocols.tree_rem.auto.source import MIN_RATE_FACTOR, round_length_s, source_state

__all__ = [
    "BUSY_HOLD_S",
    "MIN_RATE_FACTOR",
    "UPDATE_S",
    "LinkPrice",
    "Marker",
    "PriceEstimate",
    "is_busy",
    "round_length_s",
    "source_state",
]
