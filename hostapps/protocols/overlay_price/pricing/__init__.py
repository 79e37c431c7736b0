"""The overlay's arithmetic: flow owners turn prices into rates, link delegates rates into prices.

`paper` is the published algorithm with a fixed step, and `auto` needs no step. Neither does I/O.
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
    """The paper's flow owner with step γ, or with None the one that needs no step."""
    if step is None:
        return auto.Owner(utility, min_mbps, max_mbps)
    return paper.Owner(utility, min_mbps, max_mbps, step)


def link_delegate(step: float | None, last: LinkPrice | None = None) -> LinkDelegate:
    """`last` is the link's latest price, if the host has heard one from an earlier delegate."""
    last = last or LinkPrice(0.0)
    return auto.Delegate(last) if step is None else paper.Delegate(step, last)


def role_makers(step: float | None) -> tuple[Callable[..., FlowOwner], Callable[[], LinkDelegate]]:
    """The makers of both roles, for `Protocol.rounds`."""
    return partial(flow_owner, step=step), partial(link_delegate, step)
