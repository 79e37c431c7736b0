"""The optimum of a large overlay beside plain CVXPY, in processor time within one run.

python -m tests.benchmarks.optimum_speed [MEMBERS]
"""

import sys
import time

import cvxpy
import numpy as np

from emulation.optimum import solve_snapshot
from emulation.optimum.model import ROOT, Model
from topologies.generators import generate
from topologies.timeline import Timeline


def plain_cvxpy(model):
    rates = cvxpy.Variable(len(model.streams))
    children = np.flatnonzero(model.parent != ROOT)
    capped = np.flatnonzero(np.isfinite(model.maximum))
    constraints = [
        model.usage @ rates <= model.capacity,
        rates[children] <= rates[model.parent[children]],
        rates >= model.minimum,
    ]
    if len(capped):
        constraints.append(rates[capped] <= model.maximum[capped])
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(cvxpy.log(rates))), constraints)
    try:
        problem.solve(solver=cvxpy.CLARABEL)
    except cvxpy.SolverError:
        return "failed"
    return f"{problem.status}, utility {problem.value:.4f}"


def overlay(seed, members):
    """Each member feeds the next three, wherever in the network they are."""
    scenario = generate("two-level", seed=seed, members=members, min=0)
    (session,) = scenario.sessions
    hosts = [session.source, *(receiver.host for receiver in session.receivers)]
    parents = {(session.name, host): hosts[index // 3] for index, host in enumerate(hosts[1:])}
    return Timeline(scenario).snapshot(0, parents)


def timed(function, *arguments):
    start_s = time.process_time()
    return function(*arguments), time.process_time() - start_s


def main(members):
    import emulation.optimum.objectives  # noqa: F401  Neither side is charged for its imports.

    for seed in (1, 2, 3):
        snapshot = overlay(seed, members)
        optimum, own_s = timed(solve_snapshot, snapshot)
        outcome, plain_s = timed(plain_cvxpy, Model(snapshot))
        print(
            f"seed {seed}, {len(snapshot.flows)} flows: solve_snapshot {own_s:.2f} s "
            f"(utility {optimum.value:.4f}), CVXPY on ready matrices {plain_s:.2f} s "
            f"({outcome}), ratio {own_s / plain_s:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
