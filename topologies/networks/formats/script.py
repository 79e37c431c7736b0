"""Reads a Mininet `--custom` script, by running `script_child.py` on it in another process.

There the script can hang, exit or print without harm to this process.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from topologies.errors import InputError
from topologies.files.text import read_bytes
from topologies.limits import MAX_SCRIPT_S
from topologies.networks.formats import script_child
from topologies.networks.formats.mininet_topo import from_topo_data
from topologies.networks.raw import RawNetwork


def read_script(path: Path, choice: str) -> RawNetwork:
    """Run a script, and read the `Topo` that it defines.

    `choice` is what `mn --topo` takes: a name and arguments, as in `tree,3,bw=10`. It may be empty
    if the script has only one topology.
    """
    if b"\0" in read_bytes(path):
        raise InputError("Python cannot read this file; save it as UTF-8 text")
    with tempfile.TemporaryDirectory(prefix="faircast-") as folder:
        answer_file = Path(folder, "answer.json")
        arguments = [script_child.__file__, str(path.absolute()), choice, str(answer_file)]
        try:
            status = subprocess.run(
                [sys.executable, "-B", "-P", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=MAX_SCRIPT_S,
            ).returncode
        except subprocess.TimeoutExpired:
            raise InputError(f"the script did not finish within {MAX_SCRIPT_S} s") from None
        if not answer_file.exists():
            raise InputError(f"the script ended its process, with status {status}")
        answer = json.loads(answer_file.read_text())
    if "cause" in answer:
        raise InputError(answer["cause"], place=f"line {answer['line']}" if answer["line"] else "")
    return from_topo_data(answer, "Topo script")
