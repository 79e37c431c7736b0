import subprocess
import sys

HEAVY = {
    *("scapy", "pandas", "cvxpy", "numpy", "scipy", "matplotlib"),
    *("dask", "distributed", "mininet", "networkx"),
}
EVERY_HELP = """
import contextlib, sys, typer
from emulation.cli import main
from emulation.cli.app import app

for command in ([], *([name] for name in typer.main.get_command(app).commands)):
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
print(*{name.partition(".")[0] for name in sys.modules}, file=sys.stderr)
"""


def test_no_help_imports_anything_heavy():
    shown = subprocess.run(
        [sys.executable, "-c", EVERY_HELP], capture_output=True, text=True, check=True
    )
    for usage in ("[OPTIONS] COMMAND", "run ", "solve ", "sweep ", "host "):
        assert f"Usage: faircast {usage}" in shown.stdout
    imported = set(shown.stderr.split())
    assert "typer" in imported
    assert not imported & HEAVY
