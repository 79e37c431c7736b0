"""The package as users install it."""

import ast
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import grimp
import networkx as nx
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.docs import ROOT

PACKAGES = ("emulation", "faircast", "hostapps", "topologies")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_all_that_the_source_imports_is_a_declared_dependency():
    # The test tools bring in packages that would hide a missing one.
    files = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    modules = {module for path in files for module in imported_by(path)}
    homes = packages_distributions()
    needed = {homes[module][0] for module in modules - sys.stdlib_module_names - set(PACKAGES)}
    lines = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dask"]
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    assert set(map(canonicalize_name, needed)) <= declared


def test_no_modules_import_each_other_in_a_cycle_even_inside_functions():
    found = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = nx.DiGraph({m: found.find_modules_directly_imported_by(m) for m in found.modules})
    assert imports.number_of_edges() > len(imports)
    assert [group for group in nx.strongly_connected_components(imports) if len(group) > 1] == []


def test_private_modules_and_names_stay_in_their_own_folder():
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        folder = list(path.relative_to(ROOT).parts[:-1])
        for node in ast.walk(ast.parse(path.read_bytes())):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                parts = f"{node.module}.{alias.name}".split(".")
                for depth, part in enumerate(parts):
                    is_private = part.startswith("_") and parts[0] in PACKAGES
                    assert not is_private or parts[:depth] == folder, (path, parts)


def test_the_lock_file_pins_every_dependency_and_names_no_host():
    lock = (ROOT / "requirements.lock").read_text()
    pins = re.findall(r"^([\w-]+)==(\S+)", lock, re.MULTILINE)
    for line in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]:
        wanted = Requirement(line)
        versions = [version for name, version in pins if name == canonicalize_name(wanted.name)]
        assert versions, f"{line} is not locked: run `make lock`"
        assert all(wanted.specifier.contains(version, prereleases=True) for version in versions)
    assert "://" not in lock


def test_ci_installs_the_lowest_version_that_each_dependency_allows():
    lock = (ROOT / "requirements-lowest.lock").read_text()
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", lock, re.MULTILINE))
    for wanted in map(Requirement, PROJECT["dependencies"]):
        (floor,) = (Version(bound.version) for bound in wanted.specifier if bound.operator == ">=")
        assert Version(pins[canonicalize_name(wanted.name)]) == floor, f"{wanted}: run `make lock`"
    assert "://" not in lock


def test_the_wheel_holds_every_source_file_and_runs_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.*"):
            is_cache = "__pycache__" in path.parts
            assert is_cache or (tmp_path / "site" / path.relative_to(ROOT)).exists(), path
    code = "import faircast as e; print(e.__file__, e.check('five-flows').nodes)"
    shown = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        text=True,
    )
    assert shown.split() == [str(tmp_path / "site" / "faircast" / "__init__.py"), "8"]
