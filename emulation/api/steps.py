"""The steps before and after the engine, which every run takes, whether it is live or not."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from emulation.api.results import Run
from emulation.engines import mininet as mininet_engine
from emulation.engines.interface import Outcome
from emulation.engines.mininet import Capture, Pace, Slowdown
from emulation.optimum import check_objective
from emulation.planning import limits
from emulation.planning.deployment import Deployment
from emulation.planning.selection import (
    ProtocolSource,
    ScenarioSource,
    Selection,
    Settings,
    errors_in,
    select,
    with_unit,
)
from emulation.results import folder as files
from emulation.results.phases import Phase, solve_phase
from emulation.results.progress import Progress
from emulation.results.samples import Samples
from emulation.results.summary import summarize
from emulation.results.tables import write_frame
from topologies import Scenario
from topologies.errors import InputError, suggestion_or_list

_ENGINES = ("mininet", "sim")

LinkName = str | tuple[str, str]
"""A link, as "a-b", "a,b" or ("a", "b")."""


class Plan(NamedTuple):
    """A run's arguments, once they have been read and checked."""

    source: ScenarioSource
    engine: str
    selection: Selection
    deployment: Deployment
    capture_files: dict[tuple[str, str], str]
    factor: float | None
    """The slowdown that the user gave, or None for "auto"."""
    real_time_user: str
    """The part of the run that keeps the kernel's clock, in words, if there is one."""


def plan_run(
    scenario: ScenarioSource,
    engine: str,
    protocol: ProtocolSource | None,
    settings: Settings | None,
    *,
    duration: str | float | None = None,
    seed: int | None = None,
    slowdown: Slowdown = "auto",
    pcap: Sequence[LinkName] = (),
    real_time_user: str = "",
) -> Plan:
    """Load the scenario and check the arguments, which are those of `run`."""
    factor = check_engine(engine, slowdown, needs_real_network=bool(pcap))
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
    captures = _capture_files(selection.scenario, pcap)
    return Plan(scenario, engine, selection, deployment, captures, factor, real_time_user)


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


def solve_phases(plan: Plan, display: Progress) -> list[Phase]:
    timeline, phases = plan.deployment.timeline, []
    for start_s, end_s in timeline.phases():
        display.stage(f"Solving the optimum at {start_s:g} s")
        with errors_in(plan.source, start_s):
            phases.append(solve_phase(timeline, plan.selection.objective, start_s, end_s))
    if plan.engine == "sim":
        with errors_in(plan.source):
            limits.check_simulated_packets(plan.deployment, map(_optimal_megabits, phases))
    return phases


def choose_pace(plan: Plan, phases: Sequence[Phase], display: Progress) -> Pace:
    """Settle a Mininet run's slowdown from the load of its optimal rates, and tell the user."""
    if plan.engine != "mininet":
        return Pace()
    rates = [(phase.snapshot, phase.optimum.rates_mbps) for phase in phases]
    load = mininet_engine.estimate_load(plan.deployment, rates)
    pace = mininet_engine.choose_pace(plan.factor, plan.deployment, load, plan.real_time_user)
    if pace.notice:
        display.notes([pace.notice])
    if pace.warning:
        display.warn(pace.warning)
    return pace


def captures_in(plan: Plan, folder: Path) -> list[Capture]:
    return [Capture(link, folder / file) for link, file in plan.capture_files.items()]


def write_results(
    plan: Plan,
    phases: Sequence[Phase],
    outcome: Outcome,
    pace: Pace,
    folder: Path,
    display: Progress,
    plot: bool,
) -> Run:
    """Add the summary, the rates and, with `plot`, the report to a folder that has the samples."""
    outcome.remedy = pace.remedy
    if pace.warning:
        outcome.warnings.insert(0, pace.warning)
    display.stage("Writing the results")
    samples, timeline = Samples(folder), plan.deployment.timeline
    summary = summarize(
        plan.selection, plan.engine, timeline, phases, samples, outcome, plan.capture_files
    )
    files.write_json(folder / files.SUMMARY_FILE, summary)
    result = Run(folder, samples)
    write_frame(result.rates, folder / files.RATES_FILE)
    if plot:
        from emulation.reporting.writing import draw_run  # Loads Matplotlib.

        draw_run(result, timeline)
    return result


def _optimal_megabits(phase: Phase) -> float:
    """What all receivers together would get during a phase, at their optimal rates."""
    return sum(phase.optimum.rates_mbps.values()) * (phase.end_s - phase.start_s)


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
