"""How close `congestion-count` comes to the optimum, and what it puts on the wire.

    python -m tests.benchmarks.congestion_count PART... [--engine sim] [--set KEY=VALUE]...

rates     `two-groups` with the byte and with ECN, and random scenarios, on three seeds
steps     the published algorithm on `two-groups` with smaller steps, on three seeds
feedback  bytes a second up one link, for 1 to 64 receivers below it
mininet   one run of `two-groups` with the byte and one with ECN; always on Mininet (70 s)
capture   tcpdump's verdict on the checksums, and CE marks against those meant; always on Mininet
"""

import argparse
import tempfile

import emulation
from hostapps.units import bytes_per_s
from tests.benchmarks.accuracy import only_phase, print_row
from tests.hostapps.protocols.congestion_count import cases
from topologies.generators import random_scenario

SEEDS = range(1, 4)
FEEDBACKS = ("byte", "ecn")
REPORTED = {"protocol.load": "reported"}
DIMINISHING = {"protocol.step": 0.5, "protocol.step_decay": 0.4}
STEPS = [
    REPORTED,
    {**REPORTED, "protocol.step": 0.03, "duration": "120s"},
    {**REPORTED, **DIMINISHING},
    DIMINISHING,
    {**DIMINISHING, "packet_size": 128},
]


def validity(run):
    return "" if run.valid else f"  NOT VALID: {run.summary['faults']}"


def rates(engine, given):
    tuning = f"`{given.get('protocol.tuning', 'auto')}`"
    for kind in FEEDBACKS:
        settings = {"protocol.feedback": kind, **given}
        phases = [only_phase("two-groups", engine=engine, seed=s, settings=settings) for s in SEEDS]
        print_row([tuning, f"`two-groups`, `{kind}`"], phases)
    scenarios = [random_scenario("multirate", seed) for seed in SEEDS]
    phases = [only_phase(each, engine=engine, settings=given) for each in scenarios]
    print_row([tuning, "Random, `byte`"], phases)


def steps(engine, given):
    for changes in STEPS:
        settings = {"protocol.tuning": "paper", **changes, **given}
        phases = [only_phase("two-groups", engine=engine, seed=s, settings=settings) for s in SEEDS]
        print_row([", ".join(f"`{key}={value}`" for key, value in changes.items())], phases)


def feedback(engine, given):
    for receivers in (1, 4, 16, 64):
        with tempfile.TemporaryDirectory() as folder:
            scenario, out = cases.fan(receivers, duration_s=8), f"{folder}/run"
            run = emulation.run(scenario, engine=engine, settings=given, out=out, plot=False)
            up = run.links.query("link_from == 'r' and link_to == 's' and time_s > 4")
            rate = bytes_per_s(up.load_mbps.mean())
            error = f"worst {run.summary['worst_error']:.1%}{validity(run)}"
        print(f"{receivers:3} receivers: {rate:5.0f} bytes/s up, {error}")


def mininet(_engine, given):
    for kind in FEEDBACKS:
        settings = {"protocol.feedback": kind, **given}
        phase = only_phase("two-groups", engine="mininet", settings=settings)
        print(f"| `{kind}` | {phase['worst_error']:.1%} |", flush=True)


def capture(_engine, given):
    for tuning in ("auto", "paper"):
        with tempfile.TemporaryDirectory() as folder:
            scenario, out = cases.marked_link(tuning), f"{folder}/run"
            run = emulation.run(scenario, settings=given, out=out, pcap=["r-h"], plot=False)
            packets, right_sums, complaints = cases.checksum_verdicts(cases.capture_path(run))
            seen, meant = cases.marks(run)
            print(
                f"{tuning:5} {packets} packets, {right_sums} right UDP sums, {complaints} bad; "
                f"CE on {seen:.1%}, meant {meant:.1%}{validity(run)}"
            )


def main():
    parts = {part.__name__: part for part in (rates, steps, feedback, mininet, capture)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--engine", default="mininet", choices=["mininet", "sim"])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    given = dict(setting.split("=", 1) for setting in arguments.set)
    for name in arguments.parts:
        parts[name](arguments.engine, {"protocol.name": "congestion-count", **given})


if __name__ == "__main__":
    main()
