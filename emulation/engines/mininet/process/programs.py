"""Other programs on the nodes: the caller's commands, and iperf3 for real TCP flows."""

import contextlib
import os
import signal
import socket
import struct
import subprocess
import time
from collections.abc import Sequence

from emulation.engines.mininet import linux
from emulation.engines.mininet.network.builder import Network
from emulation.errors import RunError
from hostapps import wire
from hostapps.sockets import netlink
from topologies.entries.events import TcpFlow

_KEPT_OUTPUT_BYTES = 1 << 20
"""Output is kept in memory and goes into the summary, so only its end is kept."""
_STOP_TIMEOUT_S = 1.0
"""Time for an interrupted program to print its results."""
_LISTEN_TIMEOUT_S = 30.0
"""Generous, as it only has to end a run whose iperf3 server hangs."""
_LISTEN_POLL_S = 0.005
"""Short, as the run's start waits for the servers."""
FIRST_TCP_PORT = 5300
"""Each flow has a TCP port from here up, clear of the 5201 that a user's own iperf3 takes."""

# The kernel's interface for socket statistics, which `ss` uses too: see sock_diag(7).
_NETLINK_SOCK_DIAG = 4
_SOCK_DIAG_BY_FAMILY = 20
_INET_DIAG_INFO = 2
_TCP_ESTABLISHED = 1
_TCP_LISTEN = 10
_DIAG_REQUEST = struct.Struct("=BBBxI48x")  # inet_diag_req_v2: family, protocol, extensions, states
_DIAG_ANSWER = struct.Struct("!4xHH64x")  # inet_diag_msg: local and remote port
_TCP_INFO = struct.Struct("=128xQ16xI")  # tcp_info: tcpi_bytes_received, tcpi_data_segs_in
_TCP_OVERHEAD_BYTES = wire.ETHERNET_BYTES + wire.IP_BYTES + 32  # TCP's header, with timestamps


class Program:
    """One process on a node, and the end of what it has printed."""

    def __init__(self, network: Network, node: str, args: Sequence[str]) -> None:
        self._output = linux.memory_file("output")
        try:
            self.process: subprocess.Popen[bytes] = network.hosts[node].popen(
                list(args), stdin=subprocess.DEVNULL, stdout=self._output, stderr=self._output
            )
        except OSError as error:
            raise RunError(f"cannot start {args[0]!r} on {node!r}: {error.strerror}") from error

    def send_signal(self, number: int) -> None:
        """Signal the program and its children, if it is still running."""
        if self.process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, number)

    def trim_output(self) -> int:
        """Free all but the end of the output, and return the offset at which that end starts."""
        start = max(0, os.fstat(self._output).st_size - _KEPT_OUTPUT_BYTES)
        if start:
            linux.punch_hole(self._output, start)
        return start

    def output(self) -> str:
        start = self.trim_output()
        return os.pread(self._output, _KEPT_OUTPUT_BYTES, start).decode(errors="replace")


def stop_programs(programs: Sequence[Program]) -> None:
    """Send SIGINT, on which tools such as ping print their results, and wait for them briefly."""
    for program in programs:
        program.send_signal(signal.SIGINT)
    deadline_s = time.monotonic() + _STOP_TIMEOUT_S
    for program in programs:
        with contextlib.suppress(subprocess.TimeoutExpired):
            program.process.wait(max(0.0, deadline_s - time.monotonic()))


class TcpTransfer:
    """One TCP flow: an iperf3 transfer that runs until it is stopped.

    Its bytes are counted by the receiving kernel, and headers are added, so that its rate is in
    whole frames like the receivers'.
    """

    def __init__(self, network: Network, flow: TcpFlow, number: int) -> None:
        self.flow = flow
        self._network = network
        self._tcp_port = FIRST_TCP_PORT + number
        self._address = wire.dotted(network.layout.deployment.addresses[flow.destination])
        self._client: Program | None = None
        self._is_stopped = False
        self._received_bytes: dict[int, int] = {}
        """By the client's port. iperf3 has a control connection beside the one for data."""
        with network.namespace(flow.destination).entered():
            self._sock_diag = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_SOCK_DIAG)
        self._server = self._iperf3(flow.destination, "--server", "--bind", self._address)

    def wait_until_listening(self) -> None:
        deadline_s = time.monotonic() + _LISTEN_TIMEOUT_S
        while not self._sockets(_TCP_LISTEN):
            if self._server.process.poll() is not None or time.monotonic() > deadline_s:
                raise self._failure(self._server)
            time.sleep(_LISTEN_POLL_S)

    def start(self) -> None:
        if self._is_stopped:  # One of its ends has crashed.
            return
        self._client = self._iperf3(
            self.flow.source,
            *("--client", self._address, "--time", "0"),
            *("--congestion", self.flow.congestion_control),
        )

    def stop(self) -> None:
        """Take a last count and kill both ends, or the sender's kernel would go on sending."""
        self.received_bytes()
        for program in (self._server, self._client):
            if program:
                program.send_signal(signal.SIGKILL)
        self._client, self._is_stopped = None, True

    def received_bytes(self) -> int:
        """The bytes of all frames that have arrived. Raises `RunError` if iperf3 has failed."""
        if self._client:
            if self._client.process.poll() is not None:
                raise self._failure(self._client)
            for remote_port, answer in self._sockets(_TCP_ESTABLISHED):
                info = netlink.attribute(answer, _DIAG_ANSWER.size, _INET_DIAG_INFO)
                payload_bytes, segments = _TCP_INFO.unpack_from(info)
                self._received_bytes[remote_port] = payload_bytes + segments * _TCP_OVERHEAD_BYTES
        return sum(self._received_bytes.values())

    def _sockets(self, state: int) -> list[tuple[int, bytes]]:
        """The remote port and the kernel's record of each of the server's sockets in a state."""
        with_info = 1 << (_INET_DIAG_INFO - 1)
        request = _DIAG_REQUEST.pack(socket.AF_INET, socket.IPPROTO_TCP, with_info, 1 << state)
        found = []
        for answer in netlink.ask(self._sock_diag, _SOCK_DIAG_BY_FAMILY, netlink.DUMP, request):
            local_port, remote_port = _DIAG_ANSWER.unpack_from(answer)
            if local_port == self._tcp_port:
                found.append((remote_port, answer))
        return found

    def _iperf3(self, node: str, *options: str) -> Program:
        common = ("--port", str(self._tcp_port), "--interval", "0")
        return Program(self._network, node, ["iperf3", *common, *options])

    def _failure(self, program: Program) -> RunError:
        flow = self.flow
        message = f"the TCP flow from {flow.source!r} to {flow.destination!r} failed: "
        message += (program.output().strip().splitlines() or ["iperf3 said nothing"])[-1]
        if "congestion" in message.lower():
            message += f". Load it: `sudo modprobe tcp_{flow.congestion_control}`."
        return RunError(message)
