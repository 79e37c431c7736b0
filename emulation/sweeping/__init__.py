"""Sweeps: one scenario, run for a grid of settings and seeds and summed up in one table.

A *point* of the grid is one combination of values. A *job* is one point with one seed, and makes
one run. A *metric* is a number that describes a whole run, such as its worst error.

    dispatch ──► processes ──► runner                          on this machine
    dispatch ──► cluster ──► worker ──► processes ──► runner   on a Dask cluster

What is asked for:
    values      Parses the values of `--vary` and the seeds.
    grid        Makes every point, and checks its scenario before anything runs.
    folder      The sweep folder: its plan, its lock, and the names of its runs.

Running it:
    dispatch    `sweep` itself: finds the runs that the folder lacks, and hands them out.
    processes   A pool of child processes, each making one run at a time.
    runner      The program of such a child.
    cluster     Sends jobs to Dask workers, in place of a local pool.
    worker      What a Dask worker does with a job.

The results:
    metrics     Reads one run's status and metrics.
    intervals   A metric's mean over seeds, with its confidence interval.
    result      `Sweep` and `load_sweep`: the tables, and their CSV files.
    show, plot  The tables as text, and as a figure.
"""
