"""Results as lines and tables, for a terminal, a page or a notebook.

Each `show_` function takes a result as `--json` prints it, and a `Display` to write to.

Modules:
    run        A run's verdict, phases and receivers, and a list of runs.
    solution   An optimum, and the rounds that a protocol takes to reach it.
    check      What `check` read.
"""
