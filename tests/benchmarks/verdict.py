"""Idle runs should be valid, and runs beside other work either accurate or not valid.

    python -m tests.benchmarks.verdict [SCENARIO [DURATION [BUSY...]]]

There is one run for each number of busy processes: by default ten idle, then two beside 2 and 8.
SCENARIO may also be `kar` or `members`, of `full_scale`.

    python -m tests.benchmarks.verdict pauses [RUNS]

runs `five-flows` with pauses of 8 to 25 ms during its set-up.
"""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

import emulation
from tests.benchmarks import full_scale
from tests.pauses import pauses_in_set_up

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
            run = emulation.run(
                scenario, duration=duration, slowdown=1, out=Path(folder, "run"), plot=False
            )
            summary = run.summary
        kind, used = max(summary["engine_facts"]["allowance_used"].items(), key=lambda k: k[1])
        row = f"{count:14}  {'yes' if summary['valid'] else 'no':5}  {summary['worst_error']:11.2%}"
        print(f"{row}  {kind} at {used:.0%}", flush=True)


def with_pauses(runs="20"):
    print("seed  pauses  valid  worst error  fault")
    for seed in range(1, int(runs) + 1):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "run")
            # From a pause every other second to five a second, so that both verdicts occur.
            with pauses_in_set_up(out, seed, mean_gap_s=2 / (1 + seed % 10)) as pauses:
                summary = emulation.run(
                    "five-flows", duration="10s", slowdown=1, out=out, plot=False
                ).summary
        row = f"{seed:4}  {len(pauses):6}  {'yes' if summary['valid'] else 'no':5}"
        print(
            f"{row}  {summary['worst_error']:11.2%}  {''.join(summary['faults'][:1])}", flush=True
        )


if __name__ == "__main__":
    with_pauses(*sys.argv[2:]) if sys.argv[1:2] == ["pauses"] else main(*sys.argv[1:])
