"""A live run from its start to its run folder, for both `live` and `run(shell=True)`.

A change by hand is an `Event`, checked with the rest of the scenario as if a file had held it. The
scenario grows by each one, and gets its duration when the run ends. From there on the run is solved
and summarized like any other, so its saved scenario repeats it.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from emulation.api import steps
from emulation.api.results import Run
from emulation.engines import sim
from emulation.engines.live import LiveEngine
from emulation.engines.mininet import Command
from emulation.engines.mininet.live import live_mininet
from emulation.errors import RunError
from emulation.optimum import check_minimums, solve_snapshot
from emulation.planning import limits
from emulation.planning.deployment import Deployment
from emulation.planning.selection import errors_in, with_unit
from emulation.results import folder as files
from emulation.results.live_rates import LiveRates
from emulation.results.live_view import LiveView, Price
from emulation.results.phases import Phase, solve_phase
from emulation.results.progress import Progress
from emulation.results.samples import WINDOW_S
from hostapps.units import format_rate, format_time, parse_time_s
from topologies import Event, InputError, Scenario, to_yaml
from topologies.files.paths import atomic_write
from topologies.files.text import fold

_LIMIT_S = 3600.0
"""A live run ends by itself after this long, so that a forgotten one does not fill the disk."""
_MIN_LAST_PHASE_S = 1.0
"""A run goes on this long after its last change, or that phase would have no rates to measure."""
_NEXT_INSTANT_S = 0.1
"""A change that cannot share an instant with another, as `up` after `down`, comes this much later:
at the next sample."""
_MININET_CAPACITIES_MBPS = (0.001, 100_000.0)
"""tc refuses rates far outside these, and a typing error should not spoil the run."""


class Steering:
    """A live run between its time 0 and its end.

    Attributes:
        deployment: With the changes so far. Its duration is the run's limit.
        result: The run, once it has ended.
    """

    def __init__(
        self, plan: steps.Plan, deployment: Deployment, engine: LiveEngine, view: LiveView
    ) -> None:
        self.plan = plan
        self.deployment = self._first_deployment = deployment
        self.engine = engine
        self.limit_s = deployment.scenario.duration_s
        self.result: Run | None = None
        self.has_ended = False
        self._view = view
        self._changed_s = 0.0
        """The time of the latest change, which on Mininet may be still to come."""

    def catch_up(self) -> float:
        """Let the latest change take place, take the samples so far, and return the time."""
        self._require_running()
        self.engine.run_until(max(self.engine.time_s, self._changed_s))
        return self.engine.time_s

    def next_instant_s(self) -> float:
        """When a change that is made now would take place."""
        return self.engine.next_instant_s(self._changed_s)

    def end_of_wait_s(self, time: str | float) -> float:
        """When a wait of that long ends. It counts from any change that is still to come."""
        self._require_running()
        try:
            span_s = parse_time_s(with_unit(time))
        except ValueError as error:
            raise InputError(str(error)) from None
        if span_s < 0:
            raise InputError(f"cannot wait for {time}, which is less than no time")
        end_s = round(max(self.engine.time_s, self._changed_s) + span_s, 6)
        if end_s > self.limit_s:
            raise InputError(f"that would pass this run's limit of {self.limit_s:g} s")
        return end_s

    def change(self, keys: Mapping[str, object]) -> Event:
        """Add an event, at the next instant. Raises `InputError` if the run cannot take it."""
        self._require_running()
        if "at" in map(fold, keys):
            raise InputError("a change takes place at once; wait for its time", place="at")
        at_s = self.next_instant_s()
        try:
            event, deployment = self._with_event(keys, at_s)
        except InputError as error:
            try:
                event, deployment = self._with_event(keys, round(at_s + _NEXT_INSTANT_S, 6))
            except InputError:
                raise InputError(error.cause, place=_key_of(error.place, keys)) from None
        self.engine.change(deployment, event)
        self.deployment, self._changed_s = deployment, event.at_s
        return event

    def rates(self) -> tuple[LiveRates, Phase]:
        """The last second's rates, and the phase of now, cut to that second, with its optimum."""
        now, timeline = self.catch_up(), self.deployment.timeline
        from_s = max(
            now - WINDOW_S, *(start_s for start_s, _ in timeline.phases() if start_s <= now)
        )
        phase = solve_phase(timeline, self.plan.selection.objective, from_s, from_s + WINDOW_S)
        return self._view.rates_against(phase), phase

    def prices(self) -> list[Price]:
        """The latest report of each price, unless the node that made it has crashed."""
        now = self.catch_up()
        crashed = {event.crash for event in self.deployment.scenario.events if event.at_s <= now}
        return [price for price in self._view.prices() if price.node not in crashed]

    def as_run(self, duration_s: float) -> Deployment:
        """The deployment that repeats this run, if it ends at `duration_s`."""
        given, ran = self.plan.deployment, self.deployment.scenario
        deployment = _changed(given, events=ran.events, duration_s=duration_s)
        if ran.fluid is not None and sim.uses_fluid(deployment) != ran.fluid:
            return _changed(deployment, fluid=ran.fluid)
        return deployment

    def end_s(self) -> float:
        """The earliest time at which the run can end."""
        end_s = max(self.next_instant_s(), self._changed_s + _MIN_LAST_PHASE_S)
        return round(min(end_s, self.limit_s), 6)

    def _require_running(self) -> None:
        if self.has_ended:
            raise RunError("this live run has ended; its `result` has what it measured")
        if self.engine.time_s >= self.limit_s:
            raise RunError(f"this live run has reached its limit of {self.limit_s:g} s")

    def _with_event(self, keys: Mapping[str, object], at_s: float) -> tuple[Event, Deployment]:
        """The event at a time and the deployment with it, if every later phase has an optimum."""
        event = Event(**{**keys, "at": format_time(at_s)})  # type: ignore[arg-type]
        deployment = _changed(self.deployment, events=(*self.deployment.scenario.events, event))
        self._check_event(event)
        timeline = deployment.timeline
        limits.check_size(timeline)
        solve_snapshot(timeline.snapshot(at_s), self.plan.selection.objective)
        _check_minimums_after(deployment, at_s)
        return event, deployment

    def _check_event(self, event: Event) -> None:
        """Refuse what a scenario allows, but this run cannot do, or would do to no effect."""
        plans = self._first_deployment.plans
        if event.at_s + _MIN_LAST_PHASE_S > self.limit_s:
            raise InputError(f"this run is about to reach its limit of {self.limit_s:g} s")
        tcp_ends = {
            n for f in self.deployment.scenario.tcp_flows for n in (f.source, f.destination)
        }
        if event.crash and event.crash not in {*plans, *tcp_ends}:
            cause = f"{event.crash!r} runs no agent, and its kernel would go on forwarding"
            raise InputError(f"{cause}; take one of its links down instead")
        if not (event.link and event.capacity_mbps):
            return
        lowest_mbps, highest_mbps = _MININET_CAPACITIES_MBPS
        if self.plan.engine == "mininet" and not lowest_mbps <= event.capacity_mbps <= highest_mbps:
            span = f"from {format_rate(lowest_mbps)} to {format_rate(highest_mbps)}"
            raise InputError(f"on Mininet a capacity is 0, or {span}")
        for node in event.link:
            host = plans[node].host if node in plans else None
            if host and host.sources and event.capacity_mbps > host.sources[0].line_rate_mbps:
                most = format_rate(host.sources[0].line_rate_mbps)
                cause = f"the source {node!r} can send at most {most} in this run"
                raise InputError(f"{cause}; give it a faster link in the scenario")


@contextmanager
def steered(
    plan: steps.Plan,
    out: str | Path | None,
    *,
    plot: bool,
    progress: bool = False,
    commands: Sequence[Command] = (),
    has_console: bool = False,
) -> Iterator[Steering]:
    """Start a live run, and give it at time 0. Leaving the block ends it, and sets its `result`.

    If the block raises, the run stops as any interrupted run does. Its folder then has the samples
    and the scenario with the changes so far.
    """
    scenario = plan.deployment.scenario
    with ExitStack() as whole_run, ExitStack() as running:
        with Progress(scenario.duration_s, visible=progress) as display, errors_in(plan.source):
            phases = steps.solve_phases(plan, display)
            deployment = _open_ended(plan)
            folder = whole_run.enter_context(
                files.run_folder(out, scenario.name, to_yaml(scenario))
            )
            display.notes(scenario.notes)
            pace = steps.choose_pace(plan, phases, display)
            view = LiveView(deployment, folder, display)
            running.enter_context(view)
            engine: LiveEngine
            if plan.engine == "sim":
                engine = sim.LiveSimulation(deployment, view)
            else:
                captures = steps.captures_in(plan, folder)
                starting = live_mininet(deployment, view, commands, captures, has_console)
                engine = running.enter_context(starting)
        steering = Steering(plan, deployment, engine, view)
        try:
            yield steering
            ran = steering.as_run(steering.end_s())
            outcome = engine.finish(ran)
        except BaseException:
            with suppress(OSError):  # A full disk must not hide what stopped the run.
                duration_s = max(scenario.duration_s, steering.end_s())
                _save(steering.as_run(duration_s).scenario, folder)
            raise
        finally:
            steering.has_ended = True
        running.close()
        _save(ran.scenario, folder)
        selection = dataclasses.replace(plan.selection, scenario=ran.scenario)
        plan = plan._replace(selection=selection, deployment=ran)
        with Progress(ran.scenario.duration_s, visible=progress) as display:
            phases = steps.solve_phases(plan, display)
            steering.result = steps.write_results(
                plan, phases, outcome, pace, folder, display, plot
            )


def _open_ended(plan: steps.Plan) -> Deployment:
    """The plan's deployment, with the longest duration that the run may reach."""
    given = plan.deployment
    receivers = sum(len(session.receivers) for session in given.scenario.sessions)
    limit_s = max(
        given.scenario.duration_s, min(_LIMIT_S, limits.MAX_RECEIVER_SECONDS // receivers)
    )
    # The choice between packets and fluid goes by the duration, so make it with the given one.
    fluid = sim.uses_fluid(given) if plan.engine == "sim" else None
    deployment = _changed(given, duration_s=limit_s, fluid=fluid)
    _check_minimums_after(deployment, given.timeline.phases()[-1][0])
    return deployment


def _check_minimums_after(deployment: Deployment, time_s: float) -> None:
    timeline = deployment.timeline
    for start_s, _ in timeline.phases():
        if start_s > time_s:
            with errors_in(deployment.scenario, start_s):
                check_minimums(timeline.snapshot(start_s))


def _changed(deployment: Deployment, **values: object) -> Deployment:
    """A deployment of the same protocol, on the scenario with some attributes replaced."""
    scenario = deployment.scenario.model_copy(update=values)
    return Deployment(scenario, deployment.protocol, deployment.options)


def _key_of(place: str, keys: Mapping[str, object]) -> str:
    """An error's place, with one such as `Scenario.events[3].link` cut to the user's own key."""
    if not place.startswith(("Scenario", "Event")):
        return place
    key = place.rpartition(".")[2]
    return key if key in keys else ""


def _save(scenario: Scenario, folder: Path) -> None:
    with atomic_write(folder / files.SCENARIO_FILE) as partial:
        partial.write_text(to_yaml(scenario), encoding="utf-8")
