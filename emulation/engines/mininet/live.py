"""The caller's side of a live run on Mininet. `process.live_supervisor` lists its messages.

The caller has no thread for the run. Samples wait in the supervisor until the user's program next
looks at the run, and the network goes on meanwhile.

The verdict depends on where phases start and end, which is known only afterwards. So the
supervisor's measurements are kept in a temporary file, and judged when the run has ended.
"""

import copy
import math
import os
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection
from typing import IO

from emulation.engines.interface import LinkSample, Outcome, Sink
from emulation.engines.live import Change
from emulation.engines.mininet.engine import (
    PROCESS_PACKAGE,
    Listener,
    checked_extras,
    require_programs,
)
from emulation.engines.mininet.extras import Capture, Command
from emulation.engines.mininet.namespaces.launch import (
    JobByName,
    launched,
    next_message,
    recording_ctrl_c,
)
from emulation.engines.mininet.network.live_layout import LiveLayout
from emulation.errors import RunError
from emulation.planning.deployment import Deployment
from hostapps.node import Reading
from hostapps.stamps import Transit
from topologies.entries.events import Event
from topologies.errors import InputError

_MIN_NOTICE_S = 0.1
"""Time enough to check a change, and for every process to hear of it."""
_NOTICE_S = 0.3
"""The notice of a first change. Those that follow it at once then have time to join it."""
_INSTANTS_PER_S = 10
"""Changes fall on whole tenths of a second, which read well in the saved scenario."""


@contextmanager
def live_mininet(
    deployment: Deployment,
    sink: Sink,
    commands: Sequence[Command],
    captures: Sequence[Capture],
    has_console: bool,
) -> Iterator["LiveMininet"]:
    """Start a live run, and give it at time 0. No process of it is left after the block."""
    captures = checked_extras(deployment, commands, captures)
    require_programs(*(["bash"] if has_console else []))
    layout = LiveLayout(deployment, [capture.link for capture in captures])
    arguments = layout, tuple(commands), captures, has_console
    job = JobByName(f"{PROCESS_PACKAGE}.live_supervisor", "supervise_live", *arguments)
    with (
        _restoring_terminal() if has_console and os.isatty(0) else nullcontext(),
        tempfile.TemporaryFile() as measurements,
        launched(job, interactive=has_console) as connection,
    ):
        yield LiveMininet(layout, sink, connection, measurements)


class LiveMininet:
    """The `LiveEngine` of Mininet, with commands and the console's requests besides.

    Attributes:
        labels: What the console calls each node.
        warnings: On what commands have done that the scenario does not know, by subject.
    """

    def __init__(
        self, layout: LiveLayout, sink: Sink, connection: Connection, measurements: IO[bytes]
    ) -> None:
        self.labels = layout.labels
        self.warnings: dict[str, str] = {}
        self._layout = layout
        self._listener = Listener(layout, sink)
        self._connection = connection
        self._measurements = measurements
        self._zero_s = math.inf
        self._unanswered_syncs = self._commands_sent = 0
        self._outputs: dict[int, tuple[bool, str]] = {}
        self._request: tuple[str, list[str]] | None = None
        self._outcome: Outcome | None = None
        self._receive_until(lambda: math.isfinite(self._zero_s))
        self.run_until(0.0)

    @property
    def time_s(self) -> float:
        return min(time.monotonic() - self._zero_s, self._layout.deployment.scenario.duration_s)

    def next_instant_s(self, pending_s: float) -> float:
        now = self.time_s
        if pending_s - now >= _MIN_NOTICE_S:
            return pending_s
        return math.ceil((now + _NOTICE_S) * _INSTANTS_PER_S) / _INSTANTS_PER_S

    def run_until(self, time_s: float) -> None:
        while not self._outcome and (wait_s := time_s - self.time_s) > 0:
            if self._connection.poll(wait_s):
                self._receive()
        self._unanswered_syncs += 1
        self._send("sync")
        self._receive_until(lambda: not self._unanswered_syncs)

    def change(self, deployment: Deployment, event: Event) -> None:
        self._send("change", Change.of(deployment, event))

    def finish(self, deployment: Deployment) -> Outcome:
        self._send("end", deployment.scenario.duration_s)
        self._receive_until(lambda: False)
        assert self._outcome
        layout = copy.copy(self._layout)
        layout.deployment = deployment
        judge = Listener(layout, _NoSink())
        self._measurements.seek(0)
        with suppress(EOFError):
            while True:
                judge.receive(*pickle.load(self._measurements))
        judge.complete(self._outcome)
        self._outcome.warnings += self.warnings.values()
        return self._outcome

    def command(self, command: Command, background: bool) -> str:
        """Start a program. Unless it is for the background, wait for it and return its output."""
        deployment = self._layout.deployment
        try:
            command.check(deployment)
            command.resolved_args(deployment)
        except TypeError:
            raise InputError("each of its words must be text or a path", place="command") from None
        self._commands_sent += 1
        number = self._commands_sent
        self._send("command", number, command, not background)
        self._receive_until(lambda: number in self._outputs)
        if number not in self._outputs:
            raise RunError(f"the run reached its limit before `{command.args[0]}` ended")
        has_started, text = self._outputs.pop(number)
        if not has_started:
            raise InputError(text, place="command")
        return text

    def next_request(self) -> tuple[str, list[str]] | None:
        """Wait for the console's next command and its words. None if the run has ended."""
        self._receive_until(lambda: self._request is not None)
        request, self._request = self._request, None
        return None if self._outcome else request

    def answer(self) -> None:
        """Let the console go on after a request."""
        self._send("answer")

    def console_has_ctrl_c(self) -> AbstractContextManager[list[int]]:
        """At a terminal, Ctrl-C is only added to a list. With piped commands it stops the run."""
        return recording_ctrl_c(os.isatty(0))

    def _send(self, *message: object) -> None:
        with suppress(ConnectionError):  # The next message says why the supervisor has gone.
            self._connection.send(message)

    def _receive_until(self, is_done: Callable[[], bool]) -> None:
        while not (self._outcome or is_done()):
            self._receive()

    def _receive(self) -> None:
        kind, *content = next_message(self._connection)
        if kind == "returned":
            self._outcome = content[0]
        elif kind == "synced":
            self._unanswered_syncs -= 1
        elif kind == "output":
            self._outputs[content[0]] = content[1], content[2]
        elif kind == "warning":
            self.warnings[content[0]] = content[1]
        elif kind == "request":
            self._request = content[0], content[1]
        else:
            self._listener.receive(kind, *content)
            if kind == "zero":
                self._zero_s = content[0]
            elif kind == "nodes":
                content[2] = []  # The nodes' samples play no part in the verdict.
            pickle.dump((kind, *content), self._measurements)


class _NoSink:
    """Takes the samples that the run's own sink has had already."""

    def stage(self, description: str) -> None: ...

    def node_sample(self, time_s: float, node: str, readings: Sequence[Reading]) -> None: ...

    def transits(self, node: str, transits: Sequence[Transit]) -> None: ...

    def link_samples(self, time_s: float, samples: Sequence[LinkSample]) -> None: ...


@contextmanager
def _restoring_terminal() -> Iterator[None]:
    """Put the terminal's modes back. A console that is killed at its prompt leaves echo off."""
    import termios  # Windows has none.

    modes = termios.tcgetattr(0)
    try:
        yield
    finally:
        with suppress(termios.error):  # The terminal has been closed.
            termios.tcsetattr(0, termios.TCSANOW, modes)
