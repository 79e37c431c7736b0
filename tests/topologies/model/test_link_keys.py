"""A link's directions, jitter, bursts, queue and trace: in files, defaults, settings and events."""

import pytest

import faircast
from topologies import InputError, Link, load, load_any, read_network, to_yaml
from topologies.entries import trace as trace_entry
from topologies.entries.link import QueueTime
from topologies.model import checks
from topologies.model.timeline import Timeline

SESSIONS = (
    "sessions: [{name: tv, source: a, receivers: [b]}, {name: fm, source: a, receivers: [b]}]"
)
TRACE = "time (s),capacity (Mbit/s)\n0,4\n1,1\n2,9\n"


@pytest.fixture
def file(write):
    """Saves a scenario with the link a-b on line 2, beside a trace and a link list."""
    write("lab/lte.csv", TRACE)
    write("lab/net.csv", "from,to,capacity,delay\na,b,8,5ms\nb,c,,5ms")

    def save(keys="capacity: 8", rest=""):
        return write("lab/s.yaml", f"links:\n- {{between: [a, b], {keys}}}\n{rest}\n{SESSIONS}")

    return save


def capacities(link):
    return [
        each.trace.capacities_mbps if each.trace else each.capacity_mbps for each in link.directions
    ]


def test_the_reverse_direction_inherits_what_it_omits(file):
    keys = "capacity: 8, delay: 9ms, jitter: 2ms, loss: 1%, loss_burst: 3, queue: 300ms, aqm: CoDel"
    link = load(file(f"{keys}, ecn: true, reverse: {{capacity: 1, jitter: 0, queue: 5}}")).links[0]
    forward, back = link.directions
    assert (forward.capacity_mbps, forward.jitter_s, forward.queue) == (8, 0.002, QueueTime(0.3))
    assert (back.capacity_mbps, back.jitter_s, back.queue) == (1, 0, 5)
    assert (back.delay_s, back.loss_burst, back.aqm, back.ecn) == (0.009, 3, "codel", True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("jitter: 1ms", ": the jitter, 1ms, cannot be more than the delay, 0s"),
        ("jitter: -1ms", ".jitter: must be at least 0"),
        ("jitter: 1", ".jitter: the time 1 needs its unit"),
        ("loss_burst: 0.5", ".loss_burst: must be at least 1"),
        ("loss: 60%, loss_burst: 1", ": bursts of 1 cannot lose 60%"),
        ("queue: 0ms", ".queue: must be more than 0"),
        ("queue: 5kB", ".queue: cannot read the time"),
        ("aqm: coddle", ".aqm: unknown value 'coddle'; did you mean 'codel'"),
        ("ecn: true", ".ecn: only RED and CoDel mark"),
        ("aqm: red, ecn: maybe", ".ecn: must be a valid boolean"),
        ("reverse: 1Mbit", ".reverse: expected keys and values"),
        ("reverse: {bw: 1}", ".reverse.bw: unknown key 'bw'; did you mean 'capacity'"),
        ("reverse: {capacity: 0}", ".reverse.capacity: must be more than 0"),
        ("reverse: {ecn: true}", ".reverse.ecn: only RED and CoDel mark"),
        ("delay: 2ms, jitter: 2ms, reverse: {delay: 1ms}", ".reverse: the jitter, 2ms, cannot"),
        ("duplex: shared, reverse: {capacity: 1}", ".reverse: a shared link has one capacity"),
        ("trace: lte.cvs", "lte.cvs: no such file; did you mean 'lte.csv'"),
        ("reverse: {trace: [1, 2]}", ".reverse.trace: expected a file, or steps"),
        ("trace: {period: 1s, steps: [[0s, 1], [1s, 2]]}", ".trace: a trace's times must start"),
        ("trace: {period: 1s, steps: []}", ".trace: a trace's times must start"),
    ],
)
def test_a_bad_key_says_where_and_why(file, keys, message):
    with pytest.raises(InputError) as raised:
        load(file(f"capacity: 8, {keys}"))
    assert raised.value.place.startswith("line 2, links[0]")
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("default", "keys", "expected"),
    [
        ("trace: lte.csv", "delay: 0", [(4, 1, 9), (4, 1, 9)]),
        ("trace: lte.csv", "capacity: 8", [8, 8]),
        ("trace: lte.csv", "reverse: {capacity: 2}", [(4, 1, 9), 2]),
        ("capacity: 8", "trace: lte.csv", [(4, 1, 9), (4, 1, 9)]),
        ("reverse: {trace: lte.csv}", "capacity: 8", [8, (4, 1, 9)]),
        ("reverse: {trace: lte.csv}", "capacity: 8, reverse: {capacity: 2}", [8, 2]),
        ("reverse: {capacity: 2}", "capacity: 8, reverse: {delay: 1ms}", [8, 2]),
        ("reverse: {capacity: 2}", "capacity: 8, reverse: null", [8, 8]),
        ("jitter: 90s, ecn: true", "capacity: 8, delay: 100s, aqm: red", [8, 8]),
    ],
)
def test_a_link_overrides_its_defaults(file, default, keys, expected):
    scenario = load(file(keys, f"defaults: {{link: {{{default}}}}}"))
    assert (capacities(scenario.links[0]), scenario.notes) == (expected, ())


def test_a_default_trace_is_read_once_and_its_fault_is_the_default_s(file, write, monkeypatch):
    path = file("delay: 0", "- {between: [b, c]}\ndefaults: {link: {trace: lte.csv}}")
    reads, read_text = [], trace_entry.read_text
    monkeypatch.setattr(trace_entry, "read_text", lambda p: reads.append(p) or read_text(p))
    first, second = load(path).links
    assert (len(reads), first.trace is second.trace) == (1, True)
    write("lab/lte.csv", "0,4\n0,4")
    with pytest.raises(InputError, match=r"line 4, defaults.link.trace: \S+lte.csv: line 2: "):
        load(path)


def test_a_capacity_beside_a_trace_leaves_a_note(file):
    scenario = load(file("capacity: 8, trace: lte.csv"))
    assert scenario.notes == ("a link has a trace, so its capacity of 8Mbit is not used",)
    assert scenario.model_copy(update={"seed": 1}).notes == scenario.notes


@pytest.mark.parametrize("is_loaded", [False, True])
@pytest.mark.parametrize(
    ("keys", "setting", "value", "expected"),
    [
        ("capacity: 8", "links.a-b.reverse.capacity", "1Mbit", [8, 1]),
        ("trace: lte.csv", "links.a-b.capacity", "4", [4, 4]),
        ("trace: lte.csv", "links.*.reverse.capacity", "2", [(4, 1, 9), 2]),
        ("capacity: 8, reverse: {trace: lte.csv}", "links.0.reverse.capacity", "2", [8, 2]),
        ("capacity: 8, reverse: {capacity: 1}", "links.a-b.reverse", "null", [8, 8]),
        ("capacity: 8", "links.b-a.trace", "lte.csv", [(5, 6), (5, 6)]),
    ],
)
def test_settings(file, write, monkeypatch, is_loaded, keys, setting, value, expected):
    # A setting's path starts from the working folder, which has another file of the same name.
    monkeypatch.chdir(write("lte.csv", "0s,5Mbit\n1s,6Mbit").parent)
    scenario = load(load(file(keys)) if is_loaded else file(keys), {setting: value})
    assert capacities(scenario.links[0]) == expected
    assert not any("not used" in note for note in scenario.notes)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("links.b-a.reverse.capacity", "`reverse` goes by the order.* a-b"),
        ("links.a-b.reverse.jitter", "the time 1 needs its unit"),
        ("links.a-b.trace", "1: no such file"),
    ],
)
def test_a_bad_setting_is_named(file, setting, message):
    with pytest.raises(InputError, match=f"setting {setting}: {message}"):
        load(file(), {setting: "1"})


def test_a_default_capacity_that_every_trace_overrides_leaves_a_note(file):
    (note,) = load(file("trace: lte.csv"), {"defaults.link.capacity": 2}).notes
    assert "changes nothing" in note


def test_a_network_takes_such_defaults_for_what_it_does_not_say(file, write):
    defaults = "defaults: {link: {trace: lte.csv, jitter: 1ms, aqm: red, reverse: {loss: 1%}}}"
    text = f"network: {{file: net.csv, scale: 0.5, slowest: 5}}\n{defaults}\n{SESSIONS}\n"
    stated, traced = load(write("lab/n.yaml", text)).links
    assert (capacities(stated), capacities(traced)) == ([5, 5], [(4, 1, 9)] * 2)
    assert [(k.jitter_s, k.aqm, k.reverse.loss) for k in (stated, traced)] == [
        (0.001, "red", 0.01)
    ] * 2
    changed = load(write("lab/n.yaml", text + "links: [{between: [b, c], capacity: 3}]"))
    assert capacities(changed.links[0]) == [3, 3]
    with pytest.raises(InputError, match=r"links\[0\].between: the directions .* \[b, c\]"):
        load(write("lab/n.yaml", text + "links: [{between: [c, b], capacity: 3}]"))


def test_scaling_a_network_scales_both_directions_but_no_trace(file):
    folder = file().parent
    settings = {"defaults.link.reverse.capacity": 2, "defaults.link.trace": folder / "lte.csv"}
    scaled = read_network(load_any(folder / "net.csv", settings), scale=0.5)
    assert [capacities(link) for link in scaled.links] == [[4, 1], [(4, 1, 9), 1]]
    assert any("a trace is not scaled" in note for note in scaled.notes)


@pytest.mark.parametrize(
    ("keys", "lowest", "highest"),
    [
        ("capacity: 8, reverse: {capacity: 2}", 2, 8),
        ("trace: lte.csv, reverse: {capacity: 2}", 1, 9),
    ],
)
def test_check_covers_both_directions_and_every_step(file, keys, lowest, highest):
    found = faircast.check(file(keys))
    assert (found.links, found.lowest_capacity_mbps, found.highest_capacity_mbps) == (
        1,
        lowest,
        highest,
    )


def test_a_run_folder_runs_again_without_its_trace_file(file, tmp_path):
    path = file("trace: lte.csv", "duration: 2s")
    first = faircast.run(path, engine="sim", out=tmp_path / "first", plot=False)
    (path.parent / "lte.csv").unlink()
    saved = tmp_path / "first/scenario.yaml"
    again = faircast.run(saved, engine="sim", out=tmp_path / "again", plot=False)
    assert again.summary["phases"] == first.summary["phases"]
    assert "capacity" not in saved.read_text()


def test_traces_that_would_not_fit_a_saved_scenario_are_refused(file, monkeypatch):
    monkeypatch.setattr(checks, "MAX_SAVED_STEPS", 3)
    shared = "- {between: [b, c], trace: lte.csv}"
    assert to_yaml(load(file("trace: lte.csv", shared))).count("steps") == 1
    with pytest.raises(InputError, match="too many steps in the links' traces: 6"):
        load(file("trace: lte.csv", shared + "\n- {between: [c, d], capacity: 1}"))


def test_a_link_made_in_python_keeps_its_trace_through_defaults(file):
    link = Link(between=("a", "b"), trace=file().parent / "lte.csv")
    sessions = [{"name": "tv", "source": "a", "receivers": ["b"]}]
    scenario = faircast.Scenario(
        links=[link], sessions=sessions, defaults={"link": {"capacity": 1}}
    )
    assert scenario.links[0].trace is link.trace


def test_events_change_one_direction_or_both(file):
    events = """events:
- {at: 2s, link: [b, a], capacity: 1, one_way: true}
- {at: 1s, link: [a, b], delay: 9ms, jitter: 2ms, loss: 1%}"""
    changes = Timeline(load(file(rest=events))).link_changes
    assert [
        (c.at_s, c.hop, c.link.capacity_mbps, c.link.jitter_s, c.link.loss) for c in changes
    ] == [
        (1, ("a", "b"), 8, 0.002, 0.01),
        (1, ("b", "a"), 8, 0.002, 0.01),
        (2, ("b", "a"), 1, 0.002, 0.01),
    ]


def test_a_member_leaves_all_its_sessions_and_joins_one_again(file):
    events = "events: [{at: 1s, leave: b}, {at: 2s, join: b, session: tv}]"
    assert Timeline(load(file(rest=events))).memberships == {
        ("tv", "b"): [(0, 1), (2, None)],
        ("fm", "b"): [(0, 1)],
    }


@pytest.mark.parametrize(
    ("keys", "event", "message"),
    [
        ("capacity: 8", "link: [a, b]", ": an event has either"),
        ("capacity: 8", "leave: b, delay: 1ms", ": an event has either"),
        ("capacity: 8", "link: [a, b], loss: 100%", ".loss: must be less than 1"),
        ("capacity: 8", "link: [a, b], jitter: 1ms", ": the jitter, 1ms, cannot be more"),
        ("capacity: 8", "crash: b, one_way: true", ".one_way: `one_way` applies only"),
        ("capacity: 8", "crash: b, session: tv", ".session: `session` applies only"),
        ("capacity: 8", "leave: a", ": 'a' is no receiver"),
        ("capacity: 8", "leave: b, session: am", ": 'b' is no receiver of 'am'"),
        ("capacity: 8", "join: b", ": 'b' cannot join 'tv' at 1 s, as it joins at 0 s"),
        ("trace: lte.csv", "link: [a, b], capacity: 1", ".capacity: this link's capacity follows"),
        (
            "capacity: 8, duplex: shared",
            "link: [a, b], capacity: 1, one_way: true",
            ".one_way: both",
        ),
    ],
)
def test_a_bad_event_says_where_and_why(file, keys, event, message):
    with pytest.raises(InputError) as raised:
        load(file(keys, f"events: [{{at: 1s, {event}}}]"))
    assert f"line 3, events[0]{message}" in str(raised.value)
