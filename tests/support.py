"""Runs in virtual time with every reading kept, for tests that look inside a protocol."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from emulation.engines.sim.simulation import Simulation
from emulation.planning.deployment import Deployment
from hostapps.protocols import find_protocol
from hostapps.units import mbps
from topologies.io.reader import load


@dataclass
class Phase:
    """Rates by (session, host), as means over the phase's second half."""

    start_s: float
    end_s: float
    snapshot: object
    objective: object
    measured: dict
    requested: dict

    @property
    def optimal(self):
        from emulation.optimum import solve_snapshot

        return solve_snapshot(self.snapshot, self.objective).rates_mbps

    @property
    def worst_error(self):
        errors = [abs(self.measured[key] / rate - 1) for key, rate in self.optimal.items()]
        return max(errors, default=0.0)


class Simulated:
    """`series[metric, session, host, link]` and `links[channel]` are lists of (time, value)."""

    def __init__(self, deployment):
        self.deployment = deployment
        self.series = defaultdict(list)
        self.links = defaultdict(list)
        simulation = Simulation(deployment)
        self.nodes = {name: backend.node for name, backend in simulation.backends.items()}
        self.outcome = simulation.run(self)
        self.phases = [self._phase(*span) for span in deployment.timeline.phases()]

    def stage(self, description):
        pass

    def node_sample(self, time_s, node, readings):
        names, sessions = self.deployment.names, self.deployment.scenario.sessions
        for metric, session, host, link, value in readings:
            session_name = sessions[session - 1].name if session else None
            ends = link and (names[link[0]], names[link[1]])
            self.series[metric, session_name, names.get(host), ends].append((time_s, value))

    def transits(self, node, transits):
        pass

    def link_samples(self, time_s, samples):
        for channel, counters, _ in samples:
            self.links[channel].append((time_s, counters))

    def _phase(self, start_s, end_s):
        deployment = self.deployment
        parents = {
            (session, host): deployment.names[int(_held(points, end_s))]
            for (metric, session, host, _), points in self.series.items()
            if metric == "parent" and points[0][0] <= end_s
        }
        snapshot = deployment.timeline.snapshot(start_s, parents)
        middle_s = (start_s + end_s) / 2
        measured, requested = {}, {}
        for flow in snapshot.flows:
            key = session, host = flow.session.name, flow.receiver.host
            totals = zip(*self.series["received_bytes", session, host, None], strict=True)
            first, last = np.interp([middle_s, end_s], *totals)
            measured[key] = mbps(float(last - first), end_s - middle_s)
            asked = self.series.get(("requested_mbps", session, host, None))
            asked = asked or self.series.get(("requested_mbps", session, None, None), [])
            requested[key] = float(np.mean([_held(asked, t) for t in np.linspace(middle_s, end_s)]))
        objective = deployment.scenario.objective
        if objective.name is None:
            aim = deployment.protocol.objective(deployment.options)
            objective = type(objective)(**{**aim, **objective.options})
        return Phase(start_s, end_s, snapshot, objective, measured, requested)


def _held(points, time_s):
    return next((value for at_s, value in reversed(points) if at_s <= time_s), 0.0)


def simulate(scenario, settings=None, protocol=None):
    """Run a scenario in `sim`, under the protocol that it names or the `Protocol` given."""
    scenario = load(scenario, settings)
    protocol = protocol or find_protocol(scenario.protocol.name)
    options = protocol.options(**scenario.protocol.options)
    return Simulated(Deployment(scenario, protocol, options))
