"""Runs a deployment with real packets, on a Mininet network in namespaces of its own.

The caller's side is `engine`, which judges the run by `verdict`. `launch` and `isolate` lead
into the namespaces. There `supervisor` has `network` build a `layout` from `recipes`, and forks
a `node_process` for each node, the `delay_line` and any `capture`.
"""

from emulation.engines.mininet.diagnosis import Finding, doctor
from emulation.engines.mininet.engine import run, shell
from emulation.engines.mininet.extras import Capture, Command
from emulation.engines.mininet.load import load_warning

__all__ = ["Capture", "Command", "Finding", "doctor", "load_warning", "run", "shell"]
