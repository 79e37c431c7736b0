"""Chooses the factor by which a run's time is slowed down (*time dilation*).

With a factor of N, tc gets each capacity divided by N and each delay multiplied by N, and agents
read a clock that runs N times slower. To them the network is the scenario's, and the machine is N
times as fast. Queues and token buckets keep their sizes in packets and bytes. The method is that of
Gupta et al., "To Infinity and Beyond: Time-Warped Network Emulation", NSDI 2006.

`auto` takes the least whole factor that meets two needs:

    processor time   the run's `Load`, divided by the factor, fits in the cores that are free
    promptness       on a machine that gives a process 1/k of a core, a process waits about k times
                     as long for its turn, so the factor is at least k
"""

import math
from typing import NamedTuple

from emulation.engines.cores import free_cores, quota_cores
from emulation.engines.mininet.load import Load, useful_cores
from emulation.planning.deployment import Deployment
from hostapps.units import parse_number
from topologies.errors import InputError

Slowdown = float | str
"""A factor of 1 or more, as a number or as text, or "auto"."""

_MAX_SLOWDOWN = 1000
"""Catches a mistake: at this factor a run of 20 s takes over five hours."""
_MIN_REAL_MBPS = 0.002
"""tc takes a rate in whole bytes a second. Below 250 of them, rounding could pass 0.2%."""
_MAX_REAL_JITTER_S = 2.0
"""netem cuts jitter down to 2^31 ns."""
_MAX_ADDED_S = 600.0
"""`auto` adds at most this to a run. A longer wait should be the user's own choice."""
_GLANCE_S = 0.05
"""How long `auto` tries the cores. Every run pays this."""
_SECOND_LOOK_S = 0.4
"""How long it tries them again if they seemed busy, so that a brief disturbance decides nothing."""


class Pace(NamedTuple):
    """The factor for a run, and what to tell the user."""

    slowdown: float = 1
    notice: str = ""
    """For a run that is slowed down: by how much, why, and how long it will take."""
    warning: str = ""
    """For a run that is likely to be too much for the machine at this factor."""
    remedy: str = ""
    """What to try if the run turns out not valid."""


def read_slowdown(slowdown: Slowdown) -> float | None:
    """The factor that the user gave, or None for "auto". Raises `InputError` for anything else."""
    if isinstance(slowdown, str) and slowdown.strip().lower() == "auto":
        return None
    try:
        factor = parse_number(slowdown)
    except ValueError:
        factor = math.nan
    if not 1 <= factor <= _MAX_SLOWDOWN:
        cause = f"expected auto or a factor from 1 to {_MAX_SLOWDOWN:,}, not {slowdown!r}"
        raise InputError(cause, place="--slowdown")
    return int(factor) if factor.is_integer() else factor


def check_slowdown(factor: float | None, deployment: Deployment, real_time_user: str = "") -> None:
    """Raise `InputError` if a run cannot be slowed down by a factor that the user gave.

    `real_time_user` names a part of the run that keeps the kernel's clock, such as "commands". TCP
    flows need not be named.
    """
    if factor is None or factor == 1:
        return
    if user := _real_time_user(deployment, real_time_user):
        cause = f"a run with {user} cannot be slowed down, as the kernel's clock cannot"
        raise InputError(f"{cause}; leave the factor out", place="--slowdown")
    if factor > (most := _max_slowdown(deployment)):
        cause = f"tc cannot slow this scenario's links down by more than {most}"
        raise InputError(f"{cause}; one is too slow, or has too much jitter", place="--slowdown")


def choose_pace(
    factor: float | None, deployment: Deployment, load: Load, real_time_user: str = ""
) -> Pace:
    """Settle the factor of a run. The arguments have passed `check_slowdown`; None means `auto`."""
    cores = min(useful_cores(), quota_cores())
    needed = load.slowdown_on(cores)
    reason = f"this run asks for about {load.packet_hops_per_s:,.0f} packet-hops a second"
    reason += f" among {len(deployment.plans):,} nodes that run agents"
    too_much = f"{reason}, so it may well be marked not valid"
    if user := _real_time_user(deployment, real_time_user):
        remedy = f"A run with {user} cannot be slowed down: lower the rates, or stop other work"
        return Pace(warning=f"{too_much}. {remedy}." if needed > 1 else "", remedy=remedy)

    most, duration_s = _max_slowdown(deployment), deployment.scenario.duration_s
    notice = ""
    if factor is None:
        if (on_free_cores := _slowdown_on_free_cores(load, cores)) > needed:
            needed, reason = on_free_cores, "the machine is busy with other work"
            too_much = f"{reason}, so this run may well be marked not valid"
        factor = min(needed, most)
        if (factor - 1) * duration_s > _MAX_ADDED_S:
            factor = 1
        notice = f", as {reason}"
    notice = (
        f"time is slowed down by a factor of {factor:g}{notice}. The scenario's {duration_s:g} s "
        f"will take {_in_words(factor * duration_s)}, after the protocol's set-up."
    )
    warning = ""
    if factor < needed:
        advice = "Lower the rates, or use `--engine sim`"
        if needed <= most:
            advice = f"`--slowdown {needed}` should carry it, in {_in_words(needed * duration_s)}"
        warning = f"{too_much}. {advice}."
    to_try = min(max(needed, next_slowdown(factor)), most)
    remedy = f"Try `--slowdown {to_try}`" if to_try > factor else "Try `--engine sim`"
    return Pace(factor, notice if factor > 1 else "", warning, remedy)


def next_slowdown(factor: float) -> int:
    """The factor to try after a run that was not valid: 4 after 1, 10 after 4, and so on."""
    return min(math.ceil(2 * (factor + 1)), _MAX_SLOWDOWN)


def _slowdown_on_free_cores(load: Load, cores: float) -> int:
    """The factor that meets both needs on the machine as it is now."""
    # Try no more cores than the run needs, since runs that start together see each other's trials.
    wanted = next((n for n in range(1, math.ceil(cores)) if load.slowdown_on(n) == 1), cores)
    for span_s in (_GLANCE_S, _SECOND_LOOK_S):
        free = free_cores(math.ceil(wanted), span_s)
        factor = max(load.slowdown_on(free, core_share=free / wanted), round(wanted / free))
        if factor == load.slowdown_on(cores):
            break
    return factor


def _real_time_user(deployment: Deployment, named: str) -> str:
    return "TCP flows" if deployment.scenario.tcp_flows else named


def _max_slowdown(deployment: Deployment) -> int:
    """The largest factor at which tc still gives every link its capacity and jitter."""
    links = [link for each in deployment.routes.links.values() for link in each.values()]
    links += (change.link for change in deployment.timeline.link_changes)
    limits = [k.capacity_mbps / _MIN_REAL_MBPS for k in links if k.capacity_mbps and not k.trace]
    limits += (_MAX_REAL_JITTER_S / link.jitter_s for link in links if link.jitter_s)
    return max(1, math.floor(min([_MAX_SLOWDOWN, *limits])))


def _in_words(time_s: float) -> str:
    return f"{time_s:.3g} s" if time_s < 120 else f"{time_s / 60:,.0f} minutes"
