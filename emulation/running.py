"""One run, from what the user named to a finished run folder."""

import importlib
from pathlib import Path

from emulation.deployment import Deployment
from emulation.engine import Engine
from emulation.optimum import check_objective
from emulation.results import folder as files
from emulation.results.collector import Collector
from emulation.results.phases import solve_phase
from emulation.results.progress import Progress
from emulation.results.run import Run
from emulation.results.summary import summarize
from emulation.results.tables import write_frame
from emulation.selection import ProtocolSource, ScenarioSource, Settings, errors_in, select
from topologies import to_yaml
from topologies.errors import InputError, suggestion

_ENGINES = {"mininet": "emulation.mininet_engine", "sim": "emulation.sim"}


def run(
    scenario: ScenarioSource,
    *,
    engine: str = "mininet",
    protocol: ProtocolSource | None = None,
    duration: str | float | None = None,
    seed: int | None = None,
    settings: Settings | None = None,
    out: str | Path | None = None,
    plot: bool = True,
    progress: bool = False,
) -> Run:
    """Run a scenario, and save its results in `out` or in a new folder under `runs/`."""
    if engine not in _ENGINES:
        hint = suggestion(engine, _ENGINES) or f"; use {' or '.join(_ENGINES)}"
        raise InputError(f"unknown engine {engine!r}{hint}", place="--engine")
    settings = dict(settings or {})
    if duration is not None:
        settings["duration"] = duration if isinstance(duration, str) else f"{duration}s"
    if seed is not None:
        settings["seed"] = seed
    with errors_in(scenario):
        selection = select(scenario, protocol, settings)
        check_objective(selection.objective, selection.scenario)
    deployment = Deployment(selection.scenario, selection.protocol, selection.options)
    timeline = deployment.timeline
    with Progress(selection.scenario.duration_s, visible=progress) as bar:
        phases = []
        for start_s, end_s in timeline.phases():
            bar.stage(f"solving the optimum at {start_s:g} s")
            with errors_in(scenario, f"from {start_s:g} s on, " if start_s else ""):
                phases.append(solve_phase(timeline, selection.objective, start_s, end_s))
        run_engine: Engine = importlib.import_module(_ENGINES[engine]).run
        existed = out is not None and Path(out).exists()
        text = to_yaml(selection.scenario)
        folder = files.claim_folder(out, selection.scenario.name, text)
        collector = Collector(deployment, folder, bar)
        try:
            with collector:
                outcome = run_engine(deployment, collector)
        except BaseException:
            if not collector.has_samples:
                files.release_folder(folder, keep_folder=existed)
            raise
        result = Run(folder)
        summary = summarize(selection, engine, timeline, phases, result._samples, outcome)
        files.write_json(folder / files.SUMMARY_FILE, summary)
        write_frame(result.rates, folder / files.RATES_FILE)
        if plot:
            result.plot().savefig(folder / files.PLOT_FILE)
    return result
