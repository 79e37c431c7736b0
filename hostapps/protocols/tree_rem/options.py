"""The keys under `protocol` for `tree-rem`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hostapps.agent import Options
from hostapps.units import Seconds

MAX_MARK_BITS = 4096
"""The longest bit vector in a report. At 512 bytes, a report fits one Ethernet frame."""
_PAPER_ONLY = ("step", "phi", "window", "interval_s")


class TreeRemOptions(Options):
    """The options of `tree-rem`. Those from `step` on are the constants of `tuning: paper`."""

    marks: Literal["sum", "or"] = "sum"
    """`sum`: marks kept on one branch, prices added. `or`: bit vectors merged by OR."""
    session_utility: Literal["receiver", "sender"] = "receiver"
    """`receiver`: the sum of the receivers' utilities (Eq. 25). `sender`: their mean (Eq. 24)."""
    kappa: float = Field(default=1.0, gt=0)
    """κ, the factor on the utility of a session with two or more receivers."""

    step: float = Field(default=0.005, gt=0)
    """γ of Eq. 17, in price per Mbit/s of excess load."""
    phi: float = Field(default=2.0, gt=1)
    """φ of Eq. 66: a link of price p marks with probability 1 − φ^−p."""
    window: int = Field(default=200, ge=2, le=MAX_MARK_BITS)
    """N, the packets over which marks are counted."""
    interval_s: Seconds = Field(default=0.1, alias="interval", ge=0.01, le=60)
    """The time between price updates, and between reports."""

    @model_validator(mode="after")
    def _constants_need_paper_tuning(self) -> Self:
        for name in _PAPER_ONLY:
            field = type(self).model_fields[name]
            if self.tuning == "auto" and getattr(self, name) != field.default:
                raise ValueError(f"{field.alias or name} applies only with tuning: paper")
        return self
