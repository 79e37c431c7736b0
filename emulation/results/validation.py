"""What a folder on disk is: a finished run, a stopped one, a damaged one, or no run at all."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from emulation.results.folder import FORMAT, SCENARIO_FILE, SUMMARY_FILE, VERSIONS_FILE
from emulation.results.tables import RECEIVED
from hostapps.units import MAX_TIME_S
from topologies.errors import InputError, format_key_path

_Time = Annotated[float, Field(ge=0, le=MAX_TIME_S)]


class _Shape(BaseModel):
    """The base of the models below, which list the fields of a summary of format 1.

    They only check a summary as it is opened. Fields with a default may be absent.
    """

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _Receiver(_Shape):
    session: str
    host: str
    parent: str = ""
    optimal_mbps: float
    optimal_by_second_mbps: list[float] = []
    requested_mbps: float | None
    measured_mbps: float | None
    error: float | None
    error_layers: float | None = None
    error_beyond_rounding: float | None = None
    settle_s: float | None
    tracking_error: float | None = None
    delay_p50_ms: float | None = None
    delay_p95_ms: float | None = None
    loss: float | None = None
    layer_switches: int | None = None


class _Unserved(_Shape):
    session: str
    host: str
    reason: str


class _Link(_Shape):
    link_from: str
    link_to: str
    queue_p95_ms: float | None
    dropped_share: float | None


class _Probe(_Shape):
    link_from: str
    link_to: str
    node: str
    probed_mbps: float | None
    at_least: bool
    capacity_mbps: float
    cross_traffic_mbps: float
    error: float | None
    binding: bool


class _TcpFlow(_Shape):
    source: str
    destination: str
    congestion_control: str
    measured_mbps: float | None


class _Phase(_Shape):
    start_s: _Time
    end_s: _Time
    settle_s: float | None
    worst_error: float | None
    worst_error_layers: float | None = None
    optimal_value: float | None
    optimal_utility: float | None
    measured_utility: float | None
    predicted_value: float | None = None
    receivers: list[_Receiver]
    unserved: list[_Unserved] = []
    links: list[_Link] = []
    probes: list[_Probe]
    tcp_flows: list[_TcpFlow]

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.end_s <= self.start_s:
            raise ValueError("it ends before it starts")
        return self


class _Summary(_Shape):
    scenario: str
    engine: str
    protocol: str
    valid: bool
    faults: list[str]
    warnings: list[str]
    notes: list[str]
    worst_error: float | None
    protocol_options: dict[str, Any]
    unused_options: list[str] = []
    objective: str
    objective_options: dict[str, Any]
    seed: int
    duration_s: _Time = Field(gt=0)
    slowdown: float = Field(default=1, ge=1)
    set_up_s: float
    counts: dict[str, float | None]
    set_up_counts: dict[str, float | None]
    engine_facts: dict[str, Any]
    phases: list[_Phase] = Field(min_length=1)


def check_run_folder(folder: Path, shown_as: str) -> None:
    """Raise `InputError` if a folder has no summary and no samples, and say what it is.

    `shown_as` is the path as the user wrote it, for the message.
    """
    try:
        names = set(os.listdir(folder))  # noqa: PTH208
    except NotADirectoryError:
        raise InputError("not a run folder, but a file; name its folder", file=shown_as) from None
    except (OSError, ValueError) as error:
        cause = f"not a run folder: {getattr(error, 'strerror', error)}"
        raise InputError(cause, file=shown_as) from None
    if names & {SUMMARY_FILE, RECEIVED.file}:
        return
    if SCENARIO_FILE in names and VERSIONS_FILE in names:
        raise InputError("this run was stopped before its first sample", file=shown_as)
    inner = sorted(path.parent.name for path in folder.glob(f"*/{RECEIVED.file}"))
    hint = f"; name one of the runs in it, such as {inner[-1]}" if inner else ""
    raise InputError(f"not a run folder: it has no {RECEIVED.file}{hint}", file=shown_as)


def read_summary(folder: Path) -> dict[str, Any]:
    """Read summary.json, or raise `InputError` if it is damaged or of another format."""
    path = folder / SUMMARY_FILE
    summary = read_json(path)
    if (found := summary.get("format")) != FORMAT:
        cause = f"it has format {found!r}, and this faircast reads format {FORMAT}; upgrade it"
        raise InputError(cause, file=str(path))
    try:
        _Summary.model_validate(summary)
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"the summary is damaged ({first['msg'].lower()})"
        raise InputError(cause, place=format_key_path(first["loc"]), file=str(path)) from None
    return summary


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that holds one JSON object, or raise `InputError`."""
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        cause = f"cannot read it: {getattr(error, 'strerror', error)}"
        raise InputError(cause, file=str(path)) from error
    if not isinstance(document, dict):
        raise InputError("it does not hold a JSON object", file=str(path))
    return document
