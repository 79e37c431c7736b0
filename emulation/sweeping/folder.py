"""The sweep folder: `sweep.json` says what was asked for, and `runs/` holds what has ended.

A run is made in a scratch folder and renamed into `runs/`, so it is there whole or not at all.
The run folders are the only record of progress.
"""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, Field, ValidationError

from emulation.results import folder as run_files
from emulation.results.validation import read_json
from emulation.sweeping.grid import Grid
from emulation.sweeping.values import format_settings
from topologies.errors import InputError, format_key_path
from topologies.files.paths import is_full_disk

FORMAT = 1
"""The version of the folder's layout, which `sweep.json` records."""
PLAN_FILE = "sweep.json"
RESULT_FILES = ("table.csv", "runs.csv", "receivers.csv", "sweep.png", "sweep.pdf")
"""Written anew from the plan and the runs whenever a sweep ends."""
_RUNS = "runs"
_SCRATCH = ".scratch"
_LOCK = ".lock"
_DIGEST_DIGITS = 8
"""Digits of the hash in a default folder's name: few to type, and unlikely to clash."""


class PlannedPoint(BaseModel):
    """One combination of values as `sweep.json` records it. See `grid.Point`."""

    number: int
    """Names the point's run folders, and so stays when the grid grows."""
    settings: dict[str, str]
    fingerprint: str

    def run_folder(self, seed: int) -> str:
        """The folder of this point's run with `seed`, relative to the sweep folder."""
        return f"{_RUNS}/{self.number:03}-seed-{seed}"


class Plan(BaseModel):
    """The content of `sweep.json`: all runs that the sweep should have."""

    format: Literal[1]
    scenario: str
    engine: str
    seeds: list[int] = Field(min_length=1)
    points: list[PlannedPoint] = Field(min_length=1)
    notes: list[str]

    @property
    def keys(self) -> list[str]:
        """The varied keys, which are the same for every point."""
        return list(self.points[0].settings)


def read_plan(folder: Path) -> Plan:
    """Read a folder's `sweep.json`. Raises InputError if it is absent, damaged or too new."""
    path = folder / PLAN_FILE
    if not path.is_file():
        raise InputError(f"not a sweep folder: it has no {PLAN_FILE}", file=str(folder))
    document = read_json(path)
    if (found := document.get("format", FORMAT)) != FORMAT:
        cause = f"it has format {found!r}, and this faircast reads format {FORMAT}; upgrade it"
        raise InputError(cause, file=str(path))
    try:
        plan = Plan.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            first["msg"], place=format_key_path(first["loc"]), file=str(path)
        ) from None
    if any(point.settings.keys() != set(plan.keys) for point in plan.points):
        raise InputError("they do not all have the same keys", place="points", file=str(path))
    return plan


def default_folder(grid: Grid) -> Path:
    """Name a folder under `runs/` after the grid's hash, so that the same command resumes."""
    points = [(point.settings, point.fingerprint) for point in grid.points]
    digest = hashlib.sha256(ascii([grid.engine, points, grid.seeds]).encode()).hexdigest()
    return run_files.DEFAULT_ROOT / f"{run_files.slug(grid.name)}-sweep-{digest[:_DIGEST_DIGITS]}"


@contextmanager
def locked_folder(folder: Path, grid: Grid) -> Iterator[Plan]:
    """Create or reopen a sweep folder, and keep other sweeps out of it meanwhile.

    Saves and yields the plan, whose points are in the grid's order. Scratch folders are deleted on
    exit.

    Raises:
        InputError: The folder is in use, cannot be written, or holds other files or a sweep that
            `grid` does not extend.
    """
    with ExitStack() as stack:
        try:
            _create_or_check(folder)
            stack.enter_context(FileLock(folder / _LOCK, timeout=0))
        except Timeout:
            raise InputError("another sweep is using this folder", file=str(folder)) from None
        except OSError as error:
            if is_full_disk(error):
                raise
            cause = f"cannot write a sweep folder here ({error.strerror}); name another with --out"
            raise InputError(cause, file=str(folder)) from error
        plan = _extended_plan(folder, grid)
        run_files.write_json(folder / PLAN_FILE, plan.model_dump())
        for name in (_RUNS, _SCRATCH):
            (folder / name).mkdir(exist_ok=True)
        stack.callback(shutil.rmtree, folder / _SCRATCH, ignore_errors=True)
        yield plan


def holds_runs(folder: Path) -> bool:
    """Whether any run of the sweep has ended."""
    return any(folder.glob(f"{_RUNS}/*"))


def scratch_folder(folder: Path) -> Path:
    """A path for one run, which does not exist yet and is deleted when the sweep ends."""
    return Path(tempfile.mkdtemp(dir=folder / _SCRATCH), "run").absolute()


def _create_or_check(folder: Path) -> None:
    """Create the folder. Refuse one that has visible files but no plan: they are not ours."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / PLAN_FILE).exists() and any(p.name[0] != "." for p in folder.iterdir()):
        cause = "it holds files, but no sweep to resume; name a new folder with --out"
        raise InputError(cause, file=str(folder))


def _extended_plan(folder: Path, grid: Grid) -> Plan:
    """Make the grid's plan. Points of the folder's earlier plan keep their numbers."""
    numbers: dict[frozenset[tuple[str, str]], int] = {}
    if holds_runs(folder):
        old = read_plan(folder)
        if conflict := _conflict(old, grid):
            cause = f"it holds another sweep: {conflict}. A sweep may only gain values and seeds"
            raise InputError(f"{cause}; name a new folder with --out", file=str(folder))
        numbers = {frozenset(point.settings.items()): point.number for point in old.points}
    last = max(numbers.values(), default=0)
    points = []
    for point in grid.points:
        number = numbers.get(frozenset(point.settings.items())) or (last := last + 1)
        points.append(
            PlannedPoint(number=number, settings=point.settings, fingerprint=point.fingerprint)
        )
    return Plan(
        format=1,
        scenario=grid.name,
        engine=grid.engine,
        seeds=grid.seeds,
        points=points,
        notes=grid.notes,
    )


def _conflict(old: Plan, grid: Grid) -> str:
    """Say why `grid` is neither the old sweep nor an extension of it. Empty if it is either."""
    if old.engine != grid.engine:
        return f"its engine is {old.engine}"
    if set(old.keys) != grid.points[0].settings.keys():
        return f"it varies {' and '.join(old.keys) or 'no key'}"
    if dropped := set(old.seeds) - set(grid.seeds):
        return f"it also has the seed {min(dropped)}"
    fingerprints = {frozenset(point.settings.items()): point.fingerprint for point in grid.points}
    for point in old.points:
        fingerprint = fingerprints.get(frozenset(point.settings.items()))
        if fingerprint is None:
            return f"it also has {format_settings(point.settings)}"
        if fingerprint != point.fingerprint:
            return "its scenario, its settings or its protocol's file were different"
    return ""
