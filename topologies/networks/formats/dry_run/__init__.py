"""A dry run of a Mininet script: it builds its network from stand-ins, which only keep a record.

    child.py     runs the script in a process of its own, and reports its network or its fault
    faults.py    says why a script failed
    guards.py    keeps the script from programs, processes, the network and the user's files
    record.py    a stand-in network as plain data
    modules.py   makes `import mininet` find the stand-ins below
    net.py       `Mininet`
    topo.py      `Topo` and Mininet's ready-made topologies
    nodes.py     nodes, interfaces and links
    util.py      helper functions

The stand-ins follow Mininet 2.3 in names, arguments and the order of nodes and ports. A script
never gets Mininet itself, which needs Linux, and changes the machine while it builds a network.

The child imports this folder under its own name, so that a script may have a `topologies.py`
beside it. So these modules import only the standard library and, by relative imports, each other.
"""
