"""Runs experiments, each once for a tuning and seed, and repeats those the machine disturbed."""

import time
from concurrent.futures import Future
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path

from emulation.api.results import Run, load_run
from emulation.api.run import run
from emulation.engines.mininet.lock import mininet_lock
from emulation.engines.mininet.slowdown import Slowdown, next_slowdown
from emulation.planning.selection import select
from emulation.reproduction.claims import Experiment, Tuning
from emulation.reproduction.pool import RunPool
from emulation.screen import Display
from topologies import Scenario

_MAX_ATTEMPTS = 3
"""Enough to outlast a short spell of load. A machine that stays busy is reported instead."""
_PAUSE_S = 5.0
"""The wait before another attempt, so that what disturbed the run can pass."""


class NotValidError(Exception):
    """Every attempt at a run marked itself not valid."""


class ExperimentRunner:
    """Runs one paper's experiments on one seed, and keeps the results for later claims.

    Each run has a folder in `folder`. If that exists already, it is read and not run again.
    With no `slowdown`, a run's first attempt is at `auto`, and each later one is slower.
    """

    def __init__(
        self,
        protocol: str,
        engine: str,
        folder: Path,
        log: Display,
        seed: int,
        slowdown: float | None = None,
    ) -> None:
        self.seed = seed
        self.engine = engine
        self._protocol = protocol
        self._slowdown = slowdown
        self._folder = folder
        self._log = log
        self._runs: dict[tuple[Experiment, Tuning], Run] = {}
        self._started: dict[tuple[Experiment, Tuning], Future[None]] = {}

    def start(self, experiment: Experiment, tuning: Tuning, pool: RunPool) -> None:
        """Have a run in `sim` made by the pool. `run` then waits for it."""
        if (experiment, tuning) not in self._started:
            folder = self._run_folder(experiment, tuning)
            scenario = partial(self._announced_scenario, experiment, tuning, folder)
            self._started[experiment, tuning] = pool.submit(scenario, folder)

    def run(self, experiment: Experiment, tuning: Tuning) -> Run:
        """The run of an experiment under a tuning. Unless started, the first call makes it.

        Raises:
            NotValidError: If the machine disturbed every attempt.
            RunError: If the run failed.
        """
        if (experiment, tuning) not in self._runs:
            if started := self._started.get((experiment, tuning)):
                started.result()
            sized = experiment.sized_for(self.engine)
            self._runs[experiment, tuning] = self._until_valid(sized, tuning)
        result = self._runs[experiment, tuning]
        if not result.valid:
            fault = result.summary["faults"][0]
            raise NotValidError(
                f"Not valid in {_MAX_ATTEMPTS} attempts; in {result.folder.name}, {fault}"
            )
        return result

    def _run_folder(self, experiment: Experiment, tuning: Tuning) -> Path:
        return self._folder / f"{experiment.name}-{tuning}-seed-{self.seed}"

    def _until_valid(self, experiment: Experiment, tuning: Tuning) -> Run:
        """The first valid attempt, or else the last. Each keeps its own folder."""
        first = self._run_folder(experiment, tuning)
        result = self._attempt(experiment, tuning, first, self._slowdown or "auto")
        for attempt in range(2, _MAX_ATTEMPTS + 1):
            if not result.valid:
                self._log.warnings([f"not valid, so it runs again: {result.summary['faults'][0]}"])
                time.sleep(_PAUSE_S)
                folder = first.with_name(f"{first.name}-attempt-{attempt}")
                slower = (
                    next_slowdown(result.summary["slowdown"]) if self.engine == "mininet" else 1
                )
                result = self._attempt(experiment, tuning, folder, self._slowdown or slower)
        return result

    def _attempt(
        self, experiment: Experiment, tuning: Tuning, folder: Path, slowdown: Slowdown
    ) -> Run:
        if folder.exists():
            return load_run(folder)
        scenario = self._announced_scenario(experiment, tuning, folder)
        say_once = cache(lambda: self._log.line("  waiting for another Mininet run to end"))
        with mininet_lock(say_once) if self.engine == "mininet" else nullcontext():
            result = run(scenario, engine=self.engine, slowdown=slowdown, out=folder, plot=False)
        if (factor := result.summary["slowdown"]) > 1:
            self._log.line(f"  it was slowed down {factor:g} times")
        return result

    def _announced_scenario(self, experiment: Experiment, tuning: Tuning, folder: Path) -> Scenario:
        """The scenario of a run that is about to start, with its protocol and seed."""
        is_paper = tuning == "paper"
        phase_s = experiment.phase_s if is_paper else experiment.auto_phase_s
        network = experiment.scenario(phase_s, **({"seed": self.seed} if experiment.seeded else {}))
        protocol = {"name": self._protocol, "tuning": tuning, **experiment.options}
        protocol |= experiment.constants if is_paper else {}
        name = f"{folder.parent.name}/{folder.name}"
        self._log.line(f"{name}: {network.duration_s:g} s on {self.engine}")
        return select(network, None, {"protocol": protocol, "seed": self.seed}).scenario
