"""A run, as its folder holds it."""

from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from emulation.errors import RunError
from emulation.results.folder import SCENARIO_FILE, SUMMARY_FILE, VERSIONS_FILE
from emulation.results.samples import Samples
from emulation.results.validation import check_run_folder, read_json, read_summary
from topologies.files.paths import expand_home
from topologies.io.reader import load
from topologies.model.scenario import Scenario

_RECEIVER_NUMBERS = ["optimal_mbps", "requested_mbps", "measured_mbps", "error", "settle_s"]


class SavedRun:
    """The results of `run` or `load_run`. Each frame is read from the folder when first used."""

    def __init__(self, folder: Path, samples: Samples | None = None) -> None:
        self.folder = folder.absolute()
        self._samples = samples or Samples(self.folder)

    @classmethod
    def open(cls, folder: str | Path) -> Self:
        """Check that a folder holds a run, finished or stopped, and open it."""
        run = cls(expand_home(folder))
        check_run_folder(run.folder, str(folder))
        if run.finished:
            run.summary = read_summary(run.folder)
        return run

    def __repr__(self) -> str:
        state = "" if self.finished else " (did not finish: it has only its samples)"
        return f"{type(self).__name__}({str(self.folder)!r}){state}"

    @property
    def finished(self) -> bool:
        """Whether the run reached its end. One that did not has samples, but no summary."""
        return (self.folder / SUMMARY_FILE).is_file()

    @property
    def valid(self) -> bool:
        """Whether the run finished, and the machine did not shape its result."""
        return self.finished and bool(self.summary["valid"])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The document in `summary.json`."""
        if not self.finished:
            raise RunError(f"the run in {self.folder} did not finish: it has only its samples")
        return read_json(self.folder / SUMMARY_FILE)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario as it ran, with its settings, protocol and seed."""
        return load(self.folder / SCENARIO_FILE)

    @cached_property
    def versions(self) -> dict[str, Any]:
        """The kernel and packages that the run used."""
        return read_json(self.folder / VERSIONS_FILE)

    @cached_property
    def receivers(self) -> pd.DataFrame:
        """A row for each phase and receiver: the optimal, requested and measured rate."""
        rows = [
            {"start_s": phase["start_s"], "end_s": phase["end_s"], **receiver}
            for phase in self.summary["phases"]
            for receiver in phase["receivers"]
        ]
        columns = ["start_s", "end_s", "session", "host", *_RECEIVER_NUMBERS]
        columns = list(dict.fromkeys([*columns, *(field for row in rows for field in row)]))
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_RECEIVER_NUMBERS, float))

    @cached_property
    def rates(self) -> pd.DataFrame:
        """A row for each sample and receiver: the measured, requested and optimal rate."""
        return self._samples.rates(self.summary["phases"] if self.finished else [])

    @property
    def links(self) -> pd.DataFrame:
        """A row for each sample and channel: load, queue and drops."""
        return self._samples.links

    @property
    def reports(self) -> pd.DataFrame:
        """A row for each value that an agent reported."""
        return self._samples.reports

    @cached_property
    def prices(self) -> pd.DataFrame:
        """The reports whose metric ends in `price`."""
        return self.reports[self.reports["metric"].str.endswith("price")].reset_index(drop=True)


def samples_of(run: SavedRun) -> Samples:
    """For faircast's own drawing, which must not read the files a second time."""
    return run._samples
