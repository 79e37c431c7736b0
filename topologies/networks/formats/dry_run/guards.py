"""Keeps a script from acting on the machine, as most do before they build their network.

Python's usual ways to run a program, signal a process, or change a file that was there before are
replaced by ones that report success and do nothing, so the script goes on. An audit hook stops the
script if it takes a rarer way. This is no sandbox: compiled code gets past both.
"""

import builtins
import contextlib
import errno
import io
import multiprocessing.process
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

_STARTS_PROCESS = (
    "os.exec",
    "os.fork",
    "os.posix_spawn",
    "os.spawn",
    "os.startfile",
    "subprocess.",
)
"""How the names begin of the audit events that Python raises before it starts a process."""
_OWN_PROCESS_CAUSE = "the script starts a process of its own before its network"
_USES_NETWORK = ("socket.connect", "socket.send", "socket.getaddrinfo", "socket.gethostbyname")
_WRITING_FLAGS = os.O_WRONLY | os.O_RDWR | os.O_TRUNC
_STREAM_OPTIONS = ("stdin", "stdout", "stderr", "text", "encoding", "universal_newlines")
"""The options of `Popen` that decide what a script can read from a process, and write to it."""
_ENDS_AT_ONCE = (sys.executable, "-I", "-S", "-c", "")
_Popen = subprocess.Popen


class Guards:
    """The guards of this process, which cannot be taken off again.

    Attributes:
        skipped_commands: The commands that were not run, as an ordered set.
        kept_files: The files and folders that were not changed or deleted, as an ordered set.
    """

    def __init__(self, scratch: Path, refuse: Callable[[str], NoReturn]) -> None:
        """`scratch` is a folder for copies of files. `refuse` ends the script with a cause."""
        self.skipped_commands: dict[str, None] = {}
        self.kept_files: dict[str, None] = {}
        self._scratch, self._refuse = scratch, refuse
        self._made: set[str] = set()
        self._copies: dict[str, Path] = {}
        self._is_lifted = False
        self._guard_processes()
        self._guard_files()
        sys.addaudithook(self._audit)

    def start_nothing(self, **options: Any) -> "subprocess.Popen[Any]":
        """A process that ends at once with success and no output, for these options of `Popen`."""
        with self._lifted():
            return _Popen(_ENDS_AT_ONCE, **{k: options[k] for k in _STREAM_OPTIONS if k in options})

    @contextlib.contextmanager
    def _lifted(self) -> Iterator[None]:
        before, self._is_lifted = self._is_lifted, True
        try:
            yield
        finally:
            self._is_lifted = before

    def _guard_processes(self) -> None:
        def skip(command: Any) -> int:
            words = command if isinstance(command, list | tuple) else [command]
            self.skipped_commands[" ".join(map(str, words))] = None
            return 0

        def popen(_: type, args: Any, *__: Any, **options: Any) -> Any:
            skip(args)
            return self.start_nothing(**options)

        def start_process(_: object) -> NoReturn:
            self._refuse(_OWN_PROCESS_CAUSE)

        vars(subprocess)["Popen"] = type("Popen", (_Popen,), {"__new__": popen})
        multiprocessing.process.BaseProcess.start = start_process  # type: ignore[assignment]
        vars(os).update(
            system=skip,
            kill=lambda pid, signal: skip(f"kill -{int(signal)} {pid}"),
            killpg=lambda group, signal: skip(f"kill -{int(signal)} -{group}"),
            # Mininet needs root, so many scripts exit unless they are root.
            getuid=lambda: 0,
            geteuid=lambda: 0,
        )

    def _guard_files(self) -> None:
        for name in "remove", "unlink", "rmdir", "truncate", "chmod", "chown", "utime":
            if hasattr(os, name):
                setattr(os, name, self._only_on_own_files(getattr(os, name), path_count=1))
        for name in "rename", "replace":
            setattr(os, name, self._only_on_own_files(getattr(os, name), path_count=2))
        vars(shutil)["rmtree"] = self._only_on_own_files(shutil.rmtree, path_count=1)
        mkdir, real_open = os.mkdir, open

        def make_folder(path: Any, *arguments: Any, **options: Any) -> None:
            # A script may believe that it has just deleted this folder.
            if not Path(os.fsdecode(path)).is_dir():
                mkdir(path, *arguments, **options)
                self._made.add(_absolute(path))

        def open_file(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
            if not isinstance(file, int) and "x" not in mode:
                file = self._path_to_open(file, mode)
            return real_open(file, mode, *arguments, **options)

        vars(os)["mkdir"] = make_folder
        vars(builtins)["open"] = vars(io)["open"] = open_file

    def _was_there(self, path: Any) -> bool:
        """Whether something is at this path that the script did not make."""
        return os.path.lexists(path) and _absolute(path) not in self._made

    def _only_on_own_files(self, change: Callable[..., Any], path_count: int) -> Callable[..., Any]:
        """Guard a function whose first `path_count` arguments are the paths that it changes."""

        def guarded(*arguments: Any, **options: Any) -> Any:
            if self._is_lifted:
                return change(*arguments, **options)
            named = (options[key] for key in ("path", "src", "dst") if key in options)
            paths = [p for p in [*arguments, *named][:path_count] if not isinstance(p, int)]
            kept = [os.fsdecode(path) for path in paths if self._was_there(path)]
            # A path that starts from an open folder, and an open file, cannot be looked up.
            is_unknown = any(key.endswith("dir_fd") and options[key] is not None for key in options)
            if kept or is_unknown or not paths:
                self.kept_files |= dict.fromkeys(kept)
                return None
            with self._lifted():
                change(*arguments, **options)
            self._made.update(map(_absolute, paths))
            return None

        return guarded

    def _path_to_open(self, path: Any, mode: str) -> Any:
        """The path itself, or that of the copy which takes the script's changes to the file."""
        key = _absolute(path)
        if key not in self._copies and set(mode) & set("wa+") and self._is_users_file(path):
            self.kept_files[os.fsdecode(path)] = None
            copy = self._scratch / f"copy-{len(self._copies)}"
            if "w" not in mode:
                shutil.copyfile(key, copy)
            self._copies[key] = copy
        return self._copies.get(key, path)

    def _is_users_file(self, path: Any) -> bool:
        """Whether this file was there before, and is no device such as /dev/null."""
        return self._was_there(path) and Path(os.fsdecode(path)).is_file()

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self._is_lifted:
            return
        if event.startswith(_STARTS_PROCESS):
            self._refuse(_OWN_PROCESS_CAUSE)
        if event.startswith(_USES_NETWORK):
            raise OSError(errno.ENETUNREACH, "faircast lets a script reach no network")
        if event == "open" and not isinstance(path := arguments[0], int):
            flags = arguments[2]
            if not os.path.lexists(path) and flags & os.O_CREAT:
                self._made.add(_absolute(path))
            elif flags & _WRITING_FLAGS and not flags & os.O_EXCL and self._is_users_file(path):
                self._refuse(f"the script would change the file {os.fsdecode(path)}")


def _absolute(path: Any) -> str:
    return os.path.abspath(os.fsdecode(path))  # noqa: PTH100 (a link is not the file behind it)
