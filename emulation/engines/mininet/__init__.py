"""The `mininet` engine: runs a deployment with real packets, on a Mininet network.

Namespaces
----------
A run has user, mount, PID and network namespaces of its own. In its user namespace it is root, so
it can build a network without being root on the machine, and no packet can leave it.

Each node is one more network namespace, with its own interfaces, routes and sockets. The run's own
network namespace is called the *middle*, because links pass through it.

Processes
---------
    the caller               `engine` checks the input, feeds the sink and applies `verdict`
    └─ namespaces.isolate    a new interpreter, started by `namespaces.launch`; makes namespaces
       └─ process.supervisor PID 1: builds the network, applies events, reads the links' queues
          ├─ process.node_process  the agents of one node, or of several (see `workload`)
          ├─ process.delay_line    delay and loss without netem; AQM and traces; one or several
          ├─ process.capture       one for each pcap file
          ├─ process.keep_awake    idle loops, on a small virtual machine
          └─ process.programs      the caller's commands, and iperf3 for TCP flows

Samples flow up this tree, over socket pairs that are no part of the emulated network. When PID 1
ends, the kernel kills all below it and frees the namespaces, so there is nothing to clean up. For
`faircast shell`, `process.console` takes the supervisor's place. In a run that is changed as it
goes on, `live` is the caller's side, and the modules `process.live_*` extend the processes above.

The network
-----------
The caller plans it as plain data, a `network.layout.Layout`. `network.tc_commands` turns that into
lines for `ip` and `tc`, and `network.builder` runs them. A link is a veth pair from node to node,
or, if it has delay, loss, a shared capacity or a queue in the delay line, two pairs that meet in
the middle.

The way of a packet
-------------------
    node a                              the middle                        node b
    agent ► socket ► eth0 [pfifo, HTB] ══ link3a ► delay, loss ► link3b ══ eth0 ► socket ► agent

1. An agent sends it through a socket that was opened in its node's namespace.
2. It waits in the link's drop-tail queue (pfifo) until the token bucket (HTB) lets it go. The two
   directions of a shared link use one queue, on an ifb device in the middle. A queue with AQM or a
   trace is kept by the delay line instead.
3. In the middle, netem or the delay line loses it or holds it for the link's delay.
4. The next node's kernel delivers or forwards a unicast packet, by static routes. It does not
   forward multicast: the node's router agent reads that from a packet socket and sends it on.

Two short cuts save processor time for multicast. On a link that has only delay, a packet bypasses
the delay line and waits in the receiving process (`process.node_links`). In a run with much
multicast, it waits for tokens in the sending process and not in HTB (`process.shaper`).

Can the result be trusted?
--------------------------
A machine that is too slow changes the rates. `load` estimates what a run needs, and `slowdown`
slows the run's time down until that fits. During the run every process measures how late it is, and
`verdict` decides from that whether the run is valid.
`diagnosis` tries what the engine needs of the machine, for `faircast doctor`.
"""

from emulation.engines.mininet.diagnosis import Finding, doctor
from emulation.engines.mininet.engine import run, shell
from emulation.engines.mininet.extras import Capture, Command
from emulation.engines.mininet.load import estimate_load
from emulation.engines.mininet.slowdown import (
    Pace,
    Slowdown,
    check_slowdown,
    choose_pace,
    read_slowdown,
)

__all__ = [
    "Capture",
    "Command",
    "Finding",
    "Pace",
    "Slowdown",
    "check_slowdown",
    "choose_pace",
    "doctor",
    "estimate_load",
    "read_slowdown",
    "run",
    "shell",
]
