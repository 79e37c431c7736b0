"""One run, from what the user named to a finished run folder."""

from collections.abc import Sequence
from pathlib import Path

from emulation.api.results import Run
from emulation.engines import mininet as mininet_engine
from emulation.engines import sim
from emulation.engines.mininet import Capture, Command, Pace, Slowdown
from emulation.optimum import check_objective
from emulation.planning import limits
from emulation.planning.deployment import Deployment
from emulation.planning.selection import (
    ProtocolSource,
    ScenarioSource,
    Settings,
    errors_in,
    select,
    with_unit,
)
from emulation.results import folder as files
from emulation.results.collector import Collector
from emulation.results.phases import Phase, solve_phase
from emulation.results.progress import Progress
from emulation.results.samples import Samples
from emulation.results.summary import summarize
from emulation.results.tables import write_frame
from topologies import Scenario, to_yaml
from topologies.errors import InputError, suggestion_or_list

_ENGINES = ("mininet", "sim")

LinkName = str | tuple[str, str]
"""A link, as "a-b", "a,b" or ("a", "b")."""


def run(
    scenario: ScenarioSource,
    *,
    engine: str = "mininet",
    protocol: ProtocolSource | None = None,
    duration: str | float | None = None,
    seed: int | None = None,
    slowdown: Slowdown = "auto",
    settings: Settings | None = None,
    out: str | Path | None = None,
    pcap: Sequence[LinkName] = (),
    commands: Sequence[Command] = (),
    plot: bool = True,
    progress: bool = False,
) -> Run:
    """Run a protocol on a scenario, and save each receiver's measured rate beside its optimum.

    Args:
        scenario: A path, a bundled name such as "five-flows", or a `Scenario`.
        engine: "mininet" for real packets, which needs Linux, or "sim" for virtual time.
        protocol: A protocol's name, the path of a `.py` file, or a `Protocol`. By default the
            scenario's, or else a bundled one that serves its sessions.
        duration: Text such as "20s", or seconds. By default the scenario's.
        seed: The seed of all random choices. By default the scenario's.
        slowdown: On Mininet, the factor by which to slow time down, so that the machine keeps up.
            Results are in the scenario's own time. "auto" is 1 if the run fits, and otherwise the
            factor that it needs, unless that adds over ten minutes.
        settings: Changes to the scenario by dotted key, as `--set` makes them, such as
            `{"protocol.tuning": "paper"}`.
        out: A new or empty folder for the results. By default a new one under `runs/`.
        pcap: Links whose packets to save in the folder, each as "a-b" or ("a", "b"). Mininet only.
        commands: `Command`s to run on nodes beside the protocol. Mininet only.
        plot: Whether to write `report.html` and `rates.png` too.
        progress: Whether to show a bar and the live rates, if standard error is a terminal.

    Returns:
        The `Run`. A run that the machine disturbed raises no error, so look at its `valid`.

    Raises:
        InputError: The scenario or an argument is wrong, or `out` cannot be used.
        OptimumError: The optimum of some phase failed verification.
        RunError: The run could not start or go on. A note on the error says where any samples are.
        OSError: The results could not be written, as when the disk is full.
    """
    factor = check_engine(engine, slowdown, needs_real_network=bool(pcap or commands))
    real_time_user = "commands" if commands else ""
    settings = dict(settings or {})
    if duration is not None:
        settings["duration"] = with_unit(duration)
    if seed is not None:
        settings["seed"] = seed
    with errors_in(scenario):
        selection = select(scenario, protocol, settings)
        check_objective(selection.objective, selection.scenario)
        deployment = Deployment(selection.scenario, selection.protocol, selection.options)
        limits.check_size(deployment.timeline)
        if engine == "mininet":
            limits.check_mininet_size(deployment)
    mininet_engine.check_slowdown(factor, deployment, real_time_user)
    chosen, timeline = selection.scenario, deployment.timeline
    captures = _capture_files(chosen, pcap)

    with Progress(chosen.duration_s, visible=progress) as display:
        phases = []
        for start_s, end_s in timeline.phases():
            display.stage(f"Solving the optimum at {start_s:g} s")
            with errors_in(scenario, start_s):
                phases.append(solve_phase(timeline, selection.objective, start_s, end_s))
        if engine == "sim":
            with errors_in(scenario):
                limits.check_simulated_packets(deployment, map(_optimal_megabits, phases))
        with files.run_folder(out, chosen.name, to_yaml(chosen)) as folder:
            display.notes(chosen.notes)
            display.watch(deployment, phases)
            pace = Pace()
            if engine == "mininet":
                pace = _choose_pace(factor, deployment, phases, real_time_user, display)
            with Collector(deployment, folder, display) as collector, errors_in(scenario):
                if engine == "sim":
                    outcome = sim.run(deployment, collector)
                else:
                    saved = [Capture(link, folder / file) for link, file in captures.items()]
                    outcome = mininet_engine.run(
                        deployment,
                        collector,
                        commands=commands,
                        captures=saved,
                        slowdown=pace.slowdown,
                    )
            outcome.remedy = pace.remedy
            if pace.warning:
                outcome.warnings.insert(0, pace.warning)
            display.stage("Writing the results")
            samples = Samples(folder)
            summary = summarize(selection, engine, timeline, phases, samples, outcome, captures)
            files.write_json(folder / files.SUMMARY_FILE, summary)
            result = Run(folder, samples)
            write_frame(result.rates, folder / files.RATES_FILE)
            if plot:
                from emulation.reporting.writing import draw_run  # Loads Matplotlib.

                draw_run(result, timeline)
    return result


def check_engine(
    engine: str, slowdown: Slowdown = "auto", *, needs_real_network: bool = False
) -> float | None:
    """Check the choice of an engine, and return the factor of `slowdown`, or None for "auto".

    Raises:
        InputError: The engine or the factor is wrong, or it is `sim` where Mininet is needed.
    """
    if engine not in _ENGINES:
        cause = f"unknown engine {engine!r}{suggestion_or_list(engine, _ENGINES)}"
        raise InputError(cause, place="--engine")
    if needs_real_network and engine != "mininet":
        raise InputError("captures and commands need the mininet engine", place="--engine")
    factor = mininet_engine.read_slowdown(slowdown)
    if engine != "mininet" and factor not in (None, 1):
        cause = "`sim` runs in virtual time, so there is nothing to slow down; leave the factor out"
        raise InputError(cause, place="--slowdown")
    return factor


def _optimal_megabits(phase: Phase) -> float:
    """What all receivers together would get during a phase, at their optimal rates."""
    return sum(phase.optimum.rates_mbps.values()) * (phase.end_s - phase.start_s)


def _choose_pace(
    factor: float | None,
    deployment: Deployment,
    phases: Sequence[Phase],
    real_time_user: str,
    display: Progress,
) -> Pace:
    """Settle a Mininet run's slowdown from the load of its optimal rates, and tell the user."""
    rates = [(phase.snapshot, phase.optimum.rates_mbps) for phase in phases]
    load = mininet_engine.estimate_load(deployment, rates)
    pace = mininet_engine.choose_pace(factor, deployment, load, real_time_user)
    if pace.notice:
        display.notes([pace.notice])
    if pace.warning:
        display.warn(pace.warning)
    return pace


def _capture_files(scenario: Scenario, wanted: Sequence[LinkName]) -> dict[tuple[str, str], str]:
    """A file name for each link that was asked for, as `a-b`, `a,b` or a pair."""
    files_by_link: dict[tuple[str, str], str] = {}
    for name in [wanted] if isinstance(wanted, str) else wanted:
        found = [
            link.between
            for link in scenario.links
            for a, b in (link.between, link.between[::-1])
            if name in (f"{a}-{b}", f"{a},{b}", (a, b), [a, b])
        ]
        if not found:
            known = ["-".join(link.between) for link in scenario.links]
            cause = f"there is no link {name!r}{suggestion_or_list(str(name), known)}"
            raise InputError(cause, place="--pcap")
        if len(set(found)) > 1:
            cause = f"{name!r} could be several links; put a comma between its two nodes"
            raise InputError(cause, place="--pcap")
        if found[0] not in files_by_link:
            # Two links can have one stem, as it drops letter case and most punctuation.
            stem = files.slug("-".join(found[0])).lower()
            is_taken = f"{stem}.pcap" in files_by_link.values()
            files_by_link[found[0]] = f"{stem}{f'.{len(files_by_link)}' if is_taken else ''}.pcap"
    return files_by_link
