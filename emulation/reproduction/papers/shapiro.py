"""Shapiro, Towsley and Kurose, Optimization-Based Congestion Control for Multicast."""

import math
from functools import cache, partial
from itertools import islice

import numpy as np
from scipy.optimize import brentq

from emulation.api.lockstep import Lockstep, Overlay, OverlayFlow
from emulation.api.results import Run
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    Claim,
    Counted,
    Experiment,
    Solved,
    at_most,
    between,
    differs,
    exactly,
    for_each,
    refuted,
)
from emulation.reproduction.drawing import Panel, PaperFigure
from emulation.reproduction.measures import optimum, session_rates_mbps, worst_error
from emulation.reproduction.networks import link, network, session
from emulation.reproduction.paper import Paper
from emulation.reproduction.runner import ExperimentRunner
from emulation.results.samples import Floats
from hostapps.protocols.overlay_price.pricing import role_makers
from hostapps.utility import AlphaFair
from topologies import load

DEPTHS = range(4)
"""The sharing depths of Fig. 2: the level of the binary tree whose links are the bottlenecks."""
C_MBPS = 8
"""The capacity c of the bundled binary trees."""
ALPHAS = {"log": 1, "minimum potential delay": 2, "α = 16, near max-min": 16}
FIG_3_STEP = 0.03
"""γ, from the caption of Fig. 3."""
FIG_3_ITERATIONS = 500
"""From the same caption."""
NO_CONSTANTS = "the paper does not simulate its protocol. The tree, γ, φ and N are ours."


def two_links(utility: str) -> list[float]:
    """The optimal rates of Fig. 1: one session over two links in series, and one over each."""
    paths = {"x0": "ac", "x1": "ab", "x2": "bc"}
    sessions = [session(name, path[0], path[1], utility=utility) for name, path in paths.items()]
    scenario = network([link("a", "b", 1), link("b", "c", 1)], sessions)
    return session_rates_mbps(optimum(scenario, "utility"))


@cache
def shares(depth: int, objective: str = "utility", alpha: float = 1) -> list[float]:
    """The optimal rates in Fig. 2, as shares of c: the multicast session's, then the unicasts'."""
    utility = {"defaults.receiver.utility": "alpha-fair", "defaults.receiver.alpha": alpha}
    solution = optimum(load(f"binary-tree-{depth}", utility), objective)
    return [rate_mbps / C_MBPS for rate_mbps in session_rates_mbps(solution)]


@cache
def synchronous_rates(depth: int) -> Floats:
    """The rates of Fig. 3, by iteration and session.

    The paper iterates Low and Lapsley's price algorithm. With no relays, Cui's is the same, so it
    runs here. Flow 0 is the multicast session, weighted by its eight receivers.
    """
    flows = [OverlayFlow(AlphaFair(1, weight), 0, 1, None) for weight in [8] + [1] * 8]
    shared = [(0, *range(1 + first, 9, 2**depth)) for first in range(2**depth)]
    overlay = Overlay(tuple(flows), tuple(shared), (1,) * len(shared))
    return np.array(list(islice(Lockstep(overlay, role_makers(FIG_3_STEP)), FIG_3_ITERATIONS)))


def even_split_scaling(receivers: int = 4, beta: float = 0.5) -> float:
    """Fig. 5: the f(R) that gives the tree and the unicast session equal halves of link 1."""
    star = networks.star([beta] + [1] * (receivers - 1), unicasts=receivers)

    def lead_mbps(scaling: float) -> float:
        solution = optimum(star, "utility", session_utility="sender", kappa=scaling)
        tree_mbps, unicast_mbps, *_ = session_rates_mbps(solution)
        return tree_mbps - unicast_mbps

    return float(brentq(lead_mbps, 1, 2, xtol=1e-5))


def lead_over_unicast(bottlenecks: int, kappa: float) -> float:
    """Fig. 7 with four receivers: the tree's rate over x_sb, a competing unicast session's."""
    star = networks.star([1] * 4, unicasts=bottlenecks)
    tree_mbps, unicast_mbps, *_ = session_rates_mbps(optimum(star, "utility", kappa=kappa))
    return tree_mbps / unicast_mbps


def marked_tree(depth: int, step: float, phi: float) -> Experiment:
    """A run of the protocol on the binary tree of one sharing depth.

    φ is such that a shared link marks about two packets in three at the optimum.
    """
    scenario = networks.bundled(f"binary-tree-{depth}", packet_size=1200)
    constants = {"step": step, "phi": phi, "window": 100}
    return Experiment(
        f"binary-tree-{depth}", scenario, phase_s=20, auto_phase_s=6, constants=constants
    )


def growing_trees(marks: str) -> list[Experiment]:
    """Runs with 4, 16 and 64 receivers, under one of Appendix A's two ways to collect marks."""
    return [
        Experiment(
            f"{receivers}-receivers-{marks}",
            partial(networks.crowded_leaves, receivers=receivers),
            phase_s=20,
            auto_phase_s=10,
            options={"marks": marks},
            constants={"step": 0.002, "phi": 2, "window": 100},
            only_in_sim="the largest tree has too many nodes for real packets.",
        )
        for receivers in (4, 16, 64)
    ]


def tree_error(run: Run) -> float:
    """The size of the multicast session's relative error, at its first receiver."""
    return abs(float(run.receivers["error"].iloc[0]))


def fig_3(runner: ExperimentRunner) -> list[Panel]:
    """The multicast and a unicast rate by iteration, at each sharing depth."""
    panels, iterations = [], range(1, FIG_3_ITERATIONS + 1)
    for depth in DEPTHS:
        rates = synchronous_rates(depth)
        lines = {"multicast": (iterations, rates[:, 0]), "unicast": (iterations, rates[:, 1])}
        optima = [(iterations, np.full(FIG_3_ITERATIONS, share)) for share in shares(depth)[:2]]
        title, limits = f"sharing depth {depth}", {"ylim": (0, 1.05)}
        panels.append(Panel(title, "iteration", "rate / c", lines, optima, limits))
    return panels


def fig_4(runner: ExperimentRunner) -> list[Panel]:
    """The multicast session's share against the sharing depth, for each utility."""
    lines = {name: (DEPTHS, [shares(d, alpha=a)[0] for d in DEPTHS]) for name, a in ALPHAS.items()}
    lines["max-min"] = DEPTHS, [shares(depth, "max-min")[0] for depth in DEPTHS]
    limits = {"xticks": DEPTHS, "ylim": (0, 0.55)}
    return [Panel("", "sharing depth", "multicast rate / c", lines, settings=limits)]


EVEN_MARKS = at_most(0.05, "Evenly spaced marks give each price to a percent or two.")
CLAIMS = [
    Claim(
        "Fig. 1",
        "Rates on two links, under log utility and then minimum potential delay",
        exactly(
            [1 / 3, 2 / 3, 2 / 3, 2**0.5 - 1, 2 - 2**0.5, 2 - 2**0.5],
            "1/3, 2/3, 2/3, √2−1, 2−√2, 2−√2",
        ),
        Solved(lambda: two_links("log") + two_links("min-delay")),
    ),
    Claim(
        "Table 1",
        "The multicast session's share of c, at sharing depths 0 to 3",
        exactly([1 / 2] * 4, "1/2, 1/2, 1/2, 1/2"),
        Solved(lambda: [shares(depth)[0] for depth in DEPTHS]),
    ),
    Claim(
        "Table 1",
        "A unicast session's",
        exactly([1 / 16, 1 / 8, 1 / 4, 1 / 2], "1/16, 1/8, 1/4, 1/2"),
        Solved(lambda: [shares(depth)[1] for depth in DEPTHS]),
    ),
    Claim(
        "Table 1",
        "The max-min share",
        exactly([1 / 9, 1 / 5, 1 / 3, 1 / 2], "1/9, 1/5, 1/3, 1/2"),
        Solved(lambda: [shares(depth, "max-min")[0] for depth in DEPTHS]),
    ),
    Claim(
        "Fig. 3",
        "Error after 500 iterations at γ = 0.03, at depths 0 to 3",
        at_most(0.05, "converges (to us: 5%)"),
        Counted(lambda _: [abs(synchronous_rates(d)[-1] / shares(d) - 1).max() for d in DEPTHS]),
        "{:.1%}",
        expected=between(
            [0.2, 0.05, 0, 0],
            [0.25, 0.09, 0.02, 0.001],
            "A price p nears its end with a time constant of p / γ iterations.",
        ),
        otherwise=differs(
            "It converges, but at depths 0 and 1 the price is still climbing to 16 and 8. We start "
            "from prices of 0 and rates of at most c; the paper gives neither."
        ),
    ),
    Claim(
        "Fig. 4, Eq. 42",
        "The multicast share under minimum potential delay, at depths 0 to 3",
        exactly([1 / (1 + 2 ** ((3 - d) / 2)) for d in DEPTHS], "1/(1+√8), 1/3, 1/(1+√2), 1/2"),
        Solved(lambda: [shares(depth, alpha=2)[0] for depth in DEPTHS]),
    ),
    Claim(
        "Fig. 5, Eq. 44",
        "The f(R) that splits the bottleneck evenly, for R = 4 and β = 1/2",
        exactly(1 + 1 / (6 * math.sqrt(2)), "1.118"),
        Solved(even_split_scaling),
        expected=exactly(4 / 3, "Eq. 28 gives 1 + (R−1)β²/(2−β)²."),
        otherwise=refuted("Eq. 44 is right without its 2√2. The paper's argument is unharmed."),
    ),
    Claim(
        "Fig. 7, Eq. 63",
        "The tree's rate over a unicast one's for R = 4 and κ = 1, with 4, 2 and 1 bottlenecks",
        between(0.999, 2.001, "from 1 to 2"),
        Solved(lambda: [lead_over_unicast(bottlenecks, 1) for bottlenecks in (4, 2, 1)]),
        expected=exactly([1, 2**0.5, 2], "Eq. 59 gives √(R / bottlenecks)."),
    ),
    Claim(
        "Eq. 64",
        "The same for κ = 1/4",
        between(0.25, 0.5001, "from 0.25 to 0.5"),
        Solved(lambda: [lead_over_unicast(bottlenecks, 1 / 4) for bottlenecks in (4, 2, 1)]),
        expected=exactly([0.5, 0.5**0.5, 1], "Eq. 59 gives √(κR / bottlenecks)."),
        otherwise=refuted("Eq. 64 follows from Eq. 63 with √κ in place of κ."),
    ),
    Claim(
        "Appendix A",
        "Marks lead to Table 1's rates: worst receiver's error at depths 0 and 3",
        at_most(0.15, "no figure (to us: 15%)"),
        for_each(worst_error, marked_tree(0, 0.01, 2), marked_tree(3, 0.005, 55)),
        "{:.1%}",
        expected=at_most(0.15, "Random marks over 100 packets shake each rate by a tenth."),
        expected_of_auto=EVEN_MARKS,
        reconstruction=NO_CONSTANTS,
    ),
    Claim(
        "Appendix A",
        "Bit vectors fail in large trees: the tree's error at 4, 16 and 64 receivers",
        between([0, 0, 0.25], [0.25, 0.25, math.inf], "grows (to us: past 25%)"),
        for_each(tree_error, *growing_trees("or")),
        "{:.1%}",
        expected=between(
            [0, 0, 0.5], [0.25, 0.25, 1.05], "At 64 every packet is marked, and the rate is lost."
        ),
        expected_of_auto=at_most(0.1, "It moves φ with the price."),
        reconstruction=NO_CONSTANTS,
    ),
    Claim(
        "Appendix A",
        "Marks kept on one branch do not",
        at_most(0.25, "does not grow"),
        for_each(tree_error, *growing_trees("sum")),
        "{:.1%}",
        expected=at_most(0.25, "Each branch's price is read from about 16 marks in 100."),
        expected_of_auto=EVEN_MARKS,
        reconstruction=NO_CONSTANTS,
    ),
]

PAPER = Paper(
    "shapiro",
    "tree-rem",
    "Shapiro, Towsley and Kurose, Optimization-Based Congestion Control for Multicast "
    "Communications",
    CLAIMS,
    [
        PaperFigure(
            "fig-3", "Shapiro, Fig. 3: the synchronous algorithm, γ = 0.03 and c = 1", fig_3
        ),
        PaperFigure("fig-4", "Shapiro, Fig. 4: where its curves cross, for each utility", fig_4),
    ],
    not_covered="Theorem 1, Fig. 6 with Eq. 50, and Kelly's utility in Fig. 4, for which a large "
    "α stands in. Figs. 2 and 8 to 10 hold no results.",
)
