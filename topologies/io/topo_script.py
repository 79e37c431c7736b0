"""A network as a Mininet Topo script, in the form that `mn --custom` takes."""

import json
import re
from collections import Counter

from hostapps.units import format_share, format_time
from topologies.entries.link import Link, QueueTime, traces_of
from topologies.entries.trace import Trace
from topologies.model.scenario import Scenario
from topologies.networks.formats.mininet_topo import MININET_MAX_MBPS
from topologies.networks.network import Network

_MAX_INTERFACE_NAME_CHARACTERS = 15
"""Linux's IFNAMSIZ, less the closing NUL."""
_RESERVED_NAMES = ("lo", "c0")
"""The loopback interface, and Mininet's default controller."""
_HEAD = '''"""A network exported by faircast. Start it with

    sudo mn --custom THIS_FILE --topo exported --switch lxbr,stp=1 --controller none

Nodes with several links are switches, and the others hosts. `full_name` holds a name that Mininet
cannot use. Mininet ignores it, and the options that comments name; faircast reads them back.
{warning}"""

from mininet.link import TCLink
from mininet.topo import Topo
{traces}

class Exported(Topo):
    def build(self):
'''
_TAIL = '\n\ntopos = {"exported": Exported}\n'
_DIFFERENCES = {
    "trace": "Mininet has no `trace`: `bw` is its mean.",
    "loss_burst": "Mininet has no `loss_burst`: losses are independent.",
    "aqm": "Mininet has no CoDel, and ignores `aqm` and `ecn`.",
    "duplex": "Mininet has no shared `duplex`: each direction has the whole `bw`.",
    "jitter": "Mininet's `jitter` may reorder packets.",
    "enable_red": "Mininet's RED has fixed thresholds of 30 and 35 kB.",
}
"""The comment above a link that has one of these options."""
_NETWORK_FRAME_BYTES = Scenario.model_fields["frame_bytes"].default
"""A network has no `packet_size`, so a queue's time counts frames of the default size."""


def to_topo_script(source: Scenario | Network) -> str:
    """Export a network as a script for stock Mininet: `mn --custom FILE --topo exported`.

    Nodes with several links become switches, and those with one or none hosts. Sessions and events
    are left out. A comment names whatever else Mininet cannot express.

    Args:
        source: The scenario or network whose nodes and links to export.

    Returns:
        The text of the script, which `read_network` reads back to the same nodes and links,
        except that a queue given as a time has become a number of packets.
    """
    nodes = [*source.nodes, *(source.unlinked_nodes if isinstance(source, Scenario) else ())]
    degrees = Counter(node for link in source.links for node in link.between)
    names = _mininet_names(nodes, degrees)
    lines = []
    for number, node in enumerate(nodes, 1):
        options = [_quoted(names[node])]
        is_switch = degrees[node] > 1
        if is_switch:  # Mininet can derive a datapath ID only from a name with a number in it.
            options.append(f'dpid="{number:016x}"')
        if names[node] != node:
            options.append(f"full_name={_quoted(node)}")
        lines.append(f"self.add{'Switch' if is_switch else 'Host'}({', '.join(options)})")
    lines.append("")
    frame_bytes = source.frame_bytes if isinstance(source, Scenario) else _NETWORK_FRAME_BYTES
    traces = {t: f"TRACE_{n}" for n, t in enumerate(dict.fromkeys(traces_of(source.links)), 1)}
    for link in source.links:
        forward, back = (_options(each, frame_bytes, traces) for each in link.directions)
        lines += [f"# {text}" for key, text in _DIFFERENCES.items() if key in forward | back]
        ends = [_quoted(names[node]) for node in link.between]
        lines.append(
            f"self.addLink({', '.join([*ends, 'cls=TCLink', *_arguments(forward, back)])})"
        )
    too_fast = any(
        _mean_mbps(each) > MININET_MAX_MBPS for link in source.links for each in link.directions
    )
    head = _HEAD.format(
        warning=f"Mininet leaves links above {MININET_MAX_MBPS} Mbit/s unshaped.\n" * too_fast,
        traces="".join(f"\n{name} = {json.dumps(t.as_keys())}\n" for t, name in traces.items()),
    )
    return head + "".join(f"        {line}".rstrip() + "\n" for line in lines) + _TAIL


def _mininet_names(nodes: list[str], degrees: Counter[str]) -> dict[str, str]:
    """Each node's name in the script: its own if Mininet can use it, else `n1`, `n2` and so on.

    Mininet puts names into shell commands, and into interface names as NAME-ethN.
    """

    def usable(node: str) -> bool:
        fits = len(f"{node}-eth{degrees[node]}") <= _MAX_INTERFACE_NAME_CHARACTERS
        return (
            fits and node not in _RESERVED_NAMES and bool(re.fullmatch(r"[A-Za-z]\w*", node, re.A))
        )

    taken = set(nodes)
    spare = (name for number in range(1, 2 * len(nodes) + 1) if (name := f"n{number}") not in taken)
    return {node: node if usable(node) else next(spare) for node in nodes}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _mean_mbps(direction: Link) -> float:
    trace = direction.trace
    return trace.mean_mbps(0, trace.period_s) if trace else direction.capacity_mbps


def _options(direction: Link, frame_bytes: int, traces: dict[Trace, str]) -> dict[str, str]:
    """The options of the interface that a direction leaves by, with their values as source text."""
    capacity_mbps, queue = _mean_mbps(direction), direction.queue
    if isinstance(queue, QueueTime):
        queue = queue.packets(capacity_mbps, frame_bytes)
    is_red, is_codel = direction.aqm == "red", direction.aqm == "codel"
    options = {
        "bw": repr(capacity_mbps).removesuffix(".0"),
        "delay": direction.delay_s and _quoted(format_time(direction.delay_s)),
        "jitter": direction.jitter_s and _quoted(format_time(direction.jitter_s)),
        "loss": direction.loss and format_share(direction.loss).removesuffix("%"),
        "max_queue_size": queue,
        "enable_red": is_red,
        "enable_ecn": is_red and direction.ecn,
        "duplex": direction.duplex != "full" and _quoted(direction.duplex),
        "loss_burst": direction.loss_burst,
        "aqm": is_codel and _quoted(direction.aqm),
        "ecn": is_codel and direction.ecn,
        "trace": direction.trace and traces[direction.trace],
    }
    return {key: str(value) for key, value in options.items() if value}


def _arguments(forward: dict[str, str], back: dict[str, str]) -> list[str]:
    """The keyword arguments of `addLink`.

    `params1` is for what the first node sends. In Mininet the other keyword arguments override
    `params1` and `params2`, so they hold only the options that both directions have in common.
    """
    arguments = [f"{key}={value}" for key, value in forward.items() if back.get(key) == value]
    for name, own, other in ("params1", forward, back), ("params2", back, forward):
        if items := [f'"{key}": {value}' for key, value in own.items() if other.get(key) != value]:
            arguments.append(f"{name}={{{', '.join(items)}}}")
    return arguments
