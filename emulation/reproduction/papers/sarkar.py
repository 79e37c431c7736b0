"""Sarkar, Ren and Tassiulas, Achieving fairness in multicasting with almost stateless rate control.

A source sends one rate packet every 0.1 s, so that is a round trip here. Links estimate over five
and a half round trips, as in Sec. 5. ψ is the rate that a link offers each session. A session is
*saturated* on a link if another link limits it.

The published algorithm swings, by an amount that differs tenfold between seeds. Its errors can
therefore exceed those of a broken algorithm that never gives unused capacity to other sessions, and
no range of errors tells the two apart. The claims therefore ask separately whether rates reach the
optimum, and whether they stay.
"""

import math
from functools import partial

import pandas as pd

from emulation.api.results import Run
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    Claim,
    Experiment,
    Measured,
    Solved,
    at_least,
    at_most,
    between,
    differs,
    exactly,
    printed,
    refuted,
)
from emulation.reproduction.drawing import PaperFigure, largest_errors
from emulation.reproduction.measures import optimum, rates_mbps, request_errors, worst_error
from emulation.reproduction.networks import link, network, session, ten_nodes
from emulation.reproduction.paper import Paper
from emulation.results.phases import SETTLED_WITHIN

ROUND_TRIP_S = 0.1
"""The time between a source's rate packets, which counts as one round trip here."""
UNICAST_PATHS = "a:e a:g a:i c:f b:h i:d e:g j:f g:b h:e d:j f:a c:b e:d"
TREES = "a:egi c:ef b:gj j:gd e:ach i:ad"
"""The sessions of Fig. 4, as `source:receivers`. `UNICAST_PATHS` has those of Fig. 3."""
TEN_NODES = "Fig. 2 by its caption's counts of nodes, sessions and hops; the rest is ours."
RANDOM_GRID = "drawn by the paper's rule, with capacities of ours and routes of fewest hops."

UNICAST = Experiment("unicast", partial(ten_nodes, trees=UNICAST_PATHS), phase_s=6, auto_phase_s=4)
MULTICAST = Experiment("multicast", partial(ten_nodes, trees=TREES), phase_s=6, auto_phase_s=4)
CHANGING = Experiment(
    "join-and-leave", partial(ten_nodes, trees=TREES, changing=True), phase_s=4, auto_phase_s=3
)
GRID = Experiment("grid", networks.grid, phase_s=6, auto_phase_s=3)


def fig_1a() -> list[float]:
    """Four sessions on a link of 10, of which the first also crosses a link of 1."""
    sessions = [session(f"r{n}", "a", "c" if n == 1 else "b") for n in range(1, 5)]
    return rates_mbps(
        optimum(network([link("a", "b", 10), link("b", "c", 1)], sessions), "max-min")
    )


def converged_fraction(run: Run) -> "pd.Series[float]":
    """The fraction of receivers whose requested rate is within 5% of the optimum, by time."""
    return (request_errors(run) <= SETTLED_WITHIN).mean(axis=1)


def converged_after_2_and_4_round_trips(run: Run) -> list[float]:
    fractions = converged_fraction(run)
    return [fractions[fractions.index >= count * ROUND_TRIP_S].iloc[0] for count in (2, 4)]


def first_all_converged_s(run: Run) -> float:
    """The first time at which all requests are within 5%; infinite if there is none."""
    fractions = converged_fraction(run)
    return float(min(fractions.index[fractions == 1], default=math.inf))


def most_converged_at_once(run: Run) -> float:
    return float(converged_fraction(run).max())


def stays_converged_and_total(run: Run) -> list[float]:
    """The fraction of the second half with all within 5%, and total rate / optimal total."""
    fractions, receivers = converged_fraction(run), run.receivers
    late = fractions[fractions.index >= run.summary["duration_s"] / 2]
    return [(late == 1).mean(), receivers["measured_mbps"].sum() / receivers["optimal_mbps"].sum()]


def fraction_of_phases_converged(run: Run) -> float:
    """The fraction of the phases in which every receiver's measured rate is within 5%."""
    phases = run.summary["phases"]
    return float(sum(phase["worst_error"] <= SETTLED_WITHIN for phase in phases) / len(phases))


EXACT = "It declares rates, and need not estimate them."
SWINGS = differs(
    "Any rise of ψ makes a link's bottlenecked sessions count as saturated for a round. The link "
    "measures their rates late and in whole packets, so its next estimates are wrong, and ψ rises "
    "again. docs/protocols/stateless-maxmin.md has the experiments."
)
CLAIMS = [
    Claim(
        "Fig. 1(a)",
        "Max-min rates of four sessions on a link of 10",
        printed("1, 2.33, 2.33, 2.33"),
        Solved(fig_1a),
        expected=exactly([1, 3, 3, 3], "Three sessions share what the first leaves."),
        otherwise=refuted("The caption's rates add up to 8, and would be right on a link of 8."),
    ),
    Claim(
        "Fig. 1(b)",
        "Max-min rates of a multirate group and a unicast session",
        printed("3.5, 1, 3, 2.5"),
        Solved(lambda: rates_mbps(optimum("forked-max-min", "max-min"))),
        reconstruction="Fig. 1(b) by its caption, with two links of ours that bind nothing.",
    ),
    Claim(
        "Fig. 3",
        "14 unicast sessions: those within 5% after two round trips, and after four",
        at_least([0.5, 1], "most, all"),
        Measured(converged_after_2_and_4_round_trips, UNICAST),
        "{:.0%}",
        expected=between(
            [0.45, 0.55], [0.75, 0.9], "Seven are fair at a link's first offer, and a few follow."
        ),
        expected_of_auto=at_least([0.85, 0.9], "Its rounds follow each other at once."),
        otherwise=differs(
            "A link hands on what a session leaves at its next estimate, and our network needs "
            "several. The paper's own Fig. 6 allows about 18 round trips."
        ),
        reconstruction=TEN_NODES,
    ),
    Claim(
        "Fig. 3",
        "The most that are within 5% at once",
        at_least(1, "all"),
        Measured(most_converged_at_once, UNICAST),
        "{:.0%}",
        expected=at_least(0.85, "Only half are fair unless links hand on what is left."),
        expected_of_auto=at_least(1, EXACT),
        otherwise=SWINGS,
        reconstruction=TEN_NODES,
    ),
    Claim(
        "Fig. 3",
        "The share of the second half with all within 5%, and total rate over optimal total",
        between([1, 0.95], [1, 1.05], "100%, 100% (to us: within 5%)"),
        Measured(stays_converged_and_total, UNICAST),
        "{:.0%}",
        expected=between(
            [0, 0.95], [0.6, 1.05], "Some link swings most of the time, but links stay full."
        ),
        expected_of_auto=between([1, 0.98], [1, 1.02], EXACT),
        otherwise=SWINGS,
        reconstruction=TEN_NODES,
    ),
    Claim(
        "Fig. 4",
        "6 multicast sessions: the time until all 14 receivers are within 5%",
        at_most(10 * ROUND_TRIP_S, "a few round trips (to us: 10, or 1 s)"),
        Measured(first_all_converged_s, MULTICAST),
        "{:.1f} s",
        expected_of_auto=at_most(0.3, "Its rounds follow each other at once."),
        reconstruction=TEN_NODES,
    ),
    Claim(
        "Fig. 4",
        "The worst receiver's error",
        at_most(SETTLED_WITHIN, "0 (to us: 5%)"),
        Measured(worst_error, MULTICAST),
        "{:.1%}",
        expected_of_auto=at_most(0.02, EXACT),
        reconstruction=TEN_NODES,
    ),
    Claim(
        "Fig. 5",
        "100 nodes: the most receivers that are within 5% at once",
        at_least(1, "all 84"),
        Measured(most_converged_at_once, GRID),
        "{:.0%}",
        expected=at_least(0.7, "Only 63% are fair unless links hand on what is left."),
        expected_of_auto=at_least(1, EXACT),
        otherwise=SWINGS,
        reconstruction=RANDOM_GRID,
    ),
    Claim(
        "Fig. 6",
        "A join and two leaves: the share of the four phases in which all are within 5%",
        at_least(1, "all"),
        Measured(fraction_of_phases_converged, CHANGING),
        "{:.0%}",
        expected=at_least(
            0.25,
            "The first phase converges, and any change may start a lasting swing. No phase "
            "converges unless links hand on what is left.",
        ),
        expected_of_auto=at_least(1, EXACT),
        otherwise=SWINGS,
        reconstruction=TEN_NODES,
    ),
]

PAPER = Paper(
    "sarkar",
    "stateless-maxmin",
    "Sarkar, Ren and Tassiulas, Achieving fairness in multicasting with almost stateless rate "
    "control",
    CLAIMS,
    [
        PaperFigure("fig-3", "Sarkar, Fig. 3(b): 14 unicast sessions", largest_errors(UNICAST)),
        PaperFigure("fig-4", "Sarkar, Fig. 4(b): 6 multicast sessions", largest_errors(MULTICAST)),
        PaperFigure("fig-5", "Sarkar, Fig. 5(b): 100 nodes, 84 receivers", largest_errors(GRID)),
        PaperFigure("fig-6", "Sarkar, Fig. 6: a join and two leaves", largest_errors(CHANGING)),
    ],
    not_covered="The single receivers' rates of Figs. 3(a), 4(a) and 5(a), which need the paper's "
    "capacities.",
)
