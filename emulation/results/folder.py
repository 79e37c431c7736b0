"""The run folder: a new one for every run, and JSON files that are whole or absent."""

import json
import math
import os
import platform
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from itertools import count
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from emulation.results.tables import DELAYS, LINKS, RECEIVED, REPORTS, has_rows
from topologies.errors import InputError
from topologies.files.paths import atomic_write, expand_home, is_full_disk

FORMAT = 1
"""The version of summary.json. Fields may be added under one number, but never changed."""
SCENARIO_FILE = "scenario.yaml"
VERSIONS_FILE = "versions.json"
SUMMARY_FILE = "summary.json"
RATES_FILE = "rates.csv"
PLOT_FILE = "rates.png"
REPORT_FILE = "report.html"
BY_SECOND = "optimal_by_second_mbps"
"""The field of a receiver in the summary that holds its optimum under a trace."""

DEFAULT_ROOT = Path("runs")
_PACKAGES = "faircast mininet scapy numpy scipy qdldl pandas networkx pydantic"
"""The packages whose version can change a result."""
_MAX_SLUG_CHARACTERS = 40
"""Even at four bytes a character, this leaves room for a date within a file name's 255 bytes."""


@contextmanager
def run_folder(out: str | Path | None, name: str, scenario_yaml: str) -> Iterator[Path]:
    """Make a run's folder, with its scenario and versions, and yield its path.

    If the run fails, the samples so far are kept, and a note on the error says where. A run that
    has no samples leaves nothing.
    """
    existed = out is not None and os.path.lexists(expand_home(out))
    folder = claim(out, name, SCENARIO_FILE)
    try:
        with _as_input_error(out):
            with atomic_write(folder / SCENARIO_FILE) as partial:
                partial.write_text(scenario_yaml, encoding="utf-8")
            write_json(folder / VERSIONS_FILE, versions())
        yield folder
    except BaseException as error:
        if (folder / SUMMARY_FILE).is_file():
            error.add_note(f"The run itself finished. Its summary and samples are in {folder}")
        elif has_rows(folder / RECEIVED.file):
            error.add_note(f"The samples so far are in {folder}")
        else:
            _remove_empty_run(folder, keep_folder=existed)
        raise


def slug(name: str) -> str:
    """A name made safe as part of a file name: letters, digits and `_`, with hyphens between."""
    return re.sub(r"\W+", "-", name)[:_MAX_SLUG_CHARACTERS].strip("-") or "unnamed"


def claim(out: str | Path | None, name: str, first_file: str) -> Path:
    """Take `out`, which must be new or empty, or else make a folder for `name` under `runs/`.

    Creating `first_file` acts as the lock: of two processes that want one folder, only the first
    to create it succeeds. The other gets an `InputError`.
    """
    with _as_input_error(out):
        folder = _new_folder(name) if out is None else expand_home(out)
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise FileExistsError
        (folder / first_file).touch(exist_ok=False)
    return folder.absolute()


@contextmanager
def _as_input_error(out: str | Path | None) -> Iterator[None]:
    """Turn a failure to make or write the folder into `InputError`, unless the disk is full."""
    place = str(out or DEFAULT_ROOT)
    try:
        yield
    except FileExistsError:
        cause = "it exists already, and a run overwrites nothing; name a new folder with --out"
        raise InputError(cause, file=place) from None
    except OSError as error:
        if is_full_disk(error):
            raise
        cause = f"cannot write a run folder here ({error.strerror}); name another with --out"
        raise InputError(cause, file=place) from error


def _remove_empty_run(folder: Path, *, keep_folder: bool) -> None:
    """Remove the files of a run without samples, so that the same command can be tried again.

    Packet captures of set-up are left, since they may show what went wrong.
    """
    with suppress(OSError):
        for file in (
            SCENARIO_FILE,
            VERSIONS_FILE,
            *(t.file for t in (RECEIVED, REPORTS, LINKS, DELAYS)),
        ):
            (folder / file).unlink(missing_ok=True)
        if not keep_folder:
            folder.rmdir()


def versions() -> dict[str, Any]:
    """The document of versions.json: the system, Python and the packages that are installed."""
    packages = {}
    for package in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            packages[package] = metadata.version(package)
    return {
        "system": platform.system(),
        "kernel": platform.release(),
        "machine": platform.machine(),
        "python": platform.python_version(),
        "packages": packages,
    }


def json_ready(value: object) -> Any:
    """Convert a value to the types of strict JSON. A number that is not finite becomes None."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, float):  # The common case, and far quicker to test than `Real`.
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return json_ready(float(value))
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    return json_ready(value.tolist()) if hasattr(value, "tolist") else str(value)


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    """Write a JSON file that is either whole or absent, however the program ends."""
    with atomic_write(path) as partial:
        partial.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n")


def _new_folder(name: str) -> Path:
    """Make `runs/NAME-DATE-TIME`, with a number after it if that exists."""
    stem = f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    DEFAULT_ROOT.mkdir(parents=True, exist_ok=True)
    for attempt in count(1):
        folder = DEFAULT_ROOT / (stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder
