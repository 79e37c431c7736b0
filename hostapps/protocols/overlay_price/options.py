"""The options of `overlay-price`."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from hostapps.agent import Options
from hostapps.units import Seconds

_PAPER_STEP = 0.0005
_PAPER_WINDOW_INTERVALS = 10


class OverlayOptions(Options):
    owner: Literal["receiver", "sender"] = "receiver"
    """Which end of a flow adapts its rate (Sec. V-A)."""
    estimate: Literal["latest-only", "latest-average"] = "latest-only"
    """How reports that arrived within `window` become one value (Sec. IV-E)."""
    interval_s: Seconds = Field(default=0.1, alias="interval", ge=0.005, le=10)
    window_s: Seconds | None = Field(default=None, alias="window", gt=0, le=100)
    step: float | None = Field(default=None, gt=0)
    piggyback: bool = False

    addresses_name_nodes: ClassVar[bool] = True
    """Whether a router answers traceroute from one address, whatever link was used."""

    @model_validator(mode="after")
    def _step_needs_paper_tuning(self) -> Self:
        if self.step is not None and self.tuning == "auto":
            raise ValueError("step applies only with tuning: paper; auto finds its own steps")
        return self

    @property
    def fixed_step(self) -> float | None:
        """γ of Eqs. 21 and 22, or None under `auto`."""
        return (self.step or _PAPER_STEP) if self.tuning == "paper" else None

    @property
    def averaging_window_s(self) -> float:
        """T of Eq. 23, or 0 if only the latest report counts."""
        if self.estimate == "latest-only":
            return 0.0
        intervals = _PAPER_WINDOW_INTERVALS if self.tuning == "paper" else 2
        return self.window_s or intervals * self.interval_s
