"""What users can ask of a generator. Keys and units are those of scenario files."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from hostapps.agent import Delivery
from hostapps.units import Mbps, Seconds, Share
from topologies.errors import InputError, over_limit, suggestion
from topologies.generators._rng import Rng, round_to_3_digits
from topologies.limits import MAX_FRAME_BYTES, MAX_SESSIONS, MIN_FRAME_BYTES

MAX_GENERATED_NODES = 100_000
"""The limit on routers, and on receivers. Both together stay below a scenario's `MAX_NODES`."""
Count = Annotated[int, Field(ge=1, le=MAX_GENERATED_NODES)]


def _parse_range(value: object) -> object:
    """The two ends of a range such as `2Mbit..10Mbit`. A single rate is both ends."""
    ends = re.split(r"\.\.| to |,", value) if isinstance(value, str) else value
    if not isinstance(ends, list | tuple):
        return (value, value)
    if len(ends) not in (1, 2):
        raise ValueError(f"cannot read {value!r}; write it like 10Mbit..100Mbit")
    return (ends[0], ends[-1])


def _check_range(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 < ends[0] <= ends[1]:
        raise ValueError("give a rate above 0, or a range from a lower rate to a higher one")
    return ends


RateRange = Annotated[
    tuple[Mbps, Mbps], BeforeValidator(_parse_range), AfterValidator(_check_range)
]
"""The lowest and the highest rate, in Mbit/s."""


class Options(BaseModel):
    """The options of every generator (docs/reference/generators.md). Units are Mbit/s and s."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str | None = Field(default=None, min_length=1)
    seed: int = Field(default=0, ge=0)
    members: Count = 10
    """Receivers in each session."""
    sessions: Count = 1
    delivery: Delivery = "overlay"
    max_degree: int | None = Field(default=4, ge=2)
    join_interval: Seconds = Field(default=0.0, ge=0)
    min: Mbps = Field(default=0.0, ge=0)
    max: Mbps | None = Field(default=None, gt=0)
    capacity: RateRange = (2.0, 10.0)
    uplink: Share = Field(default=1.0, gt=0, le=1)
    """The share of its access link's capacity that a member has for sending."""
    delay: Seconds = Field(default=0.001, ge=0)
    duplex: Literal["full", "shared"] = "full"
    packet_size: int | None = Field(default=None, ge=MIN_FRAME_BYTES, le=MAX_FRAME_BYTES)
    duration: Seconds | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}Mbit) is above max ({self.max:g}Mbit)")
        if self.uplink < 1 and self.duplex == "shared":
            raise ValueError("a shared link has one capacity, so uplink needs duplex full")
        if self.members * self.sessions > MAX_GENERATED_NODES:
            raise ValueError(f"members × sessions is above {MAX_GENERATED_NODES:,}")
        if self.sessions > MAX_SESSIONS:
            raise ValueError(over_limit("sessions", self.sessions, MAX_SESSIONS))
        if self.duration is not None and self.duration <= self.join_s(self.members - 1):
            raise ValueError("the duration ends before the last member joins")
        return self

    def join_s(self, index: int) -> float:
        """When the member with this index joins, rounded to hide floating-point noise."""
        return round(index * self.join_interval, 9)

    def draw_capacity_mbps(self, rng: Rng) -> float:
        """A random capacity: uniform if the range is within a decade, and else log-uniform."""
        low, high = self.capacity
        drawn = rng.uniform(low, high) if high <= 10 * low else rng.log_uniform(low, high)
        return min(max(round_to_3_digits(drawn), low), high)


OptionsT = TypeVar("OptionsT", bound=Options)


def read_options(model: type[OptionsT], given: Mapping[str, object]) -> OptionsT:
    """Check the options that a user gave. Raises `InputError` for the first bad one."""
    for key in given:
        if key not in model.model_fields:
            hint = suggestion(key, model.model_fields) or f"; use {', '.join(model.model_fields)}"
            raise InputError(f"unknown option{hint}", place=key)
    try:
        return model.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise InputError(cause, place=str(fault["loc"][0]) if fault["loc"] else "") from None
