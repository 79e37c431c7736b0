"""Charts as Matplotlib figures, for papers. Names that end in `_in` are in inches.

Modules:
    run       Charts through time, and scatter plots against the optimum.
    delay     Throughput against delay.
    network   The network in one phase.
    style     Sizes, colours and line styles of all figures, and how they are saved.
    fonts     Finds fonts for names that the default font cannot show.
"""
