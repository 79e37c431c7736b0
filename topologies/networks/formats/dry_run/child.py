"""Runs a script until it would start its network, and writes that network or a fault as JSON.

The answer has these keys, of which those that say nothing may be missing:

    nodes, links, notes   the network, as `record.net_data` gives it
    topology              the name of the `Topo`, if the script did not make the network itself
    cause, line           the fault, in place of a network
    makes_no_network      the fault is only that this way to run the script gave none
    wants_options         the script failed over its command line
    read_its_options      the script looked at its command line
    lines_applied         the script's lines that shaped an interface
    lines_ahead           the lines that were still to come in the calls that started the network
    skipped_commands      as in `Guards`
    kept_files            as in `Guards`
"""

import io
import json
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NoReturn

from . import modules
from .faults import describe_fault
from .guards import Guards
from .net import Mininet
from .nodes import TCIntf
from .record import net_data, topo_data
from .topo import Topo
from .util import split_args

MAIN = "__main__"
"""The choice that runs a script as `python` does. Any other imports it, as `mn --custom` does."""
_IMPORTED_NAME = "topology_script"
_OUTPUT_TAIL_BYTES = 600
"""Holds a usage message and the error after it."""


class _OutputTail(io.BytesIO):
    """Keeps only the end of what a script prints."""

    tail = b""

    def write(self, data: Any) -> int:
        self.tail = (self.tail + bytes(data))[-_OUTPUT_TAIL_BYTES:]
        return len(data)

    def fileno(self) -> int:
        return 1  # Standard output, which leads nowhere in this process.


class _Arguments(list[str]):
    """A `sys.argv` that knows whether the script looked at its options."""

    were_read = False

    def __getitem__(self, index: Any) -> Any:
        self.were_read |= index != 0
        return super().__getitem__(index)

    def __iter__(self) -> Iterator[str]:
        self.were_read = True
        return super().__iter__()

    def __contains__(self, option: object) -> bool:
        return option in list(self)


class DryRun:
    """One run of a script, which ends the process.

    `choice` is `MAIN`, or what `mn --topo` takes: a name and arguments, both of which may be empty.
    `options` are the script's own. The answer goes to `answer.json` in the folder `scratch`.
    """

    def __init__(self, scratch: str, script: str, choice: str, *options: str) -> None:
        self._answer_file = Path(scratch, "answer.json")
        self._script, self._choice = script, "" if choice == MAIN else choice
        self._module = ModuleType(MAIN if choice == MAIN else _IMPORTED_NAME)
        self._arguments = _Arguments([script, *options])
        self._output = _OutputTail()
        self._networks: list[Mininet] = []
        self._lines_applied: set[int] = set()
        self._guards = Guards(Path(scratch), self._refuse)

    def run(self) -> NoReturn:
        modules.install(self._refuse, self._guards.start_nothing)
        Mininet.on_create = lambda net: self._networks.append(net)
        Mininet.on_start = lambda net: self._on_start(net)
        TCIntf.on_config = lambda: self._lines_applied.update(
            f.f_lineno for f in self._own_frames()
        )
        self._module.__file__ = self._script
        sys.modules[self._module.__name__] = self._module
        sys.argv = self._arguments
        sys.path.insert(0, str(Path(self._script).parent))
        sys.stdout = sys.stderr = io.TextIOWrapper(self._output, "utf-8", write_through=True)
        try:
            code = compile(Path(self._script).read_bytes(), self._script, "exec")
            try:
                exec(code, vars(self._module))
            except SystemExit as error:
                if error.code or not self._networks:
                    raise
            self._on_end()
        except BaseException as error:
            self._fail(error)

    def _on_start(self, net: Mininet) -> NoReturn:
        try:
            if self._choice:  # The script starts a network on import, but the user chose another.
                self._answer_with_choice()
            frames = self._own_frames()
            ahead = {
                line
                for frame in frames
                for *_, line in frame.f_code.co_lines()
                if line and line > frame.f_lineno
            }
            self._answer(**net_data(net), lines_ahead=sorted(ahead))
        except BaseException as error:  # Caught here, so that no `except` of the script gets it.
            self._fail(error)

    def _on_end(self) -> NoReturn:
        """Answer for a script that ended without starting a network."""
        is_imported = self._module.__name__ != MAIN
        if not (self._choice or (is_imported and "topos" in vars(self._module))):
            self._answer_if_network_was_made()
        if is_imported:
            self._answer_with_choice()
        self._answer(cause="the script makes no network", makes_no_network=True)

    def _answer_if_network_was_made(self) -> None:
        for net in self._networks:
            if not net.built:
                net.build()
        if made := [data for data in map(net_data, self._networks) if data["links"]]:
            if len(made) > 1:
                made[0]["notes"].append(f"read the first of the script's {len(made)} networks")
            self._answer(**made[0])

    def _answer_with_choice(self) -> NoReturn:
        """Answer with the topology that the user chose, or else the script's only one."""
        wanted, arguments, keywords = split_args(self._choice)
        self._choice, self._networks = "", []
        offered, known = _topologies(vars(self._module))
        if wanted not in known and (wanted or len(offered) != 1):
            problem = f"no topology {wanted!r}" if wanted else "several topologies"
            if offered:
                names = ", ".join(map(str, offered))
                self._answer(
                    cause=f"the script has {problem}; add :NAME to its path, one of {names}"
                )
            self._answer(
                cause="the script makes no network, and defines no subclass of Topo and no `topos` "
                "dict; if a function builds the network, add :FUNCTION to the script's path",
                makes_no_network=True,
            )
        name = wanted or next(iter(offered))
        maker = known[name]
        try:
            made = maker if isinstance(maker, Topo | Mininet) else maker(*arguments, **keywords)
        except TypeError as error:
            if "required positional argument" not in str(error):
                raise
            self._answer(cause=f"{error}; add arguments to the path, as in :{name},3,bw=10")
        if isinstance(made, Topo):
            self._answer(**topo_data(made), topology=name)
        if isinstance(made, Mininet):
            self._networks = [made]
        self._answer_if_network_was_made()
        self._answer(cause=f"the script's `{name}` gave a {type(made).__name__}, not a Topo")

    def _own_frames(self) -> list[FrameType]:
        """The script's part of the call stack, from the innermost call outwards."""
        stack = traceback.walk_stack(sys._getframe())
        return [frame for frame, _ in stack if frame.f_code.co_filename == self._script]

    def _refuse(self, cause: str) -> NoReturn:
        self._answer(cause=cause, line=next((f.f_lineno for f in self._own_frames()), None))

    def _fail(self, error: BaseException) -> NoReturn:
        output = self._output.tail.decode(errors="replace")
        cause, line = describe_fault(error, self._script, output)
        wants_options = self._arguments.were_read and isinstance(error, SystemExit | IndexError)
        self._answer(cause=cause, line=line, wants_options=wants_options)

    def _answer(self, **answer: object) -> NoReturn:
        answer |= {
            "read_its_options": self._arguments.were_read,
            "lines_applied": sorted(self._lines_applied),
            "skipped_commands": list(self._guards.skipped_commands),
            "kept_files": list(self._guards.kept_files),
        }
        self._answer_file.write_text(json.dumps(answer, default=str, skipkeys=True))
        os._exit(0)  # Unlike sys.exit, no `except` or `finally` in the script can catch this.


def _topologies(names: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Of a script's global names, the topologies to offer the user, and all that may be chosen.

    Offered are the entries of its `topos` dict, else its subclasses of `Topo`, else its `Topo`
    objects. Its functions and networks may be chosen too.
    """
    own = {n: v for n, v in names.items() if getattr(v, "__module__", "") == _IMPORTED_NAME}
    classes = {n: v for n, v in own.items() if isinstance(v, type) and issubclass(v, Topo)}
    # A class that another one extends is only a base, and is not offered.
    leaves = {n: c for n, c in classes.items() if not {*c.__subclasses__()} & {*classes.values()}}
    objects = {name: value for name, value in names.items() if isinstance(value, Topo)}
    networks = {name: value for name, value in names.items() if isinstance(value, Mininet)}
    functions = {name: value for name, value in own.items() if callable(value)}
    listed = names["topos"] if isinstance(names.get("topos"), dict) else {}
    return listed or leaves or objects, functions | networks | objects | listed
