"""Damaged files, settings and run folders. Each must be read, or refused with `InputError`."""

import json
import re
import shutil
from contextlib import suppress
from pathlib import Path

import yaml

import emulation
from hostapps import units
from topologies import InputError, Link, Scenario, load, load_any, to_yaml
from topologies.generators import KINDS

_SAVED_RUN = Path(__file__).parents[1] / "emulation/results/format-1"
_SCENARIO = """\
name: all
format: 1
defaults: {link: &slow {delay: 1ms, loss: 1%}, receiver: {min: 10kbit, weight: 2}}
links:
  - {between: [s, r], capacity: 4Mbit, queue: 50, duplex: shared}
  - {<<: *slow, between: [r, a], capacity: 2}
  - {between: [r, b], capacity: 1MB/s, jitter: 1ms, loss_burst: 2, queue: 50ms, aqm: red}
  - between: [r, c]
    trace: {period: 2s, steps: [[0s, 4], [1s, 0]]}
    reverse: {capacity: 1, aqm: codel, ecn: true}
sessions:
  - name: tv
    source: s
    delivery: overlay
    layers: [1, 500kbit]
    receivers:
      - {host: a, via: [r], utility: alpha-fair, alpha: 2, max: 3}
      - {host: b, parent: a, join: 1s, leave: 5s}
  - {name: radio, source: a, tree: nearest, max_degree: 2, receivers: [b, s]}
events: [{at: 2s, link: [s, r], capacity: 3}, {at: 3s, crash: b}, {at: 4s, leave: a},
  {at: 5s, join: a, session: tv}, {at: 6s, link: [b, r], delay: 2ms, loss: 0, one_way: true}]
cross_traffic: [{source: s, destination: a, rate: 0.1, start: 1s, stop: 2s}]
protocol: {name: overlay-price, tuning: paper, step: 0.001, interval: 50ms}
objective: {name: utility, kappa: 1}
description: text
utilization: 95%
packet_size: 1000
duration: 10s
seed: 3
"""
SAMPLES = {
    "yaml": _SCENARIO,
    "json": json.dumps(yaml.safe_load(_SCENARIO), indent=0),
    "csv": 'from,to,capacity (Mbit/s),delay,loss,queue,km\na,b,10,1ms,1%,9,4\n"b",c,2.5,2ms,,,\n',
    "tsv": "sep=;\na;b;1,5;3ms\nb;c;1.000,5;0\n",
    "txt": '```\nfrom to capacity delay\nMbit/s ms\n"a b" c 2,5 1 ms #\nc d 4 -\nTotal 6,5\n```\n',
    "inet": "3 2\n0 1 2\n1 3 4\n2 5 6\n0 1 3\n1 2 3\n",
    "edgelist": "a b {'capacity': 5, 'delay': '1ms', 'weight': 2.5}\nb c {}\n",
    "latencies.intra": "A,+B1 C2 3\nC2 A,+B1 3\nC2 D3 1.5\n",
    "nodes.json": """{"directed": false, "graph": [["name", "x"]], "nodes": [{"id": "a",
"type": "host"}, {"id": [1, 2]}], "links": [{"source": 0, "target": 1, "bw": 5, "loss": 0.1}]}""",
    "p4.json": """{"hosts": ["h1"], "switches": {"s1": {"a": 1}, "s2": {}},
"links": [["h1", "s1-p1"], ["s1-p2", "s2-p1", "5ms", 2]]}""",
    "graphml": """<?xml version="1.0" encoding="UTF-8"?>
<graphml><key id="k" for="edge" attr.name="LinkSpeedRaw"><default>1e7</default></key>
<key id="l" attr.name="label"/><graph edgedefault="directed">
<node id="0"><data key="l">A</data><data key="lat">1</data><data key="lon">2</data></node>
<node id="1"><data key="lat">3</data><data key="lon">4</data></node>
<edge source="0" target="1"><data key="k">2e6</data></edge><edge source="1" target="0"/>
</graph></graphml>""",
    "gml": """graph [ directed 0 delay_unit "ms" node [ id 0 label "A&amp;" Latitude 1 Longitude 2 ]
node [ id 1 label "B" ] edge [ source 0 target 1 LinkLabel "2x10 Gbps" delay 3 ]
edge [ source 1 target 0 bandwidth 5 distance 100 loss 0.1 ] ]""",
    "brite": """Topology: ( 2 Nodes, 1 Edges )\nModel ( 1 ): 2\n\nNodes: ( 2 )\n0 1 2 1 1 -1 RT_NODE
1 3 4 1 1 -1 RT_NODE\n\nEdges: ( 1 )\n0 0 1 100.5 -1 10.0 -1 -1 E_RT U\n""",
    "mn": """{"hosts": [{"number": "1", "opts": {"hostname": "h1"}}], "switches": [{"number": 2}],
"controllers": [{}], "links": [{"src": "h1", "dest": "s2",
"opts": {"bw": 10, "delay": "5ms", "loss": 1, "max_queue_size": 9, "params1": {"bw": 3}}}]}""",
}
_TRACES = (
    "0\n3\n3\n150\n420\n",
    "LTE\ntime (ms);kbps;cell\n10;1,5;a\n20;0;b\n1s;2Mbit;c\n",
    "0 4\n1.5 2\n",
)
_WORDS = r"""0 -1 1 2 1e308 1e-320 1e999 1e9 nan NaN .inf -Infinity null true [] {} [[]] [null]
{"a":1} [1,2] "" "a" a b s r *slow &slow << !!str 0s 1e-9s 9999999s 100% 1e-300 "\ud800" "\u0000"
² ٣ é " ' , : ] [ < > & # . * python:x utf-7 idna hex"""
_VALUES = [*_WORDS.split(), "9" * 30, "9" * 5000, ""]
_TOKEN = re.compile(r'"[^"\n]*"|[\w.%/-]+|\[[^\[\]]*\]|\{[^{}]*\}')
_SETTING_KEYS = """links links.0 links.*.capacity links.s-r.between links[1].queue sessions
sessions.tv sessions.tv.receivers.a sessions.*.receivers.*.weight sessions.0.layers events.0.at
sessions.0.receivers.0.via defaults defaults.link defaults.receiver.utility protocol protocol.name
protocol.step objective objective.name network network.file network.scale notes name duration seed
fluid format description unlinked_nodes tcp_flows control_jitter links.r-c.capacity links.*.trace
links.r-c.trace.period links.r-c.trace.steps.0 links.r-b.reverse links.*.reverse.capacity
defaults.link.reverse defaults.link.reverse.trace defaults.link.jitter events.3.session"""
_GENERATOR_KEYS = """name seed members sessions delivery max_degree join_interval min max capacity
delay duplex packet_size duration routers links_per_router beta domains arity uplink"""


def damaged(random, text):
    """`text` with up to three faults: a part cut out, or a token replaced."""
    for _ in range(random.choice((1, 1, 1, 2, 3))):
        tokens = list(_TOKEN.finditer(text)) or [re.match("", text)]
        start, end = random.choice(tokens).span()
        if words := list(re.finditer(r"[\w.%/-]+", text[start:end])) * (random.random() < 0.5):
            start, end = (start + at for at in random.choice(words).span())
        match random.randrange(8):
            case 0:
                start = random.randrange(len(text) + 1)
                end, patch = start + random.choice((1, 20, len(text))), ""
            case 1:
                patch = random.choice(tokens)[0]
            case _:
                patch = random.choice(_VALUES)
        text = text[:start] + patch + text[end:]
    return text


def try_file(random, folder, suffix):
    """Read a damaged copy of the sample with this suffix."""
    raw = damaged(random, SAMPLES[suffix]).encode(random.choice(["utf-8"] * 9 + ["utf-16"]))
    if random.random() < 0.05:
        at = random.randrange(len(raw) + 1)
        raw = raw[:at] + random.randbytes(1) + raw[at:]
    (path := folder / f"damaged.{suffix}").write_bytes(raw)
    with suppress(InputError):
        _check_round_trip(load_any(path), folder)


def try_trace(random, folder):
    """Read a damaged trace."""
    (path := folder / "trace.txt").write_text(damaged(random, random.choice(_TRACES)), "utf-8")
    with suppress(InputError):
        link = Link(between=("a", "b"), trace=path)
        sessions = [{"name": "tv", "source": "a", "receivers": ["b"]}]
        _check_round_trip(Scenario(links=[link], sessions=sessions), folder)


def try_settings(random, folder):
    """Load a valid scenario with junk in one or two settings."""
    (path := folder / "sound.yaml").write_text(_SCENARIO)
    keys = random.sample(_SETTING_KEYS.split(), random.choice((1, 1, 2)))
    keys = [damaged(random, key) if random.random() < 0.2 else key for key in keys]
    settings = {key: random.choice(_VALUES) for key in keys}
    with suppress(InputError):
        emulation.check(path, settings=settings)
        _check_round_trip(load(path, settings), folder)


def try_generator(random, folder):
    """Generate a scenario with junk in one option."""
    kind = random.choice(list(KINDS))
    options = {random.choice(_GENERATOR_KEYS.split()): random.choice(_VALUES)}
    small = {"routers": 3} if kind == "two-level" else {}
    with suppress(InputError):
        _check_round_trip(emulation.new(kind, settings={"members": 2, **small, **options}), folder)


def try_units(random, folder):
    """Parse a damaged quantity. If it is accepted, it must be written and read back the same."""
    text = random.choice(_VALUES) + damaged(random, random.choice(("1.5e3 Mbit/s", "2,5ms", "3%")))
    for parse, write in (
        (units.parse_rate_mbps, units.format_rate),
        (units.parse_time_s, units.format_time),
        (units.parse_share, units.format_share),
    ):
        try:
            value = parse(text)
        except ValueError:
            continue
        assert parse(write(value)) == value


def try_run_folder(random, folder, draws=False):
    """Open a saved run with one file damaged or missing; with `draws`, make its report too."""
    shutil.copytree(_SAVED_RUN, copy := folder / "run", dirs_exist_ok=True)
    path = random.choice([*sorted(copy.iterdir()), copy / "summary.json"])
    if random.random() < 0.1:
        path.unlink()
    else:
        path.write_text(damaged(random, path.read_text()), encoding="utf-8")
    with suppress(InputError):
        run = emulation.load_run(copy)
        names = ["valid", "rates", "links", "prices", "versions", "scenario"]
        for name in names + ["receivers"] * run.finished:
            getattr(run, name)
        if draws:
            emulation.report(run, out=folder / "report.html").page.unlink()


def _check_round_trip(read, folder):
    """What was accepted must also save, read back the same, and pass or fail `check` cleanly."""
    if isinstance(read, Scenario):
        (path := folder / "saved.yaml").write_text(to_yaml(read), encoding="utf-8")
        try:
            assert load(path) == read
        except InputError as error:
            raise AssertionError(f"it was saved, but does not open: {error}") from error
        emulation.check(read)


TARGETS = {
    **{suffix: lambda *given, suffix=suffix: try_file(*given, suffix) for suffix in SAMPLES},
    "trace": try_trace,
    "settings": try_settings,
    "generators": try_generator,
    "units": try_units,
    "run-folder": try_run_folder,
}
