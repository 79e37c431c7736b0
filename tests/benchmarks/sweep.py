"""A sweep of 40 runs here and on a Dask cluster of two workers, undisturbed and disturbed.

    python -m tests.benchmarks.sweep

Each line counts the runs that were started, and compares the tables and all samples, byte for
byte, with those of the first sweep. The exit status is 1 if anything differs from what it should.
"""

import sys
import tempfile
from pathlib import Path

from tests.emulation.sweeping.drill import Drill, dask_cluster, has_ended, press_ctrl_c, until

SEEDS = 10
DISTURBED_AFTER = 15
AT_ONCE = 2


def undisturbed(drill, out, *options):
    with drill.command(out, *options) as sweep:
        assert sweep.wait() == 0, drill.log()


def interrupted(drill, out, *options):
    """Ctrl-C while two runs are in progress; then the same command again."""
    gate = len(drill.starts()) + DISTURBED_AFTER
    drill.let_through(gate)
    with drill.command(out, *options) as sweep:
        held = drill.held(gate, AT_ONCE)
        assert press_ctrl_c(sweep) == 130, drill.log()
    until(lambda: all(map(has_ended, held)))
    before = drill.recorded(out)
    assert len(before) == DISTURBED_AFTER, "a finished run was lost"
    drill.let_through()
    undisturbed(drill, out, *options)
    assert before.items() <= drill.recorded(out).items(), "a finished run was repeated"


def with_a_worker_killed(drill, out, worker, *options):
    """Kill one of the two workers in the middle of a run; the sweep must still finish."""
    gate = len(drill.starts()) + DISTURBED_AFTER
    drill.let_through(gate)
    with drill.command(out, *options) as sweep:
        held = drill.held(gate, AT_ONCE)
        until(lambda: len(drill.recorded(out)) == DISTURBED_AFTER)
        worker.kill()
        until(lambda: any(map(has_ended, held)))
        drill.let_through()
        assert sweep.wait() == 0, drill.log()


def main():
    with tempfile.TemporaryDirectory() as home:
        drill = Drill(Path(home), SEEDS)
        passed = True
        print(f"{'sweep':24} started  cut short  recorded  equal")
        with dask_cluster(drill.home) as (address, _, workers):
            local, on_dask = ("--jobs", AT_ONCE), ("--scheduler", address)
            for name, play, arguments, cut_short in (
                ("local", undisturbed, local, 0),
                ("local, Ctrl-C", interrupted, local, AT_ONCE),
                ("Dask", undisturbed, on_dask, 0),
                ("Dask, Ctrl-C", interrupted, on_dask, AT_ONCE),
                ("Dask, a worker killed", with_a_worker_killed, (workers[0], *on_dask), 1),
            ):
                earlier = len(drill.starts())
                play(drill, name, *arguments)
                starts, recorded = len(drill.starts()) - earlier, len(drill.recorded(name))
                is_equal = drill.results(name) == drill.results("local")
                passed &= is_equal and starts - cut_short == recorded == drill.total
                print(f"{name:24} {starts:7} {cut_short:10} {recorded:9}  {is_equal}", flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
