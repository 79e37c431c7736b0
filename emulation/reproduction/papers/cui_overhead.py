"""Cui, Xue and Nahrstedt, Secs. VI-C and VI-D: what the protocol costs in large overlays.

The costs are the links that hosts must measure, and the messages that they send. k limits a host's
degree in the tree. A flow's owner is the host that computes its rate: its receiver or its sender.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from emulation.api.lockstep import Overlay
from emulation.api.results import Run
from emulation.reproduction.claims import (
    Claim,
    Experiment,
    Measured,
    Solved,
    at_most,
    between,
    differs,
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
POINTS = [(100, "3"), (100, "4"), (100, "∞"), (1000, "4")]
"""The members and k at which messages are counted."""
OWNERS = ("receiver", "sender")
INTERVAL_S = 0.1
"""The length of a round: the protocol's default time between updates, and the paper's."""
GENERATED = "a two-level Waxman network like the paper's, which came from BRITE."


def overlay(members: int, k: str) -> Scenario:
    """A generated overlay. As in Fig. 1, both directions of a link count as one."""
    return generate(
        "two-level", seed=1, members=members, max_degree=DEGREES[k], duplex="shared", min=0
    )


class TreeSize(NamedTuple):
    """What an overlay's tree uses: physical links, and hosts that send to others."""

    links: int
    merged_links: int
    """The links that remain when those that carry the same flows count as one."""
    senders: int


@cache
def tree_size(members: int, k: str) -> TreeSize:
    snapshot = Timeline(overlay(members, k)).snapshot(0)
    links = {each for flow in snapshot.flows for each in snapshot.routes.channels(flow.route)}
    senders = {flow.sender for flow in snapshot.flows}
    return TreeSize(len(links), len(Overlay.of(snapshot).link_flows), len(senders))


@cache
def messaging(members: int, k: str, owner: str) -> Experiment:
    """A short run in which to count messages.

    It is for `tuning: paper` alone: `auto` sends only what has changed, so it has no count for a
    round. The cache makes equal calls return one `Experiment`, whose run the claims then share.
    """
    return Experiment(
        f"overlay-of-{members}-degree-{DEGREES[k] or 'any'}-{owner}",
        lambda phase_s: load(overlay(members, k), {"fluid": True, "duration": f"{phase_s}s"}),
        phase_s=5 * INTERVAL_S,
        options={"owner": owner, "piggyback": True},
        scaled="messages are counted over 5 rounds in place of 1,000, and streams are fluid.",
        only_in_sim="hundreds of hosts and routers are too many for real packets.",
    )


def messages_per_member(run: Run) -> float:
    """Flow rate reports (FRR) and link price updates (LPU), for each member and round."""
    counts, rounds = run.summary["counts"], run.summary["duration_s"] / INTERVAL_S
    return float((counts["frr_messages"] + counts["lpu_messages"]) / rounds / len(run.receivers))


def piggybacked_share(run: Run) -> float:
    """The share of those messages that travelled inside data packets."""
    counts = run.summary["counts"]
    return float(counts["piggybacked_messages"] / (counts["frr_messages"] + counts["lpu_messages"]))


def message_ratios(*pairs: tuple[Experiment, Experiment]) -> Measured:
    """For each pair of experiments, the first one's messages per member over the second's."""

    def ratios(*runs: Run) -> list[float]:
        counts = list(map(messages_per_member, runs))
        return [a / b for a, b in zip(counts[::2], counts[1::2], strict=True)]

    return Measured(ratios, *(experiment for pair in pairs for experiment in pair))


def over_sizes(title: str, measure: Callable[[int, TreeSize], float]) -> Panel:
    """A panel of `measure` against the number of members, with a curve for each k."""
    lines = {f"k = {k}": (SIZES, [measure(n, tree_size(n, k)) for n in SIZES]) for k in DEGREES}
    top = 1.1 * max(max(values) for _, values in lines.values())
    return Panel(title, "members", "", lines, settings={"ylim": (0, top)})


def figs_8_and_9(runner: ExperimentRunner) -> list[Panel]:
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
        panel("with it", lambda run: messages_per_member(run) * (1 - piggybacked_share(run))),
    ]


CLAIMS = [
    Claim(
        "Fig. 8(a)",
        "Links grow sublinearly: those of 1,000 members over those of 100",
        at_most(10, "below 10"),
        Solved(lambda: tree_size(1000, "4").links / tree_size(100, "4").links),
        "{:.1f}",
        expected=between(5.5, 6.5, "The network is seeded, and gives 6.1."),
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 8(a)",
        "Links saved by merging, at 100 and 1,000 members",
        between([0.45, 0.18], [0.55, 0.28], "50%, 23%"),
        Solved(
            lambda: [
                1 - tree_size(n, "4").merged_links / tree_size(n, "4").links for n in (100, 1000)
            ]
        ),
        "{:.0%}",
        reconstruction=GENERATED,
    ),
    Claim(
        "Figs. 8(b), 9",
        "Links that a sender-based owner measures over a receiver-based one's, at k = 3, 4, ∞",
        between(1.5, 2.5, "almost 2, rising with k"),
        Solved(lambda: [1000 / tree_size(1000, k).senders for k in DEGREES]),
        "{:.2f}",
        expected=between([1.5, 1.8, 2.05], [1.75, 2, 2.3], "A larger k leaves fewer senders."),
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 10(a)",
        "Messages of sender-based over receiver-based owners, at 100 and 1,000 members",
        at_most(1, "below 1"),
        message_ratios(
            *((messaging(n, "4", "sender"), messaging(n, "4", "receiver")) for n in (100, 1000))
        ),
        "{:.2f}",
        expected=between(0.4, 0.8, "A sender needs no messages between its own flows."),
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 10(b)",
        "Messages for each member at 1,000 members over 100: receiver-based, sender-based",
        between(0.75, 1.25, "steady (to us: within 25%)"),
        message_ratios(*((messaging(1000, "4", o), messaging(100, "4", o)) for o in OWNERS)),
        "{:.2f}",
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 10",
        "Messages at k = ∞ over k = 3: receiver-based, sender-based",
        at_most(1, "below 1"),
        message_ratios(*((messaging(100, "∞", o), messaging(100, "3", o)) for o in OWNERS)),
        "{:.2f}",
        expected=between([1.05, 0.7], [1.4, 1], "Counts follow from the tree and its delegates."),
        otherwise=differs(
            "Under our choice of delegates, receiver-based siblings each talk to the delegate of "
            "their parent's links, so more siblings mean more messages."
        ),
        reconstruction=GENERATED,
    ),
    Claim(
        "Fig. 11",
        "Messages saved by piggybacking: receiver-based at k = 3, sender-based at k = ∞",
        between([0.22, 0.26], [0.32, 0.36], "27%, 31%"),
        for_each(piggybacked_share, messaging(100, "3", "receiver"), messaging(100, "∞", "sender")),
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
