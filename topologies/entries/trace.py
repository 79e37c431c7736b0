"""A link's `trace`: its capacity through time, in steps that repeat."""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, WithJsonSchema

from hostapps.units import format_rate, format_time, parse_rate_mbps, parse_time_s
from topologies.errors import InputError, describe, over_limit
from topologies.files.paths import expand_home
from topologies.files.text import Text, fold, read_text
from topologies.files.trace import read_steps
from topologies.limits import MAX_TRACE_STEPS

_CACHED_FILES = 4
"""Parsed files that are kept, so that many links which name one file share one `Trace`."""


class Trace:
    """Each capacity holds from its time until the next. After `period_s` they start again.

    A trace's steps never change, so links can share it. It is not a dataclass, because pydantic
    would copy every step of a dataclass whenever it dumps a link. `notes` say what was assumed in
    reading it.
    """

    def __init__(
        self,
        times_s: tuple[float, ...],
        capacities_mbps: tuple[float, ...],
        period_s: float,
        notes: tuple[str, ...] = (),
    ) -> None:
        self.times_s = times_s
        self.capacities_mbps = capacities_mbps
        self.period_s = period_s
        self.notes = notes
        if len(times_s) > MAX_TRACE_STEPS:
            raise ValueError(over_limit("steps", len(times_s), MAX_TRACE_STEPS))
        if times_s[:1] != (0,) or min(self._lengths_s) <= 0:
            raise ValueError("a trace's times must start at 0, rise, and end before its period")
        if min(capacities_mbps) < 0 or not self.initial_mbps:
            raise ValueError("a trace needs a capacity above 0, and none below")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self._steps == other._steps

    def __hash__(self) -> int:
        return hash((len(self.times_s), self.period_s))

    @property
    def _steps(self) -> object:
        return self.period_s, self.times_s, self.capacities_mbps

    def as_keys(self) -> dict[str, Any]:
        """The steps themselves, so that a saved scenario needs no other file."""
        steps = zip(self.times_s, self.capacities_mbps, strict=True)
        return {
            "period": format_time(self.period_s),
            "steps": [[format_time(time_s), format_rate(rate_mbps)] for time_s, rate_mbps in steps],
        }

    def __repr__(self) -> str:
        return f"Trace({len(self.times_s)} steps in {self.period_s:g} s)"

    def megabits_until(self, time_s: float) -> float:
        """The most that the link can carry from time 0 until `time_s`."""
        periods, rest_s = divmod(time_s, self.period_s)
        step = bisect_right(self.times_s, rest_s) - 1
        within = (rest_s - self.times_s[step]) * self.capacities_mbps[step]
        return periods * self._megabits[-1] + self._megabits[step] + within

    def time_for_s(self, megabits: float) -> float:
        """The earliest time by which the link can have carried `megabits`, which must be > 0."""
        periods, rest = divmod(megabits, self._megabits[-1])
        if not rest:
            periods, rest = periods - 1, self._megabits[-1]
        step = bisect_left(self._megabits, rest) - 1
        within_s = (rest - self._megabits[step]) / self.capacities_mbps[step]
        return periods * self.period_s + self.times_s[step] + within_s

    def mean_mbps(self, start_s: float, end_s: float) -> float:
        megabits = self.megabits_until(end_s) - self.megabits_until(start_s)
        return max(0.0, round(megabits / (end_s - start_s), 9))  # Rounding keeps equal steps equal.

    @cached_property
    def initial_mbps(self) -> float:
        """The capacity before time 0: the first second's mean or, if that is 0, a period's."""
        return self.mean_mbps(0, 1) or self.mean_mbps(0, self.period_s)

    @cached_property
    def _lengths_s(self) -> list[float]:
        return [end_s - start_s for start_s, end_s in pairwise((*self.times_s, self.period_s))]

    @cached_property
    def _megabits(self) -> list[float]:
        """The megabits that can be carried before each step, followed by a whole period's."""
        steps = zip(self._lengths_s, self.capacities_mbps, strict=True)
        return list(accumulate((length_s * rate for length_s, rate in steps), initial=0.0))


def parse_trace(value: object) -> Trace:
    """Read a trace from the path of its file, or from the keys that a saved scenario has for it."""
    if isinstance(value, Trace):
        return value
    if isinstance(value, str | os.PathLike):
        path = expand_home(value)
        try:
            return _from_file(read_text(path), path)
        except InputError as error:
            raise ValueError(
                str(InputError(error.cause, place=error.place, file=str(path)))
            ) from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    match {fold(key): each for key, each in value.items()} if isinstance(value, Mapping) else None:
        case {"period": period, "steps": [*steps], **others} if not others and all(
            isinstance(step, list | tuple) and len(step) == 2 for step in steps
        ):
            times_s = tuple(parse_time_s(time) for time, _ in steps)
            rates_mbps = tuple(parse_rate_mbps(rate) for _, rate in steps)
            return Trace(times_s, rates_mbps, parse_time_s(period))
    example = "{period: 10s, steps: [[0s, 4Mbit], [5s, 1Mbit]]}"
    raise ValueError(f"expected a file, or steps as in {example}, not {describe(value)}")


@lru_cache(_CACHED_FILES)
def _from_file(text: Text, path: Path) -> Trace:
    times_s, capacities_mbps, period_s, notes = read_steps(text.content, path.suffix)
    name = "".join(filter(str.isprintable, path.name))
    return Trace(
        times_s, capacities_mbps, period_s, tuple(f"{name}: {n}" for n in (*text.notes, *notes))
    )


def _dump(trace: Trace, info: SerializationInfo) -> Any:
    return trace.as_keys() if info.mode_is_json() else trace


TraceValue = Annotated[
    Trace,
    PlainValidator(parse_trace),
    PlainSerializer(_dump),
    WithJsonSchema(
        {"anyOf": [{"type": "string"}, {"type": "object", "required": ["period", "steps"]}]}
    ),
]
