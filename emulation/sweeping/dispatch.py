"""`sweep`: find the runs that a folder lacks, and see each of them to its end."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import NamedTuple

from emulation.api.run import check_engine
from emulation.engines.interface import usable_cores
from emulation.planning.selection import ProtocolSource, ScenarioSource, Settings, with_unit
from emulation.screen import Screen, counted
from emulation.sweeping.cluster import Cluster
from emulation.sweeping.folder import (
    RESULT_FILES,
    Plan,
    claimed,
    default_folder,
    holds_runs,
    scratch_folder,
)
from emulation.sweeping.grid import Grid, make_grid
from emulation.sweeping.metrics import read_record
from emulation.sweeping.processes import Processes
from emulation.sweeping.result import Sweep, save_results
from emulation.sweeping.runner import Job
from emulation.sweeping.values import Seeds, spell
from hostapps.units import parse_time_s
from topologies.errors import InputError
from topologies.files.paths import expand_home

_MAX_AT_ONCE = 1024
_LOOK_AGAIN_S = 1.0


class _Task(NamedTuple):
    job: Job
    name: str
    folder: Path


def sweep(
    scenario: ScenarioSource,
    *,
    vary: Mapping[str, object] | None = None,
    seeds: Seeds | None = None,
    engine: str = "mininet",
    protocol: ProtocolSource | None = None,
    duration: str | float | None = None,
    settings: Settings | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: str | float | None = None,
    retry: bool = False,
    plot: bool = True,
    progress: bool = False,
) -> Sweep:
    """Run every combination of `vary` with every seed. The same call again resumes."""
    check_engine(engine)
    if jobs is not None and not 1 <= jobs <= _MAX_AT_ONCE:
        raise InputError(f"expected 1 to {_MAX_AT_ONCE:,} runs at a time", place="--jobs")
    timeout_s = None if timeout is None else _timeout_s(timeout)
    settings = dict(settings or {})
    if duration is not None:
        settings["duration"] = with_unit(duration)
    grid = make_grid(scenario, vary or {}, seeds, engine, protocol, settings)
    folder = default_folder(grid) if out is None else expand_home(out)
    log = _Log(len(grid.points) * len(grid.seeds), visible=progress)
    log.screen.notes(grid.notes)
    with claimed(folder, grid) as plan:
        try:
            tasks = _missing(folder, grid, plan, timeout_s, retry=retry)
            log.start(len(tasks), folder)
            if tasks:
                for file in RESULT_FILES:
                    (folder / file).unlink(missing_ok=True)
                _perform_all(tasks, folder, scheduler, jobs, log)
            result = Sweep(folder, plan)
            save_results(result, plot=plot)
        except BaseException as error:
            if holds_runs(folder):
                error.add_note(f"The runs that ended are in {folder}; the same command resumes.")
            raise
    return result


def _timeout_s(timeout: str | float) -> float:
    try:
        timeout_s = parse_time_s(with_unit(timeout))
    except ValueError as error:
        raise InputError(str(error), place="--timeout") from None
    if timeout_s <= 0:
        raise InputError("it must be more than 0", place="--timeout")
    return timeout_s


def _missing(
    folder: Path, grid: Grid, plan: Plan, timeout_s: float | None, *, retry: bool
) -> list[_Task]:
    """Seed by seed, so that a sweep which is stopped early has covered its whole grid."""
    tasks = []
    for seed in grid.seeds:
        for point, planned in zip(grid.points, plan.points, strict=True):
            run_folder = folder / planned.run_folder(seed)
            if retry and read_record(run_folder).status in ("failed", "not_valid"):
                run_folder.rename(scratch_folder(folder))
            if not run_folder.exists():
                job = Job(point.experiment, seed, grid.engine, timeout_s)
                tasks.append(_Task(job, spell(point.settings, f"seed {seed}"), run_folder))
    return tasks


def _perform_all(
    tasks: Sequence[_Task], folder: Path, scheduler: str | None, jobs: int | None, log: "_Log"
) -> None:
    if scheduler is None:
        processes = Processes(lambda: log.once("Waiting for another sweep's Mininet run to end."))
        at_once = 1 if tasks[0].job.engine == "mininet" else jobs or usable_cores()
        _feed(processes, lambda: at_once, tasks, folder, log)
        return
    cluster = Cluster(scheduler)

    def room() -> int:
        if not (threads := cluster.threads()):
            log.once("Waiting for a worker to join the cluster.")
        return jobs or threads + 1  # The spare one tells an adaptive cluster to grow.

    _feed(cluster, room, tasks, folder, log)


def _feed(
    place: Processes | Cluster,
    room: Callable[[], int],
    tasks: Sequence[_Task],
    folder: Path,
    log: "_Log",
) -> None:
    """A thread sees each run into its folder. Signals reach only this one, so none is torn."""

    def perform(task: _Task) -> _Task:
        scratch = scratch_folder(folder)
        place.perform(task.job, scratch)
        scratch.rename(task.folder)
        return task

    waiting = deque(tasks)
    running: set[Future[_Task]] = set()
    with ThreadPoolExecutor(_MAX_AT_ONCE) as threads:
        try:
            while waiting or running:
                for _ in range(min(len(waiting), room() - len(running))):
                    running.add(threads.submit(perform, waiting.popleft()))
                ended, running = wait(running, _LOOK_AGAIN_S, FIRST_COMPLETED)
                for future in ended:
                    log.ended(future.result())
        finally:
            place.stop()


class _Log:
    """A line for each run, which reads as well in a batch job's file as on a terminal."""

    def __init__(self, total: int, *, visible: bool) -> None:
        self.screen = Screen(stderr=True, quiet=not visible)
        self._total = total
        self._ended = 0
        self._said: set[str] = set()

    def start(self, missing: int, folder: Path) -> None:
        self._ended = self._total - missing
        earlier = f", of which {self._ended:,} ended earlier" if self._ended else ""
        self.screen.line(f"{counted(self._total, 'run')} in {folder}{earlier}")

    def once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.screen.line(text)

    def ended(self, task: _Task) -> None:
        self._ended += 1
        record = read_record(task.folder)
        ending = record.status.replace("_", " ") + (f": {record.message}" if record.message else "")
        self.screen.line(
            f"{self._ended:>{len(str(self._total))}}/{self._total} {task.name}: {ending}"
        )
