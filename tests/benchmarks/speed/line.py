"""The delay line against that of the first release, with the kernel's forwarding as the limit.

Each serves both directions of a fast link, as it would in a run: today's with two processes if
there are two cores. It is stopped while frames arrive, and then timed until it has sent them on.
The release's code is taken from this repository's history.
"""

import select
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

import psutil

from emulation.engines.mininet import linux
from emulation.engines.mininet.namespaces.launch import launch
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.scripts import Script, run_scripts
from emulation.errors import RunError
from hostapps.sockets.ring import Ring
from hostapps.sockets.socket_pool import open_link_socket
from tests.benchmarks.speed import router
from tests.benchmarks.speed.compare import Row
from tests.docs import ROOT
from tests.emulation.engines.mininet.fixed_rate import deploy, link, session

RELEASE = "4cc3c7d"
FRAMES = 8000
"""Nearly all that the ring holds. Half go in each direction."""
_NOBODY = "02:00:00:00:00:09"
"""An Ethernet address that no interface has, so that the far end counts a frame and no more."""
_SETTLE_S = 0.005
"""For a process to stop, for frames to be due, and for the kernel to add up processor time."""
_TIMEOUT_S = 10
_UP = ("addrgenmode none", "up")
"""Without an IPv6 address, an interface sends nothing by itself."""

# Both serve one link of 1 ms, on the interfaces link0a and link0b, and print once they are open.
_TODAY = """
from types import SimpleNamespace
from emulation.engines.mininet.network.line_memory import LineMemory
from emulation.engines.mininet.process.delay_line import run_delay_line
from tests.benchmarks.speed.line import today

run_delay_line(today(), LineMemory([]), False, SimpleNamespace(send=print), is_run=False)
"""
_RELEASED = """
from types import SimpleNamespace as Of
from emulation.mininet_engine.delay_line import run_delay_line

a, b = Of(middle="link0a"), Of(middle="link0b")
cable = Of(link=Of(delay_s=0.001, loss=0), impaired=True, directions=lambda: ((a, b), (b, a)))
layout = Of(cables=[cable], deployment=Of(scenario=Of(seed=1)), workload=Of(is_heavy=False))
layout.largest_frame_bytes = 1514
run_delay_line(layout, Of(send=print), report=False)
"""


def today():
    return Layout(deploy([link("a", "b", 1000)], [session("a", "b"), session("b", "a")]))


class Contender:
    """A delay line in a namespace of its own, which runs `code` from the sources in `folder`."""

    def __init__(self, name, code, folder):
        middle = linux.NetworkNamespace.create()
        ends = {f"{name}-{side}": f"link0{side}" for side in "ab"}
        here = linux.NetworkNamespace()
        pairs = [
            f"link add {far} index {today().middle_index(hop)} type veth "
            f"peer name {near} netns {here.path}"
            for (near, far), hop in zip(ends.items(), [("a", "b"), ("b", "a")], strict=True)
        ]
        run_scripts([Script(middle, "ip", pairs)])
        run_scripts([Script(here, "ip", [f"link set {a} {how}" for a in ends for how in _UP])])
        up = [f"link set {b} {how}" for b in ends.values() for how in _UP]
        run_scripts([Script(middle, "ip", up)])
        with middle.entered():
            command = [sys.executable, "-u", "-c", code]
            first = psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE)
        if not first.stdout.readline():
            raise RunError(f"the delay line in {folder} did not start")
        self._processes = [first, *first.children()]
        self._sockets = {end: open_link_socket(end) for end in ends}
        self._frame = router.frame_to(_NOBODY)
        # The last frame in each direction is a byte longer, and the kernel notes when it arrives.
        # So nothing has to watch, and take a core, while the frames are sent.
        is_last = [(0x80, 0, 0, 0), (0x15, 0, 1, len(self._frame) + 1), (6, 0, 0, 1), (6, 0, 0, 0)]
        self._last_frames = [Ring(1514, 8, interface=end, accept=is_last) for end in ends]

    def frames_per_s(self):
        """The frames that it sends in a second of the wall clock, and of processor time."""
        goal = router.frames_arrived(*self._sockets) + FRAMES
        for process in self._processes:
            process.suspend()
        time.sleep(_SETTLE_S)
        for frame in [self._frame] * (FRAMES // 2 - 1) + [self._frame + b"\0"]:
            for sender in self._sockets.values():
                sender.send(frame)
        time.sleep(_SETTLE_S)
        before_s, began_s = self._ran_s(), time.time()
        for process in self._processes:
            process.resume()
        for ring in self._last_frames:
            assert select.select([ring], [], [], _TIMEOUT_S)[0], "the last frame must get through"
        ended_s = max(wall_s for ring in self._last_frames for _, _, wall_s in ring.take(1))
        time.sleep(_SETTLE_S)
        assert router.frames_arrived(*self._sockets) == goal, "every frame must get through once"
        return FRAMES / (ended_s - began_s), FRAMES / (self._ran_s() - before_s)

    def _ran_s(self):
        files = (Path(f"/proc/{process.pid}/schedstat") for process in self._processes)
        return sum(int(file.read_text().split()[0]) for file in files) * 1e-9


def _kernel_frames_per_s(line):
    """The kernel forwards within the sender's call, so the time of sending alone is taken off."""
    spent_s = []
    for mac in (router.ROUTER_MAC, _NOBODY):
        frame, before, began_s = router.frame_to(mac), line.arrived(), time.perf_counter()
        for _ in range(FRAMES):
            line.source.send(frame)
        spent_s.append(time.perf_counter() - began_s)
        assert line.arrived() - before == (FRAMES if mac == router.ROUTER_MAC else 0)
    return (FRAMES / (spent_s[0] - spent_s[1]),)


def _compare(released, repeats, caller):
    line = router.Line("kernel")
    router.route_in_kernel(line)
    contenders = (
        Contender("own", _TODAY, ROOT).frames_per_s,
        Contender("old", _RELEASED, released).frames_per_s,
        partial(_kernel_frames_per_s, line),
    )
    rounds = [[rate for each in contenders for rate in each()] for _ in range(repeats)]
    return list(map(median, zip(*rounds, strict=True)))


def has_release():
    command = ["git", "-C", ROOT, "cat-file", "-e", RELEASE]
    return shutil.which("git") and not subprocess.run(command, capture_output=True).returncode


def measure(repeats=51):
    if not has_release():
        raise RunError(f"it needs a git clone that has the commit {RELEASE}")
    command = ["git", "-C", ROOT, "archive", RELEASE, "emulation", "hostapps", "topologies"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["tar", "-x", "-C", folder], input=subprocess.check_output(command), check=True
        )
        own, own_core, old, old_core, kernel = launch(partial(_compare, folder, repeats))
    return Row(
        f"Delay line, against that of {RELEASE}",
        own / old,
        goal=2,
        details=(
            f"faircast {own:,.0f} frames/s, {RELEASE} {old:,.0f}",
            f"in a second of processor time: {own_core:,.0f} and {old_core:,.0f}, "
            f"or {own_core / old_core:.1f} times as many",
            f"the limit is kernel forwarding: {kernel:,.0f} on one core, without its sender's work",
        ),
    )
