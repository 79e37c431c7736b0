"""The keys under `protocol` for `tree-rem`."""

from typing import Annotated, Literal

from pydantic import Field

from hostapps.agent import PAPER_ONLY, Options
from hostapps.units import Seconds

MAX_MARK_BITS = 4096
"""The longest bit vector in a report. At 512 bytes, a report fits one Ethernet frame."""


class TreeRemOptions(Options):
    """The options of `tree-rem`. Those from `step` on are the constants of `tuning: paper`."""

    marks: Literal["sum", "or"] = "sum"
    """`sum`: marks kept on one branch, prices added. `or`: bit vectors merged by OR."""
    session_utility: Literal["receiver", "sender"] = "receiver"
    """`receiver`: the sum of the receivers' utilities (Eq. 25). `sender`: their mean (Eq. 24)."""
    kappa: float = Field(default=1.0, gt=0)
    """κ, the factor on the utility of a session with two or more receivers."""

    step: Annotated[float, PAPER_ONLY] = Field(default=0.005, gt=0)
    """γ of Eq. 17, in price per Mbit/s of excess load."""
    phi: Annotated[float, PAPER_ONLY] = Field(default=2.0, gt=1)
    """φ of Eq. 66: a link of price p marks with probability 1 − φ^−p."""
    window: Annotated[int, PAPER_ONLY] = Field(default=200, ge=2, le=MAX_MARK_BITS)
    """N, the packets over which marks are counted."""
    interval_s: Annotated[Seconds, PAPER_ONLY] = Field(
        default=0.1, alias="interval", ge=0.01, le=60
    )
    """The time between price updates, and between reports."""
