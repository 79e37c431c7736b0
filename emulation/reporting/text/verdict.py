"""The first lines about a run. They keep two questions apart.

The verdict says whether the machine let the protocol run undisturbed. A valid run can still show a
bad protocol, so the headline gives delay and loss beside the error, and warnings on the protocol
stand under a heading of their own.
"""

import re
from collections.abc import Iterable, Sequence

from emulation.reporting.scores import (
    has_rounding,
    split_by_trace,
    worst_counted_error,
    worst_scores,
)
from emulation.reporting.text.cells import format_ms, format_share
from emulation.screen import Display, JsonObject, receiver_names, short_list

_ON_PROTOCOL = re.compile(r"lasting loss: |standing queue: |from \S+ s, the tree that members ")
"""How the warnings on queues and on trees begin, which `emulation/results/` writes."""


def show_verdict(summary: JsonObject, display: Display) -> None:
    """Say whether the run is valid, then its headline, who was unserved, and what ran."""
    phases = summary["phases"]
    if summary["valid"]:
        display.line(_headline(phases), lead="Valid run. ", style="bold green")
    else:
        finding = "The machine shaped these results; do not rely on them."
        display.line(finding, lead="NOT VALID. ", style="bold red")
    display.warnings(w for w in summary["warnings"] if not is_on_protocol(w))
    unserved = [(row["session"], row["host"]) for p in phases for row in p.get("unserved", ())]
    if unserved:
        names = short_list(list(receiver_names(unserved).values()))
        display.line(f"{names} (owed no rate for a time; see below)", lead="Unserved: ")
    slowdown = summary.get("slowdown", 1)
    slowed = f" slowed down {slowdown:g} times" if slowdown > 1 else ""
    display.line(
        f"{summary['scenario']}: {summary['protocol']} on {summary['engine']}{slowed}, "
        f"against the {summary['objective']} optimum, in Mbit/s"
    )


def is_on_protocol(warning: str) -> bool:
    """Whether a warning is about what the protocol did, and not about the machine or the set-up."""
    return bool(_ON_PROTOCOL.match(warning))


def show_protocol_warnings(warnings: Iterable[str], display: Display) -> None:
    """Show warnings that `is_on_protocol` chose under their heading, if there are any."""
    if warnings := list(warnings):
        display.line()
        display.line(lead="Warnings on the protocol, not on the machine", style="bold yellow")
        for warning in warnings:
            display.line(warning)


def _headline(phases: Sequence[JsonObject]) -> str:
    """A sentence on the rates and, where they were measured, one on delay and loss."""
    if not any(phase["receivers"] for phase in phases):
        has_members = any(phase.get("unserved") for phase in phases)
        return "No member could be served." if has_members else "No receiver was ever a member."
    traced, fixed = split_by_trace(phases)
    rates = _on_fixed_optimum(fixed)
    if traced:
        others = f". In the phases with no trace, {rates[0].lower()}{rates[1:]}" if fixed else ""
        rates = (
            "The optimum follows a trace, so the run is judged by its tracking error: "
            f"{format_share(worst_counted_error(traced))} for the worst receiver{others}"
        )
    scores = worst_scores(phases)
    delay_ms, loss = scores["worst_delay_p95_ms"], scores["worst_loss"]
    if delay_ms is None:
        return f"{rates}. Delay and loss were not measured."
    return (
        f"{rates}. At worst, p95 delay is {format_ms(delay_ms)} and loss is {format_share(loss)}."
    )


def _on_fixed_optimum(phases: Sequence[JsonObject]) -> str:
    if (error := worst_counted_error(phases)) is None:
        return "Not every receiver could be compared with its optimum"
    rates = f"The worst receiver is {error:.1%} from its optimum"
    in_layers = [p["worst_error_layers"] for p in phases if "worst_error_layers" in p]
    if has_rounding(phases):
        rates += ", apart from rounding to whole layers"
    elif in_layers and None not in in_layers:  # An older summary does not set rounding apart.
        rates += f"; no layered one is more than {max(in_layers):.2f} layers from it"
    return rates
