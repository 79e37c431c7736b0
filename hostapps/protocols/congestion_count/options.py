"""The keys under `protocol`. The defaults of `tuning: paper` are those of Sec. VII."""

from typing import Annotated, Literal

from pydantic import Field

from hostapps.agent import PAPER_ONLY, OnlyWith, Options
from hostapps.units import Mbps, Seconds, Share

_ECN_ONLY = OnlyWith("feedback", "ecn")


class CountOptions(Options):
    """The options of `congestion-count`. Those from `step` on are constants of `tuning: paper`."""

    feedback: Literal["byte", "ecn"] = "byte"
    """Where the penalty travels: in its own byte, or in the ECN bits (Sec. VI-D)."""
    load: Literal["measured", "reported"] = "measured"
    """Whether a link measures its arrivals or adds up the rate packets (Sec. VI-C)."""

    step: Annotated[float, PAPER_ONLY] = Field(default=0.15, gt=0)
    """The step size, λ of Eq. 6."""
    step_decay: Annotated[float, PAPER_ONLY] = Field(default=0.0, ge=0, le=1)
    """A receiver's n-th step is λ / n^step_decay. 0 is constant; all others satisfy Eq. 11."""
    penalty_scale: Annotated[float, PAPER_ONLY] = Field(default=1.2, gt=0)
    """The penalty scaling factor, K of Eq. 6."""
    interval: Annotated[Seconds, PAPER_ONLY] = Field(default=0.05, ge=0.001)
    """The time between a receiver's updates, each of which sends a rate packet."""
    link_interval: Annotated[Seconds, PAPER_ONLY] = Field(default=0.02, ge=0.001)
    """The time between updates of a link's congestion indicator."""
    mark_probability: Annotated[Share, PAPER_ONLY, _ECN_ONLY] = Field(default=0.25, gt=0, lt=1)
    """The probability that a congested link marks a packet, θ of Eq. 12."""
    max_path_links: Annotated[int, PAPER_ONLY, _ECN_ONLY] = Field(default=4, ge=1, le=255)
    """The most links on any path, which caps the estimate of Eq. 12."""
    least_rate: Annotated[Mbps, PAPER_ONLY] = Field(default=0.1, gt=0)
    """ε of Sec. V-C: the minimum rate of a receiver whose utility is infinitely steep at zero."""
