"""The whole of `emulation.solve` on a large overlay, against plain CVXPY on ready matrices."""

import cvxpy
import numpy as np

import emulation
from emulation.optimum import solve_snapshot
from emulation.optimum.model import ROOT, Model
from tests.benchmarks.speed.compare import Row, medians, timed
from topologies.generators import generate
from topologies.model.timeline import Timeline

_CVXPY_ERROR = 0.01
"""CVXPY stops when the total utility has converged, and single rates may then be this far off."""


def with_given_parents(scenario):
    """The scenario with the tree that its members would choose written out, as `tree: given`."""
    (session,) = scenario.sessions
    flows = Timeline(scenario).snapshot(0).flows
    receivers = tuple(flow.receiver.model_copy(update={"parent": flow.sender}) for flow in flows)
    given = session.model_copy(update={"receivers": receivers, "tree": "given", "max_degree": None})
    return scenario.model_copy(update={"sessions": (given,)})


def plain_cvxpy(model):
    rates = cvxpy.Variable(len(model.streams))
    children = np.flatnonzero(model.parent != ROOT)
    constraints = [
        model.usage @ rates <= model.capacity,
        rates[children] <= rates[model.parent[children]],
        rates >= model.minimum,
        rates <= model.maximum,
    ]
    cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(cvxpy.log(rates))), constraints).solve(cvxpy.CLARABEL)
    return rates.value


def measure(flows=10_000, repeats=5):
    unbuilt = generate("two-level", seed=1, members=flows, min=0)
    scenario = with_given_parents(unbuilt)
    snapshot = Timeline(scenario).snapshot(0)
    model = Model(snapshot)
    # This also takes both sides' imports off the clock.
    theirs = model.by_receiver(plain_cvxpy(model).tolist())
    difference = max(
        abs(theirs[row["session"], row["host"]] / row["optimal_mbps"] - 1)
        for row in emulation.solve(scenario).summary["receivers"]
    )
    assert difference < _CVXPY_ERROR, "the answers must be the same"
    contenders = {
        "whole": lambda: timed(emulation.solve, scenario)[1],
        "cvxpy": lambda: timed(plain_cvxpy, model)[1],
        "solver": lambda: timed(solve_snapshot, snapshot)[1],
        "unbuilt": lambda: timed(emulation.solve, unbuilt)[1],
    }
    took_s = medians(contenders, repeats)
    return Row(
        f"solve of {flows:,} overlay flows, against plain CVXPY",
        took_s["cvxpy"] / took_s["whole"],
        goal=1 / 1.5,
        details=(
            f"faircast {took_s['whole']:.2f} s, of which matrices, solver and verification "
            f"{took_s['solver']:.2f} s; CVXPY {took_s['cvxpy']:.2f} s",
            f"no rate differs by more than {difference:.3%}",
            f"with `tree: nearest`, where the tree must be found too: {took_s['unbuilt']:.2f} s",
        ),
    )
