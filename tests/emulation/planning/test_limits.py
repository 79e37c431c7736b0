"""Past each limit of docs/reference/limits.md comes one clear line, in bounded memory and time."""

import json

import pytest

import emulation
from tests.forked import forked_commands
from topologies import Scenario

HEAD = "links: [{between: [a, b], capacity: 1}]\nsessions: [{name: s, source: a, receivers: [b]}]\n"
GRAPH = '<graphml>{}<graph><node id="a"/></graph></graphml>'


def laughs(levels):
    lines = (f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(levels))
    return "a0: &a0 [lol]\n" + "\n".join(lines)


def many(key, count):
    return json.dumps({key: [0] * count})


def star(receivers, join_s=0, **keys):
    hosts = [f"h{n}" for n in range(receivers)]
    members = [{"host": host, "join": f"{n * join_s}s"} for n, host in enumerate(hosts)]
    session = {"name": "s", "source": "s", "delivery": "multirate", "receivers": members}
    links = [{"between": ["s", host], "capacity": 1} for host in hosts]
    return {"links": links, "sessions": [session], **keys}


def changes(count):
    return [{"at": f"{n}ms", "link": ["s", "h0"], "capacity": 2} for n in range(count)]


FILES = {
    "lines, commas and tags: 5,000,000": ("csv", lambda: "a\r" * 5_000_000),
    "the file is empty": ("yaml", lambda: "\r" * 1_000_000),
    "nest": ("yaml", lambda: "a: " + "[" * 1_000_000),
    "json: nested more than 32": ("json", lambda: '{"a":' * 1_000_000),
    "more than 1,000,000 values": ("yaml", lambda: laughs(20)),
    "more than 32 MiB of text": ("yaml", lambda: f"a: &a {'x' * 10**6}\nb: [{'*a,' * 10**5}]"),
    "unknown key 'k0'": ("yaml", lambda: f"<<: {[{f'k{n}': 1} for n in range(20_000)]}"),
    "unknown key 'xxx": ("json", lambda: json.dumps({"x" * 10**6: 1})),
    "XML entity declarations": ("graphml", lambda: '<!DOCTYPE g [<!ENTITY a "&a;&a;">]><g/>'),
    "a DTD cannot give": ("graphml", lambda: '<!DOCTYPE g [<!ATTLIST g a CDATA "x">]><g/>'),
    "<key> elements: 1,001": (
        "graphml",
        lambda: GRAPH.format("".join(f'<key id="{n}"/>' for n in range(1001))),
    ),
    "columns: 100,001": ("csv", lambda: "a,b,1\n" * 4000 + "a," * 100_000 + "b"),
    "links: too many entries: 500,001": ("json", lambda: many("links", 500_001)),
    "links[0]: expected keys": ("json", lambda: many("links", 50_000)),
    "events: too many entries: 100,001": ("json", lambda: many("events", 100_001)),
    "too many receivers: 300,000": (
        "yaml",
        lambda: f"sessions: [&s {{receivers: {[0] * 1000}}}{', *s' * 299}]",
    ),
    "via: can have at most 255": ("yaml", lambda: f"defaults: {{receiver: {{via: {[0] * 256}}}}}"),
    "limit of 604800 s, which is 7 days": ("yaml", lambda: HEAD + "duration: 169h"),
    "receivers × seconds: 36,000,000": ("json", lambda: json.dumps(star(100, duration="100h"))),
    "phases × receivers: 25,010,001": (
        "json",
        lambda: json.dumps(star(5001, join_s=0.5, duration="1h")),
    ),
}
COMMANDS = {
    "check /dev/zero": "larger than the limit of 32 MiB",
    f"check five-flows --set protocol{'.a' * 1500}=1": "nested more than 32",
    f"check five-flows --set links{'.a' * 50_000}=1": "too many characters",
    f"check five-flows --set notes={'[' * 50_000}": "nest",
    "run forked-max-min --engine sim --set links.*.capacity=1000Gbit --duration 1h": "packets to",
    "new star --members 1000000000": "members: must be less than or equal to 100000",
    "new star --members 1000 --set sessions=1000": "members × sessions",
    "new star --members 1 --set sessions=70000": "too many sessions",
    "new star --members 200 --set join_interval=1h": "7 days",
    "new parking-lot --set sessions=60000": "sessions: must be less than 255",
    "new two-level --set domains=20 --set routers=5000": "domains × routers²",
    "new two-level --set domains=1000 --set links_per_router=20": "too many links",
}


@pytest.fixture(scope="module")
def refusal(tmp_path_factory):
    with forked_commands() as call:

        def refused(*arguments):
            status, errors = call(tmp_path_factory.mktemp("empty"), arguments, "cap_resources()")
            assert (status, len(errors.splitlines())) == (2, 1), errors
            assert len(errors) < 5000
            return errors

        yield refused


@pytest.mark.parametrize("cause", FILES)
def test_a_file_past_a_limit(refusal, tmp_path, cause):
    suffix, text = FILES[cause]
    (path := tmp_path / f"file.{suffix}").write_text(text())
    assert cause in refusal("check", str(path))


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[:60])
def test_a_command_past_a_limit(refusal, command):
    assert COMMANDS[command] in refusal(*command.split())


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("topologies.model.checks.MAX_NODES", "too many nodes: 4"),
        ("emulation.planning.limits.MAX_PHASES", "too many phases: 4"),
        (
            "emulation.planning.limits.MAX_MININET_AGENT_NODES",
            "run agents: 4, and the limit is 3; use --en",
        ),
    ],
)
def test_limits_too_costly_to_reach_are_checked(monkeypatch, limit, cause):
    monkeypatch.setattr(limit, 3)
    with pytest.raises(emulation.InputError, match=cause):
        emulation.run(Scenario(**star(3, events=changes(4))))


@pytest.mark.parametrize("text", ["sep=,\na,b\nb,c\nc,a", "graph [ node [ id 1 ] %s ]"])
def test_a_network_file_is_held_to_the_limit_on_links(monkeypatch, tmp_path, text):
    monkeypatch.setattr("topologies.networks.raw.MAX_LINKS", 2)
    (path := tmp_path / "network.txt").write_text(
        text.replace("%s", "edge [source 1 target 1]" * 3)
    )
    with pytest.raises(emulation.InputError, match="too many links: 3, and the limit is 2"):
        emulation.check(path)


def test_a_thousand_members_who_join_one_by_one_for_hours_are_within_the_limits():
    assert emulation.check(Scenario(**star(1000, join_s=10, duration="5h"))).phases == 1000
