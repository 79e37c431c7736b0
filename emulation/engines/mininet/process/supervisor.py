"""PID 1 of a run: builds the network, starts the processes, applies events, and takes samples.

It sends these messages to the caller. Their times are those of the run's `Clock`, which all
processes share, and which is slowed down if the run is.

    stage        a description of what is being done before time 0
    zero         that clock's reading at the run's time 0, and the length of the set-up
    nodes        a process's title, the time, its nodes' samples, and its `ProcessStats`
    links        the time, and the counters of the queues that were read then
    delay_line   the time, the `ProcessStats` of one of the delay line's processes, and its number
    steal        the time, and the machine's steal time
    tcp          the time, and the bytes that each TCP flow has delivered

`worker_group` starts and ends the processes, and `node_process` shows their messages.
"""

import contextlib
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby
from multiprocessing.connection import Connection
from typing import Any

from emulation.engines.interface import Outcome, sample_times_s
from emulation.engines.mininet.extras import Capture, Command
from emulation.engines.mininet.network.builder import Network
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.process.delay_line import run_delay_line
from emulation.engines.mininet.process.fake_users import fake_user_changes
from emulation.engines.mininet.process.keep_awake import steal_s
from emulation.engines.mininet.process.programs import Program, TcpTransfer, stop_programs
from emulation.engines.mininet.process.worker_group import WorkerGroup
from emulation.engines.mininet.process.workers import Worker, open_descriptors
from emulation.engines.mininet.verdict import MAX_EVENT_LATENESS_S
from hostapps.sockets.clock import Clock
from topologies.model.changes import LinkChange

_READING_SPREAD_S = 0.001
"""Queues that are read within this time share one time stamp."""
_START_LEAD_S = 0.02
_START_LEAD_PER_PROCESS_S = 0.0005
"""Time 0 is set ahead by these two together, so that every process hears of it before it comes."""
_MAX_KERNEL_LOSS_FRACTION = 0.001
"""In a valid run the kernel loses at most this fraction of packets outside the links' queues."""


def supervise(
    layout: Layout, commands: Sequence[Command], captures: Sequence[Capture], caller: Connection
) -> Outcome:
    """Make one run: the job that `engine.run` launches."""
    return Supervisor(layout, commands, caller).run(captures)


class Supervisor:
    """The state of one run. Making it builds the network, and `run` does the rest."""

    _run_delay_line: Callable[..., None] = staticmethod(run_delay_line)

    def __init__(self, layout: Layout, commands: Sequence[Command], caller: Connection) -> None:
        self._layout = layout
        self._deployment = layout.deployment
        self._scenario = layout.deployment.scenario
        self._clock = Clock(layout.slowdown)
        self._commands = list(commands)
        self._caller = caller
        inherited = open_descriptors() - {caller.fileno()}
        self._crashes_s: dict[str, float] = {}
        for event in sorted(self._scenario.events, key=lambda event: event.at_s):
            if event.crash and event.at_s < self._scenario.duration_s:
                self._crashes_s.setdefault(event.crash, round(event.at_s, 6))
        self._zero_s = math.inf
        self._schedule: deque[tuple[float, Callable[[], None]]] = deque()
        """What is still to be done, in order of time."""
        self._link_changes: dict[float, list[LinkChange]] = {}
        self._outbox: queue.SimpleQueue[tuple[object, ...] | None] = queue.SimpleQueue()
        self._programs: dict[int, Program] = {}
        self._transfers: list[TcpTransfer] = []
        self._outcome = Outcome(slowdown=layout.slowdown)

        began_s = time.monotonic()
        caller.send(("stage", f"Building {len(layout.nodes)} nodes and {len(layout.links)} links"))
        self._network = Network(layout)
        self._workers = WorkerGroup(self._network, self._clock, inherited, self._on_message)
        self._outcome.facts = {
            "nodes_built": len(layout.nodes),
            "links_built": len(layout.links),
            "build_s": round(time.monotonic() - began_s, 3),
            "delay_and_loss": self._network.impairment,
            "batch_s": round(layout.workload.batching.packet_wait_s, 6),
            "line_queues": len(layout.line_queues),
            "gated_queues": sum(queue.has_user_shaper for queue in layout.queues.values()),
        }

    def run(self, captures: Sequence[Capture]) -> Outcome:
        self._caller.send(("stage", f"Starting {len(self._deployment.plans)} nodes' agents"))
        self._workers.start(captures, self._crashes_s, self._run_delay_line)
        self._outcome.facts["processes"] = len(self._workers.nodes)
        fake_user_changes()  # For the commands.
        # A thread writes to the caller, so that a slow sink never holds up the nodes.
        writer = threading.Thread(target=self._write_messages)
        writer.start()
        try:
            self._set_up()
            self._run_schedule()
            self._finish()
        finally:
            self._outbox.put(None)
            writer.join()
        return self._outcome

    def _write_messages(self) -> None:
        with contextlib.suppress(ConnectionError):  # The caller has gone, which ends the run.
            for message in iter(self._outbox.get, None):
                self._caller.send(message)

    def _set_up(self) -> None:
        """Wait until all processes have started, and then until all agents are ready."""
        for number, flow in enumerate(self._scenario.tcp_flows):
            self._transfers.append(TcpTransfer(self._network, flow, number))
        for transfer in self._transfers:
            transfer.wait_until_listening()
        self._workers.await_opened()
        self._outbox.put(("stage", "Setting up the protocol"))
        began_s = self._clock.now()
        self._workers.set_up_nodes()
        self._outcome.set_up_s = self._clock.now() - began_s

    def _run_schedule(self) -> None:
        """Set time 0, and take each sample and make each change at its time, until the end."""
        # A sample comes before a change at the same time, as it closes the phase before.
        samples = [(time_s, self._sample) for time_s in sample_times_s(self._deployment)]
        self._schedule.extend(sorted(samples + self._changes(), key=lambda e: round(e[0], 6)))
        lead_s = _START_LEAD_S + _START_LEAD_PER_PROCESS_S * len(self._workers.nodes)
        self._network.line_memory.zero_s = self._zero_s = zero_s = self._clock.now() + lead_s
        self._outbox.put(("zero", zero_s, self._outcome.set_up_s))
        for worker in self._workers.nodes:
            worker.send("start", zero_s)
        max_lateness_s = 0.0
        while self._schedule:
            self._workers.listen(0.0)  # In a live run, what is heard may change the schedule.
            while wait_s := self._clock.real_s_until(zero_s + self._schedule[0][0]):
                self._workers.listen(wait_s)
            time_s, action = self._schedule.popleft()
            action()
            if action != self._sample:
                max_lateness_s = max(max_lateness_s, self._clock.now() - zero_s - time_s)
        if max_lateness_s > MAX_EVENT_LATENESS_S:
            self._outcome.faults.append(
                f"an event took place {max_lateness_s:.2f} s after its time"
            )

    def _changes(self) -> list[tuple[float, Callable[[], None]]]:
        """When to do what: change links, start and stop TCP flows, and start commands."""
        changes = self._plan_link_changes(self._deployment.timeline.link_changes)
        for transfer in self._transfers:
            flow = transfer.flow
            ends = (flow.source, flow.destination)
            stop_s = min(flow.stop_s or math.inf, *(self._crashes_s.get(n, math.inf) for n in ends))
            if flow.start_s < stop_s:
                changes += [(flow.start_s, transfer.start), (stop_s, transfer.stop)]
        for number, command in enumerate(self._commands):
            changes.append((command.start_s, partial(self._start_command, number)))
        return [change for change in changes if change[0] < self._scenario.duration_s]

    def _plan_link_changes(
        self, changes: Iterable[LinkChange]
    ) -> list[tuple[float, Callable[[], None]]]:
        """Note changes, in place of any at the same times. Returns what to add to the schedule."""
        by_time = {at_s: list(group) for at_s, group in groupby(changes, lambda c: c.at_s)}
        new_times_s = [at_s for at_s in by_time if at_s not in self._link_changes]
        self._link_changes |= by_time
        return [(at_s, partial(self._change_links, at_s)) for at_s in new_times_s]

    def _change_links(self, at_s: float) -> None:
        self._network.apply(self._link_changes.pop(at_s))

    def _start_command(self, number: int) -> None:
        command = self._commands[number]
        args = command.resolved_args(self._deployment)
        self._programs[number] = Program(self._network, command.node, args)

    def _sample(self) -> None:
        """Send the caller the counters of every queue, the steal time, and the TCP flows' bytes."""
        group: list[tuple[object, ...]] = []
        group_s = self._clock.now()
        for channel in (*self._layout.queues, *self._layout.line_queues):
            sample = self._network.sample(channel)
            if self._clock.now() - group_s > _READING_SPREAD_S:
                if group:
                    self._outbox.put(("links", group_s, group))
                sample = self._network.sample(channel)  # Read again, for the new time stamp.
                group, group_s = [], self._clock.now()
            group.append((channel, tuple(sample.counters), sample.sent_packets))
        self._outbox.put(("links", group_s, group))
        self._outbox.put(("steal", self._clock.now(), steal_s()))
        for program in self._programs.values():
            program.trim_output()
        if self._transfers:
            received_bytes = [transfer.received_bytes() for transfer in self._transfers]
            self._outbox.put(("tcp", self._clock.now(), received_bytes))

    def _on_message(self, worker: Worker, kind: str, *content: Any) -> None:
        """Pass a worker's measurements on to the caller."""
        if kind == "sample":
            self._outbox.put(("nodes", worker.title, *content))
        elif kind == "stats":
            self._outbox.put(("delay_line", *content))

    def _finish(self) -> None:
        """Stop the nodes, captures and commands, and put their results in the outcome."""
        outcome = self._outcome
        self._workers.finish(outcome)
        sent, lost = self._network.interface_totals()
        outcome.facts["packet_hops"] = sent
        if lost > sent * _MAX_KERNEL_LOSS_FRACTION:
            outcome.faults.append(f"the kernel lost {lost} of {sent} packets outside any queue")
        for number, program in self._programs.items():
            if status := program.process.poll():
                node, (name, *_) = self._commands[number].node, self._commands[number].args
                outcome.warnings.append(f"`{name}` on {node!r} ended with status {status}")
        stop_programs(list(self._programs.values()))
        if self._commands:
            outcome.facts["commands"] = [
                {
                    "node": self._commands[number].node,
                    "args": self._commands[number].resolved_args(self._deployment),
                    "exit_status": program.process.poll(),
                    "output": program.output(),
                }
                for number, program in sorted(self._programs.items())
            ]
