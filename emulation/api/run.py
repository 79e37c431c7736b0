"""One run, from what the user named to a finished run folder."""

from collections.abc import Sequence
from pathlib import Path

from emulation.api import steps
from emulation.api.live_shell import run_with_shell
from emulation.api.results import Run
from emulation.engines import mininet as mininet_engine
from emulation.engines import sim
from emulation.engines.mininet import Command, Slowdown
from emulation.planning.selection import ProtocolSource, ScenarioSource, Settings, errors_in
from emulation.results import folder as files
from emulation.results.collector import Collector
from emulation.results.progress import Progress
from topologies import InputError, to_yaml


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
    pcap: Sequence[steps.LinkName] = (),
    commands: Sequence[Command] = (),
    shell: bool = False,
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
        shell: Whether to open Mininet's command line while the protocol runs. The run then ends
            when the user leaves that, and has the changes made there as events. Mininet only.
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
    steps.check_engine(engine, needs_real_network=bool(commands))
    if shell and engine != "mininet":
        cause = (
            "it needs the mininet engine; to change a run in `sim`, use `faircast.live` in Python"
        )
        raise InputError(cause, place="--shell")
    plan = steps.plan_run(
        scenario,
        engine,
        protocol,
        settings,
        duration=duration,
        seed=seed,
        slowdown=slowdown,
        pcap=pcap,
        real_time_user="a shell" if shell else "commands" if commands else "",
    )
    if shell:
        return run_with_shell(plan, out, commands, plot=plot, progress=progress)
    deployment, chosen = plan.deployment, plan.deployment.scenario
    with Progress(chosen.duration_s, visible=progress) as display:
        phases = steps.solve_phases(plan, display)
        with files.run_folder(out, chosen.name, to_yaml(chosen)) as folder:
            display.notes(chosen.notes)
            display.watch(deployment, phases)
            pace = steps.choose_pace(plan, phases, display)
            with Collector(deployment, folder, display) as collector, errors_in(scenario):
                if engine == "sim":
                    outcome = sim.run(deployment, collector)
                else:
                    outcome = mininet_engine.run(
                        deployment,
                        collector,
                        commands=commands,
                        captures=steps.captures_in(plan, folder),
                        slowdown=pace.slowdown,
                    )
            return steps.write_results(plan, phases, outcome, pace, folder, display, plot)
