"""What CoDel's marks do to the protocols that read ECN themselves, in `sim`.

python -m tests.benchmarks.ecn_prices
"""

import tempfile
from pathlib import Path

import faircast

PROTOCOLS = {
    "`tree-rem`": ({"name": "tree-rem"}, "single-rate"),
    "`congestion-count` with `feedback: ecn`": (
        {"name": "congestion-count", "feedback": "ecn"},
        "multirate",
    ),
    "`fair-share`": ({"name": "fair-share"}, "single-rate"),
}
QUEUES = ({}, {"aqm": "codel"}, {"aqm": "codel", "ecn": True})
SEEDS = (1, 2, 3)


def after_the_cut(protocol, delivery, queue, seed):
    """The one receiver's entry in the phase after its link is cut from 2 to 1 Mbit/s."""
    scenario = faircast.Scenario(
        links=[
            {"between": ["s", "r"], "capacity": 10, "delay": "5ms"},
            {"between": ["r", "a"], "capacity": 2, "delay": "5ms", **queue},
        ],
        sessions=[{"name": "tv", "source": "s", "delivery": delivery, "receivers": ["a"]}],
        events=[{"at": "10s", "link": ["r", "a"], "capacity": 1}],
        protocol=protocol,
        duration="25s",
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as folder:
        run = faircast.run(scenario, engine="sim", out=Path(folder, "run"), plot=False)
        return run.summary["phases"][1]["receivers"][0]


def span(rows, field):
    shares = sorted(row[field] for row in rows)
    return " to ".join(dict.fromkeys(f"{share:.0%}" for share in (shares[0], shares[-1])))


if __name__ == "__main__":
    for name, (protocol, delivery) in PROTOCOLS.items():
        runs = ([after_the_cut(protocol, delivery, q, seed) for seed in SEEDS] for q in QUEUES)
        cells = (f"{span(rows, 'tracking_error')}; {span(rows, 'loss')}" for rows in runs)
        print("|", " | ".join([name, *cells]), "|", flush=True)
