"""The keys under `protocol` for `stateless-maxmin`."""

from typing import Annotated

from pydantic import Field

from hostapps.agent import OnlyWith, Options
from hostapps.units import Seconds

_PaperSeconds = Annotated[Seconds, OnlyWith("tuning", "paper")]


class MaxMinOptions(Options):
    """The constants of `tuning: paper`. `tuning: auto` has none."""

    period_s: _PaperSeconds = Field(default=0.1, alias="period", ge=0.001)
    """The least time between a source's forward rate packets."""
    interval_s: _PaperSeconds = Field(default=0.55, alias="interval", ge=0.001)
    """A link's estimation interval: five or six rounds of rate packets (Sec. 5)."""
