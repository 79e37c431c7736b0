"""Yousefi'zadeh, Fazel and Jafarkhani, A Linear Optimization Approach for Flow Fairness.

A *share* here is the rate in Mbit/s that a link allots to a flow. N and ε are the constants of the
paper's marking rule, the options `power` and `epsilon`.
"""

from collections.abc import Sequence

import numpy as np

from emulation.api.solve import Solution
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    Claim,
    Experiment,
    Measured,
    Solved,
    at_most,
    between,
    differs,
    exactly,
    printed,
    refuted,
)
from emulation.reproduction.drawing import Panel, PaperFigure
from emulation.reproduction.measures import optimum, rates_mbps, session_rates_mbps, worst_error
from emulation.reproduction.networks import link, network, session
from emulation.reproduction.paper import Paper
from emulation.reproduction.runner import ExperimentRunner

FIRST_NETWORK = "nineteen-links"
"""The network of Tables I and II."""
SECOND_NETWORK = "thirty-nine-links"
"""The network of Tables III and IV."""
EXAMPLE_DEMANDS_MBPS = [0.67, 1, 2]
"""The three flows of Example 2.1."""


def one_link(capacity_mbps: float, demands_mbps: Sequence[float]) -> Solution:
    """Water-filling on one link, among flows with these demands."""
    flows = [session(f"x{n}", "a", "b", max=demand) for n, demand in enumerate(demands_mbps)]
    return optimum(network([link("a", "b", capacity_mbps)], flows), "link-shares")


def column(scenario: str, weights: str | None) -> Solution:
    """A column of Table II or IV: centralized with these weights, or decentralized with None."""
    if weights is None:
        return optimum(scenario, "link-shares")
    return optimum(scenario, "ordered-lp", weights=weights)


def shares(scenario: str, weights: str | None) -> Solved:
    """The sessions' rates in one such column."""
    return Solved(lambda: session_rates_mbps(column(scenario, weights)))


def aggregates(scenario: str, *weights: str | None) -> Solved:
    """The aggregate utility of each of several such columns."""
    return Solved(lambda: [column(scenario, each).value for each in weights])


# A link's marks are in proportion to (middle / share)^s, where middle = √(min_share × max_share)
# and s = 2εN / ln(max_share / min_share). k equal links on a path read as k^(−1/s) of their share,
# so s must be large. But the marks of the least and the greatest share must both be countable.
FITTED = Experiment(
    f"{FIRST_NETWORK}-fitted",
    networks.bundled(FIRST_NETWORK),
    phase_s=20,
    auto_phase_s=10,
    constants={"power": 600, "min_share": 0.13, "max_share": 14},  # s = 13, middle = 1.35
)
UNFITTED = Experiment(FIRST_NETWORK, networks.bundled(FIRST_NETWORK), phase_s=12)
WIDE = Experiment(
    f"{SECOND_NETWORK}-fitted",
    networks.bundled(SECOND_NETWORK),
    phase_s=12,
    auto_phase_s=10,
    constants={"power": 200, "min_share": 0.003, "max_share": 100},  # s = 1.9, middle = 0.55
)


def fig_2(runner: ExperimentRunner) -> list[Panel]:
    """The aggregate utility of Example 2.1 against the link's capacity."""
    capacities_mbps = [0.01, 1, 2.01, 2.67, 3.67, 4.5]
    rates = np.array([rates_mbps(one_link(each, EXAMPLE_DEMANDS_MBPS)) for each in capacities_mbps])
    values = (rates / EXAMPLE_DEMANDS_MBPS).sum(axis=1)  # Eq. 1
    return [Panel("", "capacity (Mbit/s)", "utility", {"aggregate": (capacities_mbps, values)})]


CLOSE = at_most(0.15, "no figure (to us: 15%)")
AUTO_IS_EXACT = at_most(0.05, "Its marks carry the least share exactly.")
CLAIMS = [
    Claim(
        "Examples 2.1, 2.2",
        "Water-filling on one link",
        printed("0.67, 1, 1.83, 1, 2, 3.5, 3.5"),
        Solved(
            lambda: (
                rates_mbps(one_link(3.5, EXAMPLE_DEMANDS_MBPS))
                + rates_mbps(one_link(10, [1, 2, 5, 7]))
            )
        ),
    ),
    Claim(
        "Table II",
        "Decentralized shares",
        printed("2, 2, 1.25, 1.25, 1.5, 1.5, 2, 1.25, 1.5, 1.5, 1.25"),
        shares(FIRST_NETWORK, None),
    ),
    Claim(
        "Table II",
        "Centralized shares, weighted by links",
        printed("1.25, 4.75, 1.25, 1.25, 1.583, 1.25, 1.25, 1.25, 1.583, 1.583, 1.25"),
        shares(FIRST_NETWORK, "links"),
    ),
    Claim(
        "Table II",
        "Their aggregate utility",
        printed("22.79"),
        aggregates(FIRST_NETWORK, "links"),
        "{:.3f}",
        expected=exactly(22.771, "Eq. 4 gives that for the printed shares."),
        otherwise=refuted("The table's own shares give 22.77: a slip of 0.1%."),
    ),
    Claim(
        "Table II",
        "Aggregate utility: weighted by end nodes, and decentralized",
        printed("11.22, 22.95"),
        aggregates(FIRST_NETWORK, "end-nodes", None),
        "{:.3f}",
    ),
    *(
        Claim("Table IV", statement, printed(values), shares(SECOND_NETWORK, weights), "{:.6g}")
        for statement, weights, values in [
            (
                "Decentralized shares",
                None,
                "12.7967, 15.67, 12.7967, 12.7967, 0.395, 30.28, 0.605, 0.395, 2.61, 0.395, "
                "2.97, 3.52, 6.34, 0.395",
            ),
            (
                "Centralized shares, with equal weights",
                "equal",
                "12.7967, 12.7967, 12.7967, 12.7967, 0.395, 71.7133, 0.395, 0.395, 0.395, 0.395, "
                "6.36, 7.18, 7.525, 0.395",
            ),
            *(
                (
                    f"Weighted by {weights.replace('-', ' ')}",
                    weights,
                    "12.7967, 12.7967, 12.7967, 12.7967, 0.395, 68.7308, 0.395, 0.395, 3.3775, "
                    "0.395, 3.3775, 4.4775, 7.525, 0.395",
                )
                for weights in ("links", "end-nodes")
            ),
        ]
    ),
    Claim(
        "Table IV",
        "The aggregate utilities of those four",
        printed("41.0254, 6.6401, 47.0922, 19.3802"),
        aggregates(SECOND_NETWORK, None, "equal", "links", "end-nodes"),
        "{:.4f}",
    ),
    Claim(
        "Sec. III-A",
        "Marks convey the shares of Table II, with N and the range fitted to them: worst error",
        CLOSE,
        Measured(worst_error, FITTED),
        "{:.1%}",
        expected=between(0.06, 0.14, "Three equal links read 8% low, and 2,000 packets add noise."),
        expected_of_auto=AUTO_IS_EXACT,
        fitted=True,
    ),
    Claim(
        "Sec. III-A",
        "The same with N = 60 and a range of 0.1 to 100 Mbit/s",
        CLOSE,
        Measured(worst_error, UNFITTED),
        "{:.1%}",
        expected=between(0.75, 0.87, "With s near 1, four links read as a quarter of their share."),
        otherwise=differs(
            "The paper gives no N or ε and does not simulate its marks. Unless N is fitted to the "
            "answer, the marks of a path's links add up, or all packets are marked, or none."
        ),
    ),
    Claim(
        "Sec. III-A",
        "Marks convey the shares of Table IV, with fitted constants",
        CLOSE,
        Measured(worst_error, WIDE),
        "{:.1%}",
        expected=between(0.4, 0.6, "With s near 2, four links read as half their share."),
        expected_of_auto=AUTO_IS_EXACT,
        otherwise=differs(
            "Shares from 0.4 to 30 Mbit/s are too far apart for one N and range. The paper lets "
            "each session and link have its own, but does not say how a receiver learns them."
        ),
        fitted=True,
    ),
]

PAPER = Paper(
    "yousefizadeh",
    "fair-share",
    "Yousefi'zadeh, Fazel and Jafarkhani, A Linear Optimization Approach for Achieving Flow "
    "Fairness in Unicast and Multicast Networks",
    CLAIMS,
    [PaperFigure("fig-2", "Yousefi'zadeh, Fig. 2: the aggregate utility of Example 2.1", fig_2)],
    not_covered="Each link's own shares in Tables I and III, of which only the least on a flow's "
    "tree is compared. Table II's shares by end nodes, which are one of many optimal points. "
    "Figs. 1, 3 and 4 hold no results.",
)
