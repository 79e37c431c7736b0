"""PID 1 of a live run: a `Supervisor` whose schedule the caller adds to, and cuts short.

Beside a supervisor's usual messages, these pass between it and the caller:

    caller                 this process
        ── change ──►          a `Change`, shortly before its time
        ── end ──►             the time at which the run is to end, shortly before it
        ── sync ──►
        ◄── synced ──          so the caller has had every sample that was taken before
        ── command ──►         a tag, a `Command` to start at once, and whether to wait for its end
        ◄── output ──          that tag, whether the command started, and its output or error
        ◄── warning ──         a subject, and a text that replaces any earlier one on that subject
        ◄── request ──         from the console, if there is one: see `live_console`
        ── answer ──►          for the console
"""

import os
from bisect import insort
from collections import deque
from collections.abc import Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from emulation.engines.interface import Outcome
from emulation.engines.live import Change
from emulation.engines.mininet.extras import Capture, Command
from emulation.engines.mininet.network.live_layout import LiveLayout
from emulation.engines.mininet.process.interference import OtherChanges, OtherTraffic
from emulation.engines.mininet.process.live_console import run_live_console
from emulation.engines.mininet.process.live_line import run_live_line
from emulation.engines.mininet.process.programs import Program
from emulation.engines.mininet.process.supervisor import Supervisor
from emulation.engines.mininet.process.workers import Worker
from emulation.errors import RunError


def supervise_live(
    layout: LiveLayout,
    commands: Sequence[Command],
    captures: Sequence[Capture],
    has_console: bool,
    caller: Connection,
) -> Outcome:
    """Make one live run: the job that `live.live_mininet` launches."""
    supervisor = _LiveSupervisor(layout, commands, caller)
    if has_console:
        supervisor.start_console()
    return supervisor.run(captures)


class _LiveSupervisor(Supervisor):
    _run_delay_line = staticmethod(run_live_line)

    def __init__(self, layout: LiveLayout, commands: Sequence[Command], caller: Connection) -> None:
        super().__init__(layout, commands, caller)
        # Every node ends as one that crashes does, so that any can be made to end sooner.
        limit_s = self._scenario.duration_s
        self._crashes_s = dict.fromkeys(self._deployment.plans, limit_s) | self._crashes_s
        self._awaited: dict[int, Program] = {}
        """By their tags, the commands whose output the caller waits for."""

    def start_console(self) -> None:
        """Fork the console, and leave the terminal to it, so that Ctrl-C reaches no node."""
        work = partial(run_live_console, self._network)
        self._console = self._workers.fork("the shell", work, self._layout.nodes)
        os.setsid()

    def _set_up(self) -> None:
        super()._set_up()
        self._other_traffic = OtherTraffic(self._network)
        self._other_changes = OtherChanges(self._network)
        self._workers.listen_to(self._caller)

    def _finish(self) -> None:
        self._workers.stop_listening_to(self._caller)
        super()._finish()

    def _on_message(self, worker: Worker, kind: str, *content: Any) -> None:
        if kind == "change":
            self._plan_change(*content)
        elif kind == "end":
            self._plan_end(*content)
        elif kind == "sync":
            self._warn_of_interference()
            self._outbox.put(("synced",))
        elif kind == "command":
            self._start_live_command(*content)
        elif kind == "request":
            self._outbox.put((kind, *content))
        elif kind == "answer":
            self._console.send(kind)
        else:
            super()._on_message(worker, kind, *content)

    def _plan_change(self, change: Change) -> None:
        at_s, crash = change.event.at_s, change.event.crash
        if delay_line := self._workers.delay_line:
            delay_line.send("change", change)
        for worker, (node,) in self._workers.nodes.items():
            worker.send("news", self._zero_s, at_s, change, node == crash)
        entries = [] if (at_s, self._sample) in self._schedule else [(at_s, self._sample)]
        stops = [t.stop for t in self._transfers if crash in (t.flow.source, t.flow.destination)]
        changes = self._plan_link_changes(change.link_changes)
        for entry in (*entries, *changes, *((at_s, stop) for stop in stops)):
            insort(self._schedule, entry, key=lambda entry: round(entry[0], 6))

    def _plan_end(self, end_s: float) -> None:
        for worker in self._workers.nodes:
            worker.send("news", self._zero_s, end_s, None, True)
        self._schedule = deque(entry for entry in self._schedule if entry[0] < end_s)
        self._schedule.append((end_s, self._sample))

    def _start_live_command(self, tag: int, command: Command, is_awaited: bool) -> None:
        number = len(self._commands)
        self._commands.append(command)
        try:
            self._start_command(number)
        except (RunError, ValueError) as error:
            self._outbox.put(("output", tag, False, str(error)))
            return
        if is_awaited:
            self._awaited[tag] = self._programs[number]
        else:
            self._outbox.put(("output", tag, True, ""))

    def _change_links(self, at_s: float) -> None:
        self._warn_of_interference()
        try:
            super()._change_links(at_s)
        except RunError as error:  # A command may have removed the queue. Keep what was measured.
            fault = f"the change at {at_s:g} s did not take place"
            self._outcome.faults.append(fault)
            self._outbox.put(("warning", fault, f"{fault}, so the run is not valid: {error}"))
        self._other_changes.changed_nodes()  # Those were the event's own.

    def _sample(self) -> None:
        super()._sample()
        self._warn_of_interference()
        for tag, program in list(self._awaited.items()):
            if program.process.poll() is not None:
                del self._awaited[tag]
                self._outbox.put(("output", tag, True, program.output()))

    def _warn_of_interference(self) -> None:
        time_s = self._clock.now() - self._zero_s
        if warning := self._other_traffic.warning(time_s):
            self._outbox.put(("warning", "traffic", warning))
        for node in self._other_changes.changed_nodes():
            warning = (
                f"a command changed a queue or an interface of {node!r} at {time_s:.1f} s. That is "
                "no event, so neither the optimum nor the saved scenario has it"
            )
            self._outbox.put(("warning", f"changes on {node}", warning))
