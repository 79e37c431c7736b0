"""Runs `ip` and `tc` in batch mode: one process for many lines, and no shell."""

import os
import subprocess
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from emulation.engines.mininet import linux
from emulation.errors import RunError

_MAX_SCRIPTS_AT_ONCE = 8
"""Enough that the programs' start-up times overlap, and far fewer than one for every node."""
_MISSING_MODULE_PHRASES = ("unknown", "not supported", "not found", "No such file")
"""Words in an error message that suggest that the kernel lacks a module."""


class Script(NamedTuple):
    """Lines for `ip -batch` or `tc -batch`, and the namespace in which to run them."""

    namespace: linux.NetworkNamespace
    program: str
    lines: Sequence[str]


def run_scripts(scripts: Iterable[Script]) -> None:
    """Run scripts side by side. A line that fails raises a `RunError` that shows it."""
    running: deque[tuple[Script, subprocess.Popen[str]]] = deque()
    for script in scripts:
        if len(running) == _MAX_SCRIPTS_AT_ONCE:
            _finish(*running.popleft())
        if script.lines:
            running.append((script, _start(script)))
    for started in running:
        _finish(*started)


def run_ignoring_errors(script: Script) -> None:
    """Run every line of a script, whether or not some fail."""
    _start(script, "-force").communicate()


def commands_succeed(**lines_by_program: Sequence[str]) -> bool:
    """Whether the lines succeed in a throwaway network namespace, to test what the kernel can do.

    Each keyword names a program, as in `ip=[...], tc=[...]`. They run in the order given.
    """
    scratch = linux.NetworkNamespace.create()
    try:
        for program, lines in lines_by_program.items():
            run_scripts([Script(scratch, program, lines)])
    except RunError:
        return False
    finally:
        os.close(scratch.descriptor)
    return True


def _start(script: Script, *options: str) -> "subprocess.Popen[str]":
    """Start a script. Its input is a file in memory, as writing to a full pipe would block."""
    with os.fdopen(linux.memory_file("batch"), "w+") as file, script.namespace.entered():
        file.write("\n".join(script.lines) + "\n")
        file.seek(0)
        command = [script.program, *options, "-batch", "-"]
        return subprocess.Popen(command, stdin=file, stderr=subprocess.PIPE, text=True)


def _finish(script: Script, process: "subprocess.Popen[str]") -> None:
    """Wait for a script, and raise `RunError` if it failed.

    `ip` and `tc` end their error output with `Command failed -:N`, where N is the line's number.
    """
    errors = process.communicate()[1]
    if process.returncode:
        cause, _, number = errors.strip().partition("Command failed -:")
        line = script.lines[int(number) - 1] if number.isdigit() else "-batch"
        message = f"`{script.program} {line}` failed: {' '.join(cause.split())}"
        if any(words.lower() in cause.lower() for words in _MISSING_MODULE_PHRASES):
            message += " The kernel may lack a module; `faircast doctor` says which."
        raise RunError(message)
