"""A run whose samples are given by the test, so that every figure is known beforehand."""

from unittest.mock import patch

import emulation
from emulation.engines.interface import Outcome
from hostapps import HostAgent, Protocol
from hostapps.node import Reading
from hostapps.stamps import Transit
from topologies import Scenario

SILENT = Protocol("silent", "", ("overlay", "multirate", "single-rate"), HostAgent)


def star(receivers=("a", "b"), capacity=2, session=(), **keys):
    """Each receiver's optimum is `capacity`."""
    entries = [{"host": r} if isinstance(r, str) else r for r in receivers]
    links = [{"between": ["source", entry["host"]], "capacity": capacity} for entry in entries]
    stream = {"name": "s", "source": "source", "delivery": "multirate", "receivers": entries}
    return Scenario(links=links, sessions=[stream | dict(session)], **{"duration": "4s", **keys})


class Script:
    def __init__(self, deployment, sink):
        self.deployment = deployment
        self.sink = sink
        self.addresses = deployment.addresses
        self.outcome = Outcome()

    def received(self, host, megabits_by_time):
        for time_s, megabits in megabits_by_time.items():
            self.report(time_s, "received_bytes", megabits * 125_000, host=host, node=host)
            self.sink.transits(host, [Transit(time_s, 1, 0.001, 1, 0.0)])

    def report(self, time_s, metric, value, *, host=None, link=None, node="source"):
        ends = link and tuple(self.addresses[end] for end in link)
        reading = Reading(metric, 0 if link else 1, self.addresses.get(host, 0), ends, value)
        self.sink.node_sample(time_s, node, [reading])


def scripted_engine(write):
    def engine(deployment, sink):
        script = Script(deployment, sink)
        write(script)
        return script.outcome

    return patch("emulation.engines.sim.run", engine)


def run_script(scenario, write, **arguments):
    with scripted_engine(write):
        return emulation.run(
            scenario, **{"engine": "sim", "protocol": SILENT, "plot": False, **arguments}
        )


def steady(script, rate_mbps=2):
    """Every receiver asks for one rate, and gets it."""
    scenario = script.deployment.scenario
    script.report(0, "requested_mbps", rate_mbps)
    for receiver in scenario.sessions[0].receivers:
        script.received(receiver.host, {0: 0, scenario.duration_s: scenario.duration_s * rate_mbps})
