"""Judge some of a paper's claims in `sim`, in this one process, and print each seed's value.

    python -m tests.benchmarks.judge_claims kar --only "Fig. 4" --seeds 101-105 --runs DIR

Use it to find a claim's recorded range, on seeds other than those that `reproduce` checks.
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from emulation.reproduction.claims import Verdict
from emulation.reproduction.judging import Judge
from emulation.reproduction.papers import PAPERS
from emulation.reproduction.runner import ExperimentRunner
from emulation.screen import Screen
from emulation.sweeping.values import read_seeds


def show(row):
    held = f" ({row['seeds_held']} of {row['seeds']} seeds)" if row["seeded"] else ""
    print(f"{row['where']}: {row['claim']}\n  {row['verdict']}{held}. {row['why']}")
    for tuning, by_seed in row["numbers_by_seed"].items():
        values = (", ".join(f"{number:.4g}" for number in value) for value in by_seed.values())
        print(f"  {tuning}: {' | '.join(values)}", flush=True)


def main(arguments=None):
    papers = {paper.author: paper for paper in PAPERS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("paper", choices=papers)
    parser.add_argument("--only", default="", help="the claims whose row has this text")
    parser.add_argument("--seeds", default="101-105", help="such as 101-105, or 101 alone")
    parser.add_argument("--runs", help="keep runs here, and reuse them: empty it after a change")
    given = parser.parse_args(arguments)
    paper = papers[given.paper]
    claims = [each for each in paper.claims if given.only in f"{each.where}: {each.statement}"]
    if not claims:
        parser.error(f"no claim has {given.only!r}")
    # To `read_seeds` a lone number is a count. Here it is that one seed.
    seeds = read_seeds([int(given.seeds)] if given.seeds.isdigit() else given.seeds)
    verdicts = []
    with TemporaryDirectory() as scratch:
        runs, log = Path(given.runs or scratch), Screen(quiet=True)
        judge = Judge(partial(ExperimentRunner, paper.protocol, "sim", runs, log), seeds)
        for row in map(judge.row, claims):
            show(row)
            verdicts.append(row["verdict"])
    return int(Verdict.UNEXPECTED in verdicts)


if __name__ == "__main__":
    sys.exit(main())
