"""A sweep, as its folder holds it."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from emulation.results.folder import plain
from emulation.results.tables import cell
from emulation.sweeping.folder import FORMAT, RESULT_FILES, Plan, read_plan
from emulation.sweeping.intervals import CONFIDENCE, Estimate, estimate
from emulation.sweeping.metrics import METRICS, STATUSES, Record, read_record
from emulation.sweeping.show import show_sweep
from topologies.files.paths import expand_home, whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
_COLUMNS = {
    "table": ("metric", *Estimate._fields, *STATUSES),
    "runs": ("seed", "status", *METRICS, "message", "folder"),
    "receivers": ("start_s", "session", "host", "optimal_mbps", *Estimate._fields),
}


class Sweep:
    """The results of `sweep` or `load_sweep`, read from the folder at one moment."""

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
        from emulation.reporting.pages.html import HtmlDisplay

        display = HtmlDisplay()
        show_sweep(self.summary, display)
        display.figure(self.plot(), "The sweep's means and confidence intervals")
        return display.html()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The document of `sweep --json`."""
        statuses = Counter(row["status"] for row in self._rows["runs"])
        summary: dict[str, Any] = plain(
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
        """A row for each combination and metric: the mean over seeds, and its interval."""
        return self._frame("table")

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each combination and seed: how the run ended, and its figures."""
        return self._frame("runs")

    @cached_property
    def receivers(self) -> pd.DataFrame:
        """A row for each combination, phase and receiver: the measured rate over seeds."""
        return self._frame("receivers")

    def plot(self) -> "Figure":
        """The means and their intervals, against the first key."""
        from emulation.sweeping.plot import plot_sweep

        return plot_sweep(self.summary)

    def _frame(self, name: str) -> pd.DataFrame:
        rows = [row["settings"] | row for row in self._rows[name]]
        frame = pd.DataFrame(rows, columns=[*self._plan.keys, *_COLUMNS[name]])
        for key in self._plan.keys:
            labels = {point.settings[key] for point in self._plan.points}
            if all(map(_NUMBER.fullmatch, labels)) and len({*map(float, labels)}) == len(labels):
                frame[key] = pd.to_numeric(frame[key])
        return frame


def load_sweep(folder: str | Path) -> Sweep:
    """Open a sweep folder, whether the sweep has finished, was stopped or is still running."""
    path = expand_home(folder)
    return Sweep(path, read_plan(path))


def save_results(sweep: Sweep, *, plot: bool) -> None:
    for path in (sweep.folder / file for file in RESULT_FILES):
        if path.suffix == ".csv":
            _write_csv(getattr(sweep, path.stem), path)
    if plot:
        from emulation.reporting.figures.style import save_figure

        figure = sweep.plot()
        for path in (sweep.folder / file for file in RESULT_FILES):
            if path.suffix != ".csv":
                save_figure(figure, path, dpi=200)


def _metric_rows(records: Sequence[Record]) -> Iterator[Row]:
    statuses = Counter(record.status for record in records)
    counts: Row = {status: statuses[status] for status in STATUSES}
    for metric in METRICS:
        values = (record.figures[metric] for record in records if record.status == "valid")
        yield {"metric": metric, **estimate(values)._asdict(), **counts}


def _run_row(seed: int, record: Record, folder: str) -> Row:
    figures = {metric: record.figures.get(metric, math.nan) for metric in METRICS}
    ending = {"message": record.message, "folder": folder}
    return {"seed": seed, "status": record.status, **figures, **ending}


def _receiver_rows(records: Sequence[Record]) -> Iterator[Row]:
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
    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.10g}" if math.isfinite(value) else ""
        return cell(value) if isinstance(value, str) else str(value)

    rows = [tuple(frame.columns), *frame.itertuples(index=False, name=None)]
    content = "".join(",".join(map(text, row)) + "\n" for row in rows)
    with whole_file(path) as partial:
        partial.write_bytes(content.encode(errors="backslashreplace"))
