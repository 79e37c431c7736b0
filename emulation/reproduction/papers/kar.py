"""Kar, Sarkar and Tassiulas, A Scalable Low-Overhead Rate Control Algorithm, Sec. VII.

The constants of `tuning: paper` are those of that section: the step λ = 0.15, the penalty scale K =
1.2, and the marking probability θ = 0.25.
"""

from collections.abc import Sequence
from functools import partial
from statistics import fmean

from emulation.api.results import Run
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    Claim,
    Experiment,
    Measured,
    Range,
    at_least,
    at_most,
    between,
)
from emulation.reproduction.drawing import PaperFigure, received_rates, requested_rates
from emulation.reproduction.measures import largest_magnitude
from emulation.reproduction.paper import Paper

LAYER_MBPS = 0.25
# The paper's three sets of layers, in Mbit/s.
FINE = [LAYER_MBPS] * 20
UNIFORM = [1.0] * 5
GEOMETRIC = [0.25, 0.25, 0.5, 1, 2]
SHOWN = ("red/h2", "red/h4", "blue/h2", "blue/h4")
"""The receivers that the figures show: the paper's r2, r4, r6 and r7."""
NETWORK = "Fig. 3 as the text describes it, with capacities of ours."
SCALED = "Mbit/s stands for the paper's MB/s, so each estimate rests on an eighth of the packets."


def changing(name: str, **options: str) -> Experiment:
    """The paper's run with 20 layers, through its two joins and two leaves."""
    return Experiment(
        name,
        partial(networks.two_groups, layers_mbps=FINE, changing=True),
        phase_s=10,
        auto_phase_s=8,
        options=options,
        scaled=f"{SCALED} Joins and leaves are 10 s apart in place of 30 s.",
    )


def steady(name: str, layers_mbps: Sequence[float], **options: str) -> Experiment:
    """A run with five layers, of the one phase in which all receivers are present."""
    return Experiment(
        name,
        partial(networks.two_groups, layers_mbps=layers_mbps, changing=False),
        phase_s=16,
        auto_phase_s=8,
        options=options,
        scaled=f"{SCALED} All seven receivers stay for 16 s, with no join or leave.",
    )


REPORTED = changing("reported-load", load="reported")
MEASURED = changing("20-layers")
ONE_BIT = changing("20-layers-one-bit", feedback="ecn")
COARSE = steady("5-layers", UNIFORM)
DOUBLING = steady("geometric-layers", GEOMETRIC)
COARSE_ONE_BIT = steady("5-layers-one-bit", UNIFORM, feedback="ecn")


def requested_layers_off(run: Run) -> float:
    """The largest distance of a requested rate from its optimum, in layers of 0.25 Mbit/s."""
    rows = run.receivers
    return largest_magnitude((rows["requested_mbps"] - rows["optimal_mbps"]).tolist()) / LAYER_MBPS


def received_layers_off(run: Run) -> float:
    """The largest distance of a measured rate from its optimum, in the session's layers."""
    return largest_magnitude(run.receivers["error_layers"].tolist())


def swing_mbps(run: Run) -> float:
    """The standard deviation of a requested rate in the second half of a phase: the mean of all."""
    swings_mbps = []
    for phase in run.summary["phases"]:
        middle_s = (phase["start_s"] + phase["end_s"]) / 2
        is_late = run.rates["time_s"].between(middle_s, phase["end_s"], inclusive="neither")
        members = run.rates[is_late].dropna(subset="optimal_mbps").groupby(["session", "host"])
        swings_mbps += members["requested_mbps"].std().tolist()
    return fmean(swings_mbps)


ROUNDED = at_most(2, "Rounding down costs up to a layer, and a constant step most of another.")


def tracking_claim(
    where: str, statement: str, ours: Measured, expected: Range, expected_of_auto: Range
) -> Claim:
    """A claim that rates track the optimum. The paper says only that its plots are close."""
    return Claim(
        where,
        statement,
        at_most(2, "close (to us: 2 layers of 20)"),
        ours,
        "{:.2f}",
        expected=expected,
        expected_of_auto=expected_of_auto,
        reconstruction=NETWORK,
    )


def within_a_layer_claim(where: str, statement: str, coarse: Experiment) -> Claim:
    """A claim that with five layers, received rates stay within one layer of the optimum."""
    between_levels = at_most(1, "Rates move between the two levels around the optimum.")
    return Claim(
        where,
        statement,
        at_most(1, "within 1 layer"),
        Measured(received_layers_off, coarse),
        "{:.2f}",
        expected=between_levels,
        expected_of_auto=between_levels,
        reconstruction=NETWORK,
    )


def swings_more_claim(
    where: str, statement: str, noisy: Experiment, calm: Experiment, expected: Range
) -> Claim:
    """A claim that the requested rates vary more in `noisy` than in `calm`."""
    return Claim(
        where,
        statement,
        at_least(1, "above 1"),
        Measured(lambda a, b: swing_mbps(a) / swing_mbps(b), noisy, calm),
        "{:.2f}",
        expected=expected,
        reconstruction=NETWORK,
    )


CLAIMS = [
    tracking_claim(
        "Fig. 4",
        "Computed rates track the optimum when rates are reported: layers off",
        Measured(requested_layers_off, REPORTED),
        at_most(0.7, "The load is exact, so only the constant step errs, by about half a layer."),
        at_most(0.25, "The load is exact, and the prices settle."),
    ),
    tracking_claim(
        "Fig. 5",
        "Computed rates track it when links measure their load: layers off",
        Measured(requested_layers_off, MEASURED),
        at_most(1.4, "Links see whole layers and few packets, which costs about one layer."),
        at_most(1.7, "A request hovers at the level above the optimum, and phases are short."),
    ),
    swings_more_claim(
        "Figs. 4, 5",
        "Computed rates swing more with measured than with reported load: ratio",
        MEASURED,
        REPORTED,
        between(1.05, 1.5, "The constant step causes most of the swing; measuring adds a fifth."),
    ),
    tracking_claim(
        "Fig. 6",
        "Received rates with 20 layers: layers off",
        Measured(received_layers_off, MEASURED),
        ROUNDED,
        at_most(1.2, "Rounding down costs up to a layer, and phases are short."),
    ),
    within_a_layer_claim("Fig. 7", "Received rates with 5 equal layers: layers off", COARSE),
    within_a_layer_claim("Fig. 8", "Received rates with 5 geometric layers: layers off", DOUBLING),
    tracking_claim(
        "Fig. 9",
        "Received rates with 20 layers and one-bit marks: layers off",
        Measured(received_layers_off, ONE_BIT),
        ROUNDED,
        at_most(1.7, "Rounding down costs up to a layer, and marks are slow to read."),
    ),
    within_a_layer_claim(
        "Fig. 10",
        "Received rates with 5 equal layers and one-bit marks: layers off",
        COARSE_ONE_BIT,
    ),
    swings_more_claim(
        "Figs. 6, 9",
        "Computed rates swing more with one-bit marks than with the byte: ratio",
        ONE_BIT,
        MEASURED,
        between(1.1, 1.9, "Each step reads a few dozen random marks, which adds about half."),
    ),
]

PAPER = Paper(
    "kar",
    "congestion-count",
    "Kar, Sarkar and Tassiulas, A Scalable Low-Overhead Rate Control Algorithm for Multirate "
    "Multicast Sessions",
    CLAIMS,
    [
        PaperFigure(f"fig-{number}", f"Kar, Fig. {number}: {title}", panels(each, *SHOWN))
        for number, title, panels, each in [
            (4, "computed rates, reported load", requested_rates, REPORTED),
            (5, "computed rates, measured load", requested_rates, MEASURED),
            (6, "received rates, 20 layers", received_rates, MEASURED),
            (7, "received rates, 5 equal layers", received_rates, COARSE),
            (8, "received rates, 5 geometric layers", received_rates, DOUBLING),
            (9, "received rates, 20 layers, one-bit marks", received_rates, ONE_BIT),
            (10, "received rates, 5 equal layers, one-bit marks", received_rates, COARSE_ONE_BIT),
        ]
    ],
    not_covered="Theorems 1 and 2. Figs. 1 to 3 hold no results.",
)
