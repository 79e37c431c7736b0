"""Kar, Sarkar and Tassiulas, A Scalable Low-Overhead Rate Control Algorithm, Sec. VII.

The constants of `tuning: paper` are those of that section: λ = 0.15, K = 1.2, θ = 0.25.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from emulation.reproduction import networks
from emulation.reproduction.claims import (
    Claim,
    Experiment,
    Measured,
    Paper,
    at_least,
    at_most,
)
from emulation.reproduction.drawing import Drawing, received_rates, requested_rates
from emulation.reproduction.measures import largest
from emulation.results.run import Run

LAYER_MBPS = 0.25
FINE, UNIFORM, GEOMETRIC = [LAYER_MBPS] * 20, [1.0] * 5, [0.25, 0.25, 0.5, 1, 2]
SHOWN = ("red/h2", "red/h4", "blue/h2", "blue/h4")
"""The paper's r2, r4, r6 and r7."""
NETWORK = "Fig. 3 as the text describes it, with capacities of ours."
SCALED = "Mbit/s stands for the paper's MB/s, so each estimate rests on an eighth of the packets."


def experiment(name: str, layers_mbps: Sequence[float], **options: str) -> Experiment:
    scenario = partial(networks.two_groups, layers_mbps=layers_mbps)
    whole = Experiment(name, partial(scenario, changing=True), 30, 8, options, scaled=SCALED)
    steady = replace(
        whole,
        scenario=partial(scenario, changing=False),
        phase_s=20,
        scaled=f"{SCALED} On Mininet all seven receivers stay for 20 s, with no join or leave.",
    )
    return replace(whole, on_mininet=steady)


REPORTED = experiment("reported-load", FINE, load="reported")
MEASURED = experiment("20-layers", FINE)
COARSE = experiment("5-layers", UNIFORM)
DOUBLING = experiment("geometric-layers", GEOMETRIC)
ONE_BIT = experiment("20-layers-one-bit", FINE, feedback="ecn")
COARSE_ONE_BIT = experiment("5-layers-one-bit", UNIFORM, feedback="ecn")


def requested_layers_off(run: Run) -> float:
    rows = run.receivers
    return largest((rows["requested_mbps"] - rows["optimal_mbps"]).tolist()) / LAYER_MBPS


def received_layers_off(run: Run) -> float:
    return largest(run.receivers["error_layers"].tolist())


def swing_mbps(run: Run) -> float:
    """The standard deviation of a requested rate in a phase's second half, as a mean of all."""
    swings = [
        run.rates[
            run.rates["time_s"].between(
                (phase["start_s"] + phase["end_s"]) / 2, phase["end_s"], "left"
            )
        ]
        .dropna(subset="optimal_mbps")
        .groupby(["session", "host"])["requested_mbps"]
        .std()
        .mean()
        for phase in run.summary["phases"]
    ]
    return float(sum(swings) / len(swings))


def swing_ratio(run: Run, other: Run) -> float:
    return swing_mbps(run) / swing_mbps(other)


CLOSE = at_most(2, "close (to us: 2 layers of 20)")
WITHIN_A_LAYER = at_most(1, "within 1 layer")
claim = partial(Claim, form="{:.2f}", network=NETWORK, expected_of_auto=at_most(1, "x"))
CLAIMS = [
    claim(
        "Fig. 4",
        "Computed rates track the optimum when rates are reported: layers off",
        CLOSE,
        Measured(requested_layers_off, REPORTED),
    ),
    claim(
        "Fig. 5",
        "And when links measure their load",
        CLOSE,
        Measured(requested_layers_off, MEASURED),
    ),
    claim(
        "Figs. 4, 5",
        "Measuring makes them swing more: ratio of the swings",
        at_least(1, "slightly above 1"),
        Measured(swing_ratio, MEASURED, REPORTED),
    ),
    claim(
        "Fig. 6",
        "Received rates with 20 layers: layers off",
        CLOSE,
        Measured(received_layers_off, MEASURED),
    ),
    claim("Fig. 7", "With 5 equal layers", WITHIN_A_LAYER, Measured(received_layers_off, COARSE)),
    claim(
        "Fig. 8", "With 5 geometric layers", WITHIN_A_LAYER, Measured(received_layers_off, DOUBLING)
    ),
    claim(
        "Fig. 9",
        "With 20 layers and one-bit marks",
        CLOSE,
        Measured(received_layers_off, ONE_BIT),
    ),
    claim(
        "Figs. 6, 9",
        "One-bit marks make rates swing more: ratio of the swings",
        at_least(1, "above 1"),
        Measured(swing_ratio, ONE_BIT, MEASURED),
    ),
    claim(
        "Fig. 10",
        "With 5 equal layers and one-bit marks: layers off",
        WITHIN_A_LAYER,
        Measured(received_layers_off, COARSE_ONE_BIT),
    ),
]

PAPER = Paper(
    "kar",
    "congestion-count",
    "Kar, Sarkar and Tassiulas, A Scalable Low-Overhead Rate Control Algorithm for Multirate "
    "Multicast Sessions",
    CLAIMS,
    [
        Drawing(f"fig-{number}", f"Kar, Fig. {number}: {title}", panels(each, *SHOWN))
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
