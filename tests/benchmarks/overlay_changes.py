"""`overlay-price` on random networks that change or are rough.

It prints the table under "Harder networks" in docs/protocols/overlay.md.

    python -m tests.benchmarks.overlay_changes [changes | rough | crowd]... [--first-seed N]

changes   50 overlays of two or three sessions, with a late join, a cut to a third and its repair
rough     Ten overlays with 1% loss on each link, and ten with 10 ms of jitter
crowd     Three overlays of 100 members on links of 0.3 to 1 Mbit/s

All run in `sim`, on every core, and take about five minutes in all on two.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from random import Random
from statistics import median

from emulation.optimum import solve_snapshot
from tests.benchmarks.overlay import print_row, span, summary_of
from tests.hostapps.protocols.overlay_price.cases import OVERLAY, capacity_event
from topologies import load
from topologies.generators import generate, random_scenario
from topologies.model.timeline import Timeline

PHASE_S = 16


def changing(seed):
    """Links of 2 to 30 Mbit/s and 2 to 30 ms. With an even seed, some are of shared duplex."""
    random = Random(seed)
    scenario = random_scenario(
        "overlay",
        seed,
        sessions=random.choice([2, 3]),
        members=random.choice([3, 4]),
        capacity="2Mbit..30Mbit",
        packet_size=1500,
        **({"duplex": "full"} if seed % 2 else {}),
    )
    delays = {
        f"links.{n}.delay": f"{random.uniform(2, 30):.1f}ms" for n in range(len(scenario.links))
    }
    scenario = load(scenario, OVERLAY | delays)
    snapshot = Timeline(scenario).snapshot(0)
    binding = solve_snapshot(snapshot, type(scenario.objective)(name="utility")).binding
    a, b = random.choice(sorted(binding))
    capacity_mbps = snapshot.routes.links[a][b].capacity_mbps
    events = [
        capacity_event(f"{2 * PHASE_S}s", [a, b], capacity_mbps / 3),
        capacity_event(f"{3 * PHASE_S}s", [a, b], capacity_mbps),
    ]
    late = f"sessions.0.receivers.{random.randrange(len(scenario.sessions[0].receivers))}.join"
    return load(scenario, {late: f"{PHASE_S}s", "events": events, "duration": f"{4 * PHASE_S}s"})


def rough(seed, settings):
    return load(random_scenario("overlay", seed), {**OVERLAY, "links.*.delay": "15ms", **settings})


def crowd(seed):
    scenario = generate("waxman", seed=seed, members=100, capacity="0.3Mbit..1Mbit")
    return load(scenario, {**OVERLAY, "duration": "60s"})


def print_changes(label, summaries):
    """How many runs are within 5% in every phase, how many also settle in 8 s, and the medians."""
    runs = [summary["phases"] for summary in summaries]
    errors = [[phase["worst_error"] for phase in phases] for phases in runs]
    settles_s = [
        [math.inf if phase["settle_s"] is None else phase["settle_s"] for phase in phases]
        for phases in runs
    ]
    print_row(
        f"{label} ({len(runs)})",
        sum(max(each) <= 0.05 for each in errors),
        sum(max(e) <= 0.05 and max(s) <= 8 for e, s in zip(errors, settles_s, strict=True)),
        f"{median(map(max, errors)):.1%}, {max(map(max, errors)):.0%}",
        ", ".join(f"{median(column):.1f}" for column in zip(*settles_s, strict=True)),
        f"{max(summary['set_up_s'] for summary in summaries):.1f}",
    )


def print_rough(label, summaries):
    """Each run's worst error, and the range of the set-up's time."""
    errors = sorted(summary["phases"][-1]["worst_error"] for summary in summaries)
    set_ups_s = [summary["set_up_s"] for summary in summaries]
    print_row(label, ", ".join(f"{100 * error:.1f}" for error in errors), span(set_ups_s, "{:.1f}"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["changes", "rough", "crowd"])
    parser.add_argument("--first-seed", type=int, default=4001)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + 50)
    with ProcessPoolExecutor() as pool:
        if "changes" in arguments.parts:
            for label, parity in (("Full duplex", 1), ("Some links shared", 0)):
                scenarios = [changing(seed) for seed in seeds if seed % 2 == parity]
                print_changes(label, list(pool.map(summary_of, scenarios)))
        if "rough" in arguments.parts:
            for key, value in (("loss", "1%"), ("jitter", "10ms")):
                scenarios = [rough(seed, {f"links.*.{key}": value}) for seed in seeds[:10]]
                print_rough(f"{value} of {key} on each link", list(pool.map(summary_of, scenarios)))
        if "crowd" in arguments.parts:
            summaries = list(pool.map(summary_of, map(crowd, seeds[:3])))
            print_rough("100 members on links of 0.3 to 1 Mbit/s", summaries)


if __name__ == "__main__":
    main()
