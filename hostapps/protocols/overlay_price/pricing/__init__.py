"""The overlay's arithmetic: flow owners turn prices into rates, link delegates rates into prices.

`paper` is the published algorithm with a fixed step, and `auto` needs no step. `roles` has the
interface that both implement. Neither does I/O or reads a clock, so the same objects run in a host
and in `faircast rounds`.
"""

from collections.abc import Callable
from functools import partial

from hostapps.protocols.overlay_price.pricing import auto, paper
from hostapps.protocols.overlay_price.pricing.roles import (
    FlowOwner,
    FlowReport,
    LinkDelegate,
    LinkPrice,
)
from hostapps.utility import Utility

__all__ = [
    "FlowOwner",
    "FlowReport",
    "LinkDelegate",
    "LinkPrice",
    "flow_owner",
    "link_delegate",
    "role_makers",
]


def flow_owner(utility: Utility, min_mbps: float, max_mbps: float, step: float | None) -> FlowOwner:
    """Make the paper's flow owner with step γ, or that of `auto` if `step` is None."""
    if step is None:
        return auto.Owner(utility, min_mbps, max_mbps)
    return paper.Owner(utility, min_mbps, max_mbps, step)


def link_delegate(step: float | None, last: LinkPrice | None = None) -> LinkDelegate:
    """Make the paper's link delegate with step γ, or that of `auto` if `step` is None.

    It starts from `last`, if the host has heard a price from the link's previous delegate.
    """
    last = last or LinkPrice(0.0)
    return auto.Delegate(last) if step is None else paper.Delegate(step, last)


def role_makers(step: float | None) -> tuple[Callable[..., FlowOwner], Callable[[], LinkDelegate]]:
    """`flow_owner` and `link_delegate` with the step filled in, for `Protocol.rounds`."""
    return partial(flow_owner, step=step), partial(link_delegate, step)
