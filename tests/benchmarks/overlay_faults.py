"""`overlay-price` under faults.

    python -m tests.benchmarks.overlay_faults [--engine sim|mininet] [PART]...

crashes  every host but the source crashes in turn; the 10 s after that are judged
control  5% of control packets lost; then also 10% sent twice, and all up to 100 ms late
links    every link between routers fails for 10 s in turn, and is mended (sim only)
stalls   stalls of 20 to 100 ms (sim only)

Mininet gets a short selection, which takes under 3 minutes.
"""

import argparse
import math
import tempfile
from pathlib import Path
from statistics import median

import emulation
from tests import machine
from tests.hostapps.protocols.overlay_price.cases import OVERLAY, crash, outage
from tests.hostapps.protocols.overlay_price.stalls import KINDS, stalling
from tests.support import simulate
from topologies import load
from topologies.generators import random_scenario

LOSS = {"control_loss": "5%"}
DISORDER = {**LOSS, "control_duplication": "10%", "control_jitter": "100ms"}
FAMILIES = {
    "given": {},
    "nearest": {"max_degree": 3},
    "two sessions": {"sessions": 2, "members": 4},
}


def scenarios(seeds):
    """The scenarios to test, by name. Odd seeds have receivers as owners, and even ones senders."""
    named = {}
    for seed in seeds:
        owner = {**OVERLAY, "protocol.owner": "receiver" if seed % 2 else "sender", "seed": seed}
        if seed < seeds[0] + 2:
            named[f"five-flows {seed}"] = load("five-flows", owner)
        for family, options in FAMILIES.items():
            named[f"{family} {seed}"] = load(random_scenario("overlay", seed, **options), owner)
    return named


def phases(engine, scenario, settings):
    """Each phase's worst error and time to settle, from the first valid run."""
    for _ in machine.attempts():
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "run")
            run = emulation.run(scenario, engine=engine, settings=settings, out=out, plot=False)
            if run.valid:
                return [(p["worst_error"], p["settle_s"]) for p in run.summary["phases"]]
            print("  not valid, so again:", *run.summary["faults"], flush=True)
    raise SystemExit("no run was valid")


def show(title, results, tolerance=0.05, shows_all=False):
    """Print the outliers and a summary of results: (label, worst error, time to settle)."""
    errors, settled_s = [], []
    for label, error, settle_s in results:
        errors.append(error)
        settled_s.append(math.inf if settle_s is None else settle_s)
        if shows_all or error > tolerance or settle_s is None:
            print(f"  {label:32} {error:5.1%}  settled after {settle_s} s", flush=True)
    print(
        f"{title}: {sum(error <= tolerance for error in errors)} of {len(errors)} within "
        f"{tolerance:.0%}, median {median(errors):.1%}, worst {max(errors):.1%}; "
        f"{sum(map(math.isfinite, settled_s))} settle, median {median(settled_s):.1f} s",
        flush=True,
    )


def crashes(engine, named):
    cases = [("five-flows 1", "h3"), ("five-flows 2", "h2"), ("given 1", "h2"), ("nearest 2", "h1")]
    if engine == "sim":
        cases = [
            (name, host)
            for name, scenario in named.items()
            for host in sorted({r.host for session in scenario.sessions for r in session.receivers})
        ]
    results = (
        (f"{name}, {host}", *phases(engine, named[name], crash(host))[1]) for name, host in cases
    )
    show("crashes", results, shows_all=engine != "sim")


def control(engine, named):
    for title, faults in (("5% lost", LOSS), ("lost, doubled and late", DISORDER)):
        names = named if engine == "sim" else ["five-flows 1" if faults is DISORDER else "given 1"]
        settings = {**faults, "duration": "12s"}
        show(title, ((name, *phases(engine, named[name], settings)[0]) for name in names), 0.08)


def links(engine, named):
    results = [
        (f"{name}, {'-'.join(link.between)}", phases(engine, scenario, outage(link)))
        for name, scenario in named.items()
        for link in scenario.links
        if all(end.startswith("r") for end in link.between)
    ]
    for index, title in enumerate(("link failed", "link mended"), 1):
        show(title, ((label, *outcomes[index]) for label, outcomes in results))


def stalls(engine, named):
    for kind in KINDS:
        runs = (simulate(s, {}, stalling(kind, 1.3, s.seed)) for s in named.values())
        errors = [run.phases[0].worst_error for run in runs]
        print(f"stalls of {kind}: median {median(errors):.1%}, worst {max(errors):.1%}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (crashes, control, links, stalls)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--engine", choices=["sim", "mininet"], default="sim")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(31, 35), help="for sim")
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    is_sim = arguments.engine == "sim"
    chosen = scenarios(arguments.seeds if is_sim else (1, 2))
    for part in arguments.parts or (parts if is_sim else ("crashes", "control")):
        parts[part](arguments.engine, chosen)
