"""How a run's time and memory grow, and whether runs leave anything behind. Linux only.

    python -m tests.benchmarks.scaling [--engine sim|mininet] [PART...]

duration  a scenario at its own duration, and at ten times that
nodes     generated networks, and the same with ten times the nodes
long      memory through a run of ten minutes
repeat    what a process holds after 100 short runs in a row

Memory is the PSS of the command and all its processes. Time is the processor's in `sim`, and the
wall clock's on Mininet. The exit status is 1 if a figure is beyond its limit. Namespaces are
counted across the machine, so start nothing else meanwhile.
"""

import argparse
import gc
import json
import os
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil
from matplotlib.figure import Figure
from pandas import DataFrame

import emulation
from hostapps.node import Node
from topologies import Scenario, load, to_yaml
from topologies.generators import generate

MOST_GROWTH = 11
"""About ten times."""
MOST_DRIFT = 0.03
"""Of memory that counts as flat."""
_MODEST = {"seed": 1, "capacity": "0.3..1", "packet_size": 1500, "duration": "20s"}
_FLUID = {"seed": 1, "duration": "20s"}


class Cost(NamedTuple):
    time_s: float
    peak_mb: float
    memory_mb: list
    """Pairs of the time that the run had reached, and its memory then."""
    summary: dict

    def __str__(self):
        error = self.summary["worst_error"]
        worst = "unknown" if error is None else f"{error:.1%}"
        valid = "" if self.summary["valid"] else ", NOT VALID"
        return f"{self.time_s:6.1f} s {self.peak_mb:5.0f} MB, worst receiver {worst}{valid}"


def cost_of(scenario, engine, *flags):
    """Of the whole command, in a process of its own."""
    with tempfile.TemporaryDirectory() as scratch:
        path, folder, log = (Path(scratch, name) for name in ("scenario.yaml", "run", "log"))
        path.write_text(to_yaml(scenario))
        command = [Path(sys.executable).with_name("faircast"), "run", path, "--engine", engine]
        began_s, memory_mb = time.monotonic(), []
        with log.open("w") as output:
            process = psutil.Popen(
                [*command, *flags, "--out", folder], stdout=output, stderr=output
            )
        while process.status() != psutil.STATUS_ZOMBIE:
            looked_s = time.process_time()
            memory_mb.append((_reached_s(folder), _pss_mb(process)))
            # Looking at a hundred processes is work, which must not disturb them.
            time.sleep(max(0.1, 50 * (time.process_time() - looked_s)))
        time_s = sum(process.cpu_times()[:2]) if engine == "sim" else time.monotonic() - began_s
        if process.wait() not in (0, 3):
            sys.exit(log.read_text())
        summary = json.loads((folder / "summary.json").read_text())
    return Cost(time_s, max(mb for _, mb in memory_mb), memory_mb, summary)


def _pss_mb(root):
    total = 0
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e6


def _reached_s(folder):
    try:
        with (folder / "received.csv").open("rb") as samples:
            samples.seek(max(0, samples.seek(0, os.SEEK_END) - 1000))
            return float(samples.read().split(b"\n")[-2].split(b",")[0])
    except (OSError, IndexError, ValueError):
        return 0.0


def _tenfold(title, small, large, engine):
    print(title, flush=True)
    costs = []
    for scenario in (small, large):
        costs.append(cost_of(scenario, engine))
        print(
            f"  {len(scenario.nodes):5} nodes, {scenario.duration_s:4g} s: {costs[-1]}", flush=True
        )
    growth = costs[1].time_s / costs[0].time_s, costs[1].peak_mb / costs[0].peak_mb
    return _judge(
        "{:.1f} times the time, {:.1f} times the memory".format(*growth), max(growth) <= MOST_GROWTH
    )


def _judge(finding, is_good):
    print(f"  {finding}{'' if is_good else '  BEYOND THE LIMIT'}", flush=True)
    return is_good


def duration(options):
    usual = load(options.scenario)
    usual_s = usual.duration_s * options.scale
    small, large = (load(usual, {"duration": f"{usual_s * factor}s"}) for factor in (1, 10))
    return _tenfold(f"{usual.name}, ten times as long", small, large, options.engine)


def nodes(options):
    def multicast_tree(size):
        return generate("tree", members=size, delivery="multirate", **_MODEST)

    def overlay(size):
        return generate("waxman", members=size, routers=size, **_MODEST)

    def fluid_overlay(size):
        scenario = generate("two-level", members=10 * size, routers=size, **_FLUID)
        return load(scenario, {"fluid": True})

    size = max(2, round(10 * options.scale))
    makers = [multicast_tree, overlay, *([fluid_overlay] if options.engine == "sim" else [])]
    verdicts = [
        _tenfold(make.__name__.replace("_", " "), make(size), make(10 * size), options.engine)
        for make in makers
    ]
    return all(verdicts)


def long(options):
    duration_s = 600 * options.scale
    cost = cost_of(load(options.scenario, {"duration": f"{duration_s}s"}), options.engine)
    print(f"{options.scenario} for {duration_s:g} s: {cost}")
    tenths = [
        [mb for at_s, mb in cost.memory_mb if n < 10 * at_s / duration_s < n + 1] for n in range(10)
    ]
    levels_mb = [median(tenth) for tenth in tenths if tenth]
    print("  MB in each tenth of the run:", *(f"{mb:.1f}" for mb in levels_mb))
    # The first tenth fills buffers and pages that forks had shared.
    drift = max(levels_mb[1:]) / levels_mb[1] - 1
    return _judge(f"it grew by {drift:.1%} after the second tenth", drift <= MOST_DRIFT)


def own_holdings():
    gc.collect()
    process, kinds = psutil.Process(), Counter(map(type, gc.get_objects()))
    memory = process.memory_info()
    return {
        "descriptors": process.num_fds(),
        "threads": threading.active_count(),
        "child processes": len(process.children(recursive=True)),
        "modules": len(sys.modules),
        "figures": kinds[Figure],
        "parts of runs": sum(kinds[kind] for kind in (Scenario, Node, DataFrame)),
        "objects": kinds.total(),
        # Without files' pages, whose share depends on what other processes have mapped.
        "memory, MB": round((memory.rss - memory.shared) / 1e6, 1),
    }


def holdings(scratch):
    """What this process has now, and what a run could leave on the machine."""
    namespaces = set()
    for link in Path("/proc").glob("[0-9]*/ns/net"):
        with suppress(OSError):
            namespaces.add(link.readlink())
    return own_holdings() | {
        "temporary files": len(list(Path(scratch).iterdir())),
        "network namespaces": len(namespaces),
        "interfaces": len(psutil.net_if_stats()),
        "mounts": len(Path("/proc/self/mounts").read_text().splitlines()),
    }


def repeat(options):
    runs = max(4, round(100 * options.scale))
    settled = max(2, runs // 5)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["TMPDIR"], tempfile.tempdir = scratch, None
        for seed in range(runs):
            if seed == settled:  # Caches have filled, and imports are done.
                before = holdings(scratch)
            out = Path(scratch, "run")
            emulation.run(options.scenario, engine=options.engine, duration=0.5, seed=seed, out=out)
            shutil.rmtree(out)
        after = holdings(scratch)
        del os.environ["TMPDIR"]
        tempfile.tempdir = None
    print(f"{options.scenario}, after {settled} runs and after {runs}")
    allowed = {"objects": MOST_DRIFT, "memory, MB": MOST_DRIFT}
    verdicts = [
        _judge(
            f"{name:20} {was:9} {after[name]:9}", after[name] <= was * (1 + allowed.get(name, 0))
        )
        for name, was in before.items()
    ]
    return all(verdicts)


def main():
    parts = {part.__name__: part for part in (duration, nodes, long, repeat)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--engine", choices=("sim", "mininet"), default="sim")
    parser.add_argument("--scenario", default="five-flows", help="for all parts but nodes")
    parser.add_argument("--scale", type=float, default=1.0, help="below 1, a miniature")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is named {min(unknown)!r}")
    verdicts = [parts[name](options) for name in options.parts or parts]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
