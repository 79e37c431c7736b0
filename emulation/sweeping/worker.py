"""A Dask worker's part in a sweep. The scheduler imports this too, so it imports nothing heavy."""

import io
import zipfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from emulation.sweeping.processes import Processes, StoppedError
from emulation.sweeping.runner import Job

_processes_by_sweep: dict[str, Processes] = {}
"""The worker's threads only wait for these, so a run that crashes leaves the worker well."""


def perform_run(sweep: str, clients_version: str, job: Job) -> bytes:
    """The run's folder as a ZIP file, or nothing if the sweep was stopped."""
    from distributed import get_worker

    if version("faircast") != clients_version:
        raise ImportError(f"a worker has faircast {version('faircast')}, not {clients_version}")
    packed = io.BytesIO()
    with TemporaryDirectory(dir=get_worker().local_directory) as scratch, suppress(StoppedError):
        folder = Path(scratch, "run").absolute()
        _processes_by_sweep.setdefault(sweep, Processes()).perform(job, folder)
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for file in folder.iterdir():
                archive.write(file, file.name)
    return packed.getvalue()


def stop_runs(sweep: str) -> None:
    _processes_by_sweep.setdefault(sweep, Processes()).stop()
