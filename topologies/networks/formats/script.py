"""Reads a Mininet script, by a dry run of it in another process.

There the script can hang, exit or print without harm to this process. `dry_run/` says what it runs
on. Where Linux allows, the process also gets namespaces with no network and no other process.
"""

import functools
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from topologies.errors import InputError
from topologies.files.paths import expand_home
from topologies.files.text import read_bytes
from topologies.limits import MAX_SCRIPT_S
from topologies.networks.formats.dry_run.child import MAIN
from topologies.networks.formats.mininet_topo import from_topo_data
from topologies.networks.raw import RawNetwork, format_names

_AFTER_PATH = re.compile(r"(?::(?!-)([^/\\]*?))?(?:[:\s]\s*(-.*))?|\s+(.*)", re.DOTALL)
"""What may follow a script's path: `:CHOICE`, options that start with `-`, both, or any words."""
_CHILD = (
    "import sys; sys.path.append(sys.argv[1]); from dry_run.child import DryRun; "
    "sys.path.pop(); DryRun(*sys.argv[2:]).run()"
)
_UNSHARE = ("unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc")
"""util-linux's command for new namespaces. With `--kill-child`, ending it ends the script."""
_SHAPES_LINKS = re.compile(
    r"""\btc['",\s]+(qdisc|class)\b|\bconfigLinkStatus\("""
    r"|(?<!def )\bconfig\(.*\b(bw|delay|loss)\s*="
)
"""Finds a line that changes a link's rate, delay or state."""
_BUILDS = re.compile(r"\.(add(Host|Switch|Link)|del(Host|Switch|Link\w*))\(")
"""Finds a line that adds or deletes a node or a link."""


@dataclass(frozen=True)
class ScriptCall:
    """A script as the user names it: `PATH`, `PATH:CHOICE`, `PATH OPTIONS` or all three.

    Attributes:
        path: The script.
        choice: What `mn --topo` takes: a name and arguments, as in `tree,3,bw=10`. It may be empty.
        options: The script's own command line, as in `--bw 10`.
    """

    path: Path
    choice: str = ""
    options: str = ""


def script_call(source: str | os.PathLike[str]) -> ScriptCall | None:
    """The script that `source` names, or None if it names another kind of file."""
    text = os.fspath(source)
    calls = [
        ScriptCall(expand_home(text[: suffix.end()]), rest[1] or "", rest[2] or rest[3] or "")
        for suffix in re.finditer(r"\.py", text, re.IGNORECASE)
        if (rest := _AFTER_PATH.fullmatch(text, suffix.end()))
    ]
    # A path may hold spaces too, as in `topo.py files/net.gml`. The files that exist decide.
    if not os.path.lexists(expand_home(text)):
        for call in calls:
            if os.path.isfile(call.path):  # noqa: PTH113 (pathlib raises on long names)
                return call
    return next((call for call in reversed(calls) if not call.options), None)


def read_script(call: ScriptCall) -> RawNetwork:
    """Run a script until it would start its network, and read that network."""
    source = read_bytes(call.path).decode(errors="replace")
    if "\0" in source:
        raise InputError("Python cannot read this file; save it as UTF-8 text")
    failures: list[dict[str, Any]] = []
    for choice in _choices_to_try(call, source):
        if "cause" not in (answer := _dry_run(call, choice)):
            break
        failures.append(answer)
        if call.options and not answer.get("makes_no_network"):
            break  # Another way to run it would not use the options as they were meant.
    faults = [failure for failure in failures if not failure.get("makes_no_network")]
    if "cause" in answer:
        raise _error(faults[0] if faults else answer, call)
    raw = from_topo_data(answer, "Topo script")
    raw.notes[:0] = _notes(answer, call, source)
    if name := not call.choice and MAIN in source and answer.get("topology"):
        if faults:
            note = (
                f"with its default arguments, as the main block failed: {_error(faults[0], call)}"
            )
            raw.notes.insert(0, f"read `{name}` {note}")
        elif not failures:
            raw.notes.insert(0, f"read `{name}` of `topos`; :{MAIN} would run the main block")
    return raw


def _choices_to_try(call: ScriptCall, source: str) -> list[str]:
    """The ways to run a script, in order: as `python` does, or imported as by `mn --custom`."""
    if call.choice or MAIN not in source:
        return [call.choice]
    is_for_mn = re.search(r"^topos\s*=", source, re.MULTILINE) and not call.options
    return ["", MAIN] if is_for_mn else [MAIN, ""]


def _dry_run(call: ScriptCall, choice: str) -> dict[str, Any]:
    """The answer of `dry_run.child` for one way to run the script."""
    words = shlex.shlex(call.options, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""  # `\` is for Windows.
    try:
        arguments = [str(call.path.absolute()), choice, *words]
    except ValueError:
        raise InputError("the script's options have a quote that is not closed") from None
    if "\0" in "".join(arguments):
        raise InputError("the script's options have a NUL character")
    with tempfile.TemporaryDirectory(prefix="faircast-") as folder:
        python = [sys.executable, "-B", "-P", "-c", _CHILD, str(Path(__file__).parent), folder]
        try:
            status = _run_quietly([*_isolation(), *python, *arguments])
        except subprocess.TimeoutExpired:
            return {"cause": f"the script did not finish within {MAX_SCRIPT_S} s"}
        if not (answer_file := Path(folder, "answer.json")).exists():
            return {"cause": f"the script ended its process, with status {status}"}
        return dict(json.loads(answer_file.read_text()))


def _run_quietly(command: list[str]) -> int:
    null = subprocess.DEVNULL
    return subprocess.call(command, stdin=null, stdout=null, stderr=null, timeout=MAX_SCRIPT_S)


@functools.cache
def _isolation() -> tuple[str, ...]:
    """The start of a command that runs the rest in new namespaces. Empty if there are none.

    Root goes without a user namespace if it can, as in one it could not read other users' files.
    """
    for prefix in _UNSHARE, (*_UNSHARE, "--map-root-user"):
        try:
            if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
                return prefix
        except OSError:  # There is no `unshare`, as on macOS and Windows.
            break
    return ()


def _error(failure: dict[str, Any], call: ScriptCall) -> InputError:
    cause = failure["cause"]
    if failure.get("wants_options"):
        option = re.search(r"required: (-[\w-]+)", cause)
        example = f"{call.path.name} {f'{option[1]} VALUE' if option else 'OPTIONS'}"
        cause += f'; give its options after its path, in one pair of quotes: "{example}"'
    if commands := failure.get("skipped_commands"):
        cause += f"; {_not_run(commands)}"
    return InputError(cause, place=f"line {failure['line']}" if failure.get("line") else "")


def _not_run(commands: list[str]) -> str:
    return f"commands not run, and given no output: {format_names([repr(c) for c in commands])}"


def _notes(answer: dict[str, Any], call: ScriptCall, source: str) -> list[str]:
    """Notes on all that makes a dry run differ from a real one."""
    notes = []
    if call.options and not answer["read_its_options"]:
        notes.append(f"the script did not read its options: {call.options}")
    if answer["skipped_commands"]:
        notes.append(_not_run(answer["skipped_commands"]))
    if kept := [repr(file) for file in answer["kept_files"]]:
        notes.append(f"files that the script would change or delete are kept: {format_names(kept)}")
    ahead, applied = set(answer.get("lines_ahead", ())), set(answer["lines_applied"])
    unread = [
        str(number)
        for number, line in enumerate(re.split(r"\r\n?|\n", source), 1)
        if not line.lstrip().startswith("#") and number not in applied
        if _SHAPES_LINKS.search(line) or (number in ahead and _BUILDS.search(line))
    ]
    if unread:
        notes.append(
            "what the script changes with tc, or once the network runs, is not read: "
            f"line{'s' * (len(unread) > 1)} {format_names(unread)}"
        )
    return notes
