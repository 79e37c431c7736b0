"""Mininet's command line in a live run, with commands that look at the run and change it.

This process has the terminal and the nodes' shells. Only the caller, the user's own process, knows
the scenario and the rates. So each new command is sent there as a `request`, by way of the
supervisor. The caller carries it out and prints the result (`emulation.api.live_shell`), and then
an `answer` comes back.
"""

import contextlib
import os
import signal
import sys
from multiprocessing.connection import Connection
from typing import Any

from emulation.engines.mininet.network.builder import Network
from emulation.engines.mininet.process.console import Console, announce
from emulation.engines.mininet.process.fake_users import fake_user_changes

_CHANGES = ("link", "leave", "join", "crash")


def run_live_console(network: Network, supervisor: Connection) -> None:
    """Take commands from time 0 until the user leaves."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Except at the prompt and in commands.
    fake_user_changes()
    supervisor.send(("opened",))
    _ask(supervisor, "sync")  # It is answered at time 0.
    announce(network.layout)
    _ask(supervisor, "greet")
    console = _LiveConsole(network.mininet, supervisor)
    _ask(supervisor, "end of input" if console.has_run_dry else "exit")
    for host in network.hosts.values():
        if host.shell:  # As Mininet does, so that a `tcpdump -w` in the background ends its file.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(host.shell.pid, signal.SIGHUP)
    supervisor.recv()  # Until the run's end kills it.


def _ask(supervisor: Connection, command: str, line: str = "") -> None:
    """Have the caller carry out a command. Meanwhile Ctrl-C is for the caller alone."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout.flush()
    supervisor.send(("request", command, line.split()))
    supervisor.recv()
    signal.signal(signal.SIGINT, handler)


class _LiveConsole(Console):
    """Its methods' docstrings are what `help` shows."""

    def __init__(self, mininet: Any, supervisor: Connection) -> None:
        self._supervisor = supervisor
        self.has_run_dry = False
        """Whether piped commands came to their end, with no `exit`."""
        super().__init__(mininet)

    def preloop(self) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def postloop(self) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)

    def onecmd(self, line: str) -> Any:
        """Run a command. Changes in a row share one instant, and all else waits for that."""
        if self.parseline(line)[0] in (None, *_CHANGES):
            return super().onecmd(line)
        _ask(self._supervisor, "sync")
        should_stop = super().onecmd(line)
        _ask(self._supervisor, "sync")  # For a warning on what the command did.
        return should_stop

    def do_EOF(self, line: str) -> Any:  # noqa: N802
        """Ctrl-D is `exit`. When piped commands end, the run goes on to the scenario's duration."""
        self.has_run_dry = not self.isatty()
        return super().do_EOF(line)

    def do_exit(self, line: str) -> Any:
        """End the run, and show its results."""
        return super().do_exit(line)

    def do_link(self, line: str) -> None:
        """Change a link. That starts a new phase, with its own optimum.
        Usage: link node1 node2 down|up
               link node1 node2 [capacity=2Mbit] [delay=20ms] [jitter=5ms] [loss=1%] [one_way=true]
        """
        _ask(self._supervisor, "link", line)

    def do_leave(self, line: str) -> None:
        """Make a receiver leave its sessions, or one of them.
        Usage: leave host [session]"""
        _ask(self._supervisor, "leave", line)

    def do_join(self, line: str) -> None:
        """Make a receiver that has left join again.
        Usage: join host [session]"""
        _ask(self._supervisor, "join", line)

    def do_crash(self, line: str) -> None:
        """Kill a node's agents, for the rest of the run. Nobody is told.
        Usage: crash node"""
        _ask(self._supervisor, "crash", line)

    def do_rates(self, line: str) -> None:
        """Show each receiver's rate over the last second, beside its optimum."""
        _ask(self._supervisor, "rates", line)

    def do_prices(self, line: str) -> None:
        """Show the prices that the protocol has last reported."""
        _ask(self._supervisor, "prices", line)

    def do_links(self, line: str) -> None:
        """Show each link's capacity, delay and loss, as they are now."""
        _ask(self._supervisor, "links", line)

    def do_wait(self, line: str) -> None:
        """Let the run go on for a time, or until Ctrl-C.
        Usage: wait 5s"""
        _ask(self._supervisor, "wait", line)
