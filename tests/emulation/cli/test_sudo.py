"""The command on a machine that refuses user namespaces, and under `sudo`."""

import json
import os
import shutil
import sys

import pytest

from tests.docs import ROOT
from tests.emulation.cli import refusing
from tests.emulation.cli.refusing import USER, files_of_root, run_as_user

pytestmark = pytest.mark.skipif(not refusing.can_be_made(), reason="needs root, to play two users")


def command_from(packages):
    code = f"import sys; sys.path.insert(0, {str(packages)!r}); from emulation.cli import main"
    return [sys.executable, "-c", f"{code}; main()"]


FAIRCAST = command_from(ROOT)
SHORT_RUN = ["run", "binary-tree-0", "--duration", "1s", "--slowdown", "1", "--json"]
WHO = "import os; print(os.getuid(), os.getgid(), os.environ['SECRET']); raise SystemExit(7)"


def test_a_refused_run_goes_on_through_sudo_and_its_files_are_the_users(tmp_path):
    ended = run_as_user(tmp_path, [*FAIRCAST, *SHORT_RUN, "--pcap", "s-n1"])
    assert ended.returncode in (0, 3), ended.stderr  # Other tests may be using the processors.
    assert "refuses user namespaces" in ended.stderr
    assert "Going on through `sudo`" in " ".join(ended.stderr.split())
    assert json.loads(ended.stdout)["engine"] == "mininet"
    (capture,) = tmp_path.glob("runs/*/*.pcap")
    assert capture.stat().st_size > 1000
    assert files_of_root(tmp_path) == []


def test_under_the_users_own_sudo_files_and_bytecode_are_the_users(tmp_path):
    for package in ("emulation", "hostapps", "topologies"):
        no_caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, tmp_path / "clone" / package, ignore=no_caches)
    (tmp_path / "roots").mkdir()
    shutil.chown(tmp_path / "roots", "nobody")
    command = [*command_from(tmp_path / "clone"), "new", "star", "--out", "roots/my.yaml"]
    ended = run_as_user(tmp_path, ["sudo", *command])
    assert ended.returncode == 0, ended.stderr
    assert (tmp_path / "roots" / "my.yaml").exists()  # The user asked for root's powers.
    assert list(tmp_path.glob("clone/emulation/cli/__pycache__/*"))
    assert files_of_root(tmp_path) == [tmp_path / "roots"]


@pytest.mark.parametrize("refused", [True, False])
def test_a_script_keeps_its_user_environment_and_exit_status(tmp_path, refused):
    command = [*FAIRCAST, "sudo", sys.executable, "-c", WHO]
    ended = run_as_user(tmp_path, command, refused=refused, SECRET="a b$c")
    assert (ended.returncode, ended.stdout) == (7, f"{USER} {USER} a b$c\n"), ended.stderr
    assert sorted(os.listdir(tmp_path)) == ["sudo.log"] * refused + ["tools"]  # noqa: PTH208
    assert not refused or "a b$c" not in (tmp_path / "sudo.log").read_text()


def test_going_through_sudo_opens_no_folder_of_roots(tmp_path):
    (tmp_path / "roots").mkdir()
    shutil.chown(tmp_path / "roots", "nobody")
    ended = run_as_user(tmp_path, [*FAIRCAST, "sudo", "touch", "mine", "roots/mine"])
    assert "Permission denied" in ended.stderr
    assert list(tmp_path.rglob("mine")) == [tmp_path / "mine"]


def test_if_sudo_says_no_the_refusal_is_explained(tmp_path):
    ended = run_as_user(tmp_path, [*FAIRCAST, "doctor", "--json"], WRONG_PASSWORD="yes")
    (finding,) = (f for f in json.loads(ended.stdout)["findings"] if f["status"] == "fail")
    assert (ended.returncode, finding["subject"]) == (1, "namespaces")
    assert "--engine sim" in finding["remedy"]


def test_sim_asks_for_no_sudo(tmp_path):
    ended = run_as_user(tmp_path, [*FAIRCAST, "run", "no-such-scenario", "--engine", "sim"])
    assert ended.returncode == 2
    assert not (tmp_path / "sudo.log").exists()
