"""Calls a function, the job, in new namespaces, and passes on its messages while it works.

The job runs in a new interpreter, not in a fork, so the caller may have threads, and its main
module is not run again. The two talk over a socket pair:

    caller (`launch`)                                PID 1 (`isolate`, then `serve`)
        ── sys.path, its modules' files, the pickled job ──►
        ◄── any number of (kind, ...) messages from the job ──
        ◄── ("returned", value) or ("failed", message) ──

If the namespaces cannot be made, the only answer is ("refused", reason).
"""

import contextlib
import importlib.machinery
import importlib.util
import io
import os
import pickle
import signal
import socket
import struct
import subprocess
import sys
import threading
import traceback
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, ClassVar

import cloudpickle

from emulation.engines.mininet.machine import namespace_remedy, require_linux, search_path
from emulation.errors import RunError

Job = Callable[[Connection], object]
"""Runs as PID 1 of the new namespaces. It may send `(kind, ...)` tuples before it returns."""


class JobByName:
    """A job that calls `module.function(*arguments, caller)`. Only PID 1 imports the module."""

    def __init__(self, module: str, function: str, *arguments: object) -> None:
        self._module, self._function, self._arguments = module, function, arguments

    def __call__(self, caller: Connection) -> object:
        module = importlib.import_module(self._module)
        return getattr(module, self._function)(*self._arguments, caller)


def launch(
    job: Job,
    on_message: Callable[..., None] = lambda *message: None,
    *,
    interactive: bool = False,
) -> Any:
    """Run `job` in new namespaces and return its result. Its messages go to `on_message`.

    However this call ends, no process of the job is left when it does. A failure of the job is a
    `RunError` here. An interactive job has the terminal, and handles Ctrl-C itself.
    """
    with (
        launched(job, interactive=interactive) as connection,
        recording_ctrl_c(interactive) as ctrl_c,
    ):
        while True:
            kind, *content = next_message(connection, ctrl_c)
            if kind == "returned":
                return content[0]
            on_message(kind, *content)


@contextlib.contextmanager
def launched(job: Job, *, interactive: bool = False) -> Iterator[Connection]:
    """Start `job` as `launch` does, and give the connection to it. Leaving the block ends it."""
    require_linux()
    packed = pack(job)
    with _isolated(interactive) as connection:
        with contextlib.suppress(ConnectionError):  # `next_message` reports why it has gone.
            connection.send([os.fspath(entry) or str(Path.cwd()) for entry in sys.path])
            connection.send(_module_files())
            connection.send_bytes(packed)
        yield connection


def next_message(connection: Connection, ctrl_c: Sequence[int] = ()) -> tuple[Any, ...]:
    """Wait for the job's next message, of which `returned` is the last. A failure is raised."""
    try:
        message: tuple[Any, ...] = connection.recv()
    except (EOFError, ConnectionError):
        if ctrl_c:  # Before the job was ready to handle it.
            raise KeyboardInterrupt from None
        raise RunError("the emulated network's main process ended unexpectedly") from None
    if message[0] == "failed":
        raise RunError(message[1])
    if message[0] == "refused":
        raise RunError(f"cannot make namespaces: {message[1]}. {namespace_remedy()}")
    return message


def namespaces_are_refused() -> bool:
    """Try to make the namespaces. This is far quicker than a job, as it imports nothing in them."""
    with _isolated(interactive=False) as connection:
        with socket.socket(fileno=os.dup(connection.fileno())) as near:
            near.shutdown(socket.SHUT_WR)  # No job will come, so PID 1 ends without an answer.
        try:
            return bool(connection.recv()[0] == "refused")
        except (EOFError, ConnectionError):
            return False


def serve(caller: Connection) -> None:
    """Receive the job, run it, and send back its result: PID 1's side of `launch`."""
    sys.meta_path.append(_CallersModules(caller.recv()))
    packed = caller.recv_bytes()
    try:
        answer = ("returned", unpack(packed)(caller))
    except RunError as error:
        answer = ("failed", str(error))
    except OSError as error:
        answer = ("failed", f"the emulated network failed: {error}")
    except Exception:
        answer = ("failed", f"the emulated network failed:\n{traceback.format_exc()}")
    sys.stdout.flush()
    caller.send(answer)


@contextlib.contextmanager
def recording_ctrl_c(interactive: bool) -> Iterator[list[int]]:
    """During an interactive job, record Ctrl-C in a list instead of raising KeyboardInterrupt.

    Other signals still end the caller, and with it the job.
    """
    noted: list[int] = []
    with contextlib.ExitStack() as stack:
        if interactive and threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGINT, lambda number, _: noted.append(number))
            stack.callback(signal.signal, signal.SIGINT, before)
        yield noted


@contextlib.contextmanager
def _isolated(interactive: bool) -> Iterator[Connection]:
    """Start `isolate.py` and give the connection to it. Leaving the block ends it and waits."""
    near, far = socket.socketpair()
    near.setblocking(True)  # Whatever default timeout the caller has set.
    far.setblocking(True)
    script = Path(__file__).with_name("isolate.py")
    with Connection(near.detach()) as connection:
        with far:
            process = subprocess.Popen(
                # -P keeps the script's folder and the working directory off the module path.
                [sys.executable, "-P", script, str(far.fileno()), str(os.getpid())],
                pass_fds=[far.fileno()],
                stdin=None if interactive else subprocess.DEVNULL,
                # To standard error, so that an agent's `print` does not spoil `--json`.
                stdout=None if interactive else 2,
                start_new_session=not interactive,
                # OpenBLAS must start no threads in a process that forks the nodes.
                env=os.environ | {"PATH": search_path(), "OPENBLAS_NUM_THREADS": "1"},
            )
        try:
            yield connection
        finally:
            process.terminate()
            connection.close()
            process.wait()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, which copies what a script or notebook defined, extended to `struct.Struct`."""

    dispatch_table: ClassVar[Mapping[type, Any]] = ChainMap(
        {struct.Struct: lambda compiled: (struct.Struct, (compiled.format,))},
        cloudpickle.Pickler.dispatch_table,
    )


def pack(job: object) -> bytes:
    """Pickle an object for another process, or raise a `RunError` that says why it cannot go."""
    packed = io.BytesIO()
    try:
        _Pickler(packed).dump(job)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
        raise _pickling_error(error) from error
    return packed.getvalue()


def unpack(packed: bytes) -> Any:
    """Load what `pack` made, or raise a `RunError` if something in it cannot be imported."""
    try:
        return pickle.loads(packed)
    except (ImportError, AttributeError) as error:
        raise _pickling_error(error) from error


def _pickling_error(error: Exception) -> RunError:
    return RunError(
        f"the protocol or a utility cannot be sent to another process: {error}. "
        "Define it in a file of its own, or keep that object out of its globals."
    )


def _module_files() -> dict[str, str]:
    """The source file of each module that the caller has loaded."""
    files = {n: getattr(m, "__dict__", {}).get("__file__") for n, m in sys.modules.copy().items()}
    return {
        name: file for name, file in files.items() if isinstance(file, str) and file[-3:] == ".py"
    }


class _CallersModules:
    """An import finder for modules that the caller loaded by path, such as a protocol's file."""

    def __init__(self, files: Mapping[str, str]) -> None:
        self._files = files

    def find_spec(
        self, name: str, path: object = None, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        is_package = any(other.startswith(f"{name}.") for other in self._files)
        if name in self._files:
            return importlib.util.spec_from_file_location(name, self._files[name])
        return importlib.machinery.ModuleSpec(name, None, is_package=True) if is_package else None
