"""One run in virtual time: set-up, events and samples."""

from collections import Counter

from emulation.deployment import Deployment
from emulation.engine import SET_UP_LIMIT_S, LinkSample, Outcome, RunError, Sink, sample_times_s
from emulation.sim.clock import Clock
from emulation.sim.network import Network, Station
from topologies.scenario import Event

_SET_UP_STEP_S = 0.05


def run(deployment: Deployment, sink: Sink) -> Outcome:
    return Simulation(deployment).run(sink)


class Simulation:
    def __init__(self, deployment: Deployment) -> None:
        self.deployment = deployment
        self.clock = Clock()
        self.network = Network(deployment, self.clock)
        self.stations = {
            name: Station(name, plan, self.network) for name, plan in deployment.plans.items()
        }
        self.network.stations.update((s.plan.address, s) for s in self.stations.values())

    def run(self, sink: Sink) -> Outcome:
        sink.stage("setting up")
        self._set_up()
        start_s = self.clock.now
        set_up_counts = self._counts()
        for event in self.deployment.scenario.events:
            self.clock.schedule(start_s + event.at_s, self._apply, event)
        for station in self.stations.values():
            station.node.start(start_s)
        for time_s in sample_times_s(self.deployment):
            self.clock.run_until(start_s + time_s)
            self._sample(time_s, sink)
        counts = self._counts() - set_up_counts
        return Outcome(dict(counts), dict(set_up_counts), start_s, facts={"data": "packets"})

    def _set_up(self) -> None:
        for station in self.stations.values():
            station.node.set_up(self.clock.now)
        while waiting := [name for name, s in self.stations.items() if not s.is_ready]:
            if self.clock.now > SET_UP_LIMIT_S:
                raise RunError(f"{waiting[0]!r} did not finish its set-up in {SET_UP_LIMIT_S:g} s")
            self.clock.run_until(self.clock.now + _SET_UP_STEP_S)

    def _apply(self, event: Event, now: float) -> None:
        if event.link and event.capacity_mbps is not None:
            for a, b in (event.link, event.link[::-1]):
                self.network.queue(a, b).set_capacity(event.capacity_mbps)
        if event.crash in self.stations:
            self.stations[event.crash].is_alive = False

    def _sample(self, time_s: float, sink: Sink) -> None:
        for name, station in self.stations.items():
            if station.is_alive:
                sink.node_sample(time_s, name, station.node.readings())
        now = self.clock.now
        queues = self.network.queues.items()
        sink.link_samples(time_s, [LinkSample(name, q.counters(now)) for name, q in queues])

    def _counts(self) -> Counter[str]:
        total: Counter[str] = Counter()
        for station in self.stations.values():
            total.update(station.node.counts)
        return total
