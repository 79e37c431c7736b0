"""PID 1 of a run: builds the network, starts the processes, keeps time, and passes samples on."""

import contextlib
import gc
import math
import queue
import selectors
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

from emulation.engines.interface import SET_UP_LIMIT_S, Outcome, sample_times_s
from emulation.engines.mininet.extras import Capture, Command
from emulation.engines.mininet.network.builder import Network
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.process.capture import run_capture
from emulation.engines.mininet.process.delay_line import run_delay_line
from emulation.engines.mininet.process.keep_awake import (
    is_small_virtual_machine,
    keep_awake,
    stolen_s,
)
from emulation.engines.mininet.process.node_process import run_nodes
from emulation.engines.mininet.process.programs import Program, TcpTransfer, stop_programs
from emulation.engines.mininet.process.workers import Worker, open_descriptors
from emulation.engines.mininet.workload import name_process
from emulation.errors import RunError

_READING_SPREAD_S = 0.001
"""Queues that are read within this time share one time stamp."""
_TIME_TO_OPEN_S = 120.0
_TIME_TO_FINISH_S = 30.0
_LATE_EVENT_S = 0.25
_MOST_LOST_BETWEEN_INTERFACES = 0.001


def supervise(
    layout: Layout, commands: Sequence[Command], captures: Sequence[Capture], caller: Connection
) -> Outcome:
    """Sends `stage`, `zero`, `nodes`, `links`, `line`, `stolen` and `tcp`, with raw clock times."""
    return _Supervisor(layout, commands, caller).run(captures)


class _Supervisor:
    def __init__(self, layout: Layout, commands: Sequence[Command], caller: Connection) -> None:
        self._layout = layout
        self._deployment = layout.deployment
        self._scenario = layout.deployment.scenario
        self._commands = commands
        self._caller = caller
        self._inherited = open_descriptors() - {caller.fileno()}
        self._crashes_s: dict[str, float] = {}
        for event in sorted(self._scenario.events, key=lambda event: event.at_s):
            if event.crash and event.at_s < self._scenario.duration_s:
                self._crashes_s.setdefault(event.crash, round(event.at_s, 6))
        self._outbox: queue.SimpleQueue[tuple[object, ...] | None] = queue.SimpleQueue()
        self._selector = selectors.DefaultSelector()
        self._nodes: dict[Worker, tuple[str, ...]] = {}
        self._said: dict[str, set[str]] = {"opened": set(), "ready": set(), "finished": set()}
        self._counts: Counter[str] = Counter()
        self._set_up_counts: Counter[str] = Counter()
        self._programs: dict[int, Program] = {}
        self._transfers: list[TcpTransfer] = []
        self._held_ports: list[int] = []
        self._outcome = Outcome()

        began_s = time.monotonic()
        caller.send(("stage", f"Building {len(layout.nodes)} nodes and {len(layout.cables)} links"))
        self._network = Network(layout)
        self._outcome.facts = {
            "nodes_built": len(layout.nodes),
            "links_built": len(layout.cables),
            "build_s": round(time.monotonic() - began_s, 3),
            "delay_and_loss": self._network.impairment,
            "batch_s": round(layout.workload.batching.packets_s, 6),
            "gated_queues": sum(queue.gated for queue in layout.queues.values()),
        }

    def run(self, captures: Sequence[Capture]) -> Outcome:
        recorders = self._start_workers(captures)
        # A thread writes to the caller, so that a slow sink never holds up the nodes.
        courier = threading.Thread(target=self._carry_messages)
        courier.start()
        try:
            self._set_up()
            self._keep_time()
            self._finish(recorders)
        finally:
            self._outbox.put(None)
            courier.join()
        return self._outcome

    def _carry_messages(self) -> None:
        with contextlib.suppress(ConnectionError):  # The caller has left, and we are next.
            for message in iter(self._outbox.get, None):
                self._caller.send(message)

    def _start_workers(self, captures: Sequence[Capture]) -> dict[Capture, Worker]:
        layout, network = self._layout, self._network
        self._caller.send(("stage", f"Starting {len(self._deployment.plans)} nodes' agents"))
        gc.freeze()  # Else each child's collector would copy, and pause over, all that is loaded.
        if has_delay_line := network.impairment == "delay line":
            self._fork("the delay line", partial(run_delay_line, layout), [])
        # A heavy run needs its processors to take work from each other, which spinning hinders.
        if is_small_virtual_machine() and not layout.workload.is_heavy:
            self._fork("the idle loop", keep_awake, [])
        recorders = {}
        for capture in captures:
            a, b = capture.link
            ends = [(network.namespace(x), layout.interfaces[x][y]) for x, y in ((a, b), (b, a))]
            work = partial(run_capture, ends, layout.largest_frame_bytes, capture.path)
            recorders[capture] = self._fork(f"the capture to {capture.path}", work, capture.link)
        for place, nodes in enumerate(layout.workload.processes):
            namespaces = {node: network.namespace(node) for node in nodes}
            crash_s = self._crashes_s.get(nodes[0], math.inf)
            work = partial(run_nodes, layout, place, namespaces, crash_s, has_delay_line)
            self._nodes[self._fork(name_process(nodes), work, nodes)] = nodes
        self._outcome.facts["processes"] = len(self._nodes)
        return recorders

    def _fork(
        self, title: str, work: Callable[[Connection], None], enters: Sequence[str]
    ) -> Worker:
        namespaces = {self._network.namespace(name).descriptor for name in enters}
        worker = Worker(title, work, self._inherited | namespaces)
        self._selector.register(worker, selectors.EVENT_READ, worker)
        return worker

    def _set_up(self) -> None:
        for number, flow in enumerate(self._scenario.tcp_flows):
            self._transfers.append(TcpTransfer(self._network, flow, number))
        for transfer in self._transfers:
            transfer.wait_until_listening()
        titles = [key.data.title for key in self._selector.get_map().values()]
        self._await("opened", titles, _TIME_TO_OPEN_S, "did not start")
        self._outbox.put(("stage", "Setting up the protocol"))
        began_s = time.monotonic()
        for worker in self._nodes:
            worker.tell("set_up")
        nodes = [name_process([node]) for node in self._deployment.plans]
        self._await("ready", nodes, SET_UP_LIMIT_S, "did not finish set-up")
        self._outcome.set_up_s = time.monotonic() - began_s

    def _keep_time(self) -> None:
        # A sample comes before a change at the same time, as it closes the phase before.
        times_s = sample_times_s(self._deployment)
        agenda = [(time_s, self._sample) for time_s in times_s] + self._changes()
        agenda.sort(key=lambda entry: round(entry[0], 6))
        zero_s = time.monotonic() + 0.02 + 0.0005 * len(self._nodes)
        self._outbox.put(("zero", zero_s, self._outcome.set_up_s))
        for worker in self._nodes:
            worker.tell("start", zero_s)
        latest_s = 0.0
        for time_s, action in agenda:
            self._listen(0.0)
            while (wait_s := zero_s + time_s - time.monotonic()) > 0:
                self._listen(wait_s)
            action()
            if action != self._sample:
                latest_s = max(latest_s, time.monotonic() - zero_s - time_s)
        if latest_s > _LATE_EVENT_S:
            self._outcome.faults.append(f"an event took place {latest_s:.2f} s after its time")

    def _changes(self) -> list[tuple[float, Callable[[], None]]]:
        changes: list[tuple[float, Callable[[], None]]] = []
        routes = self._deployment.routes
        cuts: dict[float, dict[tuple[str, str], float]] = {}
        for event in self._scenario.events:
            if event.link and event.capacity_mbps is not None:
                for channel in (routes.channel(*event.link), routes.channel(*event.link[::-1])):
                    if channel in self._layout.queues:
                        cuts.setdefault(event.at_s, {})[channel] = event.capacity_mbps
        changes += [(at_s, partial(self._network.set_capacities, c)) for at_s, c in cuts.items()]
        for transfer in self._transfers:
            flow = transfer.flow
            ends = (flow.source, flow.destination)
            stop_s = min(flow.stop_s or math.inf, *(self._crashes_s.get(n, math.inf) for n in ends))
            if flow.start_s < stop_s:
                changes += [(flow.start_s, transfer.start), (stop_s, transfer.stop)]
        for number, command in enumerate(self._commands):
            changes.append((command.start_s, partial(self._start_command, number)))
        return [change for change in changes if change[0] < self._scenario.duration_s]

    def _start_command(self, number: int) -> None:
        command = self._commands[number]
        args = command.resolved_args(self._deployment)
        self._programs[number] = Program(self._network, command.node, args)

    def _sample(self) -> None:
        group: list[tuple[object, ...]] = []
        group_s = time.monotonic()
        for channel in self._layout.queues:
            counters = self._network.counters(channel)
            if time.monotonic() - group_s > _READING_SPREAD_S:
                if group:
                    self._outbox.put(("links", group_s, group))
                counters = self._network.counters(channel)  # The first may predate a long wait.
                group, group_s = [], time.monotonic()
            group.append((channel, tuple(counters)))
        self._outbox.put(("links", group_s, group))
        self._outbox.put(("stolen", time.monotonic(), stolen_s()))
        for program in self._programs.values():
            program.forget_old_output()
        if self._transfers:
            received_bytes = [transfer.received_bytes() for transfer in self._transfers]
            self._outbox.put(("tcp", time.monotonic(), received_bytes))

    def _finish(self, recorders: dict[Capture, Worker]) -> None:
        outcome = self._outcome
        titles = [worker.title for worker in self._nodes]
        self._await("finished", titles, _TIME_TO_FINISH_S, "stopped answering")
        outcome.counts, outcome.set_up_counts = dict(self._counts), dict(self._set_up_counts)
        for worker in self._nodes:
            worker.kill()
        for capture, worker in recorders.items():
            worker.tell("stop")
            if missed := worker.hear()[1]:
                outcome.warnings.append(f"the capture {capture.path} missed {missed} frames")
        sent, lost = self._network.interface_totals()
        outcome.facts["packet_hops"] = sent
        if lost > sent * _MOST_LOST_BETWEEN_INTERFACES:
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

    def _await(self, word: str, titles: Sequence[str], limit_s: float, failure: str) -> None:
        deadline_s = time.monotonic() + limit_s
        while not self._said[word].issuperset(titles):
            if (wait_s := deadline_s - time.monotonic()) <= 0:
                silent = [title for title in titles if title not in self._said[word]]
                others = f" and {len(silent) - 3} more" if len(silent) > 3 else ""
                raise RunError(f"{', '.join(silent[:3])}{others} {failure} within {limit_s:g} s")
            self._listen(wait_s)

    def _listen(self, wait_s: float) -> None:
        for key, _ in self._selector.select(wait_s):
            worker = key.data
            word, *content = worker.hear()
            if word == "sample":
                self._outbox.put(("nodes", worker.title, *content))
            elif word == "health":
                self._outbox.put(("line", *content))
            elif word == "ready":
                self._said[word].add(name_process(content))
            else:
                self._said[word].add(worker.title)
                if word == "finished":
                    self._finished(worker, *content)

    def _finished(self, worker: Worker, set_up_counts: Counter[str], counts: Counter[str]) -> None:
        self._set_up_counts.update(set_up_counts)
        self._counts.update(counts)
        if self._nodes[worker][0] in self._crashes_s:
            self._selector.unregister(worker)
            # Hold its port, or its kernel would tell every sender of the crash by ICMP.
            self._held_ports.append(recv_handle(worker.connection))
            worker.kill()
