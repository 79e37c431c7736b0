"""Runs on the workers of a Dask cluster. A job goes out as bytes, and its folder comes back."""

import io
import threading
import uuid
import zipfile
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from emulation.engine import RunError
from emulation.sweeping.folder import record_failure
from emulation.sweeping.processes import Processes, StoppedError
from emulation.sweeping.runner import Job
from topologies.errors import InputError

_CONNECT_S = 10
_STOP_S = 5
_INSTALL = "The scheduler and every worker need the same faircast as this machine."

_processes_by_sweep: dict[str, Processes] = {}
"""On a worker. Its threads only wait for these, so a run that crashes leaves the worker well."""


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
            raise RunError(f"the cluster could not take a run ({cause}). {_INSTALL}") from error
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            archive.extractall(folder)

    def stop(self) -> None:
        """End the runs in progress. Those that have finished get a moment to come back."""
        self._stopped = True
        try:
            if self._client.status == "running":
                with suppress(Exception):
                    self._client.run(
                        _stop_on_worker, self._sweep, on_error="ignore", callback_timeout=_STOP_S
                    )
                with self._returning:
                    self._returning.wait_for(lambda: not self._in_flight, _STOP_S)
        finally:
            with suppress(Exception):
                self._client.close(timeout=_STOP_S)

    def _result_of(self, job: Job) -> bytes:
        with self._returning:
            self._in_flight += 1
        try:
            future = self._client.submit(
                _perform_on_worker, self._sweep, version("faircast"), _Sealed(job), pure=False
            )
            return bytes(future.result())
        finally:
            with self._returning:
                self._in_flight -= 1
                self._returning.notify()

    def _lost(self) -> RunError:
        return RunError(f"the Dask scheduler at {self._address} no longer answers")


class _Sealed:
    """Dask looks into tuples for tasks, and would take a job apart."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _perform_on_worker(sweep: str, clients_version: str, sealed: _Sealed) -> bytes:
    from distributed import get_worker

    if version("faircast") != clients_version:
        raise RunError(f"a worker has faircast {version('faircast')}, not {clients_version}")
    packed = io.BytesIO()
    with TemporaryDirectory(dir=get_worker().local_directory) as scratch:
        folder = Path(scratch, "run").absolute()
        _processes_by_sweep.setdefault(sweep, Processes()).perform(sealed.job, folder)
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for file in folder.iterdir():
                archive.write(file, file.name)
    return packed.getvalue()


def _stop_on_worker(sweep: str) -> None:
    _processes_by_sweep.setdefault(sweep, Processes()).stop()
