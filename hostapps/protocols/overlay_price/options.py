"""What a scenario may set under `protocol` for `overlay-price`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from hostapps.agent import OnlyWith, Options
from hostapps.units import Seconds

_PAPER_STEP = 0.0005
"""γ in the paper's experiments."""
_PAPER_WINDOW_INTERVALS = 10
"""The default `window`. A longer one smooths more, and delays every price and rate more."""
_AUTO_WINDOW_INTERVALS = 2
"""Shorter, since `auto` takes long steps, which oscillate when their feedback is late."""


class OverlayOptions(Options):
    """The options of `overlay-price`. docs/protocols/overlay.md lists them for users."""

    owner: Literal["receiver", "sender"] = "receiver"
    """Which end of a flow adapts its rate (Sec. V-A)."""
    estimate: Literal["latest-only", "latest-average"] = "latest-only"
    """How reports that arrived within `window` become one value (Sec. IV-E)."""
    interval_s: Seconds = Field(default=0.1, alias="interval", ge=0.005, le=10)
    """The time between a host's updates. The paper's experiments use 0.1 s."""
    window_s: Annotated[Seconds | None, OnlyWith("estimate", "latest-average")] = Field(
        default=None, alias="window", gt=0, le=100
    )
    """T of Eq. 23. By default it is a number of intervals."""
    step: float | None = Field(default=None, gt=0)
    """γ, for `tuning: paper` only."""
    piggyback: bool = False
    """Whether FRRs and LPUs travel in data packets that go to the same host anyway."""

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
        intervals = _PAPER_WINDOW_INTERVALS if self.tuning == "paper" else _AUTO_WINDOW_INTERVALS
        return self.window_s or intervals * self.interval_s
