"""The keys under `protocol`. The defaults of `tuning: paper` are those of Sec. VII."""

from typing import Literal, Self

from pydantic import Field, model_validator

from hostapps.agent import Options
from hostapps.units import Mbps, Seconds, Share

_FOR_BOTH_TUNINGS = ("tuning", "feedback", "load")


class CountOptions(Options):
    """The options of `congestion-count`. All but `feedback` and `load` need `tuning: paper`."""

    feedback: Literal["byte", "ecn"] = "byte"
    """Where the penalty travels: in its own byte, or in the ECN bits (Sec. VI-D)."""
    load: Literal["measured", "reported"] = "measured"
    """Whether a link measures its arrivals or adds up the rate packets (Sec. VI-C)."""

    step: float = Field(default=0.15, gt=0)
    """The step size, λ of Eq. 6."""
    step_decay: float = Field(default=0.0, ge=0, le=1)
    """A receiver's n-th step is λ / n^step_decay. 0 is constant; all others satisfy Eq. 11."""
    penalty_scale: float = Field(default=1.2, gt=0)
    """The penalty scaling factor, K of Eq. 6."""
    interval: Seconds = Field(default=0.05, ge=0.001)
    """The time between a receiver's updates, each of which sends a rate packet."""
    link_interval: Seconds = Field(default=0.02, ge=0.001)
    """The time between updates of a link's congestion indicator."""
    mark_probability: Share = Field(default=0.25, gt=0, lt=1)
    """The probability that a congested link marks a packet, θ of Eq. 12."""
    max_path_links: int = Field(default=4, ge=1, le=255)
    """The most links on any path, which caps the estimate of Eq. 12."""
    least_rate: Mbps = Field(default=0.1, gt=0)
    """ε of Sec. V-C: the minimum rate of a receiver whose utility is infinitely steep at zero."""

    @model_validator(mode="after")
    def _constants_need_the_papers_tuning(self) -> Self:
        if self.tuning == "auto":
            for name, field in type(self).model_fields.items():
                if name not in _FOR_BOTH_TUNINGS and getattr(self, name) != field.default:
                    raise ValueError(f"{name} has no effect under tuning: auto; add tuning: paper")
        return self
