"""A Dask worker's part in a sweep. The scheduler imports this too, so it imports nothing heavy."""

import io
import zipfile
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from emulation.sweeping.processes import ProcessPool, StoppedError
from emulation.sweeping.runner import Job

_processes_by_sweep: dict[str, ProcessPool] = {}
"""Each sweep's pool on this worker. Runs are made in its children, so a crash spares the worker."""


def perform_run(sweep_id: str, client_version: str, job: Job) -> bytes:
    """Make one run. Return its folder as a ZIP file, or no bytes if the sweep was stopped."""
    from distributed import get_worker  # Heavy, and an optional dependency.

    if version("faircast") != client_version:
        raise ImportError(f"a worker has faircast {version('faircast')}, not {client_version}")
    zipped = io.BytesIO()
    with TemporaryDirectory(dir=get_worker().local_directory) as scratch, suppress(StoppedError):
        folder = Path(scratch, "run").absolute()
        _processes_by_sweep.setdefault(sweep_id, ProcessPool()).perform(job, folder)
        with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for file in folder.iterdir():
                archive.write(file, file.name)
    return zipped.getvalue()


def stop_runs(sweep_id: str) -> None:
    """Kill a sweep's runs on this worker. The stopped pool stays, to refuse late jobs."""
    _processes_by_sweep.setdefault(sweep_id, ProcessPool()).stop()
