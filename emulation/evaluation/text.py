"""The scorecard as lines and tables, written from `Evaluation.summary`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from emulation.results.phases import SETTLED_WITHIN
from emulation.screen import Display, JsonObject, counted, short_list
from emulation.sweeping.metrics import STATUSES
from emulation.sweeping.values import format_settings

_MAX_PROBLEMS = 5
"""Failed or not valid runs that are named. `runs.csv` lists all."""


class Column(NamedTuple):
    """How a score is shown."""

    heading: str
    unit: str
    meaning: str


COLUMNS = {
    "error": Column("error", "%", "from the optimum; rounding to whole layers is no error"),
    "settle_s": Column(
        "settling", "s", f"until the requested rate stays within {SETTLED_WITHIN:.0%}"
    ),
    "delay_p95_ms": Column("p95 delay", "ms", "one way, the links' own delay included"),
    "loss": Column("loss", "%", "of the frames meant for a receiver"),
    "overhead": Column("overhead", "%", "control and probe bytes over stream bytes"),
    "set_up_s": Column("set-up", "s", "before time 0, and so no part of the settling time"),
}
"""The scores that have a column. `tcp_share` applies to few cases, and has a table of its own."""


def show_scorecard(summary: JsonObject, display: Display) -> None:
    """Show a table for each protocol, and then the totals and the verdict."""
    for rows in grouped(summary["scorecard"], "protocol").values():
        show_protocol(rows, display)
    show_tcp_shares(summary["scorecard"], display)
    display.line()
    show_key(summary, display)
    show_totals(summary["scorecard"], display)
    display.line()
    show_verdict(summary, display)


def show_verdict(summary: JsonObject, display: Display) -> None:
    """Say how the runs ended, and what was changed from the standard suite."""
    counts, runs = summary["counts"], summary["runs"]
    by_status = ", ".join(f"{counts[s]:,} {s.replace('_', ' ')}" for s in STATUSES if counts[s])
    seeds = short_list([str(seed) for seed in summary["seeds"]])
    display.line(
        f"On {summary['engine']}, with seed{'s' * (len(summary['seeds']) > 1)} {seeds}.",
        lead=f"{counted(len(runs), 'run')}: {by_status}. ",
        style="bold green" if counts["valid"] == len(runs) else "bold red",
    )
    if summary["settings"]:
        display.line(format_settings(summary["settings"]), lead="Changed in every case: ")
    problems = [run for run in runs if run["status"] != "valid"]
    display.warnings(
        f"{run['protocol']} on {run['case']}, seed {run['seed']}: {run['message']}"
        for run in problems[:_MAX_PROBLEMS]
    )
    if problems:
        display.line("Only valid runs are scored. runs.csv lists all; --retry repeats the others.")


def show_key(summary: JsonObject, display: Display) -> None:
    """Say how to read the tables."""
    display.line("Error, settling, delay and loss are the worst receiver's in its worst phase.")
    if len(summary["seeds"]) > 1:
        display.line("A cell is the median/worst seed, or one number where both read the same.")


def show_protocol(rows: Sequence[JsonObject], display: Display, *, folders: bool = False) -> None:
    """Show one protocol's rows, and why any were skipped. `folders` adds each one's worst run."""
    numbers = {
        f"{column.heading}\n{column.unit}": [
            format_score(row, name) if row["valid"] or name == "error" else "" for row in rows
        ]
        for name, column in COLUMNS.items()
    }
    numbers["valid\nruns"] = [
        f"{row['valid']} of {_run_count(row)}" if row["valid"] < _run_count(row) else ""
        for row in rows
    ]
    columns = {"case": [row["case"] for row in rows], **numbers}
    if folders:
        columns["worst run"] = [row["worst_run"] or "" for row in rows]
    deliveries, objectives = (" or ".join(grouped(rows, key)) for key in ("delivery", "objective"))
    title = f"{rows[0]['protocol']}: {deliveries} delivery, against {objectives}"
    display.table(title, columns, numbers)
    for reason, skipped in grouped([row for row in rows if row["skipped"]], "skipped").items():
        display.line(f"Skipped {short_list([row['case'] for row in skipped])}: {reason}.")


def show_tcp_shares(rows: Sequence[JsonObject], display: Display) -> None:
    """Show what TCP got in the cases that have it, if any was run."""
    beside_tcp = [row for row in rows if row["has_tcp"] and not row["skipped"]]
    columns = {key: [row[key] for row in beside_tcp] for key in ("protocol", "case")}
    numbers = {"TCP's share\n%": [format_score(row, "tcp_share") for row in beside_tcp]}
    display.table("Beside TCP, where 50% is an even split", columns | numbers, numbers)


def show_totals(rows: Sequence[JsonObject], display: Display) -> None:
    """Count each protocol's cases that went well. A run that was not valid spoils its case."""
    by_protocol = grouped(rows, "protocol")
    numbers = defaultdict(list)
    for own in by_protocol.values():
        judged = [row for row in own if not (row["skipped"] or row["has_tcp"])]
        all_valid = [row for row in judged if row["valid"] == _run_count(row)]
        errors = [row["error_worst"] for row in all_valid if row["error_worst"] is not None]
        near = sum(error <= SETTLED_WITHIN for error in errors)
        settled = sum(not row["never_settled"] for row in all_valid)
        numbers[f"within {SETTLED_WITHIN:.0%}"].append(f"{near} of {len(judged)}")
        numbers["settled"].append(f"{settled} of {len(judged)}")
        numbers["beside TCP"].append(str(sum(r["has_tcp"] and not r["skipped"] for r in own) or ""))
        numbers["skipped"].append(str(sum(bool(row["skipped"]) for row in own) or ""))
    title = "Cases that went well in every phase, with every seed"
    display.table(title, {"protocol": list(by_protocol), **numbers}, numbers)


def format_score(row: JsonObject, name: str) -> str:
    """Write a score as `median/worst`, or say why the row has none."""
    if not row["valid"]:
        return "skipped" if row["skipped"] else "failed" if row["failed"] else "not valid"
    if row["has_tcp"] and name in ("error", "settle_s"):
        return "n/a"
    scale = 100 if name == "tcp_share" or COLUMNS[name].unit == "%" else 1
    absent = "never" if name == "settle_s" else "unknown"
    scores = (row[f"{name}_median"], row[f"{name}_worst"])
    texts = (absent if score is None else _format_number(score * scale) for score in scores)
    return "/".join(dict.fromkeys(texts))


def grouped(rows: Sequence[JsonObject], key: str) -> dict[str, list[JsonObject]]:
    """The rows by their value of `key`, in the order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return groups


def _run_count(row: JsonObject) -> int:
    return int(row["valid"] + row["not_valid"] + row["failed"])


def _format_number(value: float) -> str:
    """Few digits, so that six pairs fit in 80 columns. Only an exact 0 is shown as 0."""
    if value < 0.1:
        return "<0.1" if value else "0"
    return f"{value:.1f}" if value < 9.95 else f"{value:.0f}"
