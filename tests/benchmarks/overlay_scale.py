"""Time and memory for 60 virtual seconds of large overlays, in `sim` with fluid streams.

python -m tests.benchmarks.overlay_scale
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from topologies import to_yaml
from topologies.generators import generate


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
    cost()
