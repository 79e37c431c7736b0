"""Shapiro, Towsley and Kurose, Optimization-Based Congestion Control for Multicast.

The paper's symbols, with the option that sets each: γ is the step of a link's price (`step`). A
link of price p marks with probability 1 − φ^−p (`phi`), and marks are counted over N packets
(`window`). A session of R receivers has f(R) times their mean utility, where f is κ or κR
(`kappa`). α is the exponent of the marginal utility x^−α. In Fig. 5, β is the capacity of the
narrow link.
"""

import math
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq

from emulation.api.results import Run
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    Claim,
    Counted,
    Experiment,
    Measured,
    Solved,
    at_most,
    between,
    differs,
    exactly,
    for_each,
    refuted,
)
from emulation.reproduction.drawing import Panel, PaperFigure
from emulation.reproduction.measures import (
    optimum,
    per_second_rates,
    session_rates_mbps,
    worst_error,
)
from emulation.reproduction.networks import link, network, session
from emulation.reproduction.paper import Paper
from emulation.reproduction.runner import ExperimentRunner
from emulation.results.samples import Floats
from hostapps.protocols.tree_rem.demand import Demand
from hostapps.protocols.tree_rem.options import TreeRemOptions
from hostapps.protocols.tree_rem.paper import LinkPrice, session_rate_mbps
from topologies import load

DEPTHS = range(4)
"""The sharing depths of Fig. 2: the level of the binary tree whose links are the bottlenecks."""
LEAVES = 8
"""The multicast session's receivers in Fig. 2, and also the number of unicast sessions."""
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
    """The optimal rates in Fig. 2, divided by c: the multicast session's, then the unicasts'."""
    utility = {"defaults.receiver.utility": "alpha-fair", "defaults.receiver.alpha": alpha}
    solution = optimum(load(f"binary-tree-{depth}", utility), objective)
    return [rate_mbps / C_MBPS for rate_mbps in session_rates_mbps(solution)]


def log_demand(receivers: int, options: TreeRemOptions) -> Demand:
    """A session of Fig. 3, summed as routers sum it: log utilities, and a rate of at most c = 1."""
    receiver = Demand(1, rate_mbps=1, marginal=1, alpha=1, min_mbps=0, max_mbps=1)
    return Demand.total([receiver] * receivers).of_session(options)


def synchronous_rates(depth: int) -> Floats:
    """The rates of Fig. 3, by iteration and session; session 0 is the multicast one.

    The protocol's own Eqs. 17 and 18 take turns, with exact loads and prices in place of packets
    and marks. Only the links at the sharing depth can be overloaded, so only they are priced.
    """
    options = TreeRemOptions(tuning="paper", step=FIG_3_STEP)
    tree, unicast = log_demand(LEAVES, options), log_demand(1, options)
    links = [LinkPrice(options) for _ in range(2**depth)]
    unicasts_per_link = LEAVES // len(links)
    rates = []
    for _ in range(FIG_3_ITERATIONS):
        tree_mbps = session_rate_mbps(tree, sum(each.price for each in links))
        unicasts_mbps = [session_rate_mbps(unicast, each.price) for each in links]
        for each, unicast_mbps in zip(links, unicasts_mbps, strict=True):
            each.step(tree_mbps + unicasts_per_link * unicast_mbps, capacity_mbps=1)
        rates.append([tree_mbps, *unicasts_mbps * unicasts_per_link])
    return np.array(rates)


def even_split_scaling(receivers: int = 4, beta: float = 0.5) -> float:
    """Fig. 5: the f(R) that gives the tree and the unicast session equal halves of link 1."""
    star = networks.star([beta] + [1] * (receivers - 1), unicasts=receivers)

    def lead_mbps(scaling: float) -> float:
        solution = optimum(star, "utility", session_utility="sender", kappa=scaling)
        tree_mbps, unicast_mbps, *_ = session_rates_mbps(solution)
        return tree_mbps - unicast_mbps

    return float(brentq(lead_mbps, 1, 2, xtol=1e-5))


def lead_over_unicast(bottlenecks: int, kappa: float) -> float:
    """Fig. 7 with four receivers: the tree's rate over that of a competing unicast session."""
    star = networks.star([1] * 4, unicasts=bottlenecks)
    tree_mbps, unicast_mbps, *_ = session_rates_mbps(optimum(star, "utility", kappa=kappa))
    return tree_mbps / unicast_mbps


def marked_tree(depth: int, step: float, phi: float, phase_s: float) -> Experiment:
    """A run of the protocol on the binary tree of one sharing depth.

    φ is fitted, so that a shared link marks about two packets in three at the optimum.
    """
    scenario = networks.bundled(f"binary-tree-{depth}", packet_size=1200)
    constants = {"step": step, "phi": phi, "window": 100}
    return Experiment(
        f"binary-tree-{depth}", scenario, phase_s, auto_phase_s=6, constants=constants
    )


def crowded_tree(receivers: int, marks: str, phase_s: float = 20) -> Experiment:
    """A run with a price on every last link, under one of Appendix A's ways to collect marks."""
    return Experiment(
        f"{receivers}-receivers-{marks}",
        partial(networks.crowded_leaves, receivers=receivers),
        phase_s,
        auto_phase_s=8,
        options={"marks": marks},
        constants={"step": 0.002, "phi": 4, "window": 100},
    )


SMALL_SUM = crowded_tree(2, "sum", phase_s=80)
"""Its error is nearly all noise, and is the divisor in one claim, so it gets a longer run."""
LARGE_SUM = crowded_tree(32, "sum")


def tree_error(run: Run) -> float:
    """The mean size of the multicast session's error in each second of the run's second half.

    A mean rate would hide the noise of the price estimate, which is what the two schemes differ in.
    """
    first = run.receivers.iloc[0]
    _, rates_mbps = per_second_rates(run, first["session"], first["host"])
    late_mbps = rates_mbps[len(rates_mbps) // 2 :]
    return float(np.abs(late_mbps / first["optimal_mbps"] - 1).mean())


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
            [0.2, 0.05, 0.005, 0],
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
        for_each(
            worst_error,
            marked_tree(0, step=0.01, phi=2, phase_s=30),
            marked_tree(3, step=0.005, phi=55, phase_s=20),
        ),
        "{:.1%}",
        expected=at_most(
            [0.15, 0.06], "Random marks shake each rate; the slow flows of depth 0 average fewer."
        ),
        expected_of_auto=EVEN_MARKS,
        reconstruction=f"{NO_CONSTANTS} φ is fitted to the optimal prices.",
        fitted=True,
    ),
    Claim(
        "Appendix A",
        "Bit vectors fail in a large tree: its error by the second, at 2 and 32 receivers",
        between([0, 0.25], [0.25, math.inf], "grows (to us: past 25%)"),
        for_each(tree_error, crowded_tree(2, "or"), crowded_tree(32, "or")),
        "{:.1%}",
        expected=between(
            [0, 0.65],
            [0.2, 1.05],
            "At 32 every packet is marked, so the tree goes to its maximum. In sim it shuts the "
            "unicast sessions out; on Mininet they keep some: seeds 101 to 105 give 71% to 86%.",
        ),
        expected_of_auto=at_most(0.15, "It moves φ with the price, but marks overlap by chance."),
        reconstruction=NO_CONSTANTS,
    ),
    Claim(
        "Appendix A",
        "Marks kept on one branch serve both trees: the same error, at 2 and 32 receivers",
        at_most(0.25, "no figure (to us: 25%)"),
        for_each(tree_error, SMALL_SUM, LARGE_SUM),
        "{:.1%}",
        expected=at_most([0.17, 0.12], "Each branch's price is read from about 29 marks in 100."),
        expected_of_auto=EVEN_MARKS,
        reconstruction=NO_CONSTANTS,
    ),
    Claim(
        "Appendix A",
        "Their error does not grow with the tree: that at 32 receivers over that at 2",
        at_most(1, "does not grow"),
        Measured(lambda small, large: tree_error(large) / tree_error(small), SMALL_SUM, LARGE_SUM),
        "{:.2f}",
        expected=between(
            0.25, 1, "The branches' noise averages out, at best to a quarter: √(2 / 32)."
        ),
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
