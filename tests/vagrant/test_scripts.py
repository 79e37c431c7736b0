"""What can be known of the VM without one. `make vm-check` boots it."""

import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

from tests.docs import ROOT

SCRIPTS = sorted(
    str(p.relative_to(ROOT)) for p in [*ROOT.glob("vagrant/*.sh"), *ROOT.glob(".ci/*")]
)


def test_shellcheck_finds_nothing():
    checked = subprocess.run(["shellcheck", *SCRIPTS], cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_a_checkout_on_windows_keeps_the_line_endings_of_what_a_shell_reads(tmp_path):
    for name in [".gitattributes", "Makefile", "README.md", *SCRIPTS]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    git = ["git", "-c", "core.autocrlf=true", "-c", "core.safecrlf=false"]
    for step in (["init"], ["add", "."], ["checkout-index", "--all", "--prefix=windows/"]):
        subprocess.run([*git, *step], cwd=tmp_path, check=True, capture_output=True)
    files = [path for path in (tmp_path / "windows").rglob("[!.]*") if path.is_file()]
    assert [path.name for path in files if b"\r" in path.read_bytes()] == ["README.md"]


def test_provisioning_stops_at_once_if_the_shared_folder_is_empty(tmp_path):
    # With no PATH, a script that went on could change nothing on this machine.
    command = ["/bin/sh", ROOT / "vagrant" / "provision.sh", tmp_path, "nobody"]
    ended = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert ended.returncode == 1
    assert "Did the shared folder mount?" in ended.stderr


def test_virtualbox_is_told_of_the_disk_that_is_packed():
    ovf = "{http://schemas.dmtf.org/ovf/envelope/1}"
    machine = ElementTree.parse(ROOT / "vagrant" / "box" / "box.ovf")
    script = (ROOT / "vagrant" / "box.sh").read_text()
    size_gb = int(re.search(r"size_gb=(\d+)", script)[1])
    assert int(machine.find(f".//{ovf}Disk").get(f"{ovf}capacity")) == size_gb * 2**30
    assert f"box.ovf {machine.find(f'.//{ovf}File').get(f'{ovf}href')}\n" in script


def test_make_keeps_its_environment_out_of_the_shared_folder(tmp_path):
    command = ["make", "--dry-run", "demo", f"FAIRCAST_VENV={tmp_path}"]
    steps = subprocess.check_output(command, cwd=ROOT, text=True)
    assert f"{tmp_path}/bin/faircast run" in steps
    assert " .venv" not in steps


def test_the_measurement_needs_no_test_tool_which_the_guest_lacks():
    code = "import sys, tests.benchmarks.netem; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"pytest", "hypothesis"} & set(modules)
