"""`faircast reproduce`: checks what the papers report against what faircast gives.

A claim is one result of a paper, such as a row of a table. Each is declared as data in `papers/`:

    Claim(
        "Fig. 2",                                  # Where the paper makes it
        "The protocol converges: worst error",     # What it says
        at_most(0.05, "converges (to us: 5%)"),    # The paper's value, as a range and as text
        Measured(worst_error, EXAMPLE),            # How our value is found
        "{:.1%}",                                  # How our value is written
        expected=at_most(0.04, "Why it is so."),   # What faircast is known to give
    )

Our value is `Solved` from an optimum, `Counted` in synchronous rounds, or `Measured` from the runs
of an `Experiment`. A measured value is found on each of five seeds. So is a solved or counted value
that has `seeded=True` because its network is random. An `Experiment` with `seeded=True` draws a
network for each seed.

A value is inside a range if it is so on four seeds in five. A value outside `expected` points to a
fault in faircast, and says nothing of the paper. If the value is inside both `expected` and the
paper's range, the claim holds, or is only "fitted" if it has `fitted=True`. If it is inside
`expected` alone, the claim's `otherwise` gives the verdict and the reason.

`expected` must be narrow enough that a broken algorithm falls outside it. Find it on seeds other
than the five that are checked. The command below judges chosen claims in one process, and prints
each seed's value. `--runs` keeps the runs and reads them again, so empty it when an experiment
changes:

    python -m tests.benchmarks.judge_claims kar --only "Fig. 4" --seeds 101-105 --runs DIR

In this package's code a figure is always a picture. Only the saved and printed table also calls a
value a figure, as in the field `our_figure`.

reproducing.py   `reproduce` and its result, `Reproduction`. Start here.
claims.py        `Claim`, `Experiment`, and the ranges in which values are stated
paper.py         `Paper`: one paper's claims and figures
papers/          the declarations for each paper
networks.py      the papers' networks, as scenarios
measures.py      values that several papers take from optima and runs
judging.py       finds a claim's value on each seed, and its verdict
runner.py        runs each experiment once for a seed, and again if the machine disturbed it
pool.py          spreads the runs in `sim` over all cores
values.py        the median and spread of values, as numbers and as text
drawing.py       draws the papers' figures from our data
tables.py        shows the table of claims
"""
