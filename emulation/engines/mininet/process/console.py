"""Mininet's command line on a built network."""

import cmd
import gc
import subprocess
import sys
import time
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from emulation.engines.mininet.machine import find_program, install_advice
from emulation.engines.mininet.network.builder import Network
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.mininet_classes import CLI, log
from emulation.engines.mininet.process.delay_line import run_delay_line
from emulation.engines.mininet.process.fake_users import fake_user_changes
from emulation.engines.mininet.process.workers import Worker, open_descriptors
from hostapps.wire import dotted
from topologies.errors import suggestion

_IPERF_S = 5
"""The length of a test, as with Mininet's own `iperf` command."""
_IPERF_LISTEN_S = 0.05
"""A margin between the server's first line of output and the client's start."""


def open_console(layout: Layout, caller: Connection) -> None:
    """Build the network, and take commands until the user leaves: the job of `faircast shell`."""
    inherited = open_descriptors()
    network = Network(layout)
    if network.needs_delay_line:
        network.line_memory.zero_s = time.monotonic()  # Traces start at once.
        gc.freeze()  # Or the child's garbage collector would pause to scan all objects.
        delay_line = Worker(
            "the delay line",
            partial(run_delay_line, layout, network.line_memory, network.has_netem, is_run=False),
            inherited,
        )
        delay_line.receive()
    fake_user_changes()
    announce(layout)
    Console(network.mininet)


def announce(layout: Layout) -> None:
    """Say that the network is up, and name the nodes that have another label in it."""
    log.setLogLevel("output")
    for handler in log.lg.handlers:
        handler.setStream(sys.stdout)
    print(f"{len(layout.nodes)} nodes and {len(layout.links)} links are up. Try `help` or `net`.")
    for node in layout.nodes:
        if layout.labels[node] != node:
            address = dotted(layout.deployment.addresses[node])
            print(f"  {node!r} is {layout.labels[node]} ({address})")
    sys.stdout.flush()


class Console(CLI):  # type: ignore[misc]
    """Making it takes commands until the user leaves."""

    identchars = cmd.Cmd.identchars + "-"

    def __init__(self, mininet: Any) -> None:
        self.use_rawinput = sys.stdin.isatty()
        self.prompt = CLI.prompt if self.use_rawinput else ""
        super().__init__(mininet)

    def onecmd(self, line: str) -> Any:
        """Run a command and print any exception, which would otherwise take the network down."""
        try:
            return super().onecmd(line)
        except SystemExit:  # From `py exit()`.
            return True
        except Exception as error:
            log.error(f"*** {type(error).__name__}: {error}\n")
            return None

    def default(self, line: str) -> None:
        """Run a command on a node, or say which node or command may have been meant."""
        first, rest, _ = self.parseline(line)
        if first not in self.mn:
            hint = suggestion(first or "", [*self.completenames(""), *self.mn])
            log.error(f"*** Unknown command: {line}{hint}\n")
        elif rest in ("exit", "logout"):  # Mininet would wait for that shell's prompt for ever.
            log.error(f"*** {first} needs its shell. To leave, type `exit` alone\n")
        else:
            super().default(line)

    def waitForNode(self, node: Any) -> None:  # noqa: N802
        if self.isatty():
            super().waitForNode(node)
            return
        while node.waiting:  # Piped input is further commands, not this one's keystrokes.
            log.output(node.monitor().replace("\r\n", "\n"))

    def do_iperf(self, line: str) -> None:
        """Measure TCP between two nodes with iperf3.
        Usage: iperf node1 node2"""
        self._iperf3(line.split(), [])

    def do_iperfudp(self, line: str) -> None:
        """Send UDP between two nodes with iperf3.
        Usage: iperfudp 10M node1 node2"""
        rate, *names = line.split() or ["10M"]
        self._iperf3(names, ["--udp", "--bitrate", rate])

    def do_xterm(self, line: str, term: str = "xterm") -> None:
        """Not available: the network has no way out to a display."""
        log.error("*** The network has no way out to a display. Use: node command\n")

    do_x = do_xterm

    def _iperf3(self, names: list[str], options: list[str]) -> None:
        if find_program("iperf3") is None:
            log.error(f"*** iperf3 is missing. {install_advice('iperf3')}\n")
            return
        names = names or [self.mn.hosts[0].name, self.mn.hosts[-1].name]
        if len(names) != 2 or not all(name in self.mn for name in names):
            log.error("*** Name two nodes; `nodes` lists them\n")
            return
        client, server = self.mn.get(*names)
        serve = ["iperf3", "--server", "--one-off", "--forceflush", "--bind", server.IP()]
        with server.popen(serve, stdin=subprocess.DEVNULL) as listener:
            try:
                listener.stdout.readline()
                time.sleep(_IPERF_LISTEN_S)
                client.sendCmd("iperf3", "--client", server.IP(), "--time", _IPERF_S, *options)
                self.waitForNode(client)
            finally:
                listener.kill()
