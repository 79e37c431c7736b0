"""A live run in virtual time, which passes only while its user waits."""

from emulation.engines.interface import Outcome, Sink
from emulation.engines.live import Change
from emulation.engines.sim.simulation import Simulation
from emulation.errors import RunError
from emulation.planning.deployment import Deployment
from topologies.entries.events import Event


class LiveSimulation:
    """The `LiveEngine` of `sim`. Making it runs the set-up."""

    def __init__(self, deployment: Deployment, sink: Sink) -> None:
        self._sink = sink
        self._is_broken = False
        self._simulation = simulation = Simulation(deployment)
        simulation.network.changing_hops.update(
            hop for link in deployment.scenario.links for hop in (link.between, link.between[::-1])
        )
        simulation.start(sink)

    @property
    def time_s(self) -> float:
        return self._simulation.time_s

    def next_instant_s(self, pending_s: float) -> float:
        return max(self.time_s, pending_s)

    def run_until(self, time_s: float) -> None:
        # An exception leaves an agent's work half done, even if the user has caught it.
        if self._is_broken:
            raise RunError("the run cannot go on after an error or an interrupt")
        self._is_broken = True
        self._simulation.advance(time_s, self._sink)
        self._is_broken = False

    def change(self, deployment: Deployment, event: Event) -> None:
        simulation, change = self._simulation, Change.of(deployment, event)
        self.run_until(event.at_s)  # For the sample that closes the phase before.
        simulation.network.deployment = deployment
        simulation.schedule(change.link_changes, [event])
        for backend in simulation.backends.values():
            change.schedule_on(backend.node, simulation.zero_s)

    def finish(self, deployment: Deployment) -> Outcome:
        self.run_until(deployment.scenario.duration_s)
        return self._simulation.outcome()
