"""Makes runs in `sim` on all cores, in the child processes that sweeps use."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from emulation.engines.mininet.namespaces.launch import pack
from emulation.errors import RunError
from emulation.sweeping.processes import ERROR_FILE, ProcessPool
from emulation.sweeping.runner import Job
from topologies import Scenario


class RunPool:
    """Makes `size` runs at a time, in the order in which they were submitted."""

    def __init__(self, size: int) -> None:
        self._threads = ThreadPoolExecutor(size)
        self._processes = ProcessPool()

    def submit(self, make_scenario: Callable[[], Scenario], folder: Path) -> Future[None]:
        """Queue a run into `folder`. The future raises `RunError` if the run failed."""
        return self._threads.submit(self._perform, make_scenario, folder)

    def close(self) -> None:
        """Drop the runs that wait, and kill those under way. Neither leaves a folder."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._processes.stop()
        self._threads.shutdown()

    def _perform(self, make_scenario: Callable[[], Scenario], folder: Path) -> None:
        scenario = make_scenario()
        job = Job(pack((scenario, None)), scenario.seed, "sim", timeout_s=None)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=folder.parent) as scratch:
            self._processes.perform(job, Path(scratch, folder.name))
            Path(scratch, folder.name).rename(folder)
        if (folder / ERROR_FILE).exists():
            cause = (folder / ERROR_FILE).read_text(encoding="utf-8").rstrip()
            raise RunError(f"the run {folder.parent.name}/{folder.name} failed: {cause}")
