"""A pool of child processes that make runs, so that a crash or a hang ends only one run.

Each child runs `runner.serve` and is reused, which saves importing faircast for every run. A child
is busy or idle. It is killed when its run fails or times out, when it has been idle for long, and
when the sweep stops.

The standard library's `ProcessPoolExecutor` would not do: it fails all pending jobs when one
process dies, and cannot kill a single job that hangs.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryFile

from emulation.engines.mininet.lock import mininet_lock
from emulation.sweeping.runner import Job

ERROR_FILE = "error.txt"
"""Its presence in a run folder marks the run as failed, and it holds the cause."""
_OUTPUT_FILE = "output.txt"
_RUNNER_PROGRAM = "from emulation.sweeping.runner import serve; serve()"
_IDLE_TIMEOUT_S = 60
"""An idle child is closed after this long, since a Dask worker is not told when a sweep is killed.
The only cost of closing one too soon is to start another."""
_TIMER_EXIT_S = 0.1
"""How long the thread of a deadline that has just killed its child may take to end."""
_SIGNAL_GRACE_S = 0.5
"""How long to wait for `stop` before a child's death by a signal counts as a failed run. A signal
to all of a user's processes, as at shutdown, may reach the child before it reaches the sweep."""


class StoppedError(Exception):
    """The sweep was stopped before the run ended. That is not the run's failure."""


class ProcessPool:
    """The pool. It has no fixed size: each thread that calls `perform` gets a child.

    `waiting` is called again and again while a Mininet run waits for the machine's lock.
    """

    def __init__(self, waiting: Callable[[], None] = lambda: None) -> None:
        self._waiting = waiting
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._idle: dict[_Runner, threading.Timer] = {}
        self._busy: set[_Runner] = set()

    def perform(self, job: Job, folder: Path) -> None:
        """Make one run, and leave in `folder` its files or the cause of its failure.

        Raises:
            StoppedError: `stop` was called before the run ended.
            OSError: The disk is full.
        """
        with mininet_lock(self._on_lock_busy) if job.engine == "mininet" else nullcontext():
            runner = self._acquire()
            try:
                failure = runner.perform(job, folder)
                if failure and self._stopped.wait(_SIGNAL_GRACE_S if runner.was_signalled else 0):
                    raise StoppedError
                if printed := runner.output():
                    _write_file(folder, _OUTPUT_FILE, printed)
                if failure:
                    record_failure(folder, failure)
                    runner.kill()  # Whatever it broke must not reach the next run.
            finally:
                self._release(runner)

    def stop(self) -> None:
        """Kill all children, and make calls of `perform` raise StoppedError."""
        with self._lock:
            self._stopped.set()
            for runner in self._busy:
                runner.kill()
            while self._idle:
                self._pop_idle().close()

    def _on_lock_busy(self) -> None:
        if self._stopped.is_set():
            raise StoppedError
        self._waiting()

    def _acquire(self) -> "_Runner":
        """Take an idle child, or start one, and mark it busy."""
        with self._lock:
            if self._stopped.is_set():
                raise StoppedError
            runner = self._pop_idle() if self._idle else _Runner()
            if not runner.is_alive:
                runner.close()
                runner = _Runner()
            self._busy.add(runner)
            return runner

    def _release(self, runner: "_Runner") -> None:
        """Keep a child for the next run if it is still alive, and else close it."""
        with self._lock:
            self._busy.remove(runner)
            if runner.is_alive and not self._stopped.is_set():
                self._idle[runner] = threading.Timer(_IDLE_TIMEOUT_S, self._close_if_idle, [runner])
                self._idle[runner].start()
            else:
                runner.close()

    def _pop_idle(self) -> "_Runner":
        """Take a child off the idle list. The caller holds the lock."""
        runner, idle_timer = self._idle.popitem()
        idle_timer.cancel()
        return runner

    def _close_if_idle(self, runner: "_Runner") -> None:
        with self._lock:
            if self._idle.pop(runner, None):
                runner.close()


class _Runner:
    """One child process, and the pipes to it.

    It is a new interpreter. A fork is unsafe if the caller has threads, and `multiprocessing`'s
    spawn would run a script again that has no `__main__` guard.
    """

    def __init__(self) -> None:
        self.was_signalled = False
        self._resources = ExitStack()
        self._output = self._resources.enter_context(TemporaryFile("a+b", buffering=0))  # noqa: SIM115
        # The child gets our import path, and by -P no other. Runs already fill the cores, so
        # each keeps its linear algebra to one thread.
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _RUNNER_PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
            env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
            process_group=0,  # Ctrl-C is for the sweep to handle.
        )
        self._process = self._resources.enter_context(process)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def perform(self, job: Job, folder: Path) -> str:
        """Send a job and wait for it. Return why the run failed, or an empty string."""
        process = self._process
        assert process.stdin
        assert process.stdout
        deadline = threading.Timer(job.timeout_s or threading.TIMEOUT_MAX, process.kill)
        deadline.start()
        try:
            pickle.dump((job, folder), process.stdin)
            process.stdin.flush()
            reply = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = process.wait()
            deadline.join(_TIMER_EXIT_S)
            if not deadline.is_alive():  # It has fired, so it was what killed the child.
                return f"it did not end within the time limit of {job.timeout_s:g} s"
            self.was_signalled = status < 0
            how = f"with status {status}" if status >= 0 else f"by {_signal_name(-status)}"
            return f"its process was ended {how}"
        finally:
            deadline.cancel()
        if isinstance(reply, OSError):
            raise reply
        return str(reply)

    def output(self) -> bytes:
        """What the process has printed since the last call."""
        self._output.seek(0)
        printed = self._output.read()
        self._output.seek(0)
        self._output.truncate()
        return printed

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        """Kill the child, and close its pipes and output file."""
        self.kill()
        with suppress(OSError):  # A job may be stuck in the pipe.
            self._resources.close()


def record_failure(run_folder: Path, cause: str) -> None:
    """Mark a run as failed, creating its folder if need be."""
    _write_file(run_folder, ERROR_FILE, f"{cause.rstrip()}\n".encode(errors="backslashreplace"))


def _write_file(run_folder: Path, name: str, content: bytes) -> None:
    run_folder.mkdir(exist_ok=True)
    (run_folder / name).write_bytes(content)


def _signal_name(number: int) -> str:
    return {known.value: known.name for known in signal.Signals}.get(number, f"signal {number}")
