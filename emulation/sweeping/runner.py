"""The process that performs a sweep's runs, one after another.

Jobs come on standard input, and for each a reply goes to standard output: nothing, or why the run
failed. The process ends as soon as its input does, so it never outlives whoever started it.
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
    """As it was when the sweep started."""

    name: str
    source: bytes


@dataclass(frozen=True)
class Job:
    experiment: bytes
    seed: int
    engine: str
    timeout_s: float | None


def serve() -> None:
    faulthandler.enable()
    jobs: SimpleQueue[tuple[Job, Path]] = SimpleQueue()
    with os.fdopen(os.dup(0), "rb") as requests, os.fdopen(os.dup(1), "wb") as replies:
        # A protocol that prints or reads must not come between the two processes.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

        def listen() -> None:
            try:
                while True:
                    jobs.put(pickle.load(requests))
            finally:
                os._exit(0)

        threading.Thread(target=listen, daemon=True).start()
        while True:
            failure = _failure_of(*jobs.get())
            sys.stdout.flush()
            pickle.dump(failure, replies)
            replies.flush()


def _failure_of(job: Job, folder: Path) -> str | OSError:
    """A full disk is no fault of the run's, and goes back as an error to stop the sweep."""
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
        run(scenario, engine=job.engine, protocol=protocol, seed=job.seed, out=folder, plot=False)
