"""`overlay-price` against its optimum: the tables under "Accuracy" in docs/protocols/overlay.md.

    python -m tests.benchmarks.overlay [--engine sim|mininet]

`sim` runs each case on five seeds. Mininet runs the first two on one seed, in about a minute, and
the exit status is 1 if a run is not valid.
"""

import argparse
import math
import tempfile
from pathlib import Path

import emulation
from tests.hostapps.protocols.overlay_price.cases import capacity_event, random_overlay
from topologies import load

SEEDS = range(1, 6)
CUT = {"events": [capacity_event("5s", ["h0", "r1"], "4.2Mbit")], "duration": "21s"}


def cases():
    """For each row, its label and a function from a seed to the scenario."""
    links = load("five-flows").links

    def five_flows(settings):
        return lambda seed: load("five-flows", {**settings, "seed": seed})

    def scaled(factor):
        settings = {
            f"links.{'-'.join(x.between)}.capacity": factor * x.capacity_mbps for x in links
        }
        return five_flows({**settings, "defaults.receiver.min": factor})

    return {
        "`five-flows`": five_flows({}),
        "`five-flows`, after `h0-r1` loses 30%": five_flows(CUT),
        "`five-flows`, after `h1` joins late": five_flows(
            {"sessions.stream.receivers.h1.join": "5s"}
        ),
        "`five-flows`, 40 ms on each link": five_flows({"defaults.link.delay": "40ms"}),
        "`five-flows`, all rates × 0.1": scaled(0.1),
        "`five-flows`, all rates × 0.02": scaled(0.02),
        "Random overlays, `owner: receiver`": lambda seed: random_overlay(seed, "receiver"),
        "Random overlays, `owner: sender`": lambda seed: random_overlay(seed, "sender"),
    }


def summary_of(scenario, engine="sim", settings=None, protocol=None):
    """The summary of a run, which must be valid."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run")
        run = emulation.run(
            scenario, protocol=protocol, engine=engine, settings=settings, out=out, plot=False
        )
        if not run.valid:
            raise SystemExit(f"{scenario.name} is not valid: {'; '.join(run.summary['faults'])}")
        return run.summary


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def span(values, form):
    """The least and the greatest value. None stands for a time that never came."""
    values = [math.inf if value is None else value for value in values]
    ends = ("never" if math.isinf(end) else form.format(end) for end in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def print_case(label, summaries):
    """One row: the worst receiver's figures in each run's last phase, as a range over the runs."""
    phases = [summary["phases"][-1] for summary in summaries]

    def worst(key):
        return [max(receiver[key] for receiver in phase["receivers"]) for phase in phases]

    print_row(
        label,
        span([phase["worst_error"] for phase in phases], "{:.1%}"),
        span([phase["settle_s"] for phase in phases], "{:.1f}"),
        span(worst("delay_p95_ms"), "{:,.0f}"),
        span(worst("loss"), "{:.1%}"),
        span([summary["set_up_s"] for summary in summaries], "{:.1f}"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--engine", choices=["sim", "mininet"], default="sim")
    engine = parser.parse_args().engine
    rows, seeds = list(cases().items()), SEEDS
    if engine == "mininet":
        rows, seeds = rows[:2], seeds[:1]
    for label, scenario_of in rows:
        print_case(label, [summary_of(scenario_of(seed), engine) for seed in seeds])


if __name__ == "__main__":
    main()
