"""Large overlays on the paper's network, in `sim` with fluid streams.

    python -m tests.benchmarks.overlay_scale [overhead | cost]...

overhead  the paper's Figs. 8 to 11: links, measurements and messages
cost      time and memory for 60 virtual seconds, each size in a process of its own
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

from tests.hostapps.protocols.overlay_price.cases import OVERLAY
from tests.support import simulate
from topologies import to_yaml
from topologies.generators import generate

ROUNDS = 4


def overhead():
    print("members  k  owner     links merged saved  per owner  messages piggybacked")
    for members, degree in product((100, 300, 1000), (3, 4, None)):
        scenario = generate("two-level", seed=1, members=members, max_degree=degree)
        for owner in ("receiver", "sender"):
            # The paper's tuning sends every message in every round.
            options = {"protocol.tuning": "paper", "protocol.owner": owner}
            settings = {"protocol.piggyback": True, "fluid": True, "duration": f"{ROUNDS}00ms"}
            run = simulate(scenario, {**OVERLAY, **options, **settings})
            links, merged = (
                run.series[metric, None, None, None][-1][1]
                for metric in ("links_in_use", "links_after_merging")
            )
            flows = run.phases[0].snapshot.flows
            owners = len({flow.sender for flow in flows} if owner == "sender" else flows)
            counts = run.outcome.counts
            messages = counts["frr_messages"] + counts["lpu_messages"]
            print(
                f"{members:7} {degree or '-':>2}  {owner:8} {links:6} {merged:6} "
                f"{1 - merged / links:5.0%} {merged / owners:10.1f} {messages / ROUNDS:9.0f} "
                f"{counts['piggybacked_messages'] / messages:11.0%}",
                flush=True,
            )


def cost():
    for members in (100, 300, 1000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "overlay.yaml")
            path.write_text(to_yaml(generate("two-level", seed=1, members=members)))
            command = [Path(sys.executable).with_name("faircast"), "run", path, "--engine", "sim"]
            command += ["--duration", "60s", "--set", "fluid=true", "--out", Path(folder, "run")]
            start_s = time.monotonic()
            process = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            _, _, usage = os.wait4(process.pid, 0)
            took_s = time.monotonic() - start_s
            (phase,) = json.loads(Path(folder, "run", "summary.json").read_text())["phases"]
        print(
            f"{members:5} members  {took_s:4.0f} s  {usage.ru_maxrss / 1024:5.0f} MB  "
            f"worst {phase['worst_error']:.1%}  settled after {phase['settle_s']} s",
            flush=True,
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("overhead", "cost"):
        {"overhead": overhead, "cost": cost}[name]()
