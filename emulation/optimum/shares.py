"""The allocations of Yousefi'zadeh, Fazel and Jafarkhani, Section II.

A flow's *share* of a link is a rate. They value a flow by the fraction of its demand that it gets
(Eq. 1). Its demand is the most that it could get alone: the least of its max and the capacities on
its way (Eq. 21).
"""

import math
from functools import partial

import numpy as np
from scipy import sparse

from emulation.optimum.model import ROOT, TOLERANCE, Indices, Model, Vector
from emulation.optimum.options import OrderedOptions, ZoneOptions
from emulation.optimum.result import OptimumError
from hostapps.water_filling import water_level
from topologies.errors import InputError

_LP_TOLERANCE = 1e-7
"""The fraction by which an answer's value may miss the dual bound. It allows for the solver's
tolerance in each of many rows."""
_SIMPLEX_TOLERANCE = 1e-10
"""The tightest that HiGHS accepts. With its default of 1e-7, answers could exceed `TOLERANCE`."""


def demands(model: Model) -> Vector:
    """Each stream's demand in Mbit/s: the most that it could get alone (Eq. 21)."""
    alone = np.minimum(model.maximum, model.least_on_links(model.capacity))
    return model.trim_junctions(np.maximum(model.least_above(alone), model.floor))


def link_shares(model: Model) -> tuple[Vector, list[int | None]]:
    """Water-fill each link alone; return each stream's least share and its link (Section II-B)."""
    demand = demands(model)
    rates = model.maximum.copy()
    bottlenecks: list[int | None] = [None] * len(rates)
    for link in range(len(model.channels)):
        streams = model.streams_on(link)[0]
        offered = np.maximum(_water_level(model, link, demand), model.floor[streams])
        offered = np.minimum(offered, np.maximum(model.capacity[link], model.floor[streams]))
        for stream in streams[offered < rates[streams]]:
            bottlenecks[stream] = link
        rates[streams] = np.minimum(rates[streams], offered)
    for index, stream in enumerate(model.streams):
        if stream.parent != ROOT and rates[stream.parent] < rates[index]:
            rates[index], bottlenecks[index] = rates[stream.parent], bottlenecks[stream.parent]
    return model.trim_junctions(rates), bottlenecks


def ordered_lp(model: Model, options: OrderedOptions) -> Vector:
    """Solve the linear program of Eq. 4 over the whole network (Section II-A)."""
    _require_one_rate_each(model, "ordered-lp")
    rates = demands(model)
    streams, shares = _solve_lp(model, np.arange(len(model.channels)), rates, options.weights)
    rates[streams] = shares
    return rates


def zone_hybrid(model: Model, options: ZoneOptions) -> Vector:
    """Solve Eq. 4 within each zone, and give each flow its least share (end of Section II-B).

    A link is in the first zone that holds both its ends. A link in no zone is water-filled by
    itself.
    """
    _require_one_rate_each(model, "zone-hybrid")
    demand = demands(model)
    rates = demand.copy()
    unzoned = set(range(len(model.channels)))
    for nodes in map(set, options.zones):
        links = sorted(link for link in unzoned if nodes.issuperset(model.channels[link]))
        unzoned.difference_update(links)
        streams, shares = _solve_lp(model, np.array(links, np.intp), demand, options.weights)
        rates[streams] = np.minimum(rates[streams], shares)
    for link in unzoned:
        streams = model.streams_on(link)[0]
        offered = np.maximum(_water_level(model, link, demand), model.floor[streams])
        rates[streams] = np.minimum(rates[streams], offered)
    return rates


def satisfaction(model: Model, rates: Vector, weights: str) -> float:
    """Σ weight × rate / demand, the objective of Eq. 4. A flow with no demand adds nothing."""
    demand = demands(model)
    fractions = np.divide(rates, demand, out=np.zeros(len(rates)), where=demand > 0)
    return float(_weights(model, model.usage, weights) @ fractions)


def _water_level(model: Model, link: int, demand: Vector) -> float:
    """The fair share of one link, given its streams' demands (Eqs. 7 to 9)."""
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
    """Raise `InputError` if a receiver's stream has a parent, for which Eq. 4 has no constraint."""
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
    """Solve Eq. 4 on some links; return the streams that use them, and their rates.

    No stream may be slower than one of smaller demand. Equal demands keep their listed order.
    """
    usage = model.usage[links]
    streams = np.flatnonzero((usage.sum(axis=0) > 0) & (demand > 0))
    if not len(streams):
        return streams, demand[streams]
    streams = streams[np.argsort(demand[streams], kind="stable")]
    wanted = demand[streams]
    least_rates = np.maximum.accumulate(model.floor[streams])
    for link in links[usage[:, streams] @ least_rates > model.capacity[links] * (1 + TOLERANCE)]:
        raise InputError(
            "the minimum rates overload it when no flow may be slower than one of smaller "
            "demand, as this objective requires; lower a min, or use link-shares or max-min",
            place=f"link {model.link_name(link)}",
        )
    # The unknowns are fractions of demand. Each row is scaled to a limit or a largest entry of 1.
    has_capacity = model.capacity[links] > 0
    loads = (
        sparse.diags_array(1 / model.capacity[links][has_capacity])
        @ usage[has_capacity][:, streams]
    )
    count = len(streams)
    # A row for each flow but the last: it is no faster than the next in order of demand.
    order = sparse.diags_array(wanted[:-1] / wanted[1:], shape=(count - 1, count))
    order = order - sparse.eye_array(count - 1, count, k=1)
    rows = sparse.vstack([loads @ sparse.diags_array(wanted), order], format="csr")
    limits = np.concatenate([np.ones(loads.shape[0]), np.zeros(count - 1)])
    gains = _weights(model, usage, weights)[streams]
    fractions = _maximise_linear(gains, rows, limits, model.floor[streams] / wanted)
    return streams, fractions * wanted


def _maximise_linear(
    gains: Vector, rows: sparse.csr_array, limits: Vector, lowest: Vector
) -> Vector:
    """The verified x that maximises gains · x, with rows x <= limits and lowest <= x <= 1."""
    from scipy.optimize import linprog  # Slow to import, and seldom needed.

    tolerances = {
        "primal_feasibility_tolerance": _SIMPLEX_TOLERANCE,
        "dual_feasibility_tolerance": _SIMPLEX_TOLERANCE,
    }
    simplex = partial(linprog, A_ub=rows, b_ub=limits, method="highs-ds", options=tolerances)
    best = simplex(-gains, bounds=np.column_stack([lowest, np.ones(len(gains))]))
    if best.x is None:
        raise OptimumError(f"the linear program was not solved: {best.message}")
    # Weak duality: any prices of zero or more give an upper bound on the objective, so a feasible
    # point that reaches the bound is optimal.
    prices = np.maximum(-best.ineqlin.marginals, 0.0)
    reduced_gains = gains - rows.T @ prices
    bound = prices @ limits + np.maximum(reduced_gains, reduced_gains * lowest).sum()
    # Equal flows make many points optimal, and the simplex method would starve some at random.
    # Among those points, take the one that does most for the flows that come first. The optimal
    # points are those that keep the priced rows tight, and each unknown with a reduced gain at its
    # bound.
    priced = prices > TOLERANCE
    tie_broken = simplex(
        np.arange(-len(gains), 0),
        A_eq=rows[priced],
        b_eq=limits[priced],
        bounds=np.column_stack(
            [
                np.where(reduced_gains > TOLERANCE, 1, lowest),
                np.where(reduced_gains < -TOLERANCE, lowest, 1),
            ]
        ),
    )
    for point in (tie_broken.x, best.x):
        if point is not None:
            fractions: Vector = np.clip(point, lowest, 1.0)
            feasible = np.all(rows @ fractions <= limits + TOLERANCE)
            if feasible and math.isclose(gains @ fractions, bound, rel_tol=_LP_TOLERANCE):
                return fractions
    raise OptimumError("the linear program's answer failed verification")
