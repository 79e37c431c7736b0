"""`Sweep`: the tables of a sweep, computed from the runs in its folder."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from emulation.reporting.pages.html import HtmlDisplay
from emulation.results.folder import json_ready
from emulation.results.tables import cell
from emulation.sweeping.folder import FORMAT, RESULT_FILES, Plan, read_plan
from emulation.sweeping.intervals import CONFIDENCE, Estimate, estimate
from emulation.sweeping.metrics import METRICS, STATUSES, RunRecord, read_record
from emulation.sweeping.show import show_sweep
from topologies.files.paths import atomic_write, expand_home

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
"""A label that may become a number: no leading zero, at most the 15 digits before the point that a
float holds exactly, and an exponent too small to overflow."""
_PLOT_DPI = 200
"""`sweep.png` is for screens, 1,400 pixels wide. `sweep.pdf` is for print."""
_COLUMNS = {
    "table": ("metric", *Estimate._fields, *STATUSES),
    "runs": ("seed", "status", *METRICS, "message", "folder"),
    "receivers": ("start_s", "session", "host", "optimal_mbps", *Estimate._fields),
}
"""Each table's columns, which follow one for each varied key."""


class Sweep:
    """The results of a sweep, as `sweep` and `load_sweep` return them.

    They are read from the folder once, and do not follow a sweep that is still running. Each table
    begins with a column for each varied key, which holds numbers if all its values are plain
    numbers, and else their text. Only valid runs count in a mean. In a notebook, a `Sweep` displays
    as tables and a plot.

    Attributes:
        folder: Where the sweep is saved.
        table: A DataFrame of each metric's mean over seeds, with its 95% confidence interval.
        runs: A DataFrame of each run's status and metrics.
        receivers: A DataFrame of each receiver's mean measured rate, beside its optimum.
        summary: What `faircast sweep --json` prints, as a dict.
    """

    def __init__(self, folder: Path, plan: Plan) -> None:
        self.folder = folder.absolute()
        self._plan = plan
        self._rows: dict[str, list[Row]] = {name: [] for name in _COLUMNS}
        for point in plan.points:
            folders = [point.run_folder(seed) for seed in plan.seeds]
            records = [read_record(self.folder / name) for name in folders]
            for name, rows in (
                ("table", _metric_rows(records)),
                ("runs", map(_run_row, plan.seeds, records, folders)),
                ("receivers", _receiver_rows(records)),
            ):
                self._rows[name] += ({"settings": point.settings, **row} for row in rows)

    def __repr__(self) -> str:
        return f"Sweep({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        display = HtmlDisplay()
        show_sweep(self.summary, display)
        display.figure(self.plot(), "The sweep's means and confidence intervals")
        return display.html()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `faircast sweep --json` prints, as a dict.

        It has `format`, `scenario`, `engine`, `folder`, `keys`, `seeds`, `confidence`, `notes`, the
        `counts` of runs by status, and the rows of `table` and `runs`. A row's `settings` maps each
        key to its value's text. An unknown number is None.
        """
        statuses = Counter(row["status"] for row in self._rows["runs"])
        summary: dict[str, Any] = json_ready(
            {
                "format": FORMAT,
                "scenario": self._plan.scenario,
                "engine": self._plan.engine,
                "folder": self.folder,
                "keys": self._plan.keys,
                "seeds": self._plan.seeds,
                "confidence": CONFIDENCE,
                "notes": self._plan.notes,
                "counts": {status: statuses[status] for status in STATUSES},
                "table": self._rows["table"],
                "runs": self._rows["runs"],
            }
        )
        return summary

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each combination and metric, as in `table.csv`.

        `n` counts the valid runs in which the `metric` is known, and `mean`, `std`, `ci_low` and
        `ci_high` are over those. `valid`, `not_valid`, `failed` and `pending` count all runs.
        """
        return self._frame("table")

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each combination and seed, as in `runs.csv`.

        It has the `seed`, the `status`, each metric, a `message` that says what went wrong, and the
        run's `folder` within the sweep's.
        """
        return self._frame("runs")

    @cached_property
    def receivers(self) -> pd.DataFrame:
        """A row for each combination, phase and receiver, as in `receivers.csv`.

        It has the phase's `start_s`, `session`, `host`, the mean `optimal_mbps`, and `n`, `mean`,
        `std`, `ci_low` and `ci_high` of the measured rate in Mbit/s.
        """
        return self._frame("receivers")

    def plot(self) -> "Figure":
        """Draw the metrics' means and confidence intervals against the first key.

        Where delay was measured, a last panel has throughput against delay.

        Returns:
            The picture of `sweep.png`, as a Matplotlib figure that may be changed.
        """
        from emulation.sweeping.plot import plot_sweep  # Loads Matplotlib.

        return plot_sweep(self.summary)

    def _frame(self, name: str) -> pd.DataFrame:
        """Build one table. A key's column is numeric only if no two labels become one number."""
        rows = [row["settings"] | row for row in self._rows[name]]
        frame = pd.DataFrame(rows, columns=[*self._plan.keys, *_COLUMNS[name]])
        for key in self._plan.keys:
            labels = {point.settings[key] for point in self._plan.points}
            if all(map(_PLAIN_NUMBER.fullmatch, labels)) and len({*map(float, labels)}) == len(
                labels
            ):
                frame[key] = pd.to_numeric(frame[key])
        return frame


def load_sweep(folder: str | Path) -> Sweep:
    """Open a saved sweep, whether it has finished, was stopped or is still running.

    Args:
        folder: The folder that holds `sweep.json`.

    Returns:
        The `Sweep` as of now. Runs that have not ended have the status `pending`.

    Raises:
        InputError: It is not a sweep folder, or its `sweep.json` is damaged or of a later format.
    """
    path = expand_home(folder)
    return Sweep(path, read_plan(path))


def save_results(sweep: Sweep, *, plot: bool) -> None:
    """Write the tables into the sweep's folder and, with `plot`, its figure too."""
    for path in (sweep.folder / file for file in RESULT_FILES):
        if path.suffix == ".csv":
            _write_csv(getattr(sweep, path.stem), path)
    if plot:
        from emulation.reporting.figures.style import save_figure  # Loads Matplotlib.

        figure = sweep.plot()
        for path in (sweep.folder / file for file in RESULT_FILES):
            if path.suffix != ".csv":
                save_figure(figure, path, dpi=_PLOT_DPI)


def _metric_rows(records: Sequence[RunRecord]) -> Iterator[Row]:
    """One point's rows of `Sweep.table`, from its runs with all seeds."""
    statuses = Counter(record.status for record in records)
    counts: Row = {status: statuses[status] for status in STATUSES}
    for metric in METRICS:
        values = (record.metrics[metric] for record in records if record.status == "valid")
        yield {"metric": metric, **estimate(values)._asdict(), **counts}


def _run_row(seed: int, record: RunRecord, folder: str) -> Row:
    metrics = {metric: record.metrics.get(metric, math.nan) for metric in METRICS}
    outcome = {"message": record.message, "folder": folder}
    return {"seed": seed, "status": record.status, **metrics, **outcome}


def _receiver_rows(records: Sequence[RunRecord]) -> Iterator[Row]:
    """One point's rows of `Sweep.receivers`, from its valid runs."""
    rates_mbps = defaultdict(list)
    for record in records:
        if record.status == "valid":
            for receiver, pair in record.rates_mbps.items():
                rates_mbps[receiver].append(pair)
    for (start_s, session, host), pairs in rates_mbps.items():
        optimal, measured = map(estimate, zip(*pairs, strict=True))
        receiver_row = {"start_s": start_s, "session": session, "host": host}
        yield {**receiver_row, "optimal_mbps": optimal.mean, **measured._asdict()}


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table with unknown numbers left empty, and text guarded against spreadsheets."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.10g}" if math.isfinite(value) else ""
        return cell(value) if isinstance(value, str) else str(value)

    rows = [tuple(frame.columns), *frame.itertuples(index=False, name=None)]
    content = "".join(",".join(map(text, row)) + "\n" for row in rows)
    with atomic_write(path) as partial:
        partial.write_bytes(content.encode(errors="backslashreplace"))
