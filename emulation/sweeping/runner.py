"""The program of a child process that makes a sweep's runs, one after another.

It exchanges pickles with `processes` over its standard input and output:

    parent                                child
      │ ── (job, folder) ───────────────► │  makes the run in that folder
      │ ◄── "", a cause, or an OSError ── │  success, a failed run, or a full disk

The process ends as soon as its input does, so it never outlives whoever started it.

A Dask scheduler imports this module for `Job`. The rest of faircast is heavy, and so is imported
only inside the functions that make a run.
"""

import faulthandler
import os
import pickle
import sys
import threading
import traceback
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import NamedTuple

from emulation.errors import RunError


class ProtocolFile(NamedTuple):
    """A user's protocol file as it was when the sweep started. Later edits reach no run."""

    name: str
    source: bytes


@dataclass(frozen=True)
class Job:
    """All that another process or machine needs to make one run."""

    experiment: bytes
    """The packed scenario and protocol of a `grid.Point`."""
    seed: int
    engine: str
    timeout_s: float | None
    slowdown: float | None = None
    """None for `auto`."""


def serve() -> None:
    """Make runs until standard input closes."""
    faulthandler.enable()
    jobs: SimpleQueue[tuple[Job, Path]] = SimpleQueue()
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        # The pickles use copies of the two pipes, so that a protocol which reads its standard
        # input or prints cannot corrupt them.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

        def listen() -> None:
            """Read in a thread, to notice the end of input even in the middle of a run."""
            try:
                while True:
                    jobs.put(pickle.load(requests))
            finally:
                os._exit(0)

        threading.Thread(target=listen, daemon=True).start()
        while True:
            failure = _perform_and_catch(*jobs.get())
            sys.stdout.flush()
            pickle.dump(failure, replies)
            replies.flush()


def _perform_and_catch(job: Job, folder: Path) -> str | OSError:
    """Make a run, and return the reply: an empty string, or why it failed.

    A full disk is no fault of the run's. It is returned as the OSError, which stops the sweep.
    """
    from emulation.optimum import OptimumError
    from topologies.errors import InputError
    from topologies.files.paths import is_full_disk

    try:
        _perform(job, folder)
    except (InputError, RunError, OptimumError, OSError) as error:
        if isinstance(error, OSError) and is_full_disk(error):
            return error
        return str(error) or type(error).__name__
    except BaseException as error:
        return f"{type(error).__name__}: {error}\n\n{''.join(traceback.format_exception(error))}"
    return ""


def _perform(job: Job, folder: Path) -> None:
    from emulation.api.run import run
    from emulation.engines.mininet.namespaces.launch import unpack

    scenario, protocol = unpack(job.experiment)
    with TemporaryDirectory(dir=folder.parent) as scratch:
        if isinstance(protocol, ProtocolFile):
            path = Path(scratch, protocol.name)
            path.write_bytes(protocol.source)
            protocol = path
        run(
            scenario,
            engine=job.engine,
            protocol=protocol,
            seed=job.seed,
            slowdown=job.slowdown or "auto",
            out=folder,
            plot=False,
        )
