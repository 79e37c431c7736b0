"""Calling a function in fresh namespaces, and hearing from it as it works.

The far side is a new interpreter, not a fork, so the caller may have threads, and its main
module is not run again.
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
from collections.abc import Callable, Iterator, Mapping
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, ClassVar

import cloudpickle

from emulation.engines.mininet.machine import namespace_remedy, require_linux, search_path
from emulation.errors import RunError

Job = Callable[[Connection], object]
"""Runs as PID 1 of the new namespaces. It may send `(kind, ...)` tuples before it returns."""


class Elsewhere:
    """A job named by its module in `process`, which the caller then need not import."""

    def __init__(self, module: str, function: str, *arguments: object) -> None:
        self._module, self._function, self._arguments = module, function, arguments

    def __call__(self, caller: Connection) -> object:
        module = importlib.import_module(f"emulation.engines.mininet.process.{self._module}")
        return getattr(module, self._function)(*self._arguments, caller)


def launch(
    job: Job,
    on_message: Callable[..., None] = lambda *message: None,
    *,
    interactive: bool = False,
) -> Any:
    """What `job` returns. However this call ends, nothing of the job is left when it does.

    An interactive job has the terminal, and Ctrl-C is its own to handle.
    """
    require_linux()
    packed = pack(job)
    with _isolated(interactive) as link, _leaving_ctrl_c_alone(interactive) as ctrl_c:
        with contextlib.suppress(ConnectionError):  # It has then said why, or will be found dead.
            link.send([os.fspath(entry) or str(Path.cwd()) for entry in sys.path])
            link.send(_module_files())
            link.send_bytes(packed)
        while True:
            try:
                kind, *content = link.recv()
            except (EOFError, ConnectionError):
                if ctrl_c:  # Before the job was ready to handle it.
                    raise KeyboardInterrupt from None
                raise RunError("the emulated network's main process ended unexpectedly") from None
            if kind == "returned":
                return content[0]
            if kind == "failed":
                raise RunError(content[0])
            if kind == "refused":
                raise RunError(f"cannot make namespaces: {content[0]}. {namespace_remedy()}")
            on_message(kind, *content)


def serve(caller: Connection) -> None:
    """The far side of `launch`."""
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
def _leaving_ctrl_c_alone(interactive: bool) -> Iterator[list[int]]:
    """Only notes Ctrl-C. Other signals still end the caller, and with it the job."""
    noted: list[int] = []
    with contextlib.ExitStack() as stack:
        if interactive and threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGINT, lambda number, _: noted.append(number))
            stack.callback(signal.signal, signal.SIGINT, before)
        yield noted


@contextlib.contextmanager
def _isolated(interactive: bool) -> Iterator[Connection]:
    near, far = socket.socketpair()
    near.setblocking(True)  # Whatever default timeout the caller has set.
    far.setblocking(True)
    script = Path(__file__).with_name("isolate.py")
    with Connection(near.detach()) as link:
        with far:
            process = subprocess.Popen(
                # -P keeps the script's folder and the working directory off the module path.
                [sys.executable, "-P", script, str(far.fileno()), str(os.getpid())],
                pass_fds=[far.fileno()],
                stdin=None if interactive else subprocess.DEVNULL,
                stdout=None if interactive else 2,  # An agent's print must not spoil `--json`.
                start_new_session=not interactive,
                env=os.environ | {"PATH": search_path(), "OPENBLAS_NUM_THREADS": "1"},
            )
        try:
            yield link
        finally:
            process.terminate()
            link.close()
            process.wait()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Takes what a script or notebook defined by value, compiled wire formats included."""

    dispatch_table: ClassVar[Mapping[type, Any]] = ChainMap(
        {struct.Struct: lambda compiled: (struct.Struct, (compiled.format,))},
        cloudpickle.Pickler.dispatch_table,
    )


def pack(job: object) -> bytes:
    packed = io.BytesIO()
    try:
        _Pickler(packed).dump(job)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
        raise _cannot_travel(error) from error
    return packed.getvalue()


def unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except (ImportError, AttributeError) as error:
        raise _cannot_travel(error) from error


def _cannot_travel(error: Exception) -> RunError:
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
    """Finds the modules that the caller loaded by path, which no search would find."""

    def __init__(self, files: Mapping[str, str]) -> None:
        self._files = files

    def find_spec(
        self, name: str, path: object = None, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        is_package = any(other.startswith(f"{name}.") for other in self._files)
        if name in self._files:
            return importlib.util.spec_from_file_location(name, self._files[name])
        return importlib.machinery.ModuleSpec(name, None, is_package=True) if is_package else None
