"""Cui, Xue and Nahrstedt, Figs. 2 and 6: the synchronous algorithm, counted in rounds.

Eqs. 21 and 22 let a rate answer the prices of the same round, and Table III those of the round
before. Claims follow the equations unless they name the table.
"""

from collections.abc import Sequence
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from emulation.api.lockstep import Lockstep, Overlay, settle
from emulation.api.rounds import count_rounds
from emulation.optimum import solve_snapshot
from emulation.planning.selection import select
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    TUNINGS,
    Claim,
    Counted,
    Tuning,
    at_least,
    at_most,
    between,
    differs,
    exactly,
)
from emulation.reproduction.drawing import Panel, PaperFigure
from emulation.reproduction.papers.cui_overhead import GENERATED
from emulation.reproduction.runner import ExperimentRunner
from hostapps.protocols.overlay_price.pricing import role_makers
from topologies import Scenario, load
from topologies.generators import generate
from topologies.model.timeline import Timeline

EXAMPLE_STEP = 0.01
"""The step size γ for the example of Fig. 1. It is ours: the paper gives none for Fig. 2."""
FIG_2_ROUNDS = 400
"""About four times what the example needs to settle."""
FIG_6_STEP = 0.0005
"""The paper's γ for its synchronous experiment."""
FIG_6_ROUNDS = 200
"""The most rounds that the paper needs after a join."""
ROUNDS_PER_JOIN = 600
"""In Fig. 6 a member joins each minute, and a round takes 0.1 s."""
MAX_ROUNDS = 3000
"""The next member waits up to this many rounds for the rates to settle, so that slow counts are
known."""
FITTED_STAR = "the network is not given. Ours is a star with two capacities read from Table IX."


class Join(NamedTuple):
    """What follows one member's join."""

    settled_round: float
    """From this round on all rates stay within 5%. Infinite if there is none."""
    rates_mbps: list[Sequence[float]]
    """By round and flow."""
    optimal_mbps: list[float]


def joins(scenario: Scenario, tuning: Tuning, *, rates_lag: bool = False) -> list[Join]:
    """Fig. 6's experiment, on a scenario whose members join one in each phase."""
    timeline, objective = Timeline(scenario), select(scenario, None, None).objective
    snapshots = [timeline.snapshot(start_s) for start_s, _ in timeline.phases()]
    whole, roles = Overlay.of(snapshots[-1]), role_makers(FIG_6_STEP if tuning == "paper" else None)
    lockstep = Lockstep(whole.first(1), roles, rates_lag=rates_lag)
    found = []
    for snapshot in snapshots:
        optimum = solve_snapshot(snapshot, objective).rates_mbps
        optimal_mbps = [optimum[flow.session.name, flow.receiver.host] for flow in snapshot.flows]
        lockstep.grow(whole.first(len(snapshot.flows)))
        settled_round, rates_mbps = settle(lockstep, optimal_mbps, MAX_ROUNDS)
        rates_mbps += islice(lockstep, max(0, ROUNDS_PER_JOIN - len(rates_mbps)))
        found.append(Join(settled_round or np.inf, rates_mbps, optimal_mbps))
    return found


@cache
def joins_on_the_star(tuning: Tuning) -> list[Join]:
    return joins(networks.ten_members(), tuning)


def slowest(found: Sequence[Join]) -> float:
    return max(each.settled_round for each in found)


def slowest_on_two_levels(tuning: Tuning, seed: int) -> float:
    """The generator's defaults are those of Sec. VI-A. As in Fig. 1, links are shared both ways."""
    scenario = generate("two-level", seed=seed, duplex="shared", join_interval="60s")
    return slowest(joins(scenario, tuning))


def quick_joins_in_the_tables_order(tuning: Tuning) -> int:
    found = joins(networks.ten_members(), tuning, rates_lag=True)
    return sum(each.settled_round <= FIG_6_ROUNDS for each in found)


def example_rounds(tuning: Tuning, order: str = "equations") -> float:
    """The rounds that the example of Fig. 1 needs until it stays within 5%; infinite if never."""
    steps = {"protocol.tuning": "paper", "protocol.step": EXAMPLE_STEP} if tuning == "paper" else {}
    return count_rounds("five-flows", order=order, settings=steps).settled_round or np.inf


def fig_2(runner: ExperimentRunner) -> list[Panel]:
    """The example's rates and prices by round. Prices that end near 0 are left out."""
    overlay = Overlay.of(Timeline(load("five-flows")).snapshot(0))
    rounds = Lockstep(overlay, role_makers(EXAMPLE_STEP))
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
    links = ["link of " + ", ".join(str(f + 1) for f in each) for each in overlay.link_flows]
    return [
        panel("rates (Mbit/s)", flows, rates),
        panel("link prices that last", links, link_prices),
        panel("relay prices that last", flows, relay_prices),
    ]


def fig_6(runner: ExperimentRunner) -> list[Panel]:
    """The rates of flows 1 and 3 by round, as ten members join."""
    panels = []
    for flow in (0, 2):
        for tuning in TUNINGS:
            found = joins_on_the_star(tuning)
            rates = [each[flow] for join in found[flow:] for each in join.rates_mbps]
            optima = [join.optimal_mbps[flow] for join in found[flow:] for _ in join.rates_mbps]
            end = sum(len(join.rates_mbps) for join in found)
            rounds = range(end - len(rates), end)
            lines, limits = {"computed": (rounds, rates)}, {"xlim": (0, end), "ylim": (0, 40)}
            title = f"flow {flow + 1}, {tuning}"
            panels.append(Panel(title, "round", "Mbit/s", lines, [(rounds, optima)], limits))
    return panels


CONVERGES = at_most(5000, "converges")
QUICKLY = at_most(FIG_6_ROUNDS, f"at most {FIG_6_ROUNDS}")
FIG_2_CLAIMS = [
    Claim(
        "Fig. 2",
        f"Rounds until the rates of Fig. 1 stay within 5%, at our γ = {EXAMPLE_STEP}",
        CONVERGES,
        Counted(example_rounds),
        expected=between(97, 101, "Nothing is random, and the count is 99."),
        expected_of_auto=at_most(40, "It takes 26, with room to retune."),
    ),
    Claim(
        "Fig. 2",
        "Rounds until they stay within 5%, in Table III's order of steps",
        CONVERGES,
        Counted(partial(example_rounds, order="table")),
        expected=between(104, 108, "Nothing is random, and the count is 106."),
    ),
]
FIG_6_CLAIMS = [
    Claim(
        "Fig. 6",
        f"Most rounds until all rates stay within 5% after a join, at γ = {FIG_6_STEP}",
        QUICKLY,
        Counted(lambda tuning: slowest(joins_on_the_star(tuning))),
        expected=between(25, 31, "Nothing is random, and the count is 28."),
        expected_of_auto=at_most(40, "It takes 22, with room to retune."),
        reconstruction=FITTED_STAR,
        fitted=True,
    ),
    Claim(
        "Fig. 6",
        f"Joins that settle within {FIG_6_ROUNDS} rounds, in Table III's order of steps",
        at_least(10, "all 10"),
        Counted(quick_joins_in_the_tables_order),
        expected=exactly(9, "Nothing is random, and only the sixth join does not settle."),
        otherwise=differs(
            "In the table's order a rate answers older prices, which needs a smaller step. With "
            "six members on our star, the rates keep swinging."
        ),
        reconstruction=FITTED_STAR,
        fitted=True,
    ),
    Claim(
        "Fig. 6",
        "Most rounds until all rates stay within 5% after a join, on a random network",
        QUICKLY,
        Counted(slowest_on_two_levels, seeded=True),
        "{:.0f}",
        expected=between(60, 1100, "Seeds 101 to 120 take 78 to 988 rounds."),
        expected_of_auto=at_most(70, "Seeds 101 to 120 take up to 57 rounds."),
        otherwise=differs(
            "With a fixed step, the count depends on the network, and the paper shows one. Most "
            "networks of its kind need more than 200 rounds."
        ),
        reconstruction=GENERATED,
    ),
]
FIGURES = [
    PaperFigure("fig-2", f"Cui, Fig. 2: the example, in lockstep with γ = {EXAMPLE_STEP}", fig_2),
    PaperFigure("fig-6", "Cui, Fig. 6: synchronous updates as ten members join", fig_6),
]
