"""What is drawn, as plain data. Figures and pages both draw from it.

Modules:
    chart       `Chart` and `Curve`, and how curves are ranked and decimated.
    history     Turns a run's samples into charts through time.
    signals     Charts of what the agents reported: prices, marks and probes.
    delay       Delay and loss through time, and throughput against delay.
    network     The network in each phase: routes, bottlenecks, failures.
    placement   Chooses the nodes' positions.
"""
