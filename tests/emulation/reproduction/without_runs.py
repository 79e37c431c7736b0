"""Judging the claims that need no runs, and so no protocol or folder."""

from functools import partial

from emulation.reproduction.judging import Judge
from emulation.reproduction.runner import ExperimentRunner
from emulation.screen import Screen


def judge(claim, count=0):
    """A claim's row on seeds 1 to `count`, or on the default seeds."""
    runner = partial(ExperimentRunner, "", "sim", None, Screen(quiet=True))
    return Judge(runner, range(1, count + 1)).row(claim)
