"""Multicast rate control on emulated networks, measured against its optimum.

    import faircast

    run = faircast.run("five-flows", engine="sim")
    print(run.receivers)  # Each receiver's measured rate, beside its optimum.

Describe: `Scenario`, `Link`, `Session`, `Receiver`, `load`, `new`, `read_network`, `check`.
Run: `run`, `sweep`, `evaluate`, `reproduce`, `live`, `shell`. Solve: `solve`, `count_rounds`.
Look again: `load_run`, `load_sweep`, `report`. Find out what there is: `catalog`, `doctor`.
Write a protocol of your own: `faircast.protocol`.

Each name is imported when it is first used, so `import faircast` itself is quick.
"""

from typing import TYPE_CHECKING

from hostapps.imports import lazy_exports, refuse_name_clashes

__version__ = "0.1.0"

if TYPE_CHECKING:
    from emulation import Catalog as Catalog
    from emulation import Check as Check
    from emulation import Command as Command
    from emulation import Evaluation as Evaluation
    from emulation import LiveRun as LiveRun
    from emulation import OptimumError as OptimumError
    from emulation import Report as Report
    from emulation import Reproduction as Reproduction
    from emulation import Rounds as Rounds
    from emulation import Run as Run
    from emulation import RunError as RunError
    from emulation import Solution as Solution
    from emulation import Sweep as Sweep
    from emulation import catalog as catalog
    from emulation import check as check
    from emulation import count_rounds as count_rounds
    from emulation import doctor as doctor
    from emulation import evaluate as evaluate
    from emulation import live as live
    from emulation import load_run as load_run
    from emulation import load_sweep as load_sweep
    from emulation import new as new
    from emulation import report as report
    from emulation import reproduce as reproduce
    from emulation import run as run
    from emulation import shell as shell
    from emulation import solve as solve
    from emulation import sweep as sweep
    from faircast import protocol as protocol
    from hostapps import Protocol as Protocol
    from hostapps import Utility as Utility
    from topologies import CrossTraffic as CrossTraffic
    from topologies import Event as Event
    from topologies import InputError as InputError
    from topologies import Link as Link
    from topologies import Network as Network
    from topologies import Receiver as Receiver
    from topologies import Scenario as Scenario
    from topologies import Session as Session
    from topologies import TcpFlow as TcpFlow
    from topologies import bundled as bundled
    from topologies import json_schema as json_schema
    from topologies import load as load
    from topologies import load_any as load_any
    from topologies import read_network as read_network
    from topologies import to_topo_script as to_topo_script
    from topologies import to_yaml as to_yaml
    from topologies.generators import generate as generate
    from topologies.generators import place_members as place_members
    from topologies.generators import random_scenario as random_scenario
else:
    refuse_name_clashes("emulation", "topologies")
    __getattr__, __dir__, __all__ = lazy_exports(globals())
