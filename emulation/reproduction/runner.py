"""Runs experiments, each once, and repeats those that the machine disturbed."""

import time
from contextlib import nullcontext
from functools import cache
from pathlib import Path

from emulation.api.results import Run
from emulation.api.run import run
from emulation.engines.mininet.lock import mininet_lock
from emulation.reproduction.claims import Experiment, Tuning
from emulation.screen import Display

_MAX_ATTEMPTS = 3
"""Enough to outlast a short spell of load. A machine that stays busy is reported instead."""
_PAUSE_S = 5.0
"""The wait before another attempt, so that what disturbed the run can pass."""


class NotValidError(Exception):
    """Every attempt at a run marked itself not valid."""


class ExperimentRunner:
    """Runs one paper's experiments into `folder`, and keeps the results for all who ask."""

    def __init__(
        self, protocol: str, engine: str, folder: Path, log: Display, seed: int = 1
    ) -> None:
        self._protocol = protocol
        self._engine = engine
        self._folder = folder
        self._log = log
        self._seed = seed
        self._runs: dict[tuple[Experiment, Tuning], Run] = {}

    def engine_for(self, experiment: Experiment) -> str:
        return "sim" if experiment.only_in_sim else self._engine

    def sized_for_engine(self, experiment: Experiment) -> Experiment:
        """The experiment's shorter form if the engine is Mininet and it has one, or else itself."""
        return (self._engine == "mininet" and experiment.on_mininet) or experiment

    def run(self, experiment: Experiment, tuning: Tuning) -> Run:
        """The run of an experiment under a tuning, which is made on the first call.

        Raises:
            NotValidError: If the machine disturbed every attempt.
        """
        if (experiment, tuning) not in self._runs:
            self._runs[experiment, tuning] = self._until_valid(
                self.sized_for_engine(experiment), tuning
            )
        result = self._runs[experiment, tuning]
        if not result.valid:
            fault = result.summary["faults"][0]
            raise NotValidError(
                f"Not valid in {_MAX_ATTEMPTS} attempts; in {result.folder.name}, {fault}"
            )
        return result

    def _until_valid(self, experiment: Experiment, tuning: Tuning) -> Run:
        """The first valid attempt, or else the last. Each keeps its own folder."""
        name = f"{experiment.name}-{tuning}"
        result = self._attempt(experiment, tuning, name)
        for attempt in range(2, _MAX_ATTEMPTS + 1):
            if not result.valid:
                self._log.warnings([f"not valid, so it runs again: {result.summary['faults'][0]}"])
                time.sleep(_PAUSE_S)
                result = self._attempt(experiment, tuning, f"{name}-attempt-{attempt}")
        return result

    def _attempt(self, experiment: Experiment, tuning: Tuning, name: str) -> Run:
        is_paper, engine = tuning == "paper", self.engine_for(experiment)
        scenario = experiment.scenario(experiment.phase_s if is_paper else experiment.auto_phase_s)
        protocol = {"name": self._protocol, "tuning": tuning, **experiment.options}
        settings = {"protocol": {**protocol, **(experiment.constants if is_paper else {})}}
        self._log.line(f"  {name}: {scenario.duration_s:g} s on {engine}")
        say_once = cache(lambda: self._log.line("  waiting for another Mininet run to end"))
        with mininet_lock(say_once) if engine == "mininet" else nullcontext():
            out = self._folder / name
            return run(
                scenario, engine=engine, seed=self._seed, settings=settings, out=out, plot=False
            )
