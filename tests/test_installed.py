"""The main job, by a faircast that was installed as users install it, away from the checkout.

FAIRCAST_INSTALLED names its virtual environment. `make ci` makes one with the lowest version of
every dependency, and `python -m tests.benchmarks.installs` makes others.
"""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests import machine

INSTALLED = os.environ.get("FAIRCAST_INSTALLED")
OPTIMUM_MBPS = [2, 4, 4, 2, 2]

pytestmark = pytest.mark.skipif(not INSTALLED, reason="FAIRCAST_INSTALLED is not set")


@pytest.fixture
def faircast(tmp_path):
    """The installed command, in a folder that holds a user's own `topologies.py`."""
    (tmp_path / "topologies.py").write_text("raise SystemExit('the wrong topologies')\n")
    program = Path(INSTALLED, "bin", "faircast").absolute()
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def call(line, statuses=(0,)):
        ended = subprocess.run(
            [program, *line.split()], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert ended.returncode in statuses, ended.stderr
        assert "Warning:" not in ended.stderr  # As Python prints a library's warnings.
        return ended.stdout

    return call


def test_help_and_a_missing_argument(faircast):
    assert "--engine" in faircast("run --help")
    assert faircast("run", statuses=[2]) == ""


def test_solve_and_a_sweep_in_virtual_time(faircast, tmp_path):
    assert "utility" in faircast("solve two-groups --compare")
    swept = faircast("sweep binary-tree-0 --engine sim --duration 1s --seeds 2 --jobs 1 --json")
    assert json.loads(swept)["counts"]["failed"] == 0
    assert list(tmp_path.glob("runs/*/*.png"))


@pytest.mark.mininet
def test_the_demo_reaches_its_optimum(faircast, tmp_path):
    for _ in machine.attempts():
        summary = json.loads(faircast("run five-flows --json", statuses=[0, 3]))
        if summary["valid"]:
            break
    assert summary["valid"], summary["faults"]
    measured = [receiver["measured_mbps"] for receiver in summary["phases"][0]["receivers"]]
    print(f"valid, worst receiver {summary['worst_error']:.1%}, slowdown {summary['slowdown']}")
    assert measured == pytest.approx(OPTIMUM_MBPS, rel=0.03)
    assert list(tmp_path.glob("runs/*/report.html"))
