"""A run in a few numbers, taken from its summary. Headlines, comparisons and sweeps share them.

A number that is not known is None, as in the summary. A folder that an earlier release saved lacks
some fields, which are then unknown too.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from emulation.optimum.result import ReceiverKey
from emulation.results.folder import BY_SECOND
from emulation.screen import JsonObject, abs_error

RECEIVER_FIELDS = ("delay_p50_ms", "delay_p95_ms", "loss", "tracking_error", "layer_switches")
LINK_FIELDS = ("queue_p95_ms", "dropped_share")


def counted_error(row: JsonObject) -> float | None:
    """The error that a receiver is judged by. Rounding to whole layers is no error.

    Where a link's capacity follows a trace, it is the tracking error: the mean size of the error in
    one-second windows. A rate can then be right on average, yet wrong in every second.
    """
    return row["tracking_error"] if BY_SECOND in row else _mean_rate_error(row)


def worst_counted_error(phases: Sequence[JsonObject]) -> float | None:
    """The largest size of a `counted_error`; None if any is unknown, so none is passed over."""
    return _worst_error(phases, counted_error)


def is_traced(phase: JsonObject) -> bool:
    """Whether a stream crosses a link with a trace, so that the optimum moves within the phase."""
    return any(BY_SECOND in row for row in phase["receivers"])


def split_by_trace(phases: Sequence[JsonObject]) -> tuple[list[JsonObject], list[JsonObject]]:
    """Of the phases that have receivers: those that are traced, and those with a fixed optimum."""
    fixed = [phase for phase in phases if phase["receivers"] and not is_traced(phase)]
    return list(filter(is_traced, phases)), fixed


def has_rounding(phases: Sequence[JsonObject]) -> bool:
    """Whether `counted_error` sets rounding apart for any receiver."""
    return _has_layers(split_by_trace(phases)[1])


def worst_by_receiver(phases: Sequence[JsonObject]) -> dict[ReceiverKey, JsonObject]:
    """Each receiver's largest `RECEIVER_FIELDS` in any phase. Its layer switches are added up."""
    rows = defaultdict(list)
    for phase in phases:
        for row in phase["receivers"]:
            rows[row["session"], row["host"]].append(row)
    return {
        key: _largest(own, RECEIVER_FIELDS) | {"layer_switches": _total(own, "layer_switches")}
        for key, own in rows.items()
    }


def worst_by_link(phases: Sequence[JsonObject]) -> dict[tuple[str, str], JsonObject]:
    """Each link direction's largest `LINK_FIELDS` in any phase in which it worked."""
    rows = defaultdict(list)
    for phase in phases:
        for row in phase.get("links", ()):
            # A failed link has no queueing delay, and its drops are not the protocol's fault.
            if row["queue_p95_ms"] is not None:
                rows[row["link_from"], row["link_to"]].append(row)
    return {ends: _largest(own, LINK_FIELDS) for ends, own in rows.items()}


def worst_scores(phases: Sequence[JsonObject]) -> dict[str, float | None]:
    """The worst receiver's or link's value of each field, as `worst_loss` and so on."""
    beyond_rounding = _worst_error(phases, _mean_rate_error) if _has_layers(phases) else None
    scores = {
        "error_beyond_rounding": beyond_rounding,
        **_largest(list(worst_by_receiver(phases).values()), RECEIVER_FIELDS),
        **_largest(list(worst_by_link(phases).values()), LINK_FIELDS),
    }
    return {f"worst_{field}": score for field, score in scores.items()}


def mean_over_phases(
    phases: Sequence[JsonObject], of_phase: Callable[[JsonObject], float]
) -> float:
    """A mean over the phases that have receivers, weighted by their lengths; NaN if none has."""
    lengths_s = [(p, p["end_s"] - p["start_s"]) for p in phases if p["receivers"]]
    total = sum(of_phase(phase) * length_s for phase, length_s in lengths_s)
    return float(total / sum(s for _, s in lengths_s)) if lengths_s else math.nan


def throughput_mbps(phases: Sequence[JsonObject]) -> float:
    """The mean over phases of the sum of the measured rates; NaN if one is unknown."""
    return mean_over_phases(
        phases, lambda phase: sum(float_or_nan(row["measured_mbps"]) for row in phase["receivers"])
    )


def float_or_nan(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _has_layers(phases: Sequence[JsonObject]) -> bool:
    return any("error_beyond_rounding" in row for phase in phases for row in phase["receivers"])


def _mean_rate_error(row: JsonObject) -> float | None:
    error: float | None = row.get("error_beyond_rounding", row["error"])
    return error


def _worst_error(
    phases: Sequence[JsonObject], error_of: Callable[[JsonObject], float | None]
) -> float | None:
    errors = [error_of(row) for phase in phases for row in phase["receivers"]]
    return None if None in errors else max(map(abs_error, errors), default=0.0)


def _largest(rows: Sequence[JsonObject], fields: Iterable[str]) -> dict[str, float | None]:
    """Each field's largest known value. A receiver that got nothing has no delay to count."""
    return {field: max(_known(rows, field), default=None) for field in fields}


def _total(rows: Sequence[JsonObject], field: str) -> float | None:
    return sum(known) if (known := _known(rows, field)) else None


def _known(rows: Sequence[JsonObject], field: str) -> list[float]:
    return [row[field] for row in rows if row.get(field) is not None]
