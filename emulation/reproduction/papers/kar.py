"""Kar, Sarkar and Tassiulas, A Scalable Low-Overhead Rate Control Algorithm, Sec. VII.

The constants of `tuning: paper` are those of that section: λ = 0.15, K = 1.2, θ = 0.25.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from emulation.api.results import Run
from emulation.reproduction import networks
from emulation.reproduction.claims import (
    Claim,
    Experiment,
    Measured,
    at_least,
    at_most,
    between,
    differs,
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


def experiment(name: str, layers_mbps: Sequence[float], **options: str) -> Experiment:
    """The paper's run with its joins and leaves. On Mininet it is one short phase without."""
    scenario = partial(networks.two_groups, layers_mbps=layers_mbps)
    whole = Experiment(
        name,
        partial(scenario, changing=True),
        phase_s=30,
        auto_phase_s=8,
        options=options,
        scaled=SCALED,
    )
    steady = replace(
        whole,
        scenario=partial(scenario, changing=False),
        phase_s=16,
        scaled=f"{SCALED} All seven receivers stay for 16 s, with no join or leave.",
    )
    return replace(whole, on_mininet=steady)


def with_changes_on_mininet(whole: Experiment) -> Experiment:
    """The same experiment, but with its joins and leaves on Mininet too, closer together."""
    scaled = f"{SCALED} Joins and leaves are 10 s apart in place of 30 s."
    return replace(whole, on_mininet=replace(whole, phase_s=10, scaled=scaled))


REPORTED = experiment("reported-load", FINE, load="reported")
MEASURED = with_changes_on_mininet(experiment("20-layers", FINE))
COARSE = experiment("5-layers", UNIFORM)
DOUBLING = experiment("geometric-layers", GEOMETRIC)
ONE_BIT = experiment("20-layers-one-bit", FINE, feedback="ecn")
COARSE_ONE_BIT = experiment("5-layers-one-bit", UNIFORM, feedback="ecn")


def requested_layers_off(run: Run) -> float:
    """The largest distance of a requested rate from its optimum, in layers of 0.25 Mbit/s."""
    rows = run.receivers
    return largest_magnitude((rows["requested_mbps"] - rows["optimal_mbps"]).tolist()) / LAYER_MBPS


def received_layers_off(run: Run) -> float:
    """The largest distance of a measured rate from its optimum, in the session's layers."""
    return largest_magnitude(run.receivers["error_layers"].tolist())


def swing_mbps(run: Run) -> float:
    """The mean standard deviation of the requested rates, once all seven have settled."""
    phase = max(run.summary["phases"], key=lambda each: len(each["receivers"]))
    is_late = run.rates["time_s"].between((phase["start_s"] + phase["end_s"]) / 2, phase["end_s"])
    return float(run.rates[is_late].groupby(["session", "host"])["requested_mbps"].std().mean())


def tracking_claim(where: str, statement: str, ours: Measured) -> Claim:
    """A claim that rates track the optimum. The paper says only that its plots are close."""
    return Claim(
        where,
        statement,
        at_most(2, "close (to us: 2 layers of 20)"),
        ours,
        "{:.2f}",
        expected=at_most(2.5, "Rounding costs up to a layer, and a constant step about another."),
        expected_of_auto=at_most(2, "Rounding costs up to a layer, and its phases are short."),
        otherwise=differs("With fewer packets, a link more often reads its load as too high."),
        reconstruction=NETWORK,
    )


def within_a_layer_claim(where: str, statement: str, coarse: Experiment) -> Claim:
    """A claim that with five layers, received rates stay within one layer of the optimum."""
    return Claim(
        where,
        statement,
        at_most(1, "within 1 layer"),
        Measured(received_layers_off, coarse),
        "{:.2f}",
        expected=at_most(1.2, "Rates move between the two levels around the optimum."),
        expected_of_auto=at_most(1, "Rates move between the two levels around the optimum."),
        otherwise=differs("With fewer packets, a receiver now and then drops a second layer."),
        reconstruction=NETWORK,
    )


def swings_more_claim(where: str, statement: str, noisy: Experiment, calm: Experiment) -> Claim:
    """A claim that the requested rates vary more in `noisy` than in `calm`."""
    return Claim(
        where,
        statement,
        at_least(1, "above 1"),
        Measured(lambda a, b: swing_mbps(a) / swing_mbps(b), noisy, calm),
        "{:.2f}",
        expected=between(0.8, 2.5, "The constant step causes most of the swing in both runs."),
        otherwise=differs("The difference is too small for a run of this length to show."),
        reconstruction=NETWORK,
    )


CLAIMS = [
    tracking_claim(
        "Fig. 4",
        "Computed rates track the optimum when rates are reported: layers off",
        Measured(requested_layers_off, REPORTED),
    ),
    tracking_claim(
        "Fig. 5", "And when links measure their load", Measured(requested_layers_off, MEASURED)
    ),
    swings_more_claim("Figs. 4, 5", "Measuring makes them swing more: ratio", MEASURED, REPORTED),
    tracking_claim(
        "Fig. 6",
        "Received rates with 20 layers: layers off",
        Measured(received_layers_off, MEASURED),
    ),
    within_a_layer_claim("Fig. 7", "With 5 equal layers", COARSE),
    within_a_layer_claim("Fig. 8", "With 5 geometric layers", DOUBLING),
    tracking_claim(
        "Fig. 9", "With 20 layers and one-bit marks", Measured(received_layers_off, ONE_BIT)
    ),
    within_a_layer_claim("Fig. 10", "With 5 equal layers and one-bit marks", COARSE_ONE_BIT),
    swings_more_claim(
        "Figs. 6, 9", "One-bit marks make rates swing more: ratio", ONE_BIT, MEASURED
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
