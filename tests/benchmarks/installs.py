"""Installs outside the checkout: python -m tests.benchmarks.installs [PYTHON]...

With each Python, installs the last commit into fresh environments, from a built wheel and from a
git URL, and runs `five-flows` on Mininet in a folder that holds a user's own `topologies.py`.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.docs import ROOT

GIT_URL = f"git+{ROOT.as_uri()}"


def try_install(python, source, scratch):
    subprocess.run([python, "-m", "venv", scratch / "venv"], check=True)
    pip = scratch / "venv" / "bin" / "pip"
    requirement = GIT_URL
    if source == "wheel":
        subprocess.run([pip, "wheel", "-q", "--no-deps", "-w", scratch, GIT_URL], check=True)
        (requirement,) = scratch.glob("*.whl")
    subprocess.run([pip, "install", "-q", "--no-compile", requirement], check=True)
    (scratch / "topologies.py").write_text("raise SystemExit('the wrong topologies')\n")
    command = [pip.with_name("faircast"), "run", "five-flows", "--out", "run", "--json"]
    ended = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
    if not ended.stdout:
        sys.exit(f"{python}, {source}: exit {ended.returncode}\n{ended.stderr}")
    summary = json.loads(ended.stdout)
    version = json.loads((scratch / "run" / "versions.json").read_text())["python"]
    verdict = f"valid {summary['valid']}, worst receiver {summary['worst_error']:.1%}"
    print(f"Python {version}, {source}: exit {ended.returncode}, {verdict}", flush=True)


if __name__ == "__main__":
    for python in sys.argv[1:] or [sys.executable]:
        for source in ("wheel", "git URL"):
            with tempfile.TemporaryDirectory() as scratch:
                try_install(python, source, Path(scratch))
