"""The allocations of Yousefi'zadeh, Fazel and Jafarkhani, Section II.

They value a flow by the share of its demand that it gets (Eq. 1). Its demand is the most that it
could get alone: the least of its max and the capacities on its way (Eq. 21).
"""

import math
from functools import partial

import numpy as np
from scipy import sparse

from emulation.optimum.model import CLOSE, ROOT, Indices, Model, Vector
from emulation.optimum.options import OrderedOptions, ZoneOptions
from emulation.optimum.result import OptimumError
from hostapps.water_filling import water_level
from topologies.errors import InputError

_LP_TOLERANCE = 1e-7


def demands(model: Model) -> Vector:
    alone = np.minimum(model.maximum, model.least_on_links(model.capacity))
    return model.trim_junctions(np.maximum(model.least_above(alone), model.floor))


def link_shares(model: Model) -> tuple[Vector, list[int | None]]:
    """Section II-B: each stream's least share on its way, and the link that gives it."""
    demand = demands(model)
    rates = model.maximum.copy()
    bottlenecks: list[int | None] = [None] * len(rates)
    for link in range(len(model.channels)):
        streams = model.streams_on(link)[0]
        offered = np.maximum(_level(model, link, demand), model.floor[streams])
        offered = np.minimum(offered, np.maximum(model.capacity[link], model.floor[streams]))
        for stream in streams[offered < rates[streams]]:
            bottlenecks[stream] = link
        rates[streams] = np.minimum(rates[streams], offered)
    for index, stream in enumerate(model.streams):
        if stream.parent != ROOT and rates[stream.parent] < rates[index]:
            rates[index], bottlenecks[index] = rates[stream.parent], bottlenecks[stream.parent]
    return model.trim_junctions(rates), bottlenecks


def ordered_lp(model: Model, options: OrderedOptions) -> Vector:
    """Section II-A: the linear program of Eq. 4 over the whole network."""
    _require_one_rate_each(model, "ordered-lp")
    rates = demands(model)
    streams, shares = _solve_lp(model, np.arange(len(model.channels)), rates, options.weights)
    rates[streams] = shares
    return rates


def zone_hybrid(model: Model, options: ZoneOptions) -> Vector:
    """The end of Section II-B: Eq. 4 within each zone, then each flow's least share.

    A link is in the first zone that holds both its ends. A link in none water-fills alone.
    """
    _require_one_rate_each(model, "zone-hybrid")
    demand = demands(model)
    rates = demand.copy()
    left = set(range(len(model.channels)))
    for nodes in map(set, options.zones):
        links = sorted(link for link in left if nodes.issuperset(model.channels[link]))
        left.difference_update(links)
        streams, shares = _solve_lp(model, np.array(links, np.intp), demand, options.weights)
        rates[streams] = np.minimum(rates[streams], shares)
    for link in left:
        streams = model.streams_on(link)[0]
        offered = np.maximum(_level(model, link, demand), model.floor[streams])
        rates[streams] = np.minimum(rates[streams], offered)
    return rates


def satisfaction(model: Model, rates: Vector, weights: str) -> float:
    """The objective of Eq. 4. A flow that can get nothing adds nothing."""
    demand = demands(model)
    met = np.divide(rates, demand, out=np.zeros(len(rates)), where=demand > 0)
    return float(_weights(model, model.usage, weights) @ met)


def _level(model: Model, link: int, demand: Vector) -> float:
    streams, crossings = model.streams_on(link)
    streams = np.repeat(streams, crossings.astype(np.intp))
    claims = zip(model.floor[streams].tolist(), demand[streams].tolist(), strict=True)
    return water_level(float(model.capacity[link]), claims)


def _weights(model: Model, usage: sparse.csr_array, weights: str) -> Vector:
    """W of Eq. 4. A flow's end nodes are its receivers and its source."""
    if weights == "links":
        return np.asarray(usage.sum(axis=0), dtype=float)
    if weights == "end-nodes":
        return np.array([len(stream.flows) + 1.0 for stream in model.streams])
    return np.ones(len(model.streams))


def _require_one_rate_each(model: Model, objective: str) -> None:
    for stream in model.streams:
        if stream.parent != ROOT and stream.flows:
            session = stream.flows[0].session
            raise InputError(
                f"{objective} needs flows that do not depend on one another, and the "
                f"{session.delivery} session {session.name!r} has some that do; make it "
                "single-rate, or use link-shares or max-min",
                place="objective.name",
            )


def _solve_lp(model: Model, links: Indices, demand: Vector, weights: str) -> tuple[Indices, Vector]:
    """Eq. 4 for the streams on some links. Equal demands keep their listed order."""
    usage = model.usage[links]
    streams = np.flatnonzero((usage.sum(axis=0) > 0) & (demand > 0))
    if not len(streams):
        return streams, demand[streams]
    streams = streams[np.argsort(demand[streams], kind="stable")]
    wanted = demand[streams]
    least = np.maximum.accumulate(model.floor[streams])
    for link in links[usage[:, streams] @ least > model.capacity[links] * (1 + CLOSE)]:
        raise InputError(
            "the minimum rates overload it when no flow may be slower than one of smaller "
            "demand, as this objective requires; lower a min, or use link-shares or max-min",
            place=f"link {model.link_name(link)}",
        )
    # The unknowns are shares of demand, and every row is scaled to a limit or a largest entry of 1.
    live = model.capacity[links] > 0
    loads = sparse.diags_array(1 / model.capacity[links][live]) @ usage[live][:, streams]
    count = len(streams)
    order = sparse.diags_array(wanted[:-1] / wanted[1:], shape=(count - 1, count))
    order = order - sparse.eye_array(count - 1, count, k=1)
    rows = sparse.vstack([loads @ sparse.diags_array(wanted), order], format="csr")
    limits = np.concatenate([np.ones(loads.shape[0]), np.zeros(count - 1)])
    gains = _weights(model, usage, weights)[streams]
    met = _maximise(gains, rows, limits, model.floor[streams] / wanted)
    return streams, met * wanted


def _maximise(gains: Vector, rows: sparse.csr_array, limits: Vector, lowest: Vector) -> Vector:
    """The verified best x with rows x <= limits and lowest <= x <= 1."""
    from scipy.optimize import linprog

    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    simplex = partial(linprog, A_ub=rows, b_ub=limits, method="highs-ds", options=tight)
    best = simplex(-gains, bounds=np.column_stack([lowest, np.ones(len(gains))]))
    if best.x is None:
        raise OptimumError(f"the linear program was not solved: {best.message}")
    # Any prices of zero or more bound the objective from above, so a close bound is a proof.
    prices = np.maximum(-best.ineqlin.marginals, 0.0)
    net = gains - rows.T @ prices
    bound = prices @ limits + np.maximum(net, net * lowest).sum()
    # Equal flows make many points optimal, and the simplex method would starve some at random.
    # Among those points, take the one that does most for the flows that come first.
    priced = prices > CLOSE
    evenest = simplex(
        np.arange(-len(gains), 0),
        A_eq=rows[priced],
        b_eq=limits[priced],
        bounds=np.column_stack(
            [np.where(net > CLOSE, 1, lowest), np.where(net < -CLOSE, lowest, 1)]
        ),
    )
    for point in (evenest.x, best.x):
        if point is not None:
            met: Vector = np.clip(point, lowest, 1.0)
            feasible = np.all(rows @ met <= limits + CLOSE)
            if feasible and math.isclose(gains @ met, bound, rel_tol=_LP_TOLERANCE):
                return met
    raise OptimumError("the linear program's answer failed verification")
