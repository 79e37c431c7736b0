"""The caller's side of a run: it checks, starts the namespaces, feeds the sink, and judges."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emulation.engines.interface import LinkSample, Outcome, Sink
from emulation.engines.mininet.extras import Capture, Command
from emulation.engines.mininet.machine import require_linux, require_program
from emulation.engines.mininet.namespaces.launch import Elsewhere, launch
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.process.shaper import combined
from emulation.engines.mininet.verdict import Health, Judge
from emulation.planning.deployment import Deployment
from hostapps.agent import HostAgent, LinkCounters, Options, Protocol
from hostapps.node import Reading
from hostapps.units import mbps
from topologies.model.scenario import Scenario
from topologies.routing.routes import Channel

NO_PROTOCOL = Protocol("none", "Sends nothing", ("overlay", "multirate", "single-rate"), HostAgent)
_CRASHED_AFTER_S = 1.0


def run(
    deployment: Deployment,
    sink: Sink,
    *,
    commands: Sequence[Command] = (),
    captures: Sequence[Capture] = (),
) -> Outcome:
    """Run with real packets. The sink is called in this thread, as samples come."""
    flows = deployment.scenario.tcp_flows
    extras: list[Command | Capture] = [*commands, *captures]
    for extra in extras:
        extra.check(deployment)
    _require_programs("ip", "tc", *(["iperf3"] if flows else []))
    captures = [dataclasses.replace(c, link=(*c.link,), path=Path(c.path)) for c in captures]
    also = [node for flow in flows for node in (flow.source, flow.destination)]
    also += [node for command in commands for node in command.nodes(deployment)]
    layout = Layout(deployment, also, [capture.link for capture in captures])
    listener = _Listener(layout, sink)
    job = Elsewhere("supervisor", "supervise", layout, tuple(commands), captures)
    outcome: Outcome = launch(job, listener.hear)
    listener.complete(outcome)
    return outcome


def shell(scenario: Scenario) -> None:
    """Open Mininet's command line on the scenario's whole network, with no protocol running."""
    _require_programs("ip", "tc", "bash")
    layout = Layout(Deployment(scenario, NO_PROTOCOL, Options()), scenario.nodes)
    launch(Elsewhere("console", "open_console", layout), interactive=True)


def _require_programs(*names: str) -> None:
    require_linux()
    for name in names:
        require_program(name)


class _Listener:
    """Turns the supervisor's messages into samples for the sink and evidence for the judge."""

    def __init__(self, layout: Layout, sink: Sink) -> None:
        self._layout = layout
        self._sink = sink
        self._zero_s = 0.0
        self._judge: Judge | None = None
        self._held: dict[Channel, tuple[float, tuple[int, ...]]] = {}
        self._early_line_reports: list[tuple[Any, ...]] = []
        self._tcp_samples: list[tuple[float, list[int]]] = []

    def hear(self, kind: str, *content: Any) -> None:
        judge = self._judge
        if kind == "stage":
            self._sink.stage(*content)
        elif kind == "zero":
            self._zero_s, set_up_s = content
            layout = self._layout
            self._judge = Judge(
                layout.deployment,
                set_up_s,
                layout.largest_frame_bytes,
                layout.workload.batching.grace_s,
            )
            for report in self._early_line_reports:
                self.hear("line", *report)
        elif judge is None:
            self._early_line_reports.append(content)
        elif kind == "line":
            judge.health(content[0] - self._zero_s, None, Health(*content[1]))
        elif kind == "nodes":
            process, now, node_samples, health = content
            judge.health(now - self._zero_s, process, Health(*health))
            for node, readings, held in node_samples:
                self._held.update((channel, (now, counters)) for channel, counters in held.items())
                self._sink.node_sample(now - self._zero_s, node, [Reading(*r) for r in readings])
        elif kind == "links":
            now, group = content
            samples = [LinkSample(channel, LinkCounters(*counters)) for channel, counters in group]
            judge.link_samples(now - self._zero_s, samples)
            self._sink.link_samples(now - self._zero_s, [self._with_gate(s, now) for s in samples])
        elif kind == "stolen":
            judge.stolen(content[0] - self._zero_s, content[1])
        elif kind == "tcp":
            self._tcp_samples.append((content[0] - self._zero_s, content[1]))

    def _with_gate(self, sample: LinkSample, now: float) -> LinkSample:
        if sample.channel not in self._held:
            return sample
        told_s, (sent, backlog, dropped) = self._held[sample.channel]
        held = (sent, backlog if now - told_s < _CRASHED_AFTER_S else 0, dropped)
        return LinkSample(sample.channel, combined(held, sample.counters))

    def complete(self, outcome: Outcome) -> None:
        assert self._judge
        outcome.faults += self._judge.faults()
        outcome.facts["allowance_used"] = self._judge.allowance_used()
        outcome.facts["mean_hop_lateness_s"] = round(self._judge.mean_lateness_s(), 6)
        outcome.warnings += self._judge.warnings()
        outcome.facts["processor_s"] = round(self._judge.processor_s(), 3)
        if self._tcp_samples:
            outcome.facts["tcp_flows"] = self._tcp_results()

    def _tcp_results(self) -> list[dict[str, object]]:
        """Each flow's rate over the second half of each phase in which it runs."""
        import numpy as np

        deployment = self._layout.deployment
        times_s = [time_s for time_s, _ in self._tcp_samples]
        results: list[dict[str, object]] = []
        for number, flow in enumerate(deployment.scenario.tcp_flows):
            totals = [received[number] for _, received in self._tcp_samples]
            phases = []
            for start_s, end_s in deployment.timeline.phases():
                if flow.start_s < end_s and (flow.stop_s is None or start_s < flow.stop_s):
                    middle_s = (start_s + end_s) / 2
                    before, after = np.interp([middle_s, end_s], times_s, totals)
                    rate_mbps = mbps(float(after - before), end_s - middle_s)
                    phases.append({"start_s": start_s, "end_s": end_s, "measured_mbps": rate_mbps})
            ends = {"source": flow.source, "destination": flow.destination}
            results.append({**ends, "congestion": flow.congestion_control, "phases": phases})
        return results
