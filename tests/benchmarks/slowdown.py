"""What slowing time down gives, on Mininet.

    python -m tests.benchmarks.slowdown PART... [--slowdown N] [--duration TIME]
                                        [--set KEY=VALUE]... [--scenario NAME]

factors   five-flows and two-groups at factors 1, 4 and 10: how far their results differ
busy      five-flows, or --scenario, ten times at a factor of 6, beside eight busy processes
class     four commands started at once, with no flags
tcp       one TCP flow at 100 Mbit/s over 40 ms, in real time

These are large runs. Each shows its factor, wall time, memory and worst error:

fast                 an overlay of 10 members on links of 100 Mbit/s to 1 Gbit/s
thirty-nine-links    the bundled scenario
sarkar               Sarkar's grid of 100 nodes, with 84 receivers
tree                 a multirate tree of 500 receivers
cui                  an overlay of 1,000 members on the Cui paper's network of 1,000 routers
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import emulation
from emulation.cli.arguments import read_settings
from emulation.reproduction.networks import grid
from tests.benchmarks.scaling import cost_of
from tests.benchmarks.verdict import busy_processes
from tests.emulation.engines.mininet import fixed_rate as fixed
from topologies import load
from topologies.generators import generate

_FULL_FRAMES = {"seed": 1, "packet_size": 1500}


def _cui():
    return generate("two-level", members=1000, min=0, max="0.2Mbit", **_FULL_FRAMES)


LARGE = {
    "fast": lambda: generate("waxman", capacity="100Mbit..1Gbit", duration="10s", **_FULL_FRAMES),
    "thirty-nine-links": lambda: load("thirty-nine-links"),
    "sarkar": lambda: load(grid(6), {"protocol": "stateless-maxmin"}),
    "tree": lambda: generate("tree", members=500, delivery="multirate", **_FULL_FRAMES),
    "cui": _cui,
}


def _run(scenario, **arguments):
    """A run's summary, and a line on it."""
    began_s = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        summary = emulation.run(scenario, out=Path(folder, "run"), plot=False, **arguments).summary
    return summary, _describe(summary, time.monotonic() - began_s)


def _describe(summary, wall_s):
    valid = "valid" if summary["valid"] else f"NOT VALID ({summary['faults'][0]})"
    error = f"worst receiver {summary['worst_error']:.1%}"
    return (
        f"{summary['scenario']} at factor {summary['slowdown']}: {wall_s:.0f} s, {error}, {valid}"
    )


def factors(options):
    for name in ("five-flows", "two-groups"):
        rows = []
        for factor in (1, 4, 10):
            summary, line = _run(
                name,
                slowdown=factor,
                duration=options.duration,
                settings=read_settings(options.set),
            )
            rows.append([row for phase in summary["phases"] for row in phase["receivers"]])
            print(line, flush=True)
        rates, p50, p95 = (
            [[row[field] for row in same] for same in zip(*rows, strict=True)]
            for field in ("measured_mbps", "delay_p50_ms", "delay_p95_ms")
        )
        rate = max(max(each) / min(each) - 1 for each in rates)
        p50_ms, p95_ms = (max(max(each) - min(each) for each in delays) for delays in (p50, p95))
        print(
            f"  a receiver differs by at most {rate:.2%} in rate, {p50_ms:.2f} ms in median delay "
            f"and {p95_ms:.2f} ms in p95 delay"
        )


def busy(options):
    for seed in range(1, 11):
        with busy_processes(8):
            _, line = _run(options.scenario, slowdown=6, seed=seed, duration=options.duration)
        print(line, flush=True)


def in_class(options):
    command = [Path(sys.executable).with_name("faircast"), "run", "--json"]
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.monotonic()
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        runs = [
            subprocess.Popen([*command, name], cwd=folder, start_new_session=True, **streams)
            for name in ("five-flows", "two-groups") * 2
        ]
        for run in runs:
            summary = json.loads(run.communicate()[0])
            print(_describe(summary, time.monotonic() - began_s), flush=True)


def tcp(options):
    flows = [{"source": "a", "destination": "b"}]
    for one_way_ms in (20, 40):
        links = [fixed.link("a", "b", 100, delay=f"{one_way_ms}ms")]
        keys = {"rate": 0.01, "duration": options.duration or "20s", "tcp_flows": flows}
        outcome = fixed.record(fixed.deploy(links, [fixed.session("a", "b")], **keys)).outcome
        rate_mbps = outcome.facts["tcp_flows"][0]["phases"][0]["measured_mbps"]
        print(f"{one_way_ms} ms each way: {rate_mbps:.1f} Mbit/s,", *outcome.faults or ["valid"])


def large(name, options):
    scenario = load(LARGE[name](), {"duration": options.duration} if options.duration else {})
    cost = cost_of(scenario, "mininet", "--slowdown", options.slowdown)
    summary, facts = cost.summary, cost.summary["engine_facts"]
    print(f"{name}: {_describe(summary, cost.time_s)}, {cost.peak_mb:.0f} MB")
    spans = f"{summary['set_up_s']:.1f} s of set-up and {summary['duration_s']:g} s"
    kind, used = max(facts["allowance_used"].items(), key=lambda each: each[1])
    print(
        f"  {facts['packet_hops']:,} packet-hops in {spans}, {facts['processor_s']:.0f} s of "
        f"processor time, built in {facts['build_s']:.0f} s, {kind} at {used:.0%} of its limit",
        flush=True,
    )


if __name__ == "__main__":
    others = {"factors": factors, "busy": busy, "class": in_class, "tcp": tcp}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*others, *LARGE], metavar="PART")
    parser.add_argument("--slowdown", default="auto")
    parser.add_argument("--duration")
    parser.add_argument("--set", action="append", help="for the part `factors`")
    parser.add_argument("--scenario", default="five-flows", help="for the part `busy`")
    arguments = parser.parse_args()
    for part in arguments.parts:
        others[part](arguments) if part in others else large(part, arguments)
