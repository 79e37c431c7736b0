"""Measurements of links beside the values that they should have, and running a list of them."""

import os
import sys
from typing import NamedTuple

from tests.emulation.engines.mininet import fixed_rate as fixed

RATE_TOLERANCE = 0.01


class Figure(NamedTuple):
    """One measurement, beside the value that it should have."""

    what: str
    expected: float
    measured: float
    tolerance: float

    @property
    def holds(self):
        return abs(self.measured - self.expected) <= self.tolerance

    def __str__(self):
        numbers = f"{self.expected:8.3f} ± {self.tolerance:5.3f} {self.measured:9.3f}"
        return f"{self.what:58} {numbers}  {'ok' if self.holds else 'OFF'}"


class NotValidError(Exception):
    """A run judged that the machine had shaped its result."""


def rate_figure(what, expected_mbps, measured_mbps, tolerance=RATE_TOLERANCE):
    return Figure(f"{what}, Mbit/s", expected_mbps, measured_mbps, expected_mbps * tolerance)


def require_valid(faults):
    if faults:
        raise NotValidError("; ".join(faults))


def star(leaves, duration, rate=0, scenario=None, **extras):
    """A run on links from node `a`, given the keys of the link to each other node."""
    links = [fixed.link("a", leaf, **keys) for leaf, keys in leaves.items()]
    keys = {"rate": rate, "duration": duration, **(scenario or {})}
    run = fixed.record(fixed.deploy(links, [fixed.session("a", *leaves)], **keys), **extras)
    require_valid(run.outcome.faults)
    return run


def run_parts(functions, names):
    """Print the figures of the named functions, or of all. Exits with 1 if one is off."""
    print(f"Linux {os.uname().release}, user {os.geteuid()}")
    parts = {part.__name__: part for part in functions}
    failed = set()
    for name in names or parts:
        try:
            for figure in parts[name]():
                print(figure, flush=True)
                if not figure.holds:
                    failed.add(name)
        except NotValidError as error:
            print(f"A run of {name} was not valid: {error}", flush=True)
            failed.add(name)
    sys.exit(f"Failed: {', '.join(sorted(failed))}" if failed else 0)
