"""How close `congestion-count` comes to the optimum, and what it puts on the wire.

    python -m tests.benchmarks.congestion_count PART... [--engine sim] [--set KEY=VALUE]...

rates     `two-groups` with the byte and with ECN, and five random scenarios (3 minutes on Mininet)
capture   tcpdump's verdict on the checksums, and CE marks against those meant; always on Mininet
feedback  bytes a second up one link, for 1 to 64 receivers below it
"""

import argparse
import tempfile
from itertools import count
from pathlib import Path

import emulation
from hostapps.units import bytes_per_s
from tests.hostapps.protocols.congestion_count import cases
from topologies.generators import random_scenario

SEEDS = range(1, 6)


def validity(run):
    return "" if run.valid else f"  NOT VALID: {run.summary['faults']}"


def rates(run_one):
    runs = [
        ("two-groups", "two-groups", {"protocol.feedback": feedback})
        for feedback in ("byte", "ecn")
    ]
    runs += [(f"random {seed}", random_scenario("multirate", seed), {}) for seed in SEEDS]
    for name, scenario, settings in runs:
        run = run_one(scenario, settings)
        (phase,) = run.summary["phases"]
        settled = "never" if phase["settle_s"] is None else f"after {phase['settle_s']:.1f} s"
        name = " ".join([name, *settings.values()])
        print(f"{name:16} worst {phase['worst_error']:6.1%}, settled {settled}{validity(run)}")


def capture(run_one):
    for tuning in ("auto", "paper"):
        run = run_one(cases.marked_link(tuning), engine="mininet", pcap=["r-h"])
        packets, right_sums, complaints = cases.checksum_verdicts(cases.capture_path(run))
        seen, meant = cases.marks(run)
        print(
            f"{tuning:5} {packets} packets, {right_sums} right UDP sums, {complaints} bad sums; "
            f"CE on {seen:.1%}, meant {meant:.1%}{validity(run)}"
        )


def feedback(run_one):
    for receivers in (1, 4, 16, 64):
        run = run_one(cases.fan(receivers, duration_s=8))
        up = run.links.query("link_from == 'r' and link_to == 's' and time_s > 4")
        rate = bytes_per_s(up.load_mbps.mean())
        error = run.summary["worst_error"]
        print(f"{receivers:3} receivers: {rate:5.0f} bytes/s up, worst {error:.1%}{validity(run)}")


def main():
    parts = {part.__name__: part for part in (rates, capture, feedback)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--engine", default="mininet", choices=["mininet", "sim"])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    given = dict(setting.split("=", 1) for setting in arguments.set)
    numbers = count()

    with tempfile.TemporaryDirectory() as folder:

        def run_one(scenario, settings=None, engine=arguments.engine, **more):
            settings = {"protocol.name": "congestion-count", **(settings or {}), **given}
            out = Path(folder, str(next(numbers)))
            return emulation.run(
                scenario, engine=engine, settings=settings, out=out, plot=False, **more
            )

        for name in arguments.parts:
            parts[name](run_one)


if __name__ == "__main__":
    main()
