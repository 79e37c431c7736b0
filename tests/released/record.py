"""Records what a release offers, for test_released.py to hold every later version to it.

In a checkout of the release:

    python PATH/TO/record.py PATH/TO/tests/released/COMMIT

It writes `interface.json`, the Python examples of that checkout's manual, and a run folder and a
sweep folder. Names, flags, fields and examples that a record beside it holds are left out. A
recorded folder is never edited.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import shlex
import sys
import tempfile
from pathlib import Path

MODULES = {
    "faircast": "*",
    "faircast.protocol": "*",
    "emulation": "*",
    "emulation.optimum.session_analysis": "unicast_bounds best_splits",
    "hostapps": "*",
    "hostapps.multicast": "*",
    "hostapps.protocols.congestion_count": "*",
    "hostapps.protocols.congestion_count.packets": "Penalty RatePacket CongestionPacket LinkPrice",
    "hostapps.protocols.fair_share": "*",
    "hostapps.protocols.stateless_maxmin": "*",
    "hostapps.protocols.stateless_maxmin.messages": (
        "Saturation RatePacket AnswerPacket QueryPacket"
    ),
    "hostapps.protocols.tree_rem": "*",
    "hostapps.standalone": "*",
    "hostapps.utility": "Utility",
    "hostapps.wire": "Header Stream",
    "topologies": "*",
    "topologies.generators": "*",
}
"""The import paths that the manual names, and what it offers there; `*` is `__all__`."""

RUN = "run five-flows --engine sim --duration 1s --out run"
SWEEP = (
    "sweep forked-max-min --engine sim --duration 0.5s --vary utilization=0.5,0.9 --seeds 1 "
    "--jobs 1 --out sweep"
)
JSON_COMMANDS = [
    RUN,
    "run two-groups-layered --engine sim --duration 0.5s --out layered",
    "report run --out report",
    "solve five-flows --compare",
    "solve binary-tree-1",
    "solve forked-max-min",
    "rounds five-flows",
    SWEEP,
    "check five-flows",
    "list",
    "doctor",
    "run forked-max-min --engine sim --duration 0.4s --set 'events=[{at: 0.2s, crash: b}]' "
    "--out unserved",
    "evaluate tree-rem --engine sim --case hard-random-loss --set duration=0.5s --seeds 1 "
    "--jobs 1 --out evaluation",
]
"""Every `--json` but those of `reproduce`, which takes minutes, and `host`, which needs peers."""
PROTOCOLS_OWN_KEYS = {"counts", "set_up_counts"}
"""What lies below these depends on what happened in the run."""


def faircast(command):
    """What a command prints with `--json`."""
    from emulation.cli import main

    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main([*shlex.split(command), "--json"])
    return json.loads(printed.getvalue())


def fields(document, path=""):
    """The path of every field, such as `.phases[].start_s`."""
    if isinstance(document, list):
        return {field for entry in document for field in fields(entry, f"{path}[]")}
    if not isinstance(document, dict) or path.rpartition(".")[2] in PROTOCOLS_OWN_KEYS:
        return {path}
    return {path}.union(*(fields(value, f"{path}.{key}") for key, value in document.items()))


def flags():
    import typer

    from emulation.cli.app import app

    group = typer.main.get_command(app)
    return {
        name: sorted(flag for option in command.params for flag in option.opts if flag[0] == "-")
        for name, command in {"": group, **group.commands}.items()
    }


def parameters(function):
    """Each parameter as `name`, `name=` if it is optional, and `*name` if only given by name."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in found
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def members(thing):
    """The attributes that our own classes define, with the parameters of those that are methods."""
    found = {}
    for owner in reversed(thing.__mro__ if inspect.isclass(thing) else ()):
        if owner.__module__.partition(".")[0] in ("emulation", "hostapps", "topologies"):
            names = {*vars(owner), *inspect.get_annotations(owner)}
            names |= {field.name for field in vars(owner).get("fields_desc", ())}
            if not dataclasses.is_dataclass(owner) and inspect.isfunction(owner.__init__):
                with contextlib.suppress(OSError):
                    names |= set(re.findall(r"self\.(\w+)[^=\n(]*= ", inspect.getsource(owner)))
            for name in names:
                value = inspect.getattr_static(thing, name, None)
                found[name] = parameters(value) if inspect.isfunction(value) else []
    return {name: found[name] for name in sorted(found) if name[0] != "_"}


def _names(manual):
    """Each offered name with its parameters, and those of its members that the manual names."""
    code = " ".join(re.findall(r"```.*?```|`[^`\n]+`", manual, re.DOTALL))
    mentioned = set(re.findall(r"\w+", code))
    things = {}
    for path, offered in MODULES.items():
        if Path(path.partition(".")[0]).is_dir():
            module = importlib.import_module(path)
            for name in module.__all__ if offered == "*" else offered.split():
                things[f"{path}:{name}"] = getattr(module, name)
    found = {name: parameters(thing) for name, thing in things.items()}
    # A class that has several paths has its members recorded under the last.
    for name in {id(thing): name for name, thing in things.items()}.values():
        for member, arguments in members(things[name]).items():
            if member in mentioned:
                found[f"{name}.{member}"] = arguments
    return found


def _without_imports(example):
    """An example's code, whichever package it takes our names from. `_names` holds those paths."""
    code = re.sub(r"(?m)^(import|from) (.*\([^)]*\)|.*)$", "", example)
    return re.sub(r"\b(faircast|emulation)\.|\s", "", code)


def _leave_out(older, interface, examples):
    """Remove what the record in the folder `older` holds already."""
    for part, entries in json.loads((older / "interface.json").read_text()).items():
        for key in entries.keys() & interface[part].keys():
            added = [each for each in interface[part][key] if each not in entries[key]]
            if not added:
                del interface[part][key]
            elif part != "names":  # Parameters are kept whole, as their order counts.
                interface[part][key] = added
    held = {_without_imports(file.read_text()) for file in older.glob("examples/*")}
    for name in [name for name, block in examples.items() if _without_imports(block) in held]:
        del examples[name]


def main(out):
    sys.path.insert(0, str(Path.cwd()))
    pages = {page: page.read_text() for page in sorted(Path("docs").rglob("*.md"))}
    examples = {
        f"{page.relative_to('docs')} {number}": block
        for page, text in pages.items()
        for number, block in enumerate(re.findall(r"(?ms)^```python\n(.*?)^```", text), 1)
    }
    interface = {"names": _names(" ".join(pages.values())), "flags": flags()}
    out.mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        interface["json"] = {line: sorted(fields(faircast(line))) for line in JSON_COMMANDS}
        for file in [*Path("run").iterdir(), *Path("sweep").rglob("*.*")]:
            if file.suffix in (".csv", ".json", ".yaml"):
                (out / file).parent.mkdir(parents=True, exist_ok=True)
                (out / file).write_bytes(file.read_bytes())
    for older in out.parent.glob("*/interface.json"):
        _leave_out(older.parent, interface, examples)
    (out / "examples").mkdir()
    for name, block in examples.items():
        (out / "examples" / (re.sub(r"\.md |/", "-", name) + ".txt")).write_text(block)
    rows = (
        f'"{part}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in interface.items()
    )
    (out / "interface.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
