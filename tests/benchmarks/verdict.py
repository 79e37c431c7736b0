"""Idle runs should be valid, and runs beside other work either accurate or not valid.

    python -m tests.benchmarks.verdict [SCENARIO [DURATION [BUSY...]]]

There is one run for each number of busy processes: by default ten idle, then two beside 2 and 8.
SCENARIO may also be `kar` or `members`, of `full_scale`.
"""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

import emulation
from tests.benchmarks import full_scale

_SPIN = "import time\nend = time.monotonic() + 300\nwhile time.monotonic() < end: pass"
"""A busy loop that ends by itself, in case this benchmark is killed."""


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


def main(name="five-flows", duration="10s", *busy):
    scenario = getattr(full_scale, name)() if name in ("kar", "members") else name
    print("busy processes  valid  worst error  nearest limit")
    for count in map(int, busy or [0] * 10 + [2, 2, 8, 8]):
        with busy_processes(count), tempfile.TemporaryDirectory() as folder:
            run = emulation.run(scenario, duration=duration, out=Path(folder, "run"), plot=False)
            summary = run.summary
        kind, used = max(summary["engine_facts"]["allowance_used"].items(), key=lambda k: k[1])
        row = f"{count:14}  {'yes' if summary['valid'] else 'no':5}  {summary['worst_error']:11.2%}"
        print(f"{row}  {kind} at {used:.0%}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
