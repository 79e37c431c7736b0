"""Idle runs should be valid, and runs beside other work either accurate or not valid.

Arguments: a scenario, and how many runs to make idle and beside each number of busy processes.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import emulation

_SPIN = "import time\nend = time.monotonic() + 120\nwhile time.monotonic() < end: pass"


@contextlib.contextmanager
def busy_processes(count):
    spinners = [
        subprocess.Popen([sys.executable, "-c", _SPIN], start_new_session=True)
        for _ in range(count)
    ]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def main(scenario="five-flows", idle_runs="10", busy_runs="2"):
    cores = len(os.sched_getaffinity(0))
    print("busy processes  valid  worst error  nearest limit")
    for count in [0] * int(idle_runs) + sorted([cores, 4 * cores] * int(busy_runs)):
        with busy_processes(count), tempfile.TemporaryDirectory() as folder:
            run = emulation.run(scenario, duration="10s", out=Path(folder, "run"), plot=False)
            summary = run.summary
        kind, used = max(summary["engine_facts"]["allowance_used"].items(), key=lambda k: k[1])
        row = f"{count:14}  {'yes' if summary['valid'] else 'no':5}  {summary['worst_error']:11.2%}"
        print(f"{row}  {kind} at {used:.0%}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
