"""Cui, Xue and Nahrstedt, Optimal Resource Allocation in Overlay Multicast.

γ is the step size of the price updates, the option `step`. *Lockstep* is the algorithm in
synchronous rounds, without packets.
"""

from functools import partial

import numpy as np

from emulation.api.results import Run
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    Claim,
    Experiment,
    Measured,
    Solved,
    at_most,
    printed,
)
from emulation.reproduction.drawing import PaperFigure, requested_rates
from emulation.reproduction.measures import optimum, rates_mbps, worst_error
from emulation.reproduction.paper import Paper
from emulation.reproduction.papers import cui_overhead as overhead
from emulation.reproduction.papers import cui_rounds as rounds
from emulation.reproduction.papers.cui_rounds import EXAMPLE_STEP, FITTED_STAR

TEN_MEMBERS = networks.ten_members(first=10)
EXAMPLE = Experiment(
    "five-flows",
    networks.bundled("five-flows"),
    phase_s=20,
    auto_phase_s=8,
    constants={"step": EXAMPLE_STEP},
)


def asynchronous(estimate: str) -> Experiment:
    """The experiment of Fig. 7, with the paper's constants and one value of `estimate`."""
    return Experiment(
        f"ten-members-{estimate}",
        partial(networks.ten_members, first=5, last=7),
        phase_s=6,
        auto_phase_s=6,
        constants={"step": 0.00005, "interval": "10ms", "estimate": estimate}
        | ({"window": "100ms"} if estimate == "latest-average" else {}),
        scaled="five members start, and only the next two join, 6 s apart in place of 60 s. "
        "Those joins are the slowest to settle in lockstep.",
    )


LATEST_ONLY = asynchronous("latest-only")
LATEST_AVERAGE = asynchronous("latest-average")


def slowest_settling_s(run: Run) -> float:
    """The longest that any receiver took to settle in any phase; infinite if one never did."""
    return float(run.receivers["settle_s"].fillna(np.inf).max())


WITHIN_A_PHASE = at_most(4, "Lockstep takes 3 s, and a new member's links must first be probed.")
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
    *rounds.FIG_2_CLAIMS,
    Claim(
        "Fig. 2",
        "The protocol reaches those rates with packets: worst receiver's error",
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
        fitted=True,
    ),
    Claim(
        "Table IX",
        "Their utility, and that of unicast rates cut to their parents'",
        printed("32.29, 30.83"),
        Solved(
            lambda: [optimum(TEN_MEMBERS, name).value for name in ("utility", "unicast-then-clip")]
        ),
        reconstruction=FITTED_STAR,
        fitted=True,
    ),
    *rounds.FIG_6_CLAIMS,
    Claim(
        "Fig. 7",
        "Longest time to settle after a join, asynchronous at γ = 0.00005, by the latest report",
        at_most(20, "at most 20 s"),
        Measured(slowest_settling_s, LATEST_ONLY),
        "{:.1f} s",
        expected=WITHIN_A_PHASE,
        expected_of_auto=WITHIN_A_PHASE,
        reconstruction=FITTED_STAR,
        fitted=True,
    ),
    Claim(
        "Fig. 7",
        "Longest time to settle after a join, by the average of the latest reports",
        at_most(20, "at most 20 s"),
        Measured(slowest_settling_s, LATEST_AVERAGE),
        "{:.1f} s",
        expected=WITHIN_A_PHASE,
        reconstruction=FITTED_STAR,
        fitted=True,
    ),
    *overhead.CLAIMS,
]

PAPER = Paper(
    "cui",
    "overlay-price",
    "Cui, Xue and Nahrstedt, Optimal Resource Allocation in Overlay Multicast",
    CLAIMS,
    [
        *rounds.FIGURES,
        PaperFigure(
            "fig-7",
            "Cui, Fig. 7: asynchronous updates as members join",
            requested_rates(LATEST_ONLY, "stream/h1", "stream/h3"),
        ),
        *overhead.FIGURES,
    ],
    not_covered="Theorems 1 and 2. Figs. 10 and 11 have messages at 100 members, and at "
    "300 for k = 4, but not up to 1,000. Figs. 4 and 5 and Tables I to VIII hold no results.",
)
