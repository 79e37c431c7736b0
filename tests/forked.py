"""The command in a process of its own, forked from a warm one, as imports take seconds."""

import gc
import json
import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

_MOST_PROCESSOR_S = 20
_MOST_EXTRA_BYTES = 512 * 2**20


class Ended(NamedTuple):
    status: int
    errors: str


@contextmanager
def forked_commands():
    """Gives `call(folder, arguments, first)`. `first` is Python code, run before the command."""
    with subprocess.Popen(
        [sys.executable, "-m", __name__],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as server:

        def call(folder, arguments, first=""):
            print(json.dumps([str(folder), arguments, first]), file=server.stdin, flush=True)
            ended = Ended(*json.loads(server.stdout.readline()))
            assert "Traceback" not in ended.errors, ended.errors
            return ended

        yield call


def cap_resources():
    used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used_bytes + _MOST_EXTRA_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (_MOST_PROCESSOR_S,) * 2)


def cap_file_size(size_bytes):
    sys.dont_write_bytecode = True  # A cached module that was cut short would fail later imports.
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes,) * 2)


def before(function, action, call=1):
    """Do something just before the given call of a function, named by its dotted path."""
    holder, _, attribute = function.rpartition(".")
    original, calls = getattr(resolve_name(holder), attribute), count(1)

    def preceded(*arguments, **keys):
        if next(calls) == call:
            action()
        return original(*arguments, **keys)

    setattr(resolve_name(holder), attribute, preceded)


def signal_at(function, name, call=1):
    def send_twice():  # As `timeout` and shells do.
        try:
            signal.raise_signal(signal.Signals[name])
        finally:
            signal.raise_signal(signal.Signals[name])

    before(function, send_twice, call)


def close_pipe(descriptor):
    reader, writer = os.pipe()
    os.dup2(writer, descriptor)
    os.close(reader)


def _serve():
    import emulation.api.run
    import emulation.cli.app

    emulation.check("forked-max-min")
    emulation.solve("forked-max-min")
    emulation.new("star")
    gc.freeze()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)  # A background job inherits ignored ones.
    for line in sys.stdin:
        folder, arguments, first = json.loads(line)
        reader, writer = os.pipe()
        if (child := os.fork()) == 0:
            os.dup2(writer, 2)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            os.chdir(folder)
            exec(first)
            try:
                emulation.cli.main(arguments)
            except SystemExit as ended:
                sys.stdout.flush()
                os._exit(ended.code)  # Python's own way out takes longer than the command.
        os.close(writer)
        with open(reader) as errors:  # noqa: PTH123
            text = errors.read()
        print(json.dumps([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), text]), flush=True)


if __name__ == "__main__":
    _serve()
