"""How the numbers of a run are written in a table's cell. What is not known is `-`."""

from collections.abc import Callable, Sequence

from emulation.screen import JsonObject

_MIN_FRACTION = 0.001
"""The last digit of a percentage. A smaller loss must not read as no loss."""


def format_cell(value: float | str | None, format_spec: str) -> str:
    """Format a number. None becomes `-`, and text is kept as it is."""
    return "-" if value is None else value if isinstance(value, str) else format(value, format_spec)


def format_ms(delay_ms: float | None) -> str:
    return "-" if delay_ms is None else f"{delay_ms:,.{int(delay_ms < 100)}f} ms"


def format_share(share: float | None) -> str:
    return f"<{_MIN_FRACTION:.1%}" if share and share < _MIN_FRACTION else format_cell(share, ".1%")


def format_span(phase: JsonObject) -> str:
    return f"{phase['start_s']:g} to {phase['end_s']:g} s"


def format_settling(phase: JsonObject) -> str:
    return "never" if phase["settle_s"] is None else f"after {phase['settle_s']:.1f} s"


_SCORES: dict[str, tuple[str, Callable[[float | None], str]]] = {
    "delay_p50_ms": ("p50 delay", format_ms),
    "delay_p95_ms": ("p95 delay", format_ms),
    "loss": ("loss", format_share),
    "tracking_error": ("tracking\nerror", format_share),
    "layer_switches": ("layer\nswitches", lambda count: format_cell(count, ",")),
    "queue_p95_ms": ("p95 wait\nin queue", format_ms),
    "dropped_share": ("dropped\nat queue", format_share),
}
"""Each field's heading and format."""


def score_columns(
    rows: Sequence[JsonObject], fields: Sequence[str], prefix: str = ""
) -> dict[str, list[str]]:
    """A table's columns for those of the fields that any row knows, under `prefix` + field."""
    return {
        _SCORES[field][0]: [_SCORES[field][1](row[prefix + field]) for row in rows]
        for field in fields
        if any(row[prefix + field] is not None for row in rows)
    }
