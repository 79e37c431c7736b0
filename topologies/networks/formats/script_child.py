"""Runs a user's Topo script in a process of its own, and writes its network or its fault as JSON.

This file is run by its path and imports nothing of faircast's, so a `topologies.py` beside the
script does no harm. The guards stop a script that would start a network or run `mn -c` by
accident. They are no sandbox: a script is the user's own code.
"""

import importlib
import json
import os
import re
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

_MODULE_NAME = "topology_script"
"""The script's `__name__`. It is not `__main__`, so the script's own main block is skipped."""
_STARTS_PROGRAMS = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.fork")
"""The audit events that Python raises before it starts a process."""
_GUARD_ADVICE = 'nothing was started. Move that code under `if __name__ == "__main__":`'
_PYTHON_2_SYNTAX = re.compile(
    r"^\s*(print|exec)\s+[^\s(=]|^\s*except\s+[\w.]+\s*,|^\s*raise\s+\w+\s*,|<>|`|\b\d+L\b|\bur['\"]"
)
_PYTHON_2_FAULT = re.compile(
    r"Missing parentheses in call|inconsistent use of tabs|'(xrange|raw_input|unicode|basestring"
    r"|long|execfile|iteritems|itervalues|iterkeys|has_key|ConfigParser|cPickle|urllib2|Queue)'"
)


class _ScriptError(Exception):
    """The script cannot be used, for a reason that belongs to no line of it."""


def topo_data(topo: Any) -> dict[str, Any]:
    """A `Topo`'s nodes and links with their options, as plain data."""
    nodes = [(node, topo.nodeInfo(node)) for node in topo.nodes(sort=False)]
    return {"nodes": nodes, "links": topo.links(withInfo=True)}


def _main(script: str, choice: str, answer_file: str) -> None:
    """Write `topo_data`, or else a `cause` and a `line`, to `answer_file`, and end the process."""

    def answer(**document: object) -> NoReturn:
        Path(answer_file).write_text(json.dumps(document, default=str, skipkeys=True))
        os._exit(0)  # Unlike sys.exit, no `except` or `finally` in the script can catch this.

    def refuse(cause: str, frames: traceback.StackSummary) -> NoReturn:
        lines = [frame.lineno for frame in frames if frame.filename == script]
        answer(cause=cause, line=lines[-1] if lines else None)

    def stop(action: str) -> NoReturn:
        refuse(f"the script {action} on import; {_GUARD_ADVICE}", traceback.extract_stack())

    try:
        compile(Path(script).read_bytes(), script, "exec")
        _install_guards(stop)
        sys.argv = [script]
        sys.path.insert(0, str(Path(script).parent))
        answer(**topo_data(_build(runpy.run_path(script, run_name=_MODULE_NAME), choice)))
    except _ScriptError as error:
        answer(cause=str(error), line=None)
    except SyntaxError as error:
        old = _PYTHON_2_SYNTAX.search(error.text or "") or _PYTHON_2_FAULT.search(error.msg)
        line = error.lineno if error.filename == script else None
        answer(cause=_failure(f"SyntaxError: {error.msg}", bool(old)), line=line)
    except BaseException as error:
        fault = f"{type(error).__name__}: {error}"
        old_name = isinstance(error, NameError | AttributeError | ImportError)
        cause = _failure(fault, old_name and bool(_PYTHON_2_FAULT.search(fault)))
        refuse(cause, traceback.extract_tb(error.__traceback__))


def _failure(fault: str, is_python_2: bool) -> str:
    """The cause to report for an exception in the script, with a hint if it may be Python 2."""
    if is_python_2:
        return f"the script is Python 2, and faircast runs Python 3; convert it ({fault})"
    if "'float' object cannot be interpreted as an integer" in fault:
        return f"the script failed: {fault}; if it is Python 2, its `/` must become `//`"
    return f"the script failed: {fault}"


def _install_guards(stop: Callable[[str], NoReturn]) -> None:
    """Have `stop` called if the script creates a Mininet network or node, or starts a process."""

    def starts_network(*_: object, **__: object) -> NoReturn:
        stop("starts a network")

    def audit(event: str, _: object) -> None:
        if event.startswith(_STARTS_PROGRAMS):
            stop("runs another program, as when it starts a network,")

    try:
        importlib.import_module("mininet.net").Mininet.__init__ = starts_network
        importlib.import_module("mininet.node").Node.__init__ = starts_network
    except ImportError as error:
        raise _ScriptError(f"a Topo script needs the mininet package: {error}") from None
    sys.addaudithook(audit)


def _build(names: dict[str, Any], choice: str) -> Any:
    """The `Topo` object that `choice` selects among the script's global `names`.

    If `choice` names none, there must be just one candidate: in the `topos` dict, else among the
    script's subclasses of `Topo`, else among its `Topo` objects.
    """
    topo_class = importlib.import_module("mininet.topo").Topo
    wanted, arguments, keywords = importlib.import_module("mininet.util").splitArgs(choice)
    classes = {
        name: value
        for name, value in names.items()
        if isinstance(value, type) and issubclass(value, topo_class)
        if value.__module__ == _MODULE_NAME
    }
    # A class that another one extends is only a base, and is not offered.
    leaf_classes = {
        n: c for n, c in classes.items() if not set(c.__subclasses__()) & {*classes.values()}
    }
    objects = {name: value for name, value in names.items() if isinstance(value, topo_class)}
    listed = names["topos"] if isinstance(names.get("topos"), dict) else {}
    offered, known = listed or leaf_classes or objects, objects | classes | listed
    if not offered:
        raise _ScriptError("the script defines no subclass of Topo and no `topos` dict")
    if wanted not in known and (wanted or len(offered) > 1):
        problem = f"no topology {wanted!r}" if wanted else "several topologies"
        options = ", ".join(map(str, offered))
        raise _ScriptError(f"the script has {problem}; add :NAME to its path, one of {options}")
    maker = known[wanted] if wanted else next(iter(offered.values()))
    try:
        topo = maker if isinstance(maker, topo_class) else maker(*arguments, **keywords)
    except TypeError as error:
        if "required positional argument" not in str(error):
            raise
        raise _ScriptError(f"{error}; add arguments to the path, as in :NAME,3,bw=10") from None
    if not isinstance(topo, topo_class):
        raise _ScriptError(f"the script's `topos` gave a {type(topo).__name__}, not a Topo")
    return topo


if __name__ == "__main__":
    _main(*sys.argv[1:])
