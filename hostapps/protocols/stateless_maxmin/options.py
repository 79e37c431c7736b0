"""The keys under `protocol` for `stateless-maxmin`."""

from typing import Self

from pydantic import Field, model_validator

from hostapps.agent import Options
from hostapps.units import Seconds


class MaxMinOptions(Options):
    """The constants of `tuning: paper`. `tuning: auto` has none."""

    period_s: Seconds = Field(default=0.1, alias="period", ge=0.001)
    """The least time between a source's forward rate packets."""
    interval_s: Seconds = Field(default=0.55, alias="interval", ge=0.001)
    """A link's estimation interval: five or six rounds of rate packets (Sec. 5)."""

    @model_validator(mode="after")
    def _constants_need_paper(self) -> Self:
        for name in ("period_s", "interval_s"):
            field = type(self).model_fields[name]
            if self.tuning == "auto" and getattr(self, name) != field.default:
                raise ValueError(f"{field.alias} applies only with tuning: paper")
        return self
