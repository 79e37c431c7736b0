"""Cui, Xue and Nahrstedt, Secs. V-C, VI-C and VI-D: what the protocol costs.

The costs are the links that hosts must measure, and the messages that they send. k limits a host's
degree in the tree. A flow's owner is the host that computes its rate: its receiver or its sender. A
link's delegate is the host that computes its price.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

from emulation.api.lockstep import Overlay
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
    for_each,
)
from emulation.reproduction.drawing import Panel, PaperFigure
from emulation.reproduction.runner import ExperimentRunner
from topologies import Scenario, load
from topologies.generators import generate
from topologies.model.timeline import Timeline

SIZES = (100, 300, 1000)
"""The numbers of members at which links are counted."""
DEGREES = {"3": 3, "4": 4, "∞": None}
"""Each k as it is shown, and as the generator's `max_degree`."""
POINTS = [(100, "3"), (100, "4"), (100, "∞"), (300, "4")]
"""The members and k at which messages are counted. Runs of 1,000 on every seed take too long."""
OWNERS = ("receiver", "sender")
INTERVAL_S = 0.1
"""The length of a round: the protocol's default time between updates, and the paper's."""
GENERATED = "a two-level Waxman network like the paper's, which came from BRITE."


def overlay(members: int, k: str, seed: int, **options: object) -> Scenario:
    """A generated overlay. As in Fig. 1, both directions of a link count as one."""
    options |= {"members": members, "max_degree": DEGREES[k], "duplex": "shared", "min": 0}
    return generate("two-level", seed=seed, **options)


class TreeSize(NamedTuple):
    """What an overlay's tree uses: physical links, and hosts that send to others."""

    links: int
    merged_links: int
    """The links that remain when those that carry the same flows count as one."""
    senders: int


@cache
def tree_size(members: int, k: str, seed: int) -> TreeSize:
    snapshot = Timeline(overlay(members, k, seed)).snapshot(0)
    links = {each for flow in snapshot.flows for each in snapshot.routes.channels(flow.route)}
    senders = {flow.sender for flow in snapshot.flows}
    return TreeSize(len(links), len(Overlay.of(snapshot).link_flows), len(senders))


def link_growth(seed: int) -> float:
    return tree_size(1000, "4", seed).links / tree_size(100, "4", seed).links


def merged_fractions(seed: int) -> list[float]:
    sizes = [tree_size(members, "4", seed) for members in (100, 1000)]
    return [1 - each.merged_links / each.links for each in sizes]


def sender_load(k: str, seed: int) -> float:
    """The links for each sender over those for each receiver, among 1,000 members."""
    return 1000 / tree_size(1000, k, seed).senders


def sender_load_growth(seed: int) -> list[float]:
    return [sender_load(b, seed) / sender_load(a, seed) for a, b in pairwise(DEGREES)]


def example_messaging(owner: str) -> Experiment:
    """A run in which to count the messages of Fig. 3, whose overlay is that of Fig. 1."""
    return Experiment(
        f"five-flows-{owner}",
        networks.bundled("five-flows", fluid=True),
        phase_s=20 * INTERVAL_S,
        options={"owner": owner},
    )


@cache
def messaging(members: int, k: str, owner: str) -> Experiment:
    """A short run in which to count messages.

    It is for `tuning: paper` alone: `auto` sends only what has changed, so it has no count for a
    round. The cache makes equal calls return one `Experiment`, whose run the claims then share.
    """

    def scenario(phase_s: float, seed: int, **options: object) -> Scenario:
        return load(
            overlay(members, k, seed, **options), {"fluid": True, "duration": f"{phase_s}s"}
        )

    rounds = "messages are counted over 5 rounds in place of 1,000"
    fluid = Experiment(
        f"overlay-of-{members}-degree-{DEGREES[k] or 'any'}-{owner}",
        scenario,
        phase_s=5 * INTERVAL_S,
        options={"owner": owner, "piggyback": True},
        scaled=f"{rounds}, and streams are fluid.",
        seeded=True,
    )
    # Slower links give the same tree and nearly the same messages, with far fewer packets.
    with_packets = replace(
        fluid,
        scenario=partial(scenario, capacity="2Mbit..6Mbit", packet_size=1500),
        scaled=f"{rounds}, on links of 2 to 6 Mbit/s.",
    )
    return replace(fluid, on_mininet=with_packets)


def messages_per_round(run: Run) -> float:
    """Flow rate reports (FRR) and link price updates (LPU), one for each host that is sent one."""
    counts, rounds = run.summary["counts"], run.summary["duration_s"] / INTERVAL_S
    return float((counts["frr_messages"] + counts["lpu_messages"]) / rounds)


def messages_per_member(run: Run) -> float:
    return messages_per_round(run) / len(run.receivers)


def piggybacked_fraction(run: Run) -> float:
    """The fraction of those messages that travelled inside data packets."""
    counts = run.summary["counts"]
    return float(counts["piggybacked_messages"] / (counts["frr_messages"] + counts["lpu_messages"]))


def message_ratios(*pairs: tuple[Experiment, Experiment]) -> Measured:
    """For each pair of experiments, the first one's messages per member over the second's."""

    def ratios(*runs: Run) -> list[float]:
        counts = list(map(messages_per_member, runs))
        return [a / b for a, b in zip(counts[::2], counts[1::2], strict=True)]

    return Measured(ratios, *(experiment for pair in pairs for experiment in pair))


def figs_8_and_9(runner: ExperimentRunner) -> list[Panel]:
    def over_sizes(title: str, measure: Callable[[int, TreeSize], float]) -> Panel:
        """A panel of `measure` against the number of members, with a curve for each k."""
        lines = {
            f"k = {k}": (SIZES, [measure(n, tree_size(n, k, runner.seed)) for n in SIZES])
            for k in DEGREES
        }
        top = 1.1 * max(max(values) for _, values in lines.values())
        return Panel(title, "members", "", lines, settings={"ylim": (0, top)})

    return [
        over_sizes("links in the tree", lambda _, each: each.links),
        over_sizes("links after merging", lambda _, each: each.merged_links),
        over_sizes("links for each receiver", lambda members, each: each.merged_links / members),
        over_sizes("links for each sender", lambda _, each: each.merged_links / each.senders),
        over_sizes("senders", lambda _, each: each.senders),
    ]


def figs_10_and_11(runner: ExperimentRunner) -> list[Panel]:
    def panel(title: str, measure: Callable[[Run], float]) -> Panel:
        lines = {
            f"{owner}-based": (
                [f"{members:,}, k = {k}" for members, k in POINTS],
                [measure(runner.run(messaging(*point, owner), "paper")) for point in POINTS],
            )
            for owner in OWNERS
        }
        return Panel(title, "members", "messages a member and round", lines, (), {"ylim": (0, 5)})

    return [
        panel("without piggybacking", messages_per_member),
        panel("with it", lambda run: messages_per_member(run) * (1 - piggybacked_fraction(run))),
    ]


CLAIMS = [
    Claim(
        "Sec. V-C",
        "Messages in a round on the overlay of Fig. 1: receiver-based, sender-based",
        exactly([12, 6], "12, 6"),
        for_each(messages_per_round, *map(example_messaging, OWNERS)),
        expected=exactly([13, 7], "They are 9 FRRs and 4 LPUs, and then 5 FRRs and 2 LPUs."),
        otherwise=differs(
            "Sender-based owners save six messages, as in the paper. Each of our counts is one "
            "higher, and the paper's text does not list the messages that it counts."
        ),
    ),
    Claim(
        "Fig. 8(a)",
        "Links grow sublinearly: those of 1,000 members over those of 100",
        at_most(10, "below 10"),
        Solved(link_growth, seeded=True),
        "{:.1f}",
        expected=between(5.5, 6.5, "Seeds 101 to 110 give 5.9 to 6.3."),
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 8(a)",
        "Links saved by merging, at 100 and 1,000 members",
        between([0.45, 0.18], [0.55, 0.28], "50%, 23% (to us: within 5 points)"),
        Solved(merged_fractions, seeded=True),
        "{:.0%}",
        reconstruction=GENERATED,
    ),
    Claim(
        "Figs. 8(b), 9",
        "Links that a sender-based owner measures over a receiver-based one's, at k = 4",
        between(1.7, 2.1, "almost 2 (to us: 1.7 to 2.1)"),
        Solved(partial(sender_load, "4"), seeded=True),
        "{:.2f}",
        reconstruction=GENERATED,
    ),
    Claim(
        "Figs. 8(b), 9",
        "That ratio rises with k: at k = 4 over k = 3, and at k = ∞ over k = 4",
        at_least(1, "above 1"),
        Solved(sender_load_growth, seeded=True),
        "{:.2f}",
        expected=between(1.05, 1.25, "A larger k leaves fewer senders."),
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 10(a)",
        "Messages of sender-based over receiver-based owners, at 100 and 300 members",
        at_most(1, "below 1"),
        message_ratios(
            *((messaging(n, "4", "sender"), messaging(n, "4", "receiver")) for n in (100, 300))
        ),
        "{:.2f}",
        expected=between(0.58, 0.72, "A sender needs no messages between its own flows."),
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 10(b)",
        "Messages for each member at 300 members over 100: receiver-based, sender-based",
        between(0.75, 1.25, "steady (to us: within 25%)"),
        message_ratios(*((messaging(300, "4", o), messaging(100, "4", o)) for o in OWNERS)),
        "{:.2f}",
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 10",
        "Messages at k = ∞ over k = 3: receiver-based, sender-based",
        at_most(1, "below 1"),
        message_ratios(*((messaging(100, "∞", o), messaging(100, "3", o)) for o in OWNERS)),
        "{:.2f}",
        expected=between(
            [0.93, 0.72], [1.15, 0.92], "Counts follow from the tree and its delegates."
        ),
        otherwise=differs(
            "Under our choice of delegates, receiver-based siblings each talk to the delegate of "
            "their parent's links, so a larger k saves them no messages."
        ),
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 11",
        "Messages saved by piggybacking: receiver-based at k = 3, sender-based at k = ∞",
        between([0.22, 0.26], [0.32, 0.36], "27%, 31% (to us: within 5 points)"),
        for_each(
            piggybacked_fraction, messaging(100, "3", "receiver"), messaging(100, "∞", "sender")
        ),
        "{:.0%}",
        expected=between(
            [0.37, 0.14], [0.49, 0.26], "Counts follow from the tree and its delegates."
        ),
        otherwise=differs(
            "Only messages from a parent to its child can ride, so the share depends on which "
            "hosts are delegates. The paper's mean is 30%."
        ),
        reconstruction=GENERATED,
    ),
]
FIGURES = [
    PaperFigure("figs-8-9", "Cui, Figs. 8 and 9: links to measure", figs_8_and_9),
    PaperFigure("figs-10-11", "Cui, Figs. 10 and 11: messages", figs_10_and_11),
]
