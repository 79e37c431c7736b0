"""Real sweeps, disturbed at known moments: a Dask cluster on loopback, and a gate for runs.

The protocol's file is loaded once by each run. It writes a line to a ledger, which so counts the
runs that were started, and then waits if the gate is closed to a run with that number.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

PROGRAMS = Path(sys.executable).parent
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
TIMEOUT_S = 120
"""Of any one wait. It only bounds a test that hangs, so it is generous."""

SCENARIO = """
name: tiny
links: [{between: [s, r], capacity: 1}, {between: [r, a], capacity: 0.4}]
sessions: [{name: video, source: s, delivery: multirate, receivers: [a]}]
packet_size: 500
duration: 2s
"""
_GATED_PROTOCOL = """
import os, time, uuid
from pathlib import Path
from hostapps.protocols.stateless_maxmin import PROTOCOL

HOME = Path({home!r})
if HOME / "client" != Path(__file__).parent:
    line = f"{{os.getpid()}} {{uuid.uuid4()}}"
    with (HOME / "ledger").open("a") as ledger:
        ledger.write(line + "\\n")
    number = (HOME / "ledger").read_text().splitlines().index(line) + 1
    for _ in range({timeout_s} * 50):
        if not any(int(gate.suffix[1:]) < number for gate in HOME.glob("gate.*")):
            break
        time.sleep(0.02)
"""


def until(condition):
    """Poll `condition` until it gives something true, and return that."""
    deadline_s = time.monotonic() + TIMEOUT_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.02)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def started(folder, program, *arguments):
    """One of the installed programs, in a folder of its own that also holds its log."""
    folder.mkdir(exist_ok=True)
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [PROGRAMS / program, *map(str, arguments)],
            cwd=folder,
            stdout=log,
            stderr=log,
            process_group=0,
            env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)},
            # A shell ignores Ctrl-C for what it starts in the background.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def dask_cluster(home, workers=2):
    """The scheduler's address, its process and the workers', each with a folder of its own."""
    contact = home / "scheduler" / "contact.json"
    with ExitStack() as stack:
        options = [*LOOPBACK, "--port", 0, "--scheduler-file", contact]
        scheduler = stack.enter_context(started(contact.parent, "dask", "scheduler", *options))
        until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        options = [address, *LOOPBACK, "--nthreads", 1, "--no-nanny"]
        folders = [home / f"worker-{number}" for number in range(workers)]
        processes = [stack.enter_context(started(f, "dask", "worker", *options)) for f in folders]
        until(lambda: all("Registered to" in (f / "log").read_text() for f in folders))
        yield address, scheduler, processes


class Drill:
    """A sweep of four combinations, run by the real command from files that workers cannot find."""

    def __init__(self, home, seeds):
        self.home = home.resolve()
        self.client = self.home / "client"
        self.client.mkdir(parents=True)
        (self.client / "tiny.yaml").write_text(SCENARIO)
        protocol = _GATED_PROTOCOL.format(home=str(self.home), timeout_s=TIMEOUT_S)
        (self.client / "gated.py").write_text(protocol)
        (self.home / "ledger").touch()
        self.total = 4 * seeds
        self.arguments = [
            *("sweep", "tiny.yaml", "--engine", "sim", "--protocol", "gated.py"),
            *("--vary", "control_loss=0,20%", "--vary", "links.r-a.capacity=0.4,0.6"),
            *("--seeds", seeds),
        ]

    def command(self, out, *options):
        return started(self.client, "faircast", *self.arguments, "--out", out, *options)

    def log(self):
        return (self.client / "log").read_text()

    def starts(self):
        """The process id of each run that was started, in order."""
        return [int(line.split()[0]) for line in (self.home / "ledger").read_text().splitlines()]

    def let_through(self, runs=None):
        """Let the first `runs` runs pass the gate and hold the later ones. None opens it."""
        gates = list(self.home.glob("gate.*"))
        if runs is not None:
            (self.home / f"gate.{runs}").touch()
        for gate in gates:
            gate.unlink()

    def held(self, after, count):
        """Wait until `count` runs after the first `after` are at the gate. Return their pids."""
        until(lambda: len(self.starts()) >= after + count)
        return self.starts()[after:]

    def recorded(self, out):
        """Each recorded run's summary, as something that changes if it is written again."""
        summaries = (self.client / out).glob("runs/*/summary.json")
        return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in summaries}

    def results(self, out):
        """The tables, and the samples of every run."""
        folder = self.client / out
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.csv")}


def press_ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)
    return process.wait(TIMEOUT_S)
