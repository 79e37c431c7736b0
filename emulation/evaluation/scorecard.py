"""The scorecard's rows: each entry's median and worst scores over its valid runs."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from emulation.evaluation.scores import SCORES, badness, read_scores
from emulation.evaluation.suite import Entry
from emulation.screen import JsonObject
from emulation.sweeping.result import Sweep

Row = dict[str, Any]


def scored_runs(entry: Entry, sweep: Sweep) -> list[Row]:
    """A row for each of an entry's runs. Only a valid run has scores."""
    rows = []
    for run in sweep.summary["runs"]:
        if run["settings"] == entry.labels:
            row = entry.labels | {key: run[key] for key in ("seed", "status", "message", "folder")}
            if run["status"] == "valid":
                row |= read_scores(sweep.folder / run["folder"], run, has_tcp=entry.has_tcp)
            rows.append(row)
    return rows


def entry_row(entry: Entry, runs: Sequence[JsonObject]) -> Row:
    """Sum up an entry's `scored_runs`. A score that none of them has is NaN."""
    statuses = Counter(run["status"] for run in runs)
    row = asdict(entry) | {status: statuses[status] for status in ("valid", "not_valid", "failed")}
    row["never_settled"] = sum(run.get("settle_s") == math.inf for run in runs)
    for name in SCORES:
        scores = [run[name] for run in runs if name in run] or [math.nan]
        row[f"{name}_median"] = statistics.median(scores)
        row[f"{name}_worst"] = max(scores, key=partial(badness, name))
    worst = max(runs, key=_trouble, default=None)
    return row | {"worst_run": worst["folder"] if worst else None}


def _trouble(run: JsonObject) -> tuple[bool, float]:
    """A sort key for the worst run: one that is not valid, or else the furthest from its aim."""
    name = "tcp_share" if "tcp_share" in run else "error"
    return run["status"] != "valid", badness(name, run.get(name, 0.0))
