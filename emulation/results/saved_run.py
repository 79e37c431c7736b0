"""A run, as its folder holds it."""

from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from emulation.errors import RunError
from emulation.results.folder import BY_SECOND, SCENARIO_FILE, SUMMARY_FILE, VERSIONS_FILE
from emulation.results.samples import Samples
from emulation.results.validation import check_run_folder, read_json, read_summary
from topologies.files.paths import expand_home
from topologies.io.reader import load
from topologies.model.scenario import Scenario

_RECEIVER_NUMBERS = ["optimal_mbps", "requested_mbps", "measured_mbps", "error", "settle_s"]
_QUALITY_NUMBERS = ["tracking_error", "delay_p50_ms", "delay_p95_ms", "loss", "layer_switches"]


class SavedRun:
    """A run folder's contents as DataFrames and dicts. Each is read when it is first used.

    Users get the subclass `Run`, which adds the plots. This class is apart from it so that the
    code that draws can take a run without an import cycle.
    """

    def __init__(self, folder: Path, samples: Samples | None = None) -> None:
        """Wrap a folder without checking it; `load_run` is the way to open one."""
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
        """Whether the run finished, and the machine did not disturb it, as by running late."""
        return self.finished and bool(self.summary["valid"])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The verdict and each phase's figures: `summary.json` (docs/reference/results.md).

        Raises:
            RunError: The run did not finish.
        """
        if not self.finished:
            raise RunError(f"the run in {self.folder} did not finish: it has only its samples")
        return read_json(self.folder / SUMMARY_FILE)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario as it ran, with its settings, protocol and seed."""
        return load(self.folder / SCENARIO_FILE)

    @cached_property
    def versions(self) -> dict[str, Any]:
        """The versions of the kernel, Python and packages that the run used, as a dict."""
        return read_json(self.folder / VERSIONS_FILE)

    @cached_property
    def receivers(self) -> pd.DataFrame:
        """A row for each phase and receiver, with the mean rates of the phase's second half.

        Columns: the phase's `start_s` and `end_s`, `session`, `host`, `optimal_mbps`,
        `requested_mbps` (what the protocol asked for), `measured_mbps` (what arrived), `error`
        (measured / optimal - 1), `settle_s` (how long the request took to stay within 5% of the
        optimum), and where they apply `parent`, `error_layers` and `error_beyond_rounding`. Then,
        over the whole phase: `tracking_error` (the mean size of the error, second by second),
        `delay_p50_ms`, `delay_p95_ms`, `loss` and `layer_switches`. What is not known is NaN.

        Raises:
            RunError: The run did not finish.
        """
        frame = self._by_phase("receivers", ["session", "host"], _RECEIVER_NUMBERS)
        quality = frame.reindex(columns=_QUALITY_NUMBERS).astype(float)
        return frame.drop(columns=[*_QUALITY_NUMBERS, BY_SECOND], errors="ignore").join(quality)

    @cached_property
    def unserved(self) -> pd.DataFrame:
        """A row for each phase and member that is owed no rate, as its source cannot reach it.

        Columns: the phase's `start_s` and `end_s`, `session`, `host` and `reason`.

        Raises:
            RunError: The run did not finish.
        """
        return self._by_phase("unserved", ["session", "host", "reason"], [])

    @cached_property
    def queues(self) -> pd.DataFrame:
        """A row for each phase and link direction in use.

        Columns: the phase's `start_s` and `end_s`, `link_from`, `link_to`, `queue_p95_ms` (the 95th
        percentile of the wait in its queue) and `dropped_share` (of the packets offered to it).

        Raises:
            RunError: The run did not finish.
        """
        return self._by_phase("links", ["link_from", "link_to"], ["queue_p95_ms", "dropped_share"])

    @property
    def delays(self) -> pd.DataFrame:
        """A row for each measurement of a receiver's delay and loss, about 25 a second.

        Columns: `time_s`, `session`, `host`, `delay_ms` (one way, from the source), and since the
        receiver's previous row the `frames` that arrived and the `lost_frames`.
        """
        return self._samples.delays

    @cached_property
    def rates(self) -> pd.DataFrame:
        """A row for each sample and receiver.

        Columns: `time_s`, `session`, `host`, `measured_mbps` (since the previous sample),
        `requested_mbps` and `optimal_mbps` (NaN while the host is not a member, and throughout a
        run that did not finish).
        """
        return self._samples.rates(self.summary["phases"] if self.finished else [])

    @property
    def links(self) -> pd.DataFrame:
        """A row for each sample and link direction, or one for both directions of a shared link.

        Columns: `time_s`, `link_from`, `link_to`, `load_mbps` (since the previous sample),
        `backlog_bytes` (in its queue) and `dropped_packets` (since the first sample).
        """
        return self._samples.links

    @property
    def reports(self) -> pd.DataFrame:
        """A row for each value that an agent reported. A value holds until the next.

        Columns: `time_s`, the reporting `node`, `metric`, `session`, `host`, `link_from`,
        `link_to` and `value`. A name that does not apply is empty.
        """
        return self._samples.reports

    @cached_property
    def prices(self) -> pd.DataFrame:
        """The rows of `reports` whose metric ends in `price`, such as `link_price`."""
        return self.reports[self.reports["metric"].str.endswith("price")].reset_index(drop=True)

    def _by_phase(self, field: str, names: list[str], numbers: list[str]) -> pd.DataFrame:
        """One of the lists that each phase of the summary has, as a table of all phases."""
        rows = [
            {"start_s": phase["start_s"], "end_s": phase["end_s"], **entry}
            for phase in self.summary["phases"]
            for entry in phase.get(field, ())
        ]
        columns = ["start_s", "end_s", *names, *numbers, *(key for row in rows for key in row)]
        frame = pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))
        return frame.astype(dict.fromkeys(numbers, float))


def samples_of(run: SavedRun) -> Samples:
    """The samples that a run has read, so that drawing it need not read the files again.

    It is a function so that it stays out of the public attributes of `Run`.
    """
    return run._samples
