"""`sweep`: finds the runs that a sweep folder lacks, makes them, and writes the tables."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import NamedTuple

from emulation.api.steps import check_engine
from emulation.engines.cores import usable_cores
from emulation.engines.mininet import Slowdown
from emulation.planning.selection import ProtocolSource, ScenarioSource, Settings, with_unit
from emulation.screen import Screen, counted
from emulation.sweeping.cluster import Cluster
from emulation.sweeping.folder import (
    RESULT_FILES,
    Plan,
    default_folder,
    holds_runs,
    locked_folder,
    scratch_folder,
)
from emulation.sweeping.grid import Grid, make_grid
from emulation.sweeping.metrics import read_record
from emulation.sweeping.processes import ProcessPool
from emulation.sweeping.result import Sweep, save_results
from emulation.sweeping.runner import Job
from emulation.sweeping.values import Seeds, format_settings
from hostapps.units import parse_time_s
from topologies.errors import InputError
from topologies.files.paths import expand_home

_MAX_JOBS = 1024
"""Each run in flight holds a thread of this process, so their number needs a bound."""
_POLL_S = 1.0
"""How often the limit on runs in flight is read again, since a cluster can grow at any time."""


class _Task(NamedTuple):
    """A job, the name that it has in the log, and the folder that its finished run gets."""

    job: Job
    name: str
    folder: Path


def sweep(
    scenario: ScenarioSource,
    *,
    vary: Mapping[str, object] | None = None,
    seeds: Seeds | None = None,
    engine: str = "mininet",
    slowdown: Slowdown = "auto",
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
    """Run a scenario for every combination of `vary` with every seed.

    Every combination is checked before anything runs. The same call again resumes a sweep that was
    stopped; with the same `out` it may also add values and seeds. A run that fails raises nothing:
    look at the result's `summary["counts"]`.

    Args:
        scenario: A scenario file's path, a bundled scenario's name, or a `Scenario`.
        vary: Maps each dotted key, as in `settings`, to its values: a list, or text such as
            `"1Mbit,2Mbit"`. Values may also be `Protocol` and `Utility` objects.
        seeds: A count (5 is seeds 1 to 5), a list, or text such as `"0-9"` or `"1,4,7"`. By default
            the scenario's one seed.
        engine: `"mininet"` for real packets, or `"sim"`.
        slowdown: As for `run`. With `"auto"`, each run gets a factor of its own.
        protocol: A name, the path of a `.py` file, or a `Protocol`, in place of the scenario's.
        duration: The length of each run, as text such as `"20s"` or in seconds.
        settings: Maps dotted keys to values for all runs, as `--set` does. `vary` is applied after
            it.
        out: A new or empty folder, or a sweep's own. By default one under `runs/` that is named
            after the grid.
        jobs: How many runs to make at a time. By default one for each processor, or for each thread
            of a cluster. A machine makes only one Mininet run at a time.
        scheduler: The address of a Dask scheduler, to run on its workers.
        timeout: A run fails if it takes longer than this on the clock, start-up included. Text such
            as `"5min"`, or seconds.
        retry: Whether to repeat the runs that failed or were not valid.
        plot: Whether to save `sweep.png` and `sweep.pdf`.
        progress: Whether to print a line on standard error for each run that ends.

    Returns:
        A `Sweep` with the tables, which are also saved in its `folder`.

    Raises:
        InputError: An argument or a combination is wrong, or `out` holds something else or is in
            use. Nothing was run.
        RunError: Dask is not installed, its cluster cannot be used, or a protocol or utility cannot
            be sent to another process.
        OSError: The disk is full. The runs that had ended are kept.
    """
    factor = check_engine(engine, slowdown)
    settings = dict(settings or {})
    if duration is not None:
        settings["duration"] = with_unit(duration)
    grid = make_grid(scenario, vary or {}, seeds, engine, protocol, settings, factor)
    return run_grid(
        grid,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        timeout=timeout,
        retry=retry,
        plot=plot,
        progress=progress,
    )


def run_grid(
    grid: Grid,
    *,
    out: str | Path | None,
    jobs: int | None,
    scheduler: str | None,
    timeout: str | float | None,
    retry: bool,
    plot: bool,
    progress: bool,
    derived_files: Sequence[str] = (),
) -> Sweep:
    """Make the runs that a grid's folder lacks, and save the tables. See `sweep` for the arguments.

    `derived_files` are those that the caller makes from the runs. Like the tables, they are deleted
    before a run is added, so that a sweep which is stopped leaves none that is out of date.
    """
    if jobs is not None and not 1 <= jobs <= _MAX_JOBS:
        raise InputError(f"expected 1 to {_MAX_JOBS:,} runs at a time", place="--jobs")
    timeout_s = None if timeout is None else _read_timeout_s(timeout)
    folder = default_folder(grid) if out is None else expand_home(out)
    log = _ProgressLog(len(grid.points) * len(grid.seeds), visible=progress)
    log.screen.notes(grid.notes)
    with locked_folder(folder, grid) as plan:
        try:
            tasks = _missing_tasks(folder, grid, plan, timeout_s, retry=retry)
            log.start(len(tasks), folder)
            if tasks:
                for file in (*RESULT_FILES, *derived_files):
                    (folder / file).unlink(missing_ok=True)
                _perform_all(tasks, folder, scheduler, jobs, log)
            result = Sweep(folder, plan)
            save_results(result, plot=plot)
        except BaseException as error:
            if holds_runs(folder):
                error.add_note(f"The runs that ended are in {folder}; the same command resumes.")
            raise
    return result


def _read_timeout_s(timeout: str | float) -> float:
    try:
        timeout_s = parse_time_s(with_unit(timeout))
    except ValueError as error:
        raise InputError(str(error), place="--timeout") from None
    if timeout_s <= 0:
        raise InputError("it must be more than 0", place="--timeout")
    return timeout_s


def _missing_tasks(
    folder: Path, grid: Grid, plan: Plan, timeout_s: float | None, *, retry: bool
) -> list[_Task]:
    """List the runs that the folder lacks. With `retry`, first discard failed and not valid ones.

    The order is seed by seed, so that a sweep which is stopped early has covered its whole grid.
    """
    tasks = []
    for seed in grid.seeds:
        for point, planned in zip(grid.points, plan.points, strict=True):
            run_folder = folder / planned.run_folder(seed)
            if retry and read_record(run_folder).status in ("failed", "not_valid"):
                run_folder.rename(scratch_folder(folder))
            if not run_folder.exists():
                job = Job(point.experiment, seed, grid.engine, timeout_s, grid.slowdown)
                name = format_settings(point.settings, f"seed {seed}")
                tasks.append(_Task(job, name, run_folder))
    return tasks


def _perform_all(
    tasks: Sequence[_Task],
    folder: Path,
    scheduler: str | None,
    jobs: int | None,
    log: "_ProgressLog",
) -> None:
    """Make the runs in local processes or, given a scheduler, on its cluster."""
    if scheduler is None:
        processes = ProcessPool(lambda: log.once("Waiting for another sweep's Mininet run to end."))
        at_once = 1 if tasks[0].job.engine == "mininet" else jobs or usable_cores()
        _dispatch(processes, lambda: at_once, tasks, folder, log)
        return
    cluster = Cluster(scheduler)

    def max_in_flight() -> int:
        if not (thread_count := cluster.thread_count()):
            log.once("Waiting for a worker to join the cluster.")
        return jobs or thread_count + 1  # The spare one tells an adaptive cluster to grow.

    _dispatch(cluster, max_in_flight, tasks, folder, log)


def _dispatch(
    executor: ProcessPool | Cluster,
    max_in_flight: Callable[[], int],
    tasks: Sequence[_Task],
    folder: Path,
    log: "_ProgressLog",
) -> None:
    """Keep up to `max_in_flight()` runs going until all have ended, then stop the executor.

    Each run has a thread, which waits for it and renames its scratch folder into `runs/`. Python
    raises KeyboardInterrupt only in the main thread, so Ctrl-C cannot lose a run between those two
    steps.
    """

    def perform(task: _Task) -> _Task:
        scratch = scratch_folder(folder)
        executor.perform(task.job, scratch)
        scratch.rename(task.folder)
        return task

    waiting = deque(tasks)
    running: set[Future[_Task]] = set()
    with ThreadPoolExecutor(_MAX_JOBS) as threads:
        try:
            while waiting or running:
                for _ in range(min(len(waiting), max_in_flight() - len(running))):
                    running.add(threads.submit(perform, waiting.popleft()))
                ended, running = wait(running, _POLL_S, FIRST_COMPLETED)
                for future in ended:
                    log.ended(future.result())
        finally:
            executor.stop()


class _ProgressLog:
    """A line for each run, which reads as well in a batch job's file as on a terminal."""

    def __init__(self, total: int, *, visible: bool) -> None:
        self.screen = Screen(stderr=True, quiet=not visible)
        self._total = total
        self._ended = 0
        self._printed: set[str] = set()

    def start(self, missing: int, folder: Path) -> None:
        """Announce the sweep. `missing` is how many of its runs are still to be made."""
        self._ended = self._total - missing
        earlier = f", of which {self._ended:,} ended earlier" if self._ended else ""
        self.screen.line(f"{counted(self._total, 'run')} in {folder}{earlier}")

    def once(self, text: str) -> None:
        """Print a line, unless it has been printed before."""
        if text not in self._printed:
            self._printed.add(text)
            self.screen.line(text)

    def ended(self, task: _Task) -> None:
        """Print how a run ended."""
        self._ended += 1
        record = read_record(task.folder)
        outcome = record.status.replace("_", " ")
        if record.slowdown > 1:
            outcome += f", slowed down {record.slowdown:g} times"
        if record.message:
            outcome += f": {record.message}"
        self.screen.line(
            f"{self._ended:>{len(str(self._total))}}/{self._total} {task.name}: {outcome}"
        )
