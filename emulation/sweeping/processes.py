"""Runs in processes of their own, so that one which crashes or hangs takes no other with it."""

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

from emulation.engines.mininet.lock import mininet_turn
from emulation.sweeping.runner import Job

ERROR_FILE = "error.txt"
_OUTPUT_FILE = "output.txt"
_SERVE = "from emulation.sweeping.runner import serve; serve()"
_IDLE_S = 60
"""A worker is not told if a sweep is killed, and must not keep its processes for good."""
_SHUTDOWN_S = 0.5
"""A signal to all of a user's processes may reach a run this long before it stops the sweep."""


class StoppedError(Exception):
    """The sweep was stopped before the run ended. That is not the run's failure."""


class Processes:
    """Any number of threads may call `perform`. Each gets a process, which later runs use again."""

    def __init__(self, waiting: Callable[[], None] = lambda: None) -> None:
        self._waiting = waiting
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._idle: dict[_Runner, threading.Timer] = {}
        self._busy: set[_Runner] = set()

    def perform(self, job: Job, folder: Path) -> None:
        """Leave in `folder` either a finished run, or why there is none."""
        with mininet_turn(self._wait) if job.engine == "mininet" else nullcontext():
            runner = self._take()
            try:
                failure = runner.perform(job, folder)
                if failure and self._stopped.wait(_SHUTDOWN_S if runner.was_signalled else 0):
                    raise StoppedError
                if printed := runner.output():
                    _add(folder, _OUTPUT_FILE, printed)
                if failure:
                    record_failure(folder, failure)
                    runner.kill()  # Whatever it broke must not reach the next run.
            finally:
                self._give_back(runner)

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
            for runner in self._busy:
                runner.kill()
            while self._idle:
                self._wake().close()

    def _wait(self) -> None:
        if self._stopped.is_set():
            raise StoppedError
        self._waiting()

    def _take(self) -> "_Runner":
        with self._lock:
            if self._stopped.is_set():
                raise StoppedError
            runner = self._wake() if self._idle else _Runner()
            if not runner.is_alive:
                runner.close()
                runner = _Runner()
            self._busy.add(runner)
            return runner

    def _give_back(self, runner: "_Runner") -> None:
        with self._lock:
            self._busy.remove(runner)
            if runner.is_alive and not self._stopped.is_set():
                self._idle[runner] = threading.Timer(_IDLE_S, self._retire, [runner])
                self._idle[runner].start()
            else:
                runner.close()

    def _wake(self) -> "_Runner":
        runner, retirement = self._idle.popitem()
        retirement.cancel()
        return runner

    def _retire(self, runner: "_Runner") -> None:
        with self._lock:
            if self._idle.pop(runner, None):
                runner.close()


class _Runner:
    """A new interpreter, not a fork: the caller may have threads, or be a script with no guard."""

    def __init__(self) -> None:
        self.was_signalled = False
        self._resources = ExitStack()
        self._output = self._resources.enter_context(TemporaryFile("a+b", buffering=0))  # noqa: SIM115
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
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
        """Why the run failed, if it did."""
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
            deadline.join(0.1)
            if not deadline.is_alive():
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
        self.kill()
        with suppress(OSError):  # A job may be stuck in the pipe.
            self._resources.close()


def record_failure(run_folder: Path, cause: str) -> None:
    _add(run_folder, ERROR_FILE, f"{cause.rstrip()}\n".encode(errors="backslashreplace"))


def _add(run_folder: Path, name: str, content: bytes) -> None:
    run_folder.mkdir(exist_ok=True)
    (run_folder / name).write_bytes(content)


def _signal_name(number: int) -> str:
    return {known.value: known.name for known in signal.Signals}.get(number, f"signal {number}")
