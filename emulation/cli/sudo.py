"""Going on through `sudo` on a machine that refuses user namespaces, as Ubuntu 24.04 does.

    faircast run ... ──► sudo ──► sudo_user.py, as root ──► faircast run ..., as the user again

The whole command starts again, before it has done anything. So `sudo` asks for a password once,
even for a sweep of hours.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import Annotated

import typer

from emulation.cli import sudo_user
from emulation.cli.terminal import working
from emulation.screen import Screen
from topologies.errors import InputError


def sudo(
    command: Annotated[list[str], typer.Argument(metavar="COMMAND...", show_default=False)],
) -> None:
    """Let your own script use Mininet where that takes sudo.

    As in `faircast sudo python my.py`. The script runs as you, and so its files are yours. On a
    machine that allows user namespaces it is simply run.
    """
    with working(keep_stdout=True):
        if not shutil.which(command[0]):
            raise InputError(f"there is no program {command[0]!r}", place="COMMAND")
        go_through_sudo_if_refused(command)
        sudo_user.replace_process(command, os.environ)


def go_through_sudo_if_refused(command: Sequence[str]) -> None:
    """If this user is refused namespaces, say so and replace this process by `command` under sudo.

    It returns if `sudo` is not needed or cannot be used. The engine then reports any refusal.
    """
    # Imported here, as they load libraries that `--help` must not wait for.
    from emulation.engines.mininet.machine import find_program, is_ordinary_user, refusal_cause
    from emulation.engines.mininet.namespaces.launch import namespaces_are_refused

    program = find_program("sudo")
    if not (sys.platform == "linux" and program and is_ordinary_user()):
        return
    if not namespaces_are_refused():
        return
    Screen(stderr=True).line(
        f"{refusal_cause()} Going on through `sudo`; the files will be yours. "
        "To do without it, press Ctrl-C and use `--engine sim`."
    )
    # This asks for the password, and tells whether the user may use `sudo` at all.
    if subprocess.run([program, "true"], stdin=subprocess.DEVNULL).returncode:
        return
    # `sudo` empties the environment, and logs its arguments for others to read. So the environment
    # travels in a file that only the user can read, and `sudo_user` deletes that.
    with tempfile.NamedTemporaryFile("w", prefix="faircast-", suffix=".json") as saved:
        json.dump(dict(os.environ), saved)
        saved.flush()
        # With these flags, root's Python loads nothing of the user's settings and writes nothing.
        as_root = [sys.executable, "-I", "-S", "-B", sudo_user.__file__, saved.name]
        sudo_user.replace_process([program, *as_root, *command], os.environ)
