"""Results as lines and tables, for a terminal, a page or a notebook.

Each `show_` function takes a result as `--json` prints it, and a `Display` to write to.

Modules:
    verdict    A run's verdict, headline and warnings.
    run        A run's tables, and a list of runs.
    cells      How a run's numbers are written.
    solution   An optimum, and the rounds that a protocol takes to reach it.
    check      What `check` read.
"""
