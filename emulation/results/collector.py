"""The sink that streams an engine's samples into the run folder, and keeps none of them."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from io import SEEK_CUR, FileIO
from pathlib import Path

from emulation.engines.interface import LinkSample
from emulation.planning.deployment import Deployment
from emulation.results.progress import Progress
from emulation.results.tables import DELAYS, LINKS, RECEIVED, REPORTS, Table, cell
from hostapps.agent import Address
from hostapps.node import Reading
from hostapps.stamps import Transit
from hostapps.wire import dotted

_FLUSH_EVERY_S = 0.1
"""Real time between writes, and so about what `kill -9` can lose. Less would cost more writes."""


class Collector:
    """The engines' `Sink`: turns samples into CSV rows, with names for addresses and numbers.

    As a context manager it creates the files, and on leaving writes the last rows.
    """

    def __init__(self, deployment: Deployment, folder: Path, progress: Progress) -> None:
        self._folder = folder
        self._progress = progress
        # Names as CSV cells. Address 0 and session 0 mean that none applies: an empty cell.
        self._nodes = {0: ""} | {address: cell(name) for address, name in deployment.names.items()}
        names = ["", *(session.name for session in deployment.scenario.sessions)]
        self._sessions = {number: cell(name) for number, name in enumerate(names)}
        self._rows: dict[Table, list[str]] = {RECEIVED: [], REPORTS: [], LINKS: [], DELAYS: []}
        self._flushed_s = 0.0

    def __enter__(self) -> "Collector":
        with ExitStack() as stack:
            # Unbuffered, so that a forked node holds nothing that it could write again.
            self._files = {
                table: stack.enter_context((self._folder / table.file).open("xb", buffering=0))
                for table in self._rows
            }
            for table, rows in self._rows.items():
                rows.append(",".join(table.columns) + "\n")
            self._flush()
            self._open_files = stack.pop_all()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        # A disk that is full as well must not hide what stopped the run.
        with self._open_files, suppress(OSError) if failure else nullcontext():
            self._flush()

    def stage(self, description: str) -> None:
        self._progress.stage(description)

    def node_sample(self, time_s: float, node: str, readings: Sequence[Reading]) -> None:
        """Add a node's readings: byte counts to received.csv, and all others to reports.csv."""
        at, reporter = f"{time_s:.6f}", cell(node)
        for metric, session, host, link, value in readings:
            receiver = f"{self._sessions.get(session, session)},{self._name(host)}"
            if metric == "received_bytes":
                self._rows[RECEIVED].append(f"{at},{receiver},{int(value)}\n")
                continue
            if metric == "parent":
                # Addresses mean nothing outside the run: keep the edge of the tree by name.
                link, value = (int(value), host), 1
            ends = f"{self._name(link[0])},{self._name(link[1])}" if link else ","
            row = f"{at},{reporter},{cell(metric)},{receiver},{ends},{value:.9g}\n"
            self._rows[REPORTS].append(row)
        self._progress.take(time_s, readings)
        self._flush_if_due(time_s)

    def transits(self, node: str, transits: Sequence[Transit]) -> None:
        host = cell(node)
        self._rows[DELAYS] += (
            f"{time_s:.6f},{self._sessions[session]},{host},"
            f"{delay_s * 1e3:.3f},{frames},{lost:z.6g}\n"
            for time_s, session, delay_s, frames, lost in transits
        )

    def link_samples(self, time_s: float, samples: Sequence[LinkSample]) -> None:
        self._rows[LINKS] += (
            f"{time_s:.6f},{cell(a)},{cell(b)},{sent_bytes},{backlog_bytes},{dropped},{sent}\n"
            for (a, b), (sent_bytes, backlog_bytes, dropped), sent in samples
        )
        self._flush_if_due(time_s)

    def _name(self, address: Address) -> str:
        """The cell for an address: its node's name, or the dotted address if no node has it."""
        name = self._nodes.get(address)
        return dotted(address) if name is None else name

    def _flush_if_due(self, time_s: float) -> None:
        if time.monotonic() - self._flushed_s >= _FLUSH_EVERY_S:
            self._flush()
            self._progress.reached(time_s)

    def _flush(self) -> None:
        self._flushed_s = time.monotonic()
        for table, rows in self._rows.items():
            data = "".join(rows).encode()
            rows.clear()
            _append_rows(self._files[table], data)


def _append_rows(file: FileIO, data: bytes) -> None:
    """Write whole rows. If the disk fills, cut the file back to its last whole row and raise."""
    written = 0
    try:
        while written < len(data):
            written += file.write(data[written:])
    except OSError as error:
        partial_row_bytes = written - data.rfind(b"\n", 0, written) - 1
        with suppress(OSError):
            file.truncate(file.seek(-partial_row_bytes, SEEK_CUR))
        raise OSError(error.errno, error.strerror, str(file.name)) from None
