"""Installs outside the checkout: python -m tests.benchmarks.installs [PYTHON]...

Installs the last commit into fresh environments, from a built wheel and from a git URL, and runs
tests/test_installed.py on each. Each Python gets the newest version of every dependency. Python
3.11 also gets the lowest, which have no builds for later ones.
"""

import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

from tests.docs import ROOT

GIT_URL = f"git+{ROOT.as_uri()}"
LIMITS = {"newest": [], "lowest": ["--constraint", ROOT / "requirements-lowest.lock"]}


def install_works(python, source, versions, scratch):
    subprocess.run([python, "-m", "venv", scratch / "venv"], check=True)
    pip = scratch / "venv" / "bin" / "pip"
    requirement = GIT_URL
    if source == "wheel":
        subprocess.run([pip, "wheel", "-q", "--no-deps", "-w", scratch, GIT_URL], check=True)
        (requirement,) = scratch.glob("*.whl")
    install = [pip, "install", "-q", "--no-compile", *LIMITS[versions], requirement]
    subprocess.run(install, check=True)
    tests = [sys.executable, "-m", "pytest", "-qs", ROOT / "tests" / "test_installed.py"]
    environment = os.environ | {"FAIRCAST_INSTALLED": str(scratch / "venv")}
    return subprocess.run(tests, env=environment).returncode == 0


def main(pythons):
    worked = []
    for python, source, versions in product(pythons, ("wheel", "git URL"), LIMITS):
        name = subprocess.check_output([python, "--version"], text=True).strip()
        if versions == "newest" or name.startswith("Python 3.11."):
            print(f"{name}, from a {source}, at the {versions} versions", flush=True)
            with tempfile.TemporaryDirectory() as scratch:
                worked.append(install_works(python, source, versions, Path(scratch)))
    return all(worked)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:] or [sys.executable]))
