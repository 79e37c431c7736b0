"""Limits on the size of a run, for scenarios that are valid but would take too long or not fit.

They are round numbers meant to catch mistakes, and no promise that a run just below them is quick.
Each check raises `InputError` with advice. docs/reference/limits.md lists them for users.
"""

from collections.abc import Iterable

from emulation.planning.deployment import Deployment
from hostapps.units import bytes_per_s
from topologies.errors import InputError, over_limit
from topologies.model.timeline import Timeline

MAX_PHASES = 50_000
"""A phase lasts from one change to the next, and each one's optimum is solved before the run."""
MAX_PHASE_RECEIVERS = 25_000_000
"""Phases × receivers. Each receiver has an optimum and a row in the summary in each phase."""
MAX_RECEIVER_SECONDS = 20_000_000
"""Receivers × duration. It bounds the samples, which are read into memory when a run ends."""
MAX_MININET_AGENT_NODES = 5000
"""Nodes that run an agent or cross traffic. Each has a network namespace, sockets and timers."""
MAX_SIMULATED_PACKETS = 10**10
"""`sim` handles each packet in Python on one core, so this many take about a day."""


def check_size(timeline: Timeline) -> None:
    """Check the limits that hold on both engines."""
    scenario, phases = timeline.scenario, len(timeline.phases())
    receivers = sum(len(session.receivers) for session in scenario.sessions)
    together = "let more joins, leaves and events fall at the same time"
    _check("phases", phases, MAX_PHASES, together)
    _check("phases × receivers", phases * receivers, MAX_PHASE_RECEIVERS, together)
    seconds = receivers * scenario.duration_s
    _check("receivers × seconds", seconds, MAX_RECEIVER_SECONDS, "shorten the duration")


def check_mininet_size(deployment: Deployment) -> None:
    nodes = len(deployment.plans)
    _check("nodes that run agents", nodes, MAX_MININET_AGENT_NODES, "use --engine sim")


def check_simulated_packets(deployment: Deployment, optimal_megabits: Iterable[float]) -> None:
    """Check the packets that `sim` would carry, unless it may carry the streams as rates (fluid).

    `optimal_megabits` holds, for each phase, what all receivers would get at their optimum.
    """
    scenario = deployment.scenario
    if deployment.protocol.supports_fluid and scenario.fluid is not False:
        return
    megabits = sum(optimal_megabits)
    for cross in scenario.cross_traffic:
        stop_s = min(cross.stop_s or scenario.duration_s, scenario.duration_s)
        megabits += cross.rate_mbps * max(0.0, stop_s - cross.start_s)
    packets = bytes_per_s(megabits) / scenario.frame_bytes
    _check("packets to simulate", packets, MAX_SIMULATED_PACKETS, "lower the rates or the duration")


def _check(what: str, amount: float, limit: int, advice: str) -> None:
    if amount > limit:
        raise InputError(f"{over_limit(what, amount, limit)}; {advice}")
