"""One run in virtual time: set-up, events and samples."""

import traceback
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby

from emulation.engines.interface import SET_UP_LIMIT_S, Outcome, Sink, sample_times_s
from emulation.engines.sim import fluid
from emulation.engines.sim.clock import Clock
from emulation.engines.sim.network import Network, SimBackend
from emulation.errors import RunError
from emulation.planning.deployment import Deployment
from hostapps.node import Node
from topologies.entries.events import Event
from topologies.errors import InputError
from topologies.model.changes import LinkChange

_SET_UP_STEP_S = 0.05
"""How often to check whether all nodes are ready. The set-up's length is a multiple of this."""
_TIME_TOLERANCE_S = 1e-9
"""A remainder of time below this is rounding error, and gets no fluid step of its own."""
_FLUID_NOTE = (
    "streams were carried as fluid, and probes and pings answered from the link model; "
    "set fluid: false to simulate every packet"
)


def run(deployment: Deployment, sink: Sink) -> Outcome:
    """Run a deployment in virtual time, and pass its samples to the sink."""
    return Simulation(deployment).run(sink)


def uses_fluid(deployment: Deployment) -> bool:
    """Whether streams are only rates: as the scenario says, or if packets would take too long."""
    wanted, protocol = deployment.scenario.fluid, deployment.protocol
    if wanted and not protocol.supports_fluid:
        raise InputError(f"{protocol.name} works on packets, not on fluid", place="fluid")
    return protocol.supports_fluid and (fluid.is_needed(deployment) if wanted is None else wanted)


class Simulation:
    """One run. The clock starts with the set-up, so the run's time 0 comes later on that clock.

    Attributes:
        zero_s: The run's time 0 on the clock, once the run has started.
        time_s: How far the run has come from there. A sample has been taken at that time.
    """

    def __init__(self, deployment: Deployment) -> None:
        if deployment.scenario.tcp_flows:
            raise InputError("real TCP flows need the mininet engine", place="tcp_flows")
        self.deployment = deployment
        self.clock = Clock()
        self.zero_s = self.time_s = 0.0
        self.network = Network(deployment, self.clock, uses_fluid(deployment))
        self.fluid = fluid.FluidModel(self.network) if self.network.is_fluid else None
        self._sample_times_s = sample_times_s(deployment)
        self._link_changes: dict[float, list[LinkChange]] = {}
        """Those still to come, by their time."""
        with self._naming_failed_node():
            self.backends = {
                name: SimBackend(name, plan, self.network, self._make_fluid_io)
                for name, plan in deployment.plans.items()
            }
        for address, name in deployment.names.items():
            if name in self.backends:
                self.network.backends[address] = self.backends[name]

    def run(self, sink: Sink) -> Outcome:
        self.start(sink)
        self.advance(self._sample_times_s[-1], sink)
        return self.outcome()

    def start(self, sink: Sink) -> None:
        """Go through the set-up, schedule the scenario's events, and take the sample at time 0."""
        sink.stage("setting up")
        timeline = self.deployment.timeline
        with self._naming_failed_node():
            self._set_up()
            self.zero_s = self.clock.now
            for channel in timeline.traces:
                self.network.queue(*channel).start_trace(self.zero_s)
            self.schedule(timeline.link_changes, timeline.scenario.events)
            for backend in self.backends.values():
                backend.node.start(self.zero_s)
            self._sample(sink)

    def schedule(self, link_changes: Iterable[LinkChange], events: Iterable[Event]) -> None:
        """Schedule changes to links, in place of any at the same times, and the events' crashes."""
        for at_s, group in groupby(link_changes, lambda change: change.at_s):
            if at_s not in self._link_changes:
                self.clock.schedule(self.zero_s + at_s, self._change_links, at_s)
            self._link_changes[at_s] = list(group)
        for event in events:
            if event.crash in self.backends:
                self.clock.schedule(self.zero_s + event.at_s, _crash, self.backends[event.crash])

    def advance(self, until_s: float, sink: Sink) -> None:
        """Run on to a later time. Take the samples that are due before it, and one at that time."""
        times_s = self._sample_times_s
        due_s = times_s[bisect_right(times_s, self.time_s) : bisect_left(times_s, until_s)]
        with self._naming_failed_node():
            for time_s in (*due_s, until_s) if until_s > self.time_s else ():
                self._run_until(time_s)
                self._sample(sink)

    def outcome(self) -> Outcome:
        nodes = [backend.node for backend in self.backends.values()]
        counts = _total(node.counts for node in nodes)
        outcome = Outcome(counts, _total(node.set_up_counts for node in nodes), self.zero_s)
        outcome.facts["data"] = "fluid" if self.fluid else "packets"
        if self.fluid:
            outcome.warnings.append(_FLUID_NOTE)
        return outcome

    @contextmanager
    def _naming_failed_node(self) -> Iterator[None]:
        """Turn an agent's exception into a `RunError` that names its node.

        The node is found in the traceback, which saves a `try` around every packet and timer.
        """
        try:
            yield
        except (Exception, SystemExit) as error:
            for frame, _ in traceback.walk_tb(error.__traceback__):
                if isinstance(owner := frame.f_locals.get("self"), SimBackend | Node):
                    name = self.deployment.names[owner.plan.address]
                    details = "".join(traceback.format_exception(error)).rstrip()
                    raise RunError(f"node {name!r} failed:\n{details}") from error
            raise

    def _change_links(self, at_s: float, now: float) -> None:
        for change in self._link_changes.pop(at_s):
            self.network.apply(change)

    def _make_fluid_io(self, backend: SimBackend) -> fluid.FluidHostIO | None:
        return fluid.FluidHostIO(self.fluid, backend) if self.fluid else None

    def _run_until(self, time_s: float) -> None:
        zero_s, self.time_s = self.zero_s, time_s
        if self.fluid is None:
            self.clock.run_until(zero_s + time_s)
            return
        while (left_s := zero_s + time_s - self.clock.now) > _TIME_TOLERANCE_S:
            span_s = min(left_s, fluid.STEP_S)
            self.fluid.advance(round(self.clock.now - zero_s, 6), span_s)
            self.clock.run_until(self.clock.now + span_s)

    def _set_up(self) -> None:
        for backend in self.backends.values():
            backend.node.set_up(self.clock.now)
        while waiting := [name for name, s in self.backends.items() if not s.is_ready]:
            if self.clock.now > SET_UP_LIMIT_S:
                raise RunError(f"{waiting[0]!r} did not finish its set-up in {SET_UP_LIMIT_S:g} s")
            self.clock.run_until(self.clock.now + _SET_UP_STEP_S)

    def _sample(self, sink: Sink) -> None:
        time_s = self.time_s
        for name, backend in self.backends.items():
            if backend.is_alive:
                sink.node_sample(time_s, name, backend.node.readings())
                sink.transits(name, backend.node.transits())
        if self.fluid:
            sink.link_samples(time_s, self.fluid.link_samples())
        else:
            queues, now = self.network.queues.values(), self.clock.now
            sink.link_samples(time_s, [q.sample(now) for q in queues])


def _crash(backend: SimBackend, now: float) -> None:
    backend.is_alive = False


def _total(counts: Iterable[Counter[str]]) -> dict[str, int]:
    return dict(sum(counts, Counter()))
