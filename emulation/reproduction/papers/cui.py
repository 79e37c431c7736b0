"""Cui, Xue and Nahrstedt, Optimal Resource Allocation in Overlay Multicast."""

from functools import cache, partial
from itertools import islice

import numpy as np

from emulation.api.lockstep import Lockstep, Overlay, RoleMakers
from emulation.api.results import Run
from emulation.api.rounds import count_rounds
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
from emulation.reproduction.drawing import Panel, PaperFigure, requested_rates
from emulation.reproduction.measures import optimum, rates_mbps, worst_error
from emulation.reproduction.paper import Paper
from emulation.reproduction.papers import cui_overhead as overhead
from emulation.reproduction.runner import ExperimentRunner
from emulation.results.phases import SETTLED_WITHIN
from emulation.results.samples import Floats
from hostapps.protocols.overlay_price.pricing import role_makers
from topologies import Scenario, load
from topologies.model.timeline import Timeline

EXAMPLE_STEP = 0.01
"""The step size γ for the example of Fig. 1. It is ours: the paper gives none for Fig. 2."""
FIG_2_ROUNDS = 400
"""About four times what the example needs to settle."""
FIG_6_STEP = 0.0005
"""The paper's γ for its synchronous experiment."""
ROUNDS_PER_JOIN = 600
"""In Fig. 6 a member joins each minute, and a round takes 0.1 s."""
FITTED_STAR = "the network is not given. Ours is a star with two capacities read from Table IX."

TEN_MEMBERS = networks.ten_members(first=10)
EXAMPLE = Experiment(
    "five-flows",
    networks.bundled("five-flows"),
    phase_s=20,
    auto_phase_s=8,
    constants={"step": EXAMPLE_STEP},
)


def asynchronous(estimate: str) -> Experiment:
    """The experiment of Fig. 7, with the paper's constants and one of its two estimates."""
    return Experiment(
        f"ten-members-{estimate}",
        partial(networks.ten_members, first=5),
        phase_s=6,
        auto_phase_s=6,
        constants={"step": 0.00005, "interval": "10ms", "window": "100ms", "estimate": estimate},
        scaled="five members start, and the rest join 6 s apart in place of 60 s.",
    )


LATEST_ONLY = asynchronous("latest-only")
LATEST_AVERAGE = asynchronous("latest-average")


def roles_for(step: float, tuning: Tuning) -> RoleMakers:
    """The algorithm to run in lockstep: the paper's with this step, or `auto`'s."""
    return role_makers(step if tuning == "paper" else None)


def overlay_of(scenario: Scenario) -> Overlay:
    return Overlay.of(Timeline(scenario).snapshot(0))


@cache
def joining_in_lockstep(tuning: Tuning) -> tuple[Floats, Floats]:
    """Rates and their optima, by join, round and flow. They are NaN before the flow has joined."""
    rates, optima = np.full((2, 10, ROUNDS_PER_JOIN, 10), np.nan)
    whole = overlay_of(TEN_MEMBERS)
    rounds = Lockstep(whole.first(1), roles_for(FIG_6_STEP, tuning))
    for join in range(10):
        rounds.grow(whole.first(join + 1))
        rates[join, :, : join + 1] = list(islice(rounds, ROUNDS_PER_JOIN))
        optima[join, :, : join + 1] = rates_mbps(solve(networks.ten_members(), at=60 * join))
    return rates, optima


def max_rounds_after_a_join(tuning: Tuning) -> float:
    """The most rounds that any join needs until all rates stay within 5%; infinite if never."""
    rates, optima = joining_in_lockstep(tuning)
    _, rounds_off, _ = np.nonzero(abs(rates / optima - 1) > SETTLED_WITHIN)
    first_good = int(rounds_off.max(initial=-1)) + 2  # Rounds count from 1.
    return first_good if first_good <= ROUNDS_PER_JOIN else np.inf


def example_rounds(tuning: Tuning) -> float:
    """The rounds that the example of Fig. 1 needs until it stays within 5%; infinite if never."""
    steps = {"protocol.tuning": "paper", "protocol.step": EXAMPLE_STEP} if tuning == "paper" else {}
    return count_rounds("five-flows", settings=steps).settled_round or np.inf


def slowest_settling_s(run: Run) -> float:
    """The longest that any receiver took to settle in any phase; infinite if one never did."""
    return float(run.receivers["settle_s"].fillna(np.inf).max())


def fig_2(runner: ExperimentRunner) -> list[Panel]:
    """The example's rates and prices by round. Prices that end near 0 are left out."""
    rounds = Lockstep(overlay_of(load("five-flows")), roles_for(EXAMPLE_STEP, "paper"))
    rates, link_prices, relay_prices = [], [], []
    for step in islice(rounds, FIG_2_ROUNDS):
        rates.append(step)
        link_prices.append([link.price for link in rounds.prices[0]])
        relay_prices.append([owner.relay_price for owner in rounds.owners])

    def panel(title: str, names: list[str], history: list[list[float]]) -> Panel:
        columns = zip(names, np.array(history).T, strict=True)
        lines = {name: (range(FIG_2_ROUNDS), y) for name, y in columns if y[-1] > 0.01}
        top = 2.2 * max(history[-1])  # Room for the overshoot and the legend.
        return Panel(title, "round", "", lines, settings={"ylim": (0, top)})

    flows = [f"flow {n}" for n in range(1, 6)]
    links = ["link of " + ", ".join(str(f + 1) for f in each) for each in rounds.overlay.link_flows]
    return [
        panel("rates (Mbit/s)", flows, rates),
        panel("link prices that last", links, link_prices),
        panel("relay prices that last", flows, relay_prices),
    ]


def fig_6(runner: ExperimentRunner) -> list[Panel]:
    """The rates of flows 1 and 3 by round, as ten members join."""
    panels, rounds = [], np.arange(10 * ROUNDS_PER_JOIN)
    for flow in (1, 3):
        for tuning in TUNINGS:
            rates, optima = (each[..., flow - 1].ravel() for each in joining_in_lockstep(tuning))
            lines = {"computed": (rounds, rates)}
            limits = {"xlim": (0, len(rounds)), "ylim": (0, 40)}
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
        Solved(lambda: rates_mbps(optimum(TEN_MEMBERS, "utility"))),
        reconstruction=FITTED_STAR,
    ),
    Claim(
        "Table IX",
        "Their utility, and that of unicast rates cut to their parents'",
        printed("32.29, 30.83"),
        Solved(
            lambda: [optimum(TEN_MEMBERS, name).value for name in ("utility", "unicast-then-clip")]
        ),
        reconstruction=FITTED_STAR,
    ),
    Claim(
        "Fig. 6",
        "Rounds until all are within 5% after a join, at γ = 0.0005",
        at_most(200, "at most 200"),
        Counted(max_rounds_after_a_join),
        expected=between(25, 31, "Nothing is random, and the count is 28."),
        expected_of_auto=at_most(60, "Overlays of ten take up to 43 from a cold start."),
        reconstruction=FITTED_STAR,
    ),
    Claim(
        "Fig. 7",
        "The time for that, asynchronous, with γ = 0.00005 and the latest report",
        at_most(20, "at most 20 s"),
        Measured(slowest_settling_s, LATEST_ONLY),
        "{:.1f} s",
        expected=WITHIN_A_PHASE,
        expected_of_auto=WITHIN_A_PHASE,
        reconstruction=FITTED_STAR,
    ),
    Claim(
        "Fig. 7",
        "With the average of the latest reports",
        at_most(20, "at most 20 s"),
        Measured(slowest_settling_s, LATEST_AVERAGE),
        "{:.1f} s",
        expected=WITHIN_A_PHASE,
        reconstruction=FITTED_STAR,
    ),
    *overhead.CLAIMS,
]

PAPER = Paper(
    "cui",
    "overlay-price",
    "Cui, Xue and Nahrstedt, Optimal Resource Allocation in Overlay Multicast",
    CLAIMS,
    [
        PaperFigure(
            "fig-2", f"Cui, Fig. 2: the example, in lockstep with γ = {EXAMPLE_STEP}", fig_2
        ),
        PaperFigure("fig-6", "Cui, Fig. 6: synchronous updates as ten members join", fig_6),
        PaperFigure(
            "fig-7",
            "Cui, Fig. 7: asynchronous updates as members join",
            requested_rates(LATEST_ONLY, "stream/h1", "stream/h3"),
        ),
        *overhead.FIGURES,
    ],
    not_covered="Theorems 1 and 2. Figs. 10 and 11 have messages at 100 members, and at "
    "1,000 for k = 4. Figs. 3 to 5 and Tables I to VIII hold no results.",
)
