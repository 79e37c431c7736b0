"""The keys under `protocol` for `fair-share`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hostapps.agent import PAPER_ONLY, Options
from hostapps.units import Mbps, Seconds


class FairShareOptions(Options):
    """The options of `fair-share`. Those from `epsilon` on are constants of `tuning: paper`."""

    feedback: Literal["timers", "designated"] = "timers"
    """How a single-rate session's least share reaches its source (Section III-B)."""
    media: Literal["layered", "replicated"] = "layered"
    """What a session's `layers` stand for (Section IV)."""
    interval: Seconds | None = Field(default=None, ge=0.01, le=60)
    """The time between a source's pilot packets. By default it follows the session's rate."""

    # The paper gives no values for these, so the defaults are ours.
    epsilon: Annotated[float, PAPER_ONLY] = Field(default=0.05, gt=0, lt=1)
    """ε of Eq. 15: a link maps its share to a φ between 1 − ε and 1 + ε."""
    power: Annotated[float, PAPER_ONLY] = Field(default=60, ge=1, le=1000)
    """N of Eq. 18. The larger it is, the more the tightest link dominates a path's marks."""
    min_share: Annotated[Mbps, PAPER_ONLY] = Field(default=0.1, ge=1e-6)
    max_share: Annotated[Mbps, PAPER_ONLY] = Field(default=100.0, le=1e6)
    """l_min and l_max of Eqs. 16 and 17, on which all links and receivers must agree."""
    window: Annotated[int, PAPER_ONLY] = Field(default=2000, ge=2, le=10**7)
    """How many packets a receiver counts marks over."""

    @model_validator(mode="after")
    def _range_is_not_empty(self) -> Self:
        if self.min_share >= self.max_share:
            raise ValueError("min_share must be less than max_share")
        return self
