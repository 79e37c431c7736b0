"""From a snapshot and an objective's name to its verified optimum."""

import numpy as np

from emulation.optimum import shares, verify
from emulation.optimum.max_min import max_min
from emulation.optimum.model import Model, Vector
from emulation.optimum.options import NoOptions, OrderedOptions, UtilityOptions, ZoneOptions
from emulation.optimum.result import Optimum, OptimumError, ReceiverKey
from emulation.optimum.scores import utility_of
from emulation.optimum.utility import maximise_utility, unicast_then_clip
from topologies.routing.routes import Channel


def solve(model: Model, name: str, options: NoOptions) -> Optimum:
    """Call the solver of the objective `name`, check that its rates fit, and key them by name."""
    link_prices: dict[Channel, float] = {}
    relay_prices: dict[ReceiverKey, float] = {}
    bottlenecks: dict[ReceiverKey, Channel | None] = {}
    if isinstance(options, UtilityOptions):
        answer = (maximise_utility if name == "utility" else unicast_then_clip)(model, options)
        rates = answer.rates
        value = utility_of(model.snapshot, model.by_receiver(rates.tolist()), options)
        link_prices = model.by_channel(_rounded(answer.link_prices))
        every_price = model.by_receiver(_rounded(answer.relay_prices).tolist())
        for (key, price), flow in zip(every_price.items(), model.snapshot.flows, strict=True):
            if flow.session.delivery == "overlay":
                relay_prices[key] = price
    elif isinstance(options, OrderedOptions):
        if isinstance(options, ZoneOptions):
            rates = shares.zone_hybrid(model, options)
        else:
            rates = shares.ordered_lp(model, options)
        value = shares.satisfaction(model, rates, options.weights)
    else:
        if name == "max-min":
            rates, links = max_min(model)
            value = min(rates.tolist(), default=0.0)
        else:
            rates, links = shares.link_shares(model)
            value = shares.satisfaction(model, rates, "links")
        bottlenecks = model.by_receiver([None if i is None else model.channels[i] for i in links])
    if fault := verify.infeasibility(model, rates):
        raise OptimumError(f"the {name} rates failed verification: {fault}")
    full = verify.full_links(model, rates)
    return Optimum(
        name,
        value,
        model.by_receiver(_rounded(rates).tolist()),
        model.by_channel(_rounded(model.usage @ rates)),
        tuple(channel for channel, is_full in zip(model.channels, full, strict=True) if is_full),
        link_prices,
        relay_prices,
        bottlenecks,
    )


def _rounded(values: Vector) -> Vector:
    """Round to twelve digits, so that an exact answer of 2 reads 2.0 and not 1.9999999999999998."""
    return np.array([float(f"{value:.12g}") for value in values.tolist()])
