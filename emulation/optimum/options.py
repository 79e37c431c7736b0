"""The keys under `objective` in a scenario."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from topologies.errors import InputError, suggestion
from topologies.model.scenario import Choice


class NoOptions(BaseModel):
    """For an objective that takes no options, and the base of the others' options."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class UtilityOptions(NoOptions):
    """How a single-rate session of two or more receivers is valued (Shapiro, Eqs. 24 and 25).

    It is worth `kappa` (κ) times the sum of its receivers' utilities (`receiver`), or times their
    mean (`sender`).
    """

    session_utility: Literal["receiver", "sender"] = "receiver"
    kappa: float = Field(default=1.0, gt=0)


class OrderedOptions(NoOptions):
    """How the linear program weighs each flow (Yousefi'zadeh, W in Eq. 4)."""

    weights: Literal["equal", "links", "end-nodes"] = "links"


class ZoneOptions(OrderedOptions):
    """The linear program's options, and the zones within which it is solved."""

    zones: list[Annotated[list[str], Field(min_length=2)]] = Field(min_length=1)
    """The nodes of each zone."""


OPTIONS: dict[str, type[NoOptions]] = {
    "utility": UtilityOptions,
    "unicast-then-clip": UtilityOptions,
    "max-min": NoOptions,
    "link-shares": NoOptions,
    "ordered-lp": OrderedOptions,
    "zone-hybrid": ZoneOptions,
}


def read_objective(objective: Choice) -> tuple[str, NoOptions]:
    """Return the objective's name and its checked options, or raise `InputError`."""
    name = objective.name or "utility"
    if name not in OPTIONS:
        hint = suggestion(name, OPTIONS) or f"; choose from {', '.join(OPTIONS)}"
        raise InputError(f"unknown objective {name!r}{hint}", place="objective.name")
    known = OPTIONS[name].model_fields
    for key in objective.options:
        if key not in known:
            takers = [other for other, model in OPTIONS.items() if key in model.model_fields]
            hint = f"; it belongs to {' and '.join(takers)}" if takers else suggestion(key, known)
            raise InputError(f"{name} has no option {key!r}{hint}", place=f"objective.{key}")
    try:
        return name, OPTIONS[name].model_validate(objective.options)
    except ValidationError as error:
        first = error.errors()[0]
        key, *indices = map(str, first["loc"])
        if key == "zones":
            cause = "give the nodes of each zone, two or more, as in [[a, b, c], [c, d]]"
        else:
            cause = f"{first['msg'].replace('Input should', 'must')}, not {first['input']!r}"
        place = f"objective.{key}" + "".join(f"[{index}]" for index in indices)
        raise InputError(cause, place=place) from None
