"""The keys under `protocol` for `stateless-maxmin`."""

from typing import Annotated

from pydantic import Field

from hostapps.agent import PAPER_ONLY, Options
from hostapps.units import Seconds

_PaperSeconds = Annotated[Seconds, PAPER_ONLY]


class MaxMinOptions(Options):
    """The constants of `tuning: paper`. `tuning: auto` has none."""

    period_s: _PaperSeconds = Field(default=0.1, alias="period", ge=0.001)
    """The least time between a source's forward rate packets."""
    interval_s: _PaperSeconds = Field(default=0.55, alias="interval", ge=0.001)
    """A link's estimation interval: five or six rounds of rate packets (Sec. 5)."""
