"""Cui, Xue and Nahrstedt, Optimal Resource Allocation in Overlay Multicast."""

from functools import cache, partial
from itertools import islice

import numpy as np

from emulation.api.results import Run
from emulation.api.rounds import TOLERANCE, Lockstep, Overlay, RoleMakers, count_rounds
from emulation.api.solve import solve
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    TUNINGS,
    Claim,
    Counted,
    Experiment,
    Measured,
    Solved,
    Tuning,
    at_most,
    between,
    printed,
)
from emulation.reproduction.drawing import Drawing, Panel, requested_rates
from emulation.reproduction.lab import Lab
from emulation.reproduction.measures import optimum, rates_mbps, worst_error
from emulation.reproduction.paper import Paper
from emulation.reproduction.papers import cui_overhead as overhead
from emulation.results.samples import Floats
from hostapps.protocols.overlay_price.pricing import role_makers
from topologies import Scenario, load
from topologies.model.timeline import Timeline

EXAMPLE_STEP = 0.01
"""The paper gives none for Fig. 2."""
ROUNDS_PER_JOIN = 600
"""A minute of rounds of 0.1 s."""
FITTED = "the network is not given. Ours is a star with two capacities read from Table IX."

TEN = networks.ten_members(first=10)
EXAMPLE = Experiment(
    "five-flows", networks.bundled("five-flows"), 20, 8, constants={"step": EXAMPLE_STEP}
)


def asynchronous(estimate: str) -> Experiment:
    return Experiment(
        f"ten-members-{estimate}",
        partial(networks.ten_members, first=5),
        phase_s=6,
        auto_phase_s=6,
        constants={"step": 0.00005, "interval": "10ms", "window": "100ms", "estimate": estimate},
        scaled="five members start, and the rest join 6 s apart in place of 60 s.",
    )


LATEST_ONLY, LATEST_AVERAGE = asynchronous("latest-only"), asynchronous("latest-average")


def roles(step: float, tuning: Tuning) -> RoleMakers:
    return role_makers(step if tuning == "paper" else None)


def overlay(scenario: Scenario) -> Overlay:
    return Overlay.of(Timeline(scenario).snapshot(0))


@cache
def joining_in_lockstep(tuning: Tuning) -> tuple[Floats, Floats]:
    """Rates and their optima, by join, round and flow. They are NaN before the flow has joined."""
    rates, optima = np.full((2, 10, ROUNDS_PER_JOIN, 10), np.nan)
    whole = overlay(TEN)
    rounds = Lockstep(whole.first(1), roles(0.0005, tuning))
    for join in range(10):
        rounds.grow(whole.first(join + 1))
        rates[join, :, : join + 1] = list(islice(rounds, ROUNDS_PER_JOIN))
        optima[join, :, : join + 1] = rates_mbps(solve(networks.ten_members(), at=60 * join))
    return rates, optima


def most_rounds_after_a_join(tuning: Tuning) -> float:
    rates, optima = joining_in_lockstep(tuning)
    _, rounds_off, _ = np.nonzero(abs(rates / optima - 1) > TOLERANCE)
    first_good = int(rounds_off.max(initial=-1)) + 2  # Rounds count from 1.
    return first_good if first_good <= ROUNDS_PER_JOIN else np.inf


def example_rounds(tuning: Tuning) -> float:
    steps = {"protocol.tuning": "paper", "protocol.step": EXAMPLE_STEP} if tuning == "paper" else {}
    return count_rounds("five-flows", settings=steps).settled_round or np.inf


def slowest_settling_s(run: Run) -> float:
    return float(run.receivers["settle_s"].fillna(np.inf).max())


def fig_2(lab: Lab) -> list[Panel]:
    rounds = Lockstep(overlay(load("five-flows")), roles(EXAMPLE_STEP, "paper"))
    rates, link_prices, relay_prices = [], [], []
    for step in islice(rounds, 400):
        rates.append(step)
        link_prices.append([link.price for link in rounds.prices[0]])
        relay_prices.append([owner.relay_price for owner in rounds.owners])

    def panel(title: str, names: list[str], history: list[list[float]]) -> Panel:
        columns = zip(names, np.array(history).T, strict=True)
        lines = {name: (range(400), y) for name, y in columns if y[-1] > 0.01}
        top = 2.2 * max(history[-1])
        return Panel(title, "round", "", lines, settings={"ylim": (0, top)})

    flows = [f"flow {n}" for n in range(1, 6)]
    links = ["link of " + ", ".join(str(f + 1) for f in each) for each in rounds.overlay.link_flows]
    return [
        panel("rates (Mbit/s)", flows, rates),
        panel("link prices that last", links, link_prices),
        panel("relay prices that last", flows, relay_prices),
    ]


def fig_6(lab: Lab) -> list[Panel]:
    panels, rounds = [], np.arange(10 * ROUNDS_PER_JOIN)
    for flow in (1, 3):
        for tuning in TUNINGS:
            rates, optima = (each[..., flow - 1].ravel() for each in joining_in_lockstep(tuning))
            lines, limits = (
                {"computed": (rounds, rates)},
                {"xlim": (0, len(rounds)), "ylim": (0, 40)},
            )
            title = f"flow {flow}, {tuning}"
            panels.append(Panel(title, "round", "Mbit/s", lines, [(rounds, optima)], limits))
    return panels


WITHIN_A_PHASE = at_most(5, "Lockstep takes 3 s, and a new member's links must first be probed.")
NEAR_THE_OPTIMUM = at_most(0.05, "Probing and control traffic cost 1% to 3%.")
CLAIMS = [
    Claim(
        "Sec. III-D",
        "Optimal rates of Fig. 1",
        printed("2, 4, 4, 2, 2"),
        Solved(lambda: rates_mbps(optimum("five-flows", "utility"))),
    ),
    Claim(
        "Sec. III-D",
        "Their utility, and that of unicast rates cut to their parents'",
        printed("4.852, 4.682"),
        Solved(lambda: [optimum("five-flows", n).value for n in ("utility", "unicast-then-clip")]),
    ),
    Claim(
        "Fig. 2",
        f"The algorithm reaches them: rounds until within 5%, at our γ = {EXAMPLE_STEP}",
        at_most(5000, "converges"),
        Counted(example_rounds),
        expected=between(95, 105, "Nothing is random, and the count is 99."),
        expected_of_auto=at_most(40, "It takes 26, with room to retune."),
    ),
    Claim(
        "Fig. 2",
        "So does the protocol: worst receiver's error",
        at_most(0.05, "converges (to us: 5%)"),
        Measured(worst_error, EXAMPLE),
        "{:.1%}",
        expected=NEAR_THE_OPTIMUM,
        expected_of_auto=NEAR_THE_OPTIMUM,
    ),
    Claim(
        "Table IX",
        "Optimal rates of ten members",
        printed("20.92, 35.00, 35.00, 20.92, 20.92, 10.46, 35.00, 35.00, 20.92, 35.00"),
        Solved(lambda: rates_mbps(optimum(TEN, "utility"))),
        network=FITTED,
    ),
    Claim(
        "Table IX",
        "Their utility, and that of unicast rates cut to their parents'",
        printed("32.29, 30.83"),
        Solved(lambda: [optimum(TEN, name).value for name in ("utility", "unicast-then-clip")]),
        network=FITTED,
    ),
    Claim(
        "Fig. 6",
        "Rounds until all are within 5% after a join, at γ = 0.0005",
        at_most(200, "at most 200"),
        Counted(most_rounds_after_a_join),
        expected=between(25, 31, "Nothing is random, and the count is 28."),
        expected_of_auto=at_most(60, "Overlays of ten take up to 43 from a cold start."),
        network=FITTED,
    ),
    Claim(
        "Fig. 7",
        "The time for that, asynchronous, with γ = 0.00005 and the latest report",
        at_most(20, "at most 20 s"),
        Measured(slowest_settling_s, LATEST_ONLY),
        "{:.1f} s",
        expected=WITHIN_A_PHASE,
        expected_of_auto=WITHIN_A_PHASE,
        network=FITTED,
    ),
    Claim(
        "Fig. 7",
        "With the average of the latest reports",
        at_most(20, "at most 20 s"),
        Measured(slowest_settling_s, LATEST_AVERAGE),
        "{:.1f} s",
        expected=WITHIN_A_PHASE,
        network=FITTED,
    ),
    *overhead.CLAIMS,
]

PAPER = Paper(
    "cui",
    "overlay-price",
    "Cui, Xue and Nahrstedt, Optimal Resource Allocation in Overlay Multicast",
    CLAIMS,
    [
        Drawing("fig-2", f"Cui, Fig. 2: the example, in lockstep with γ = {EXAMPLE_STEP}", fig_2),
        Drawing("fig-6", "Cui, Fig. 6: synchronous updates as ten members join", fig_6),
        Drawing(
            "fig-7",
            "Cui, Fig. 7: asynchronous updates as members join",
            requested_rates(LATEST_ONLY, "stream/h1", "stream/h3"),
        ),
        *overhead.DRAWINGS,
    ],
    not_covered="Theorems 1 and 2. Figs. 10 and 11 have messages at 100 members, and at "
    "1,000 for k = 4. Figs. 3 to 5 and Tables I to VIII hold no results.",
)
