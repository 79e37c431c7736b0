"""Makes a sweep's runs on the workers of a Dask cluster.

No file system is shared: a job carries its scenario as bytes, and the run's folder comes back as a
ZIP file. `worker` is the other end.
"""

import io
import logging
import threading
import uuid
import zipfile
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from emulation.errors import RunError
from emulation.sweeping.processes import StoppedError, record_failure
from emulation.sweeping.runner import Job
from emulation.sweeping.worker import perform_run, stop_runs
from topologies.errors import InputError

_CONNECT_TIMEOUT_S = 10
"""Long enough for a busy scheduler to answer, yet a mistyped address is soon reported."""
_STOP_TIMEOUT_S = 5
"""Bounds each step of stopping, so that Ctrl-C ends the sweep even if the cluster is silent."""
_INSTALL_ADVICE = "The scheduler and every worker need the same faircast as this machine."


class Cluster:
    """A connection to a Dask scheduler. It performs and stops runs as `ProcessPool` does."""

    def __init__(self, address: str) -> None:
        try:
            import distributed  # Heavy, and an optional dependency.
        except ImportError:
            cause = '--scheduler needs Dask. In a clone of faircast: pip install ".[dask]"'
            raise RunError(cause) from None
        self._dask: Any = distributed
        self._address = address
        self._sweep_id = uuid.uuid4().hex
        self._stopped = False
        self._in_flight_changed = threading.Condition()
        self._in_flight = 0
        try:
            if not address.strip():
                raise ValueError("it is empty")
            self._client = self._dask.Client(
                address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
            )
        except ValueError as error:
            cause = f"expected an address such as tcp://127.0.0.1:8786 ({error})"
            raise InputError(cause, place="--scheduler") from None
        except (OSError, RuntimeError) as error:
            raise RunError(f"no Dask scheduler answers at {address}: {error}") from None

    def thread_count(self) -> int:
        """How many runs the workers can take at once, as of now."""
        try:
            return sum(self._client.nthreads().values())
        except Exception as error:
            raise self._scheduler_lost_error() from error

    def perform(self, job: Job, folder: Path) -> None:
        """Make one run on a worker, and leave in `folder` its files or the cause of its failure.

        Several threads may call this at once.

        Raises:
            StoppedError: `stop` was called before the run ended.
            RunError: The cluster itself failed, so the run counts as not yet made.
        """
        try:
            zipped = self._submit_and_wait(job)
        except self._dask.KilledWorker:
            record_failure(folder, "the workers that took this run died, one after another")
            return
        except Exception as error:
            if self._stopped:
                raise StoppedError from None
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise self._scheduler_lost_error() from error
            cause = f"{type(error).__name__}: {error}"
            advice = "" if isinstance(error, OSError) else f" {_INSTALL_ADVICE}"
            raise RunError(f"the cluster could not make a run ({cause}).{advice}") from error
        if not zipped:
            raise StoppedError
        with zipfile.ZipFile(io.BytesIO(zipped)) as archive:
            archive.extractall(folder)

    def stop(self) -> None:
        """End the runs in progress. Those that have finished get a moment to come back."""
        self._stopped = True
        try:
            if self._client.status == "running":
                with suppress(Exception):
                    self._client.run(
                        stop_runs,
                        self._sweep_id,
                        on_error="ignore",
                        callback_timeout=_STOP_TIMEOUT_S,
                    )
                with self._in_flight_changed:
                    self._in_flight_changed.wait_for(lambda: not self._in_flight, _STOP_TIMEOUT_S)
        finally:
            self._close()

    def _close(self) -> None:
        # A client that is trying to reconnect would log a traceback of being cancelled.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            with suppress(Exception):
                self._client.close(timeout=_STOP_TIMEOUT_S)
        finally:
            log.disabled = was_disabled

    def _submit_and_wait(self, job: Job) -> bytes:
        """Return the run's folder as a ZIP file, or no bytes if the run was stopped."""
        with self._in_flight_changed:
            self._in_flight += 1
        try:
            future = self._client.submit(
                perform_run, self._sweep_id, version("faircast"), job, pure=False
            )
            return bytes(future.result())
        finally:
            with self._in_flight_changed:
                self._in_flight -= 1
                self._in_flight_changed.notify()

    def _scheduler_lost_error(self) -> RunError:
        return RunError(f"the Dask scheduler at {self._address} no longer answers")
