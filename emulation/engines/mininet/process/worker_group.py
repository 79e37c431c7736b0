"""All the workers of a run: forks them, takes them through set-up, listens to them, and ends them.

It knows nothing of the run's schedule, which is the supervisor's.
"""

import gc
import math
import selectors
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from typing import Any, NamedTuple

from emulation.engines.interface import SET_UP_LIMIT_S, Outcome
from emulation.engines.mininet.extras import Capture
from emulation.engines.mininet.network.builder import Network
from emulation.engines.mininet.process.capture import run_capture
from emulation.engines.mininet.process.keep_awake import keep_awake, needs_keeping_awake
from emulation.engines.mininet.process.node_process import run_nodes
from emulation.engines.mininet.process.workers import Worker
from emulation.engines.mininet.workload import name_process
from emulation.errors import RunError
from hostapps.sockets.clock import Clock

_OPEN_TIMEOUT_S = 120.0
"""Generous, as it only has to end a run in which a process hangs while it opens its sockets."""
_FINISH_TIMEOUT_S = 30.0
"""How long to wait after the last sample. It only has to end a run whose agent is stuck."""
_MAX_NAMES_SHOWN = 3
"""Keeps the error short when many nodes are silent."""


class _OtherSender(NamedTuple):
    """A source of messages that is no worker."""

    receive: Callable[[], Any]


class WorkerGroup:
    """The processes that a supervisor forks.

    It takes their messages `opened`, `ready` and `finished` itself, and gives all others to
    `on_message(worker, kind, *content)`. Each worker keeps the descriptors in `inherited` open.

    Attributes:
        nodes: The workers that run agents, each with the names of its nodes.
        delay_line: The delay line's worker, if the network needs one.
    """

    def __init__(
        self, network: Network, clock: Clock, inherited: set[int], on_message: Callable[..., None]
    ) -> None:
        self.nodes: dict[Worker, tuple[str, ...]] = {}
        self.delay_line: Worker | None = None
        self._network = network
        self._clock = clock
        self._inherited = inherited
        self._on_message = on_message
        self._selector = selectors.DefaultSelector()
        self._captures: dict[Capture, Worker] = {}
        self._crashing: set[Worker] = set()
        self._crashed_sockets: list[int] = []
        self._reported: dict[str, set[str]] = {"opened": set(), "ready": set(), "finished": set()}
        """For each kind of message that `_await` waits for, the titles of its senders so far."""
        self._counts: Counter[str] = Counter()
        self._set_up_counts: Counter[str] = Counter()

    def start(
        self,
        captures: Sequence[Capture],
        crashes_s: Mapping[str, float],
        run_delay_line: Callable[..., None],
    ) -> None:
        """Fork the delay line, the captures and the nodes. `crashes_s` says when nodes crash."""
        network, layout = self._network, self._network.layout
        gc.freeze()  # Or each child's garbage collector would scan, and so copy, all objects.
        if network.needs_delay_line:
            work = partial(run_delay_line, layout, network.line_memory, network.has_netem)
            self.delay_line = self.fork("the delay line", work, [])
        if needs_keeping_awake(layout):
            self.fork("the idle loop", keep_awake, [])
        origin_s = time.time()
        for capture in captures:
            a, b = capture.link
            ends = [(network.namespace(x), layout.interfaces[x][y]) for x, y in ((a, b), (b, a))]
            work = partial(
                run_capture,
                ends,
                layout.largest_frame_bytes,
                capture.path,
                origin_s,
                layout.slowdown,
            )
            title = f"the capture to {capture.path}"
            self._captures[capture] = self.fork(title, work, capture.link)
        for process_index, nodes in enumerate(layout.workload.processes):
            work = partial(
                run_nodes,
                layout,
                process_index,
                {node: network.namespace(node) for node in nodes},
                crashes_s.get(nodes[0], math.inf),
                network.line_memory,
                network.has_netem,
            )
            worker = self.fork(name_process(nodes), work, nodes)
            self.nodes[worker] = nodes
            if nodes[0] in crashes_s:
                self._crashing.add(worker)

    def fork(self, title: str, work: Callable[[Connection], None], nodes: Sequence[str]) -> Worker:
        """Start a worker that can enter the namespaces of `nodes`, and listen to it."""
        namespaces = {self._network.namespace(name).descriptor for name in nodes}
        worker = Worker(title, work, self._inherited | namespaces)
        self._selector.register(worker, selectors.EVENT_READ, worker)
        return worker

    def await_opened(self) -> None:
        """Wait until every worker has started."""
        titles = [key.data.title for key in self._selector.get_map().values()]
        self._await("opened", titles, _OPEN_TIMEOUT_S, "did not start")

    def set_up_nodes(self) -> None:
        """Have the agents set themselves up, and wait until all are ready."""
        for worker in self.nodes:
            worker.send("set_up")
        titles = [name_process([node]) for node in self._network.layout.deployment.plans]
        self._await("ready", titles, SET_UP_LIMIT_S, "did not finish set-up")

    def listen_to(self, connection: Connection) -> None:
        """Have `listen` take the messages of one more connection, until `stop_listening_to`."""
        self._selector.register(connection, selectors.EVENT_READ, _OtherSender(connection.recv))

    def stop_listening_to(self, connection: Connection) -> None:
        self._selector.unregister(connection)

    def listen(self, wait_s: float) -> None:
        """Handle the workers' messages, waiting up to `wait_s` real seconds for the first."""
        for key, _ in self._selector.select(wait_s):
            worker = key.data
            kind, *content = worker.receive()
            if kind not in self._reported:
                self._on_message(worker, kind, *content)
            elif kind == "ready":
                self._reported[kind].add(name_process(content))
            else:
                self._reported[kind].add(worker.title)
                if kind == "finished":
                    self._on_finished(worker, *content)

    def finish(self, outcome: Outcome) -> None:
        """End the nodes and the captures, and put their counts and warnings in the outcome."""
        titles = [worker.title for worker in self.nodes]
        self._await("finished", titles, _FINISH_TIMEOUT_S, "stopped answering")
        outcome.counts, outcome.set_up_counts = dict(self._counts), dict(self._set_up_counts)
        for worker in self.nodes:
            worker.kill()
        for capture, worker in self._captures.items():
            worker.send("stop")
            if missed := worker.receive()[1]:
                outcome.warnings.append(f"the capture {capture.path} missed {missed} frames")

    def _await(self, kind: str, titles: Sequence[str], limit_s: float, failure: str) -> None:
        """Listen until each of `titles` has sent a `kind` of message, or fail after `limit_s`."""
        deadline_s = self._clock.now() + limit_s
        while not self._reported[kind].issuperset(titles):
            if not (wait_s := self._clock.real_s_until(deadline_s)):
                silent = [title for title in titles if title not in self._reported[kind]]
                shown, hidden = silent[:_MAX_NAMES_SHOWN], silent[_MAX_NAMES_SHOWN:]
                others = f" and {len(hidden)} more" if hidden else ""
                raise RunError(f"{', '.join(shown)}{others} {failure} within {limit_s:g} s")
            self.listen(wait_s)

    def _on_finished(
        self, worker: Worker, set_up_counts: Counter[str], counts: Counter[str]
    ) -> None:
        """Add up a process's counts. If its node is to crash, this is the moment: kill it."""
        self._set_up_counts.update(set_up_counts)
        self._counts.update(counts)
        if worker in self._crashing:
            self._selector.unregister(worker)
            # Keep its socket open, or the kernel would tell every sender of the crash by ICMP.
            self._crashed_sockets.append(recv_handle(worker.connection))
            worker.kill()
