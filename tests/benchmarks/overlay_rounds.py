"""Rounds until every flow stays within 5%: `auto` against the best single fixed step.

    python -m tests.benchmarks.overlay_rounds [--members 10 100 1000] [--seeds 5] [--cache DIR]

It prints the rows of the table in docs/internals/overlay-steps.md. `--late` adds a column for
`auto` with every message a round late and 10% lost.

The counts do not depend on the machine. `--cache` keeps finished work, so a run can be resumed;
empty it after changing the algorithm.
"""

import argparse
import math
import pickle
import statistics
from pathlib import Path

import numpy as np
from scipy import sparse

from emulation.api.lockstep import Lockstep, Overlay, Settling, settle
from emulation.optimum import solve_snapshot
from hostapps.protocols.overlay_price.pricing import role_makers
from tests.benchmarks.overlay import print_row
from topologies.generators import generate
from topologies.model.scenario import Choice
from topologies.model.timeline import Timeline

# The first is the paper's network, with its rates of 1 to 35 Mbit/s. The second has no limits.
RANGES = {"10 to 100": {}, "1 to 10,000": {"capacity": (1, 10_000)}}
# The fixed steps to try: 1, 2 and 5 times each power of ten from 1e-5 to 0.1.
STEPS = [float(f"{digit}e{power}") for power in range(-5, 0) for digit in (1, 2, 5)]
MAX_ROUNDS = 5000  # As in `faircast rounds`. A case that needs more counts as never settling.


def make_cases(members, seed):
    """One tree under each range of capacities, as (overlay, optimal rates)."""
    cases, parents = {}, None
    for name, options in RANGES.items():
        timeline = Timeline(generate("two-level", members=members, seed=seed, **options))
        snapshot = timeline.snapshot(0, parents)
        parents = {(flow.session.name, flow.receiver.host): flow.sender for flow in snapshot.flows}
        rates = solve_snapshot(snapshot, Choice()).rates_mbps
        cases[name] = Overlay.of(snapshot), [rates[key] for key in parents]
    return cases


def auto_rounds(overlay, optimal, delay=0, loss=0.0):
    """The round from which `auto` has settled, or infinity."""
    lockstep = Lockstep(overlay, role_makers(None), delay, loss)
    return settle(lockstep, optimal, MAX_ROUNDS)[0] or math.inf


def fixed_step_rates(overlays, step):
    """`pricing/paper.py` for log utilities in NumPy, all overlays at once. A test compares them."""
    blocks = []
    for overlay in overlays:
        entries = [(link, f) for link, flows in enumerate(overlay.link_flows) for f in flows]
        ties = [(f, flow.parent) for f, flow in enumerate(overlay.flows) if flow.parent is not None]
        rows = range(len(overlay.link_flows), len(overlay.link_flows) + len(ties))
        entries += [(row, tie[end]) for end in (0, 1) for row, tie in zip(rows, ties, strict=True)]
        signs = [1.0] * (len(entries) - len(ties)) + [-1.0] * len(ties)
        matrix = sparse.coo_array((signs, tuple(zip(*entries, strict=True))))
        blocks.append((matrix, [*overlay.capacities_mbps, *[0.0] * len(ties)]))
    constraints = sparse.block_diag([matrix for matrix, _ in blocks], format="csr")  # A over B
    transposed = constraints.T.tocsr()
    bounds = np.concatenate([bound for _, bound in blocks])
    flows = [pair for o in overlays for pair in zip(o.flows, o.ceilings_mbps, strict=True)]
    min_mbps = np.array([flow.min_mbps for flow, _ in flows])
    max_mbps = np.array([top if math.isinf(f.max_mbps) else f.max_mbps for f, top in flows])
    rates, prices = min_mbps, np.zeros(len(bounds))
    while True:
        prices = np.maximum(0, prices + step * (constraints @ rates - bounds))
        rates = np.clip(1 / np.maximum(transposed @ prices, 1e-300), min_mbps, max_mbps)
        yield rates


def fixed_step_rounds(cases, step):
    """For each case, the round from which the paper's algorithm has settled, or infinity."""
    optimal = np.array([rates for _, rates in cases])
    settlings = [Settling(MAX_ROUNDS) for _ in cases]
    running = range(len(cases))
    for rates in fixed_step_rates([overlay for overlay, _ in cases], step):
        errors = np.abs(rates.reshape(optimal.shape) / optimal - 1).max(axis=1).tolist()
        running = [index for index in running if not settlings[index].take(errors[index])]
        if not running:
            break
    return [settling.settled_round or math.inf for settling in settlings]


def cached(folder, name, function, *arguments):
    """Call a function, or load its earlier result from the cache folder if there is one."""
    path = folder and folder / f"{name}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    result = function(*arguments)
    if path:
        path.write_bytes(pickle.dumps(result))
    return result


def describe(rounds):
    """The median and the range, or how many settle if some do not."""
    settled = sum(map(math.isfinite, rounds))
    median = statistics.median(rounds)
    text = f"{median:,g}" if median <= MAX_ROUNDS else f"over {MAX_ROUNDS:,}"
    if settled < len(rounds):
        return f"{text} ({settled} of {len(rounds)} settle)"
    return f"{text} ({min(rounds):,} to {max(rounds):,})"


def report(members, seeds, cache, late):
    """Print the comparison for overlays of one size, under each range of capacities."""
    trees = [cached(cache, f"tree-{members}-{seed}", make_cases, members, seed) for seed in seeds]
    for index, name in enumerate(RANGES):
        cases = [tree[name] for tree in trees]
        key = f"{members}-{index}"

        def auto(delay, loss, key=key, cases=cases):
            return [
                cached(cache, f"auto-{key}-{seed}-{delay}", auto_rounds, *case, delay, loss)
                for seed, case in zip(seeds, cases, strict=True)
            ]

        fixed = {
            step: cached(cache, f"fixed-{key}-{len(seeds)}-{step}", fixed_step_rounds, cases, step)
            for step in STEPS
        }
        best = min(STEPS, key=lambda s: (statistics.median(fixed[s]), fixed[s].count(math.inf)))
        settles = any(map(math.isfinite, fixed[best]))
        print_row(
            f"{members:,}",
            name,
            describe(auto(0, 0.0)),
            f"{best:g}: {describe(fixed[best])}" if settles else "None settles",
            describe(fixed[0.0005]),
            *([describe(auto(1, 0.1))] if late else []),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--members", type=int, nargs="+", default=[10, 100, 1000])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--late", action="store_true", help="also with late and lost messages")
    arguments = parser.parse_args()
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    for members in arguments.members:
        report(members, range(1, arguments.seeds + 1), arguments.cache, arguments.late)


if __name__ == "__main__":
    main()
