"""`evaluate`: runs the suite as a sweep, and saves its scorecard beside the sweep's tables."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from emulation.api.steps import check_engine
from emulation.engines.mininet import Slowdown
from emulation.evaluation.page import scorecard_page
from emulation.evaluation.scorecard import entry_row, scored_runs
from emulation.evaluation.suite import Entry, choose_cases, plan_suite
from emulation.evaluation.text import show_scorecard
from emulation.planning.selection import ProtocolSource, Settings
from emulation.reporting.pages.html import as_html
from emulation.results.folder import json_ready, write_json
from emulation.results.tables import cell
from emulation.sweeping.dispatch import run_grid
from emulation.sweeping.result import Sweep
from emulation.sweeping.values import Seeds, label, read_seeds
from hostapps.agent import Protocol
from hostapps.protocols import bundled_protocol_names
from topologies.files.paths import atomic_write

FORMAT = 1
"""The version of the scorecard's fields, which `scorecard.json` records."""
PAGE_FILE = "scorecard.html"
_JSON_FILE = "scorecard.json"
_CSV_FILE = "scorecard.csv"
_DEFAULT_SEEDS = {"sim": 3, "mininet": 1}
"""Three are the fewest whose median is a run other than the worst. On Mininet each seed takes half
an hour."""


class Evaluation:
    """The scorecard of some protocols on the standard suite, as `evaluate` returns it.

    In a notebook it displays as the tables that `faircast evaluate` prints.

    Attributes:
        folder: Where it is saved, with `scorecard.html` and all runs.
        scorecard: A DataFrame with a row for each protocol and case.
        sweep: The same runs as a `Sweep`, with more metrics, confidence intervals, and each
            receiver's rate in each phase.
        summary: What `faircast evaluate --json` prints, as a dict. It has `format`, `engine`,
            `folder`, `seeds`, `settings`, `notes`, the `counts` of runs by status, and the rows of
            `scorecard` and `runs`. A number that is unknown or infinite is None.
    """

    def __init__(self, entries: Sequence[Entry], sweep: Sweep, settings: Settings) -> None:
        self.folder = sweep.folder
        self.sweep = sweep
        runs = {entry: scored_runs(entry, sweep) for entry in entries}
        self._rows = [entry_row(entry, own) for entry, own in runs.items()]
        self.summary: dict[str, Any] = json_ready(
            {
                "format": FORMAT,
                **{k: sweep.summary[k] for k in ("engine", "folder", "seeds", "notes", "counts")},
                "settings": {key: label(value) for key, value in settings.items()},
                "scorecard": self._rows,
                "runs": [run for own in runs.values() for run in own],
            }
        )

    def __repr__(self) -> str:
        return f"Evaluation({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return as_html(show_scorecard, self.summary)

    @cached_property
    def scorecard(self) -> pd.DataFrame:
        """A row for each protocol and case, as in `scorecard.csv`.

        Each of `error`, `settle_s`, `delay_p95_ms`, `loss`, `overhead`, `set_up_s` and `tcp_share`
        has two columns over the valid runs, such as `error_median` and `error_worst`. A score is
        infinite if it was never reached or is unknown, and NaN if no run has it. `valid`,
        `not_valid`, `failed` and `never_settled` count runs, and `skipped` holds a reason.
        """
        return pd.DataFrame(self._rows)


def evaluate(
    protocols: ProtocolSource | Sequence[ProtocolSource] = (),
    *,
    cases: str | Sequence[str] = (),
    seeds: Seeds | None = None,
    engine: str = "mininet",
    slowdown: Slowdown = "auto",
    settings: Settings | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: str | float | None = None,
    retry: bool = False,
    progress: bool = False,
) -> Evaluation:
    """Score protocols on the standard suite: cases of RFC 8867, and hard cases of multicast.

    Each protocol gets a delivery that it serves, and is judged against its own objective. The same
    call again resumes; with the same `out` it may also add protocols, cases and seeds. A run that
    fails raises nothing: look at the result's `summary["counts"]`.

    Args:
        protocols: One or a list, each a name, the path of a `.py` file, or a `Protocol`. By default
            all bundled ones.
        cases: One name or a list, in which `*` stands for any text. By default all.
        seeds: A count (5 is seeds 1 to 5), a list, or text such as `"0-9"` or `"1,4,7"`. By default
            3 in `sim` and 1 on Mininet.
        engine: `"mininet"` for real packets, which takes about half an hour for each protocol and
            seed, or `"sim"`, which skips the cases with TCP.
        slowdown: As for `run`. A factor above 1 skips the cases with TCP.
        settings: Maps dotted keys to values for all runs, as `--set` does.
        out: A new or empty folder, or an evaluation's own. By default one under `runs/` that is
            named after what was asked for.
        jobs: How many runs to make at a time, as for `sweep`.
        scheduler: The address of a Dask scheduler, to run on its workers.
        timeout: A run fails if it takes longer than this on the clock. Text such as `"5min"`, or
            seconds.
        retry: Whether to repeat the runs that failed or were not valid.
        progress: Whether to print a line on standard error for each run that ends.

    Returns:
        An `Evaluation`, which is also saved in its `folder`.

    Raises:
        InputError: An argument is wrong, every chosen case is skipped, or `out` holds something
            else or is in use. Nothing was run.
        RunError: Dask is not installed, its cluster cannot be used, or a protocol cannot be sent to
            another process.
        OSError: The disk is full. The runs that had ended are kept.
    """
    factor = check_engine(engine, slowdown)
    entries, grid = plan_suite(
        [protocols]
        if isinstance(protocols, str | Path | Protocol)
        else list(protocols) or list(bundled_protocol_names()),
        choose_cases([cases] if isinstance(cases, str) else cases),
        read_seeds(_DEFAULT_SEEDS[engine] if seeds is None else seeds),
        engine,
        settings or {},
        factor,
    )
    sweep = run_grid(
        grid,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        timeout=timeout,
        retry=retry,
        plot=False,
        progress=progress,
        derived_files=(PAGE_FILE, _JSON_FILE, _CSV_FILE),
    )
    evaluation = Evaluation(entries, sweep, settings or {})
    _save(evaluation)
    return evaluation


def _save(evaluation: Evaluation) -> None:
    write_json(evaluation.folder / _JSON_FILE, evaluation.summary)
    frame = evaluation.scorecard
    rows = [tuple(frame.columns), *frame.itertuples(index=False, name=None)]
    table = "".join(",".join(map(_csv_cell, row)) + "\n" for row in rows)
    for file, text in ((_CSV_FILE, table), (PAGE_FILE, scorecard_page(evaluation.summary))):
        with atomic_write(evaluation.folder / file) as partial:
            partial.write_bytes(text.encode(errors="backslashreplace"))


def _csv_cell(value: object) -> str:
    """Unlike a sweep's tables this keeps `inf`, so that "never" does not look like "not run"."""
    if isinstance(value, str):
        return cell(value)
    if value is None or value != value:
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
