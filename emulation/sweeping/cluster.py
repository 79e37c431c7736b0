"""Runs on the workers of a Dask cluster. A job goes out as bytes, and its folder comes back."""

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

_CONNECT_S = 10
_STOP_S = 5
_INSTALL = "The scheduler and every worker need the same faircast as this machine."


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            cause = '--scheduler needs Dask. In a clone of faircast: pip install ".[dask]"'
            raise RunError(cause) from None
        self._dask: Any = distributed
        self._address = address
        self._sweep = uuid.uuid4().hex
        self._stopped = False
        self._returning = threading.Condition()
        self._in_flight = 0
        try:
            if not address.strip():
                raise ValueError("it is empty")
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except ValueError as error:
            cause = f"expected an address such as tcp://127.0.0.1:8786 ({error})"
            raise InputError(cause, place="--scheduler") from None
        except (OSError, RuntimeError) as error:
            raise RunError(f"no Dask scheduler answers at {address}: {error}") from None

    def threads(self) -> int:
        """How many runs the workers can take at once, as of now."""
        try:
            return sum(self._client.nthreads().values())
        except Exception as error:
            raise self._lost() from error

    def perform(self, job: Job, folder: Path) -> None:
        """Leave in `folder` either a finished run, or why there is none."""
        try:
            packed = self._result_of(job)
        except self._dask.KilledWorker:
            record_failure(folder, "the workers that took this run died, one after another")
            return
        except Exception as error:
            if self._stopped:
                raise StoppedError from None
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise self._lost() from error
            cause = f"{type(error).__name__}: {error}"
            advice = "" if isinstance(error, OSError) else f" {_INSTALL}"
            raise RunError(f"the cluster could not make a run ({cause}).{advice}") from error
        if not packed:
            raise StoppedError
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            archive.extractall(folder)

    def stop(self) -> None:
        """End the runs in progress. Those that have finished get a moment to come back."""
        self._stopped = True
        try:
            if self._client.status == "running":
                with suppress(Exception):
                    self._client.run(
                        stop_runs, self._sweep, on_error="ignore", callback_timeout=_STOP_S
                    )
                with self._returning:
                    self._returning.wait_for(lambda: not self._in_flight, _STOP_S)
        finally:
            self._close()

    def _close(self) -> None:
        # A client that is trying to reconnect would log a traceback of being cancelled.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            with suppress(Exception):
                self._client.close(timeout=_STOP_S)
        finally:
            log.disabled = was_disabled

    def _result_of(self, job: Job) -> bytes:
        with self._returning:
            self._in_flight += 1
        try:
            future = self._client.submit(
                perform_run, self._sweep, version("faircast"), job, pure=False
            )
            return bytes(future.result())
        finally:
            with self._returning:
                self._in_flight -= 1
                self._returning.notify()

    def _lost(self) -> RunError:
        return RunError(f"the Dask scheduler at {self._address} no longer answers")
