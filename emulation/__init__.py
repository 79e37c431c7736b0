"""Optima, engines, results, reports, sweeps and the command line.

Its public names are also in `faircast`. docs/internals/architecture.md has a map of its folders,
and docs/glossary.md defines the terms.
"""

from typing import TYPE_CHECKING

from hostapps.imports import lazy_exports, refuse_name_clashes

if TYPE_CHECKING:
    from emulation.api.catalog import Catalog as Catalog
    from emulation.api.catalog import catalog as catalog
    from emulation.api.check import Check as Check
    from emulation.api.check import check as check
    from emulation.api.live import LiveRun as LiveRun
    from emulation.api.live import live as live
    from emulation.api.new import new as new
    from emulation.api.results import Run as Run
    from emulation.api.results import load_run as load_run
    from emulation.api.rounds import Rounds as Rounds
    from emulation.api.rounds import count_rounds as count_rounds
    from emulation.api.run import run as run
    from emulation.api.shell import shell as shell
    from emulation.api.solve import Solution as Solution
    from emulation.api.solve import solve as solve
    from emulation.engines.mininet import Command as Command
    from emulation.engines.mininet import doctor as doctor
    from emulation.errors import RunError as RunError
    from emulation.evaluation.evaluating import Evaluation as Evaluation
    from emulation.evaluation.evaluating import evaluate as evaluate
    from emulation.optimum import OptimumError as OptimumError
    from emulation.reporting.writing import Report as Report
    from emulation.reporting.writing import report as report
    from emulation.reproduction.reproducing import Reproduction as Reproduction
    from emulation.reproduction.reproducing import reproduce as reproduce
    from emulation.sweeping.dispatch import sweep as sweep
    from emulation.sweeping.result import Sweep as Sweep
    from emulation.sweeping.result import load_sweep as load_sweep
    from topologies.errors import InputError as InputError
else:
    refuse_name_clashes("topologies")
    __getattr__, __dir__, __all__ = lazy_exports(globals())
