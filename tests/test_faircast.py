"""The one import that users need."""

import inspect
import subprocess
import sys
from importlib.metadata import version

import pytest

import emulation
import faircast
import hostapps
import topologies
from tests.released.record import members, parameters

PUBLIC = [
    getattr(module, name)
    for module in (faircast, faircast.protocol)
    for name in module.__all__
    if callable(getattr(module, name)) and getattr(module, name) is not int
]


def python(code, folder):
    (folder / "script.py").write_text(code)
    return subprocess.run([sys.executable, folder / "script.py"], capture_output=True, text=True)


def test_it_gathers_the_names_of_the_three_packages():
    for module, package in (faircast, emulation), (faircast, topologies):
        assert all(getattr(module, name) is getattr(package, name) for name in package.__all__)
    assert all(getattr(faircast.protocol, n) is getattr(hostapps, n) for n in hostapps.__all__)
    assert {*faircast.__all__, "__version__"} <= set(dir(faircast))
    assert faircast.__version__ == version("faircast")
    assert not hasattr(faircast, "absent")


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_help_explains_every_argument_and_method(thing):
    text = vars(thing).get("__doc__") or thing.__doc__
    assert text
    assert not text.startswith(f"{thing.__name__}("), "this is what a dataclass makes up"
    if inspect.isfunction(thing):
        assert [p for p in parameters(thing) if p.strip("*=") not in text] == []
    for name in members(thing):
        member = inspect.getattr_static(thing, name, None)
        if inspect.isfunction(member) or isinstance(member, property):
            assert inspect.getdoc(getattr(thing, name)), name


def test_importing_it_imports_nothing_heavy(tmp_path):
    shown = python("import faircast, sys; dir(faircast); print(*sys.modules)", tmp_path)
    assert "faircast" in shown.stdout.split()
    assert not {"pandas", "scapy", "matplotlib", "pydantic"} & set(shown.stdout.split())


@pytest.mark.parametrize(
    ("imported", "own_file"),
    [
        ("faircast", "topologies.py"),
        ("faircast", "topologies/__init__.py"),
        ("faircast", "emulation.py"),
        ("emulation", "topologies.py"),
    ],
)
def test_a_users_module_of_one_of_our_names_is_named_and_not_run(tmp_path, imported, own_file):
    (tmp_path / own_file).parent.mkdir(exist_ok=True)
    (tmp_path / own_file).write_text("print('ran')")
    shown = python(f"import {imported}", tmp_path)
    assert f"{tmp_path / own_file} hides faircast's own package" in shown.stderr
    assert not shown.stdout


def test_a_users_folder_of_network_files_is_no_clash(tmp_path):
    (tmp_path / "topologies").mkdir()
    shown = python("import faircast; print(faircast.load('five-flows').name)", tmp_path)
    assert shown.stdout == "five-flows\n"
